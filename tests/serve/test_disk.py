"""`ttlnet serve --disk`, as a user runs it."""

import json
import subprocess

import pytest

from node_agent.http.config import Address
from orchestrator.serve.configs import AgentOptions
from orchestrator.serve.network import HttpNetwork, Site
from tests.serve.support import command, eventually, get_content, serving
from tests.soak.disk.faults import file_system, fill
from tests.support import until
from ttlnet.errors import InputError
from ttlnet.scenario.loading import load_scenario

PAIR = {"caches": {"edge": "1kB", "core": "1kB"}, "demands": [{"path": ["edge", "core"]}]}
ONE = {"caches": {"edge": "1kB"}, "demands": [{"path": ["edge"]}]}


def on_disk(folder, run, scenario, origin):
    (folder / run).mkdir()
    options = "--origin", origin.url, "--disk", folder / "disk", "--disk-capacity", "50MB"
    return serving(folder / run, scenario, *options)


async def hit(network, name, size=20_000):
    return (await get_content(network.edge, name, size, Host="site.test")).hit


async def disk_becomes(network, condition, cache="edge"):
    async def holds():
        return condition((await network.telemetry(cache))["disk"])

    await eventually(holds)


@pytest.mark.slow
async def test_copies_and_purges_outlast_a_kill_and_another_run(tmp_path, origin):
    async with on_disk(tmp_path, "first", PAIR, origin) as network:
        assert [await hit(network, name) for name in "abc"] == [False] * 3
        await disk_becomes(network, lambda disk: disk["copies"] == 3 and not disk["unwritten"])
        purged = await command("purge", "/bytes/20000?id=b", "--folder", network.out)
        assert "2 copies" in purged.stdout
        logs = "".join(log.read_text() for log in network.out.glob("logs/*"))
        assert 'id=b": 1 copy' in logs
        pids = network.endpoints["pids"]
        for cache in pids:
            network.agent(cache).kill()
        await until(lambda: not set(network.endpoints["pids"].values()) & set(pids.values()))
        await disk_becomes(network, lambda disk: disk["state"] == "ready")
        assert await hit(network, "a")
        (tmp_path / "scenario.json").write_text(json.dumps(ONE))
        options = "--disk", "disk", "--disk-capacity", "1GB", "--port", 0, "--origin", origin.url
        second = await command("serve", "scenario.json", *options, cwd=tmp_path, check=False)
        assert (second.returncode, "another agent is using it" in second.stderr) == (1, True)
        assert (await network.stop())["disks"]["edge"]["copies"] == 2
        assert "the disk of 'edge'" in network.output.read_text().replace('"', "'")
    async with on_disk(tmp_path, "second", PAIR, origin) as network:
        assert [await hit(network, name) for name in "abc"] == [True, False, True]

        def is_shown():
            status = json.loads((network.out / "status.json").read_text())
            return status["caches"]["edge"]["disk"]["hits"] == 2

        await until(is_shown)
        await network.stop()
    assert origin.requests == 4


@pytest.mark.slow
async def test_a_full_or_read_only_file_system_costs_hits_and_is_reported(tmp_path, origin):
    def remount(how):
        subprocess.run(["mount", "-o", f"remount,{how}", tmp_path / "disk"], check=True)

    async def keeps_a_new_copy():
        name = f"new {origin.requests}"
        await hit(network, name)
        await disk_becomes(network, lambda disk: not disk["unwritten"])
        return await hit(network, name)

    with file_system(tmp_path / "disk", 3_000_000) as mounted:
        if not mounted:
            pytest.skip("this user may not mount a file system")
        async with on_disk(tmp_path, "first", ONE, origin) as network:
            # Its own copies fill it, and then another's file takes the rest.
            for number in range(60):
                await hit(network, number, 100_000)
            await until(lambda: "no space left" in network.output.read_text())
            await disk_becomes(network, lambda disk: disk["copies"] > 15 and not disk["unwritten"])
            fill(tmp_path / "disk/filler")
            await command("purge", "/bytes/100000?id=0", "--folder", network.out)
            assert not await hit(network, 0, 100_000)
            (tmp_path / "disk/filler").unlink()
            await eventually(keeps_a_new_copy)
            await network.stop()
        remount("ro")
        async with on_disk(tmp_path, "second", ONE, origin) as network:
            await until(lambda: "read-only file system" in network.output.read_text())
            assert not await keeps_a_new_copy()
            purged = await command("purge", "/x", "--folder", network.out, check=False)
            assert "did not record the purge" in purged.stderr
            remount("rw")
            await eventually(keeps_a_new_copy)
            await network.stop()


@pytest.mark.parametrize(
    ("save", "per", "by_time"),
    [("requests", "request", False), ("bytes", "byte", False), ("time", "request", True)],
)
def test_save_reaches_every_agent(save, per, by_time):
    options = AgentOptions(origin=["http://127.0.0.1:1"], save=save)
    configs = options.configs(load_scenario(PAIR), "a secret for the tests").values()
    assert {(each.utility.per, each.saves_time) for each in configs} == {(per, by_time)}


@pytest.mark.parametrize(("size", "warnings"), [("1MB", 0), ("900TB", 1)])
def test_disks_that_their_file_system_cannot_hold_are_warned_of(tmp_path, size, warnings):
    options = AgentOptions(["http://127.0.0.1:1"], disk=f"{tmp_path}/new/disk", disk_capacity=size)
    site, said = Site("out", Address("127.0.0.1", 0), Address("127.0.0.1", 0)), []
    HttpNetwork(load_scenario(PAIR), None, options, site, said.append)
    assert ["lower --disk-capacity" in line for line in said] == [True] * warnings


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"disk": "d"}, "needs a --disk-capacity"),
        ({"disk": "d", "disk_capacity": "50"}, "--disk-capacity: expected bytes"),
        ({"disk": "d", "disk_capacity": "50B"}, "is of no use"),
        ({"disk": __file__, "disk_capacity": "5GB"}, "expected a folder"),
        ({"disk_capacity": "5GB"}, "go with --disk DIR"),
        ({"disk": "d", "disk_capacity": "5GB", "disk_write_price": "-1"}, "is 0 or more"),
        ({"disk": "d", "disk_capacity": "5GB", "disk_write_price": "nan"}, "is 0 or more"),
    ],
)
def test_a_bad_option_is_named(options, error):
    with pytest.raises(InputError, match=error):
        AgentOptions(origin=["http://127.0.0.1:1"], **options).configs(load_scenario(ONE), "x" * 20)
