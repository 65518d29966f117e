"""What `serve` tells its origin, and what it says of one that is dead."""

import asyncio

import pytest

from orchestrator.deploy.broker import free_port
from orchestrator.serve.traffic.origin import built_in_origin
from tests.http.wire import Origin, response
from tests.serve.support import get, serving
from tests.support import until

TWO_EDGES = {"caches": {"a": "1MB", "b": "1MB"}, "demands": [{"path": ["a"]}, {"path": ["b"]}]}

pytestmark = pytest.mark.slow


async def test_the_console_names_a_dead_origin_once_however_many_caches_find_it(tmp_path):
    url = f"http://127.0.0.1:{(port := free_port())}"

    async def statuses():
        edges = network.endpoints["edges"].values()
        answers = await asyncio.gather(*(get(edge, "/none") for edge in edges for _ in range(3)))
        return {answer.status for answer in answers}

    def said():
        lines = network.output.read_text().splitlines()
        return [
            line.partition(f"the origin {url} ")[2] for line in lines if f"origin {url} " in line
        ]

    async with serving(tmp_path, TWO_EDGES, "--origin", url) as network:
        assert await statuses() == {502}
        await until(said)
        assert await statuses() == {502}
        async with built_in_origin(port=port):
            assert await statuses() == {404}
            await until(lambda: "answers again" in said())
            await network.stop()
    assert said() == ["cannot be reached: Connection refused", "answers again"]


async def test_rewrite_host_sends_the_origin_its_own_name(tmp_path):
    origin = await Origin().start()
    origin.reply = lambda request: response(f"{request['Host']} {request['X-Forwarded-Host']}")
    try:
        async with serving(tmp_path, None, "--origin", origin.url, "--rewrite-host") as network:
            answer = await get(network.edge, Host="site.test:8080")
    finally:
        await origin.stop()
    assert answer.body.decode() == f"127.0.0.1:{origin.address[1]} site.test:8080"
