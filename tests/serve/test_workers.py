"""A cache with several workers looks like one."""

import asyncio
import json
import signal
import subprocess
import sys

import pytest

from node_agent.http.workers.layout import worker_configs
from orchestrator.serve.configs import AgentOptions
from tests.http.test_slices import LENGTH, SLICE, Film
from tests.http.test_tags import TOKEN
from tests.http.wire import Origin, ask
from tests.serve.support import alive, command, eventually, get, serving
from tests.support import PATIENCE, ROOT, until
from ttlnet.scenario.loading import load_scenario

PAIR = {"caches": {"edge": "6MB", "core": "9MB"}, "demands": [{"path": ["edge", "core"]}]}
ONE = {"caches": {"edge": "6MB"}, "demands": [{"path": ["edge"]}]}
# It hangs itself up as it binds its ports, and stops once it has been reloaded.
_RELOADED_EARLY = """
import asyncio, os, signal, socket, sys
from node_agent.http.config import AgentConfig, Route
from node_agent.http.workers.front import run_cache
routes = [Route(demand=0, caches=("a",), origin="http://127.0.0.1:1")]
config = AgentConfig(
    name="a", capacity=2, unit="contents", routes=routes, secret="s" * 16, workers=int(sys.argv[1])
)
def hang_up_at_bind(event, _):
    if event == "socket.bind":
        os.kill(os.getpid(), signal.SIGHUP)
def reread():
    asyncio.get_running_loop().call_soon(os.kill, os.getpid(), signal.SIGTERM)
    return config.model_copy(update={"capacity": 7.0})
sys.addaudithook(hang_up_at_bind)
print(run_cache(config, None, reread).capacity)
"""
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


async def has_written(net):
    disk = (await net.telemetry("edge"))["disk"]
    return disk["written"] and not disk["unwritten"]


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
        await eventually(lambda: has_written(net))
        written = (await net.telemetry("edge"))["disk"]["written"]
        killed, stopped = workers(net, "edge")
        killed.kill()
        stopped.terminate()
        await until(lambda: not alive(stopped))
        assert {reply.status for reply in await everywhere(net, "/x")} == {200}
        await until(lambda: "exited with code 0" in (net.out / "logs/cache-edge.log").read_text())
        await until(lambda: 'a worker of "edge" died' in net.output.read_text())
        await everywhere(net, "/y")
        status = await net.telemetry("edge")
        assert (status["received"], status["disk"]["written"] >= written) == (60, True)
        await eventually(lambda: has_written(net))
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
        assert 'a worker of "edge" died 2 times' in str((await net.stop())["notes"])


async def test_slices_that_workers_ask_of_each_other_are_no_hits(tmp_path, site):
    film, small = Film(site), ONE | {"caches": {"edge": "11MB"}}
    options = "--origin", site.url, "--workers", 2, "--limit", "largest_body=2MB"
    async with serving(tmp_path, small, *options) as net:
        for first in [0, *range(0, LENGTH - 1, SLICE)] * 3:
            await film.check(address(net.edge), first, min(first + SLICE, LENGTH) - 1)
        status = await net.telemetry("edge")
        measured = (await net.stop())["measured"]
    assert (status["received"], status["hits"]) == (18, measured["hits"]["edge"])
    assert measured["bytes"]["misses"] == film.sent == LENGTH


async def test_health_and_metrics_tell_of_each_worker(tmp_path, site):
    async with serving(tmp_path, ONE, "--origin", site.url, "--workers", 2) as net:
        admin = net.endpoints["admin"]["edge"]
        metrics = (await get(admin, "/metrics")).body.decode()
        for labels in "", '{worker="1"}', '{worker="2"}':
            assert f"process_cpu_seconds_total{labels} " in metrics
        assert metrics.count("# TYPE process_cpu_seconds_total") == 1
        (frozen := workers(net, "edge")[0]).suspend()
        health = await get(admin, "/health")
        frozen.resume()
        assert (health.status, b"1 of its 2 workers" in health.body) == (503, True)
        assert (await get(admin, "/health")).status == 200
        await net.stop()


async def test_with_fewer_workers_the_others_stores_are_removed(tmp_path, site):
    for name in "worker-2", "worker-3", "worker-notes":
        (tmp_path / "disk/cache-edge" / name / "copies").mkdir(parents=True)
    options = "--origin", site.url, "--workers", 2, "--disk", "disk", "--disk-capacity", "9MB"
    async with serving(tmp_path, ONE, *options) as net:
        await until(lambda: not (tmp_path / "disk/cache-edge/worker-3").exists())
        await net.stop()
    left = {each.name for each in tmp_path.glob("disk/*/worker-*")}
    assert left == {"worker-2", "worker-notes"}


@pytest.mark.parametrize("count", [1, 2])
def test_a_reload_that_is_asked_for_during_the_start_is_carried_out(count):
    run = subprocess.run(
        [sys.executable, "-c", _RELOADED_EARLY, str(count)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        timeout=PATIENCE,
        check=True,
    )
    assert run.stdout.splitlines()[-1] == "7.0"


@pytest.mark.parametrize(("capacity", "shares"), [(1, [1, 0, 0]), (5, [2, 2, 1]), (6, [2, 2, 2])])
def test_workers_share_a_capacity_in_whole_places(capacity, shares):
    options = AgentOptions(["http://127.0.0.1:1"], workers=3)
    (config,) = options.configs(load_scenario(ONE | {"caches": {"edge": capacity}}), TOKEN).values()
    assert [each.capacity for each in worker_configs(config, {})] == shares
