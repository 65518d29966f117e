"""Rules, reloads, backends and purges, as an operator uses them."""

import asyncio
import itertools
import json
import os
import pty
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from orchestrator.deploy.broker import free_port
from tests.http.wire import FRESH, Origin
from tests.serve.support import command, get, get_content, serving
from tests.support import COMMAND, missing, ttlnet, until

PAIR = {"caches": {"edge": "5MB", "core": "5MB"}, "demands": [{"path": ["edge", "core"]}]}


def test_check_shows_the_rules_that_apply_to_a_url_and_its_key(tmp_path):
    rules = [{"ignore_query": ["utm_*"], "ttl": "1m"}, {"path": "/a/*", "ttl": "1h"}]
    rules.append({"host": "b.test", "bypass": True})
    (file := tmp_path / "site.json").write_text(json.dumps(PAIR | {"http": {"rules": rules}}))
    assert ttlnet("check", file, "--url", "https://A.test/a/é?utm_x=1&b").stdout.splitlines() == [
        "http.rules[0] applies: ignore_query: [utm_*], ttl: 60s",
        "http.rules[1] applies: path: /a/*, ttl: 3600s",
        "together: ignore_query: [utm_*], ttl: 3600s",
        "key: https://a.test/a/%C3%A9?b",
    ]
    assert "no key" in ttlnet("check", file, "--url", "http://b.test").stdout


@pytest.mark.slow
async def test_under_load_no_reload_or_killed_backend_fails_a_request(tmp_path, spawn):
    ports = [free_port() for _ in range(3)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    backends = [spawn([*COMMAND, "origin", "--port", port], **quiet) for port in ports]
    urls = [f"http://127.0.0.1:{port}" for port in ports]
    for port in ports:
        await until(lambda port=port: _listens(port))
    done, names = [], itertools.count()

    async def user(edge):
        while True:
            done.append(await get_content(edge, next(names), 10))

    async def more_requests():
        goal = len(done) + 100
        await until(lambda: len(done) > goal or any(each.done() for each in users))
        assert not any(each.done() and each.result() for each in users)

    async def reload(text, said):
        (tmp_path / "scenario.json").write_text(text)
        net.process.send_signal(signal.SIGHUP)
        await until(lambda: said in net.output.read_text())
        await more_requests()

    async with serving(tmp_path, PAIR | {"http": {"origins": [",".join(urls[:2])]}}) as net:
        await get_content(net.edge, "kept")
        users = [asyncio.create_task(user(net.edge)) for _ in range(4)]
        await more_requests()
        backends[0].kill()
        await more_requests()
        await reload(json.dumps(PAIR | {"http": {"rules": [{"ttl": 5}]}}), "http.rules[0].ttl: a")
        new = {"origins": urls[2:], "rules": [{"path": "/images/*", "bypass": True}]}
        caches = {"edge": "6MB", "core": "7MB"}
        await reload(json.dumps(PAIR | {"caches": caches, "http": new}), "reloaded")
        for log in net.out.glob("logs/*"):
            await until(lambda log=log: "reloaded" in log.read_text())
        backends[1].kill()
        await more_requests()
        for each in users:
            each.cancel()
        assert (await get_content(net.edge, "kept")).hit
        assert "fwd=bypass" in (await get(net.edge, "/images/1.svg")).headers["Cache-Status"]
        assert (await net.telemetry("core"))["capacity"] == 7e6
        assert net.output.read_text().count(f"the origin {urls[0]} cannot be reached") == 1
        await net.stop()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.slow
async def test_the_command_purges_by_tag_and_the_metrics_pass_promtool(tmp_path):
    promtool = shutil.which("promtool") or missing("promtool")
    origin = await Origin().start()
    origin.headers = FRESH | {"Surrogate-Key": "all"}
    async with serving(tmp_path, PAIR, "--origin", origin.url) as net:
        await get(net.edge, "/x")
        soft = await command("purge", "--tag", "all", "--tag", "other", "--soft", cwd=tmp_path)
        assert soft.stdout.startswith("marked 2 copies stale")
        assert (await get(net.edge, "/x")).body == b"/x 2"
        hard = await command("purge", "--tag", "all", cwd=tmp_path)
        assert hard.stdout.startswith("purged 2 copies")
        assert (await get(net.edge, "/x")).body == b"/x 3"
        pages = [(await get(url, "/metrics")).body for url in net.endpoints["admin"].values()]
        await net.stop()
    await origin.stop()
    for page in pages:
        checked = subprocess.run([promtool, "check", "metrics"], input=page)
        assert checked.returncode == 0


@pytest.mark.slow
async def test_a_closed_terminal_ends_it_though_sighup_is_a_reload(tmp_path, spawn):
    master, terminal = pty.openpty()
    words = [*COMMAND, "serve", "--origin", "http://127.0.0.1:1", "--port", "0", "--out", "out"]
    in_terminal = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"
    process = spawn([sys.executable, "-c", in_terminal, *words], cwd=tmp_path, stdin=terminal)
    os.close(terminal)
    await until((tmp_path / "out/endpoints.json").exists)
    os.close(master)
    await until(lambda: process.poll() is not None)
    assert (tmp_path / "out/result.json").exists()
