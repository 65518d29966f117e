"""Several backends of one origin."""

import asyncio
import socket

import pytest

from node_agent.http.config import Route
from node_agent.http.fetching import backends
from tests.http.test_site_rules import numbers, reload
from tests.http.wire import Origin, ask, encode, response
from tests.support import until


def route(*origins):
    return Route(demand=0, caches=("a", "b"), origin=",".join(each.url for each in origins))


async def says_nothing(_):
    yield None


async def dies_after_its_head(_):
    yield encode("HTTP/1.1 200 OK", {"Content-Length": 5})
    await asyncio.sleep(0)
    yield None


def is_unavailable(_):
    return response("", {}, 503)


async def test_backends_take_turns_and_a_dead_one_fails_no_request(lab, origin):
    other = await lab.new_origin()
    edge = await lab.start(route(origin, other))
    await numbers(edge, "/1", "/2", "/3", "/4")
    assert (len(origin.requests), len(other.requests)) == (2, 2)
    await other.stop()
    for method in ["GET", "POST"] * 3:
        assert (await ask(edge, "/5", method=method, body=b"1" * (method == "POST"))).status == 200
    assert list((await lab.status("b")).origins_down) == [other.url]
    assert [each["event"] for each in lab.events("b")].count("origin-down") == 1


@pytest.mark.parametrize("fault", [says_nothing, dies_after_its_head, is_unavailable])
async def test_a_safe_request_is_tried_on_another_and_an_unsafe_one_is_not(lab, origin, fault):
    other = await lab.new_origin()
    other.reply = fault
    edge = await lab.start(route(origin, other))
    await asyncio.gather(*(ask(edge, method="POST") for _ in range(2)), return_exceptions=True)
    assert (len(origin.requests), len(other.requests)) == (1, 1)
    assert await numbers(edge, *(f"/{n}" for n in range(8))) == list(range(2, 10))
    assert list((await lab.status("b")).origins_down) == [other.url]


async def test_a_backend_that_is_well_again_is_asked_again(lab, origin, monkeypatch):
    monkeypatch.setattr(backends, "_FIRST_REST", 0.01)
    other = await lab.new_origin()
    origin.headers, other.reply = {}, is_unavailable
    edge = await lab.start(route(origin, other))
    async with asyncio.timeout(30):
        for down in True, False:
            while bool((await lab.status("b")).origins_down) != down:
                assert (await ask(edge)).status == 200
            other.reply = lambda _: response("", {})


async def test_a_reload_changes_the_backends_and_keeps_the_copies(lab, origin):
    edge, other = await lab.start(backends_may_change=True), await lab.new_origin()
    await ask(edge, "/old")
    reload(lab, routes=(route(other),))
    await numbers(edge, "/old", "/new")
    assert [request.target for request in other.requests] == ["/new"]


async def test_a_name_is_followed_to_its_new_address(lab, origin, monkeypatch):
    port, addresses = origin.address[1], ["127.0.0.1"]
    moved, look_up = Origin(), socket.getaddrinfo
    moved._server = await asyncio.start_server(moved._serve, "127.0.0.2", port)
    lab.stack.push_async_callback(moved.stop)

    def resolve(host, *rest, **options):
        return look_up(addresses[0] if host == "app" else host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    monkeypatch.setattr(backends, "_LOOKUP_SECONDS", 0)
    origin.headers = moved.headers = {}
    edge = await lab.start(Route(demand=0, caches=("a",), origin=f"http://app:{port}"))
    await ask(edge)
    await until(lambda: origin.requests)
    addresses[0] = "127.0.0.2"
    async with asyncio.timeout(30):
        while not moved.requests:
            assert (await ask(edge)).status == 200
            await asyncio.sleep(0.05)
