"""`ttlnet watch --web`, in a real browser."""

import asyncio
import re
import socket
import subprocess
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import get_args

import pytest

from node_agent.http.advice import _NO_FAULT
from node_agent.http.rules.storing import Objection
from orchestrator.cli import main
from orchestrator.results.advice import MEANINGS
from orchestrator.serve.traffic.origin import built_in_origin
from tests.serve.support import command, get, get_content, serving
from tests.support import COMMAND, PATIENCE, zipf
from ttlnet import run_async
from ttlnet.mqtt.status import CacheStatus, Status

ODD = "<img src=x>$^{"
SCENARIO = {"name": ODD, "caches": {"edge": 3, ODD: 2}, "demands": [zipf(["edge", ODD])]}


@pytest.fixture
def watch(spawn, tmp_path):
    """Starts the command. Its `url` is the one that it prints."""

    def start(*options):
        words = [*COMMAND, "watch", "--web", "--port=0", *options]
        process = spawn(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
        process.url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
        return process

    return start


async def shown(browser, selector, pattern):
    """Waits, without reloading the page, until that part of it matches."""
    script = "return [...document.querySelectorAll(arguments[0])].map(x => x.textContent).join(' ')"
    async with asyncio.timeout(PATIENCE):
        while True:
            text = await asyncio.to_thread(browser.execute_script, script, selector)
            if found := re.search(pattern, text):
                return found
            await asyncio.sleep(0.2)


@pytest.mark.slow
@pytest.mark.parametrize("through", ["folder", "broker"])
async def test_a_page_follows_one_run_and_then_the_next(
    through, browser, watch, embedded, tmp_path
):
    watcher = watch(*([] if through == "folder" else ["--broker", embedded]))
    browser.get(watcher.url)
    browser.get_log("browser")
    await shown(browser, "#state", "Waiting for a run")

    def start(name, scenario):
        out = tmp_path / "runs" / name
        work = run_async(scenario, broker=embedded, requests="forever", speed=2_000, out=out)
        return asyncio.create_task(work)

    task = start("one", SCENARIO | {"events": [{"at": 1_000, "stop": ODD}]})
    await shown(browser, "#map text", re.escape(f"{ODD} down"))
    await shown(browser, "#map text", r"edge [\d.]+%, ν \d")
    await shown(browser, "#caches th", "ν, for utility")
    await shown(browser, "#timeline text", "served by a cache")
    await shown(browser, "#logs pre", r"\d\d:\d\d:\d\d converged in \d+ rounds: ν")
    first = (await shown(browser, "#state", r"of [\d,]+ requests"))[0]
    await shown(browser, "#state", rf"(?!{first})of [\d,]+ requests")
    assert browser.title == f"{ODD} · ttlnet watch"
    assert browser.find_elements("css selector", "img") == []
    task.cancel()
    await task
    await shown(browser, "#state", "Finished")

    task = start("two", SCENARIO | {"name": "second", "objective": "cost"})
    await shown(browser, "#caches th", "ν, for cost")
    task.cancel()
    await task
    assert browser.get_log("browser") == []

    watcher.terminate()
    assert await asyncio.to_thread(watcher.wait, PATIENCE) == 0
    await shown(browser, "#lost:not([hidden])", "no longer live")


@pytest.mark.slow
async def test_a_page_shows_an_http_network_from_its_folder_and_from_its_broker(
    browser, watch, running_mosquitto, tmp_path
):
    scenario = {"caches": {"edge": "1MB", "core": "1MB"}, "demands": [{"path": ["edge", "core"]}]}
    broker = ["--broker", running_mosquitto]
    async with (
        built_in_origin() as origin,
        serving(tmp_path, scenario, "--origin", origin.url, *broker) as network,
    ):
        hits = sum([(await get_content(network.edge, n % 4)).hit for n in range(100)])
        assert hits > 50
        for source in [], broker:
            browser.get(watch(*source).url)
            await shown(browser, "#state", f"{hits}.0%of 100 requests")
            await shown(browser, "#map", "Arrows show")
            await shown(browser, "#timeline text", "by its edge")
            await shown(browser, "#caches th", "ν, for own hits")
            await shown(browser, "#logs", r"(?s)Cache core\n[^\n]*\d\d:\d\d:\d\d.*connected to")
        await network.stop()
        await shown(browser, "#state", "Finished")


@pytest.mark.slow
async def test_the_page_answers_only_to_this_machines_names_and_shows_a_released_status(
    watch, tmp_path
):
    url = watch(tmp_path).url
    status = Status(scenario="old", caches={"a": CacheStatus(price=0.25, hits=7)})
    released = status.model_dump_json(exclude_defaults=True)
    (tmp_path / "status.json").write_text(released)
    async with asyncio.timeout(PATIENCE):
        while b"<td>0.25</td>" not in (page := (await get(url)).body):
            (tmp_path / "status.json").touch()
            await asyncio.sleep(0.1)
    assert b"for utility" not in page
    assert b"requests so far were" not in page
    for host, code in ("localhost:1", 200), ("[::1]", 200), ("example.test", 421), ("[", 421):
        assert (await get(url, Host=host)).status == code
    assert (await get(url, "/status.json")).status == 404


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--port 1", 2, "--port: goes with --web"),
        ("--web --once", 2, "either --web or --once"),
        ("--web --host=", 2, "--host: needs an address"),
        ("--web --port {taken}", 1, "--port 0 takes a free one"),
        ("--web --port 0 {folder}", 2, "that run is over"),
    ],
)
def test_a_mistake_is_named(tmp_path, capsys, options, code, message):
    (tmp_path / "result.json").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = options.format(taken=taken.getsockname()[1], folder=tmp_path).split()
        assert main(["watch", *words]) == code
    assert message in capsys.readouterr().err


class SetsACookie(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Cache-Control", "max-age=60")
        self.send_header("Content-Length", "0")
        if "cart" in self.path:
            self.send_header("Set-Cookie", "a=b")
        self.end_headers()


@pytest.mark.slow
async def test_paths_that_could_not_be_stored_are_summed_over_edges_in_every_view(
    browser, watch, tmp_path
):
    demands = [{"path": [edge, "core"]} for edge in "ab"]
    scenario = {"caches": dict.fromkeys(["a", "b", "core"], "1MB"), "demands": demands}
    with ThreadingHTTPServer(("127.0.0.1", 0), SetsACookie) as origin:
        Thread(target=origin.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{origin.server_port}"
        async with serving(tmp_path, scenario, "--origin", url) as network:
            for edge in network.endpoints["edges"].values():
                for target in "/cart?1", "/cart?2", "/cart", "/logo":
                    assert (await get(edge, target, Host="shop.test")).status == 200
            row = r"^shop.test/cart set-cookie: the response set a cookie\D* 6$"
            browser.get(watch().url)
            await shown(browser, "#unstored td", row)
            printed = (await command("watch", "--once", cwd=tmp_path)).stdout
            assert re.search(r"/cart +set-cookie: .* 6", printed)
            (only,) = (await network.stop())["unstored"]
        origin.shutdown()
    assert (only["reason"], only["count"]) == ("set-cookie", 6)
    browser.get((network.out / "report.html").as_uri())
    await shown(browser, ".advice td", row)


def test_every_reason_that_an_agent_counts_has_words():
    assert set(MEANINGS) == set(get_args(Objection)) - set(_NO_FAULT)
