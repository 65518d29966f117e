"""A cache with several workers looks like one."""

import asyncio
import json
import signal

import pytest

from tests.http.test_tags import TOKEN
from tests.http.wire import Origin, ask
from tests.serve.support import alive, command, eventually, get, serving
from tests.support import until

PAIR = {"caches": {"edge": "6MB", "core": "9MB"}, "demands": [{"path": ["edge", "core"]}]}
pytestmark = pytest.mark.slow


@pytest.fixture
async def site():
    yield (origin := await Origin().start())
    await origin.stop()


def address(url):
    return "127.0.0.1", int(url.rpartition(":")[2])


async def everywhere(net, target):
    """Each request is a new connection, so that they reach every worker."""
    return await asyncio.gather(*(ask(address(net.edge), target) for _ in range(20)))


def workers(net, cache):
    (parent,) = net.agent(cache).children()
    return parent.children()


async def test_it_has_one_name_one_fetch_one_count_and_one_purge(tmp_path, site, monkeypatch):
    monkeypatch.setenv("TTLNET_PURGE_TOKEN", TOKEN)
    options = "--origin", site.url, "--workers", 3, "--access-log", "access"
    async with serving(tmp_path, PAIR, *options) as net:
        assert [len(workers(net, cache)) for cache in PAIR["caches"]] == [3, 3]
        for n in range(5):
            replies = await everywhere(net, f"/{n}")
            assert {reply.text for reply in replies} == {f"/{n} {n + 1}"}
            names = {tuple(m.split(";")[0] for m in r["Cache-Status"].split(", ")) for r in replies}
            assert ("core", "edge") in names <= {("core", "edge"), ("edge",)}
        await ask(address(net.edge), "/0", method="PUT")
        assert {reply.text for reply in await everywhere(net, "/0")} == {"/0 7"}
        assert "caches that answered: 2" in (await command("purge", "/0", cwd=tmp_path)).stdout
        assert {reply.text for reply in await everywhere(net, "/0")} == {"/0 8"}
        admin, bearer = (
            address(net.endpoints["admin"]["core"]),
            {"Authorization": f"Bearer {TOKEN}"},
        )
        assert (await ask(admin, "/purge?url=/0", bearer, "POST")).status == 200
        assert {reply.text for reply in await everywhere(net, "/0")} == {"/0 9"}
        status = await net.telemetry("edge")
        assert (status["received"], status["capacity"]) == (161, 6e6)
        assert (status["neighbours"], status["caches"]) == ({"core": True}, ["core", "edge"])
        assert (
            b"ttlnet_received_total 161"
            in (await get(net.endpoints["admin"]["edge"], "/metrics")).body
        )
        measured = (await net.stop())["measured"]
    assert (measured["requests"], measured["misses"], measured["hits"]["edge"]) == (161, 9, 152)
    (log,) = (tmp_path / "access").iterdir()
    lines = list(map(json.loads, log.read_text().splitlines()))
    assert (len(lines), {line["served_by"] for line in lines}) == (161, {"edge", None})
    assert len(list(net.out.glob("logs/*"))) == 2


async def test_a_worker_that_dies_is_replaced_and_all_die_with_their_cache(tmp_path, site):
    options = "--origin", site.url, "--workers", 2, "--disk", "disk", "--disk-capacity", "9MB"
    async with serving(tmp_path, PAIR, *options) as net:
        await everywhere(net, "/x")
        await net.telemetry("edge")
        workers(net, "edge")[0].kill()
        assert {reply.status for reply in await everywhere(net, "/y")} == {200}
        assert (await net.telemetry("edge"))["received"] == 40
        rules = {"rules": [{"path": "/x", "bypass": True}]}
        (tmp_path / "scenario.json").write_text(json.dumps(PAIR | {"http": rules}))
        net.process.send_signal(signal.SIGHUP)

        async def all_bypass():
            return all("bypass" in reply["Cache-Status"] for reply in await everywhere(net, "/x"))

        await eventually(all_bypass)
        family, pid = net.agent("edge").children(recursive=True), net.endpoints["pids"]["edge"]
        net.agent("edge").kill()
        await until(lambda: not any(map(alive, family)) and net.endpoints["pids"]["edge"] != pid)
        before = len(site.requests)
        assert {reply.status for reply in await everywhere(net, "/y")} == {200}
        assert len(site.requests) == before
        await net.stop()
