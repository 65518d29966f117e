"""`ttlnet serve` and the commands around it, as real processes."""

import asyncio
import json
import re
import signal
import socket
import subprocess
from urllib.parse import urlsplit

import pytest

from orchestrator.deploy.broker import free_port
from orchestrator.serve.traffic.origin import built_in_origin
from tests.serve.support import command, eventually, get, get_content, serving
from tests.support import COMMAND, until, zipf

PAIR = {"caches": {"edge": "60kB", "the core": "60kB"}, "demands": [zipf(["edge", "the core"], 60)]}


def refuses(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


async def test_a_network_serves_is_watched_and_purged_and_leaves_a_result(origin, tmp_path):
    async with serving(tmp_path, PAIR, "--origin", origin.url, "--access-log", "access") as network:
        endpoints = network.endpoints
        assert endpoints["format"] == 1
        assert (list(endpoints["edges"]), list(endpoints["pids"])) == (
            ["edge"],
            list(PAIR["caches"]),
        )
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+", network.edge)
        assert (network.out / "broker-login").stat().st_mode & 0o077 == 0

        first, second = [await get_content(network.edge, "a") for _ in range(2)]
        assert (first.caches, first.hit, second.hit) == (["the core", "edge"], False, True)
        purged = await command("purge", f"{network.edge}/bytes/", "--prefix", cwd=tmp_path)
        assert purged.returncode == 0, purged.stderr
        assert not (await get_content(network.edge, "a")).hit

        sent = await command("load", "--requests", 1_500, "--size", "4kB", "--json", cwd=tmp_path)
        assert sent.returncode == 0, sent.stderr
        load = json.loads(sent.stdout)
        watched = await command("watch", "--once", cwd=tmp_path)
        assert re.search(r"the core +up .* of 60 kB", watched.stdout)
        result = await network.stop(signal.SIGINT)

    measured = result["measured"]
    assert measured["requests"] == 1_503
    assert measured["misses"] == origin.requests == load["misses"] + 2
    assert measured["hits"] == load["hits"] | {"edge": load["hits"]["edge"] + 1}
    assert min(measured["hits"].values()) > 100
    assert measured["bytes"]["requested"] == 1_500 * 4_000 + 3 * 1_000
    assert measured["bytes"]["misses"] == measured["links"][-1]["responses"] == origin.bytes
    assert all(50_000 < peak <= 60_000 for peak in measured["peak_occupancy"].values())
    assert "of 1,503 requests were served" in (network.out / "report.html").read_text("utf-8")
    assert "nan" not in network.output.read_text().split()
    assert not {"endpoints.json", "broker-login"} & {file.name for file in network.out.iterdir()}
    traced = await command("trace", tmp_path / "access/access-edge.jsonl", "--json")
    assert json.loads(traced.stdout)["requests"] == 1_503


@pytest.mark.slow
async def test_the_host_picks_the_origin_and_a_response_under_way_is_finished(origin, tmp_path):
    asked, may_finish = asyncio.Event(), asyncio.Event()

    async def slow(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nsl")
        asked.set()
        await may_finish.wait()
        writer.write(b"ow")
        writer.close()

    async with await asyncio.start_server(slow, "127.0.0.1", 0) as server:
        other = f"slow.test=http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        options = ["--origin", f"a.test={origin.url}", "--origin", other]
        async with serving(tmp_path, None, *options, "--limit", "drain_seconds=60") as network:
            await get_content(network.edge, "a", Host="a.test")
            assert (await get(network.edge, Host="neither.test")).status == 421
            under_way = asyncio.create_task(get(network.edge, Host="slow.test"))
            await asked.wait()
            port, stopping = urlsplit(network.edge).port, asyncio.create_task(network.stop())
            await until(lambda: refuses(port))
            may_finish.set()
            assert (await under_way).body == b"slow"
            assert [own["misses"] for own in (await stopping)["measured"]["demands"]] == [1, 1]


@pytest.mark.slow
async def test_edges_listen_from_the_port_upward_and_an_idle_network_has_a_result(tmp_path):
    scenario = {"caches": {"b": 5, "unused": 0, "a": 5}, "demands": [zipf("ab"), zipf("b")]}
    # Below the ports that the system hands out, so the next one is free too.
    port = 10_000 + free_port() % 20_000
    async with serving(tmp_path, scenario, "--origin", "http://127.0.0.1:1", "--port", port) as net:
        edges = {"b": f"http://127.0.0.1:{port}", "a": f"http://127.0.0.1:{port + 1}"}
        assert (net.endpoints["edges"], list(net.endpoints["pids"])) == (
            edges,
            ["b", "unused", "a"],
        )
        assert "measured" not in await net.stop(signal.SIGTERM)
        assert (net.out / "report.html").exists()


@pytest.mark.slow
async def test_agents_start_by_hand_in_any_order(origin, running_mosquitto, spawn, tmp_path):
    (tmp_path / "pair.json").write_text(json.dumps(PAIR))
    (tmp_path / "secret").write_text("a secret that all agents share\n")
    users, core_port, broker = free_port(), free_port(), ["--broker", running_mosquitto]
    edge = f"http://127.0.0.1:{users}"

    def start(cache, *options):
        words = ["serve", "pair.json", "--origin", origin.url, *broker, "--network", "lab"]
        words += ["--secret-file", "secret", "--admin-port", 0, "--cache", cache, *options]
        return spawn([*COMMAND, *words], cwd=tmp_path, stdout=subprocess.DEVNULL)

    async def goes_through(caches):
        try:
            return (await get_content(edge, next(names))).caches == caches
        except ConnectionRefusedError:
            return False

    names = iter(range(10_000))
    core = f"the core=localhost:{core_port}"
    agents = [start("edge", "--port", users, "--neighbour-port", 0, "--neighbour", core)]
    await eventually(lambda: goes_through(["edge"]))
    assert re.search("the core +down", (await command("watch", *broker, "--once")).stdout)
    agents.append(start("the core", "--neighbour-port", core_port))
    await eventually(lambda: goes_through(["the core", "edge"]))

    watched = await command("watch", *broker, "--once")
    assert re.search(r"lab: served \d+ HTTP requests.*edge +up.*the core +up", watched.stdout, re.S)
    assert [(await get_content(edge, "a")).hit for _ in range(2)] == [False, True]
    purged = await command("purge", "/bytes/1000?id=a", *broker)
    assert (purged.returncode, purged.stderr) == (0, "")
    assert not (await get_content(edge, "a")).hit
    for agent in agents:
        agent.terminate()
    await until(lambda: [agent.poll() for agent in agents] == [0, 0])


@pytest.mark.slow
async def test_the_demo_sends_traffic_through_a_built_in_scenario(tmp_path):
    options = ["--port", 0, "--requests", 600, "--rate", 2_000, "--out", tmp_path]
    done = await command("demo", "line", *options)
    assert done.returncode == 0, done.stderr
    assert re.search("600 requests in .* every body was right", done.stdout)
    measured = json.loads((tmp_path / "result.json").read_text())["measured"]
    assert measured["requests"] == 600
    assert max(measured["peak_occupancy"].values()) == 10


@pytest.mark.slow
async def test_a_page_with_images_loads_in_a_browser_and_then_from_the_caches(browser, tmp_path):
    script = "return [...document.images].map(image => image.complete && image.naturalWidth)"
    async with built_in_origin() as origin, serving(tmp_path, PAIR, "--origin", origin.url) as net:
        browser.execute_cdp_cmd("Network.enable", {})
        for _ in range(2):
            browser.execute_cdp_cmd("Network.clearBrowserCache", {})
            await asyncio.to_thread(browser.get, net.edge)
            assert browser.execute_script(script) == [160] * 12
        # The page, its images, and at times its icon.
        assert origin.requests in (13, 14)
        assert (await net.stop())["measured"]["hits"]["edge"] >= 13
