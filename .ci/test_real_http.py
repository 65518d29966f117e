"""Mark Nottingham's tests for HTTP caches (npm's http-cache-tests 0.4.5), through two tiers."""

import asyncio
import json
import socket
import subprocess
from pathlib import Path

from node_agent.http.config import Route
from orchestrator.deploy.broker import free_port
from tests.http.lab import Lab
from tests.support import until

RUN = Path(__file__).resolve().parents[2] / "shared" / "http-cache-tests" / "run"
# docs/reference/http.md explains each.
DECLINED = ["headers-store-Set-Cookie", "headers-store-Transfer-Encoding"]


async def test_two_tiers_pass_the_public_suite(tmp_path):
    port, lab = free_port(), Lab(tmp_path)

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    async with lab.stack:
        origin = subprocess.Popen(["bash", RUN, "origin", str(port)], stdout=subprocess.DEVNULL)
        lab.stack.callback(origin.wait)
        lab.stack.callback(origin.terminate)
        lab.configure(Route(demand=0, caches=("a", "b"), origin=f"http://127.0.0.1:{port}"))
        edge = await lab.launch()
        await until(listens)
        command = ["bash", RUN, "score", f"http://{edge}"]
        output = await asyncio.to_thread(subprocess.check_output, command, cwd=tmp_path)
    score = json.loads(output.splitlines()[-1])
    verdicts = json.loads((tmp_path / "cache-tests.json").read_text())
    failed = {name: verdict for name, verdict in verdicts.items() if verdict is not True}
    print(score, *failed.items(), sep="\n")
    assert score["required"][0] >= 139
    assert score["optimal"][0] >= 75
    assert set(DECLINED) <= failed.keys()
    assert not [event for name in "ab" for event in lab.events(name) if event["event"] == "failed"]
