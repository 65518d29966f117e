"""An operator can tell why a response was not stored, or did not come."""

import re

import pytest

from node_agent.http.config import Route
from tests.http.by_hand import CHUNKED, LAST_CHUNK, chunk
from tests.http.transparency.site import EVENTS, OLD
from tests.http.wire import FRESH, ask, response

EMPTY = {"Content-Length": 0}
REASONS = {
    "private": ({}, EMPTY | {"Cache-Control": "private, max-age=600"}, 200),
    "no-store": ({}, EMPTY | {"Cache-Control": "no-store"}, 200),
    "set-cookie": ({}, EMPTY | FRESH | {"Set-Cookie": "id=1"}, 200),
    "cookie": ({"Cookie": "id=1"}, EMPTY | OLD, 200),
    "authorization": ({"Authorization": "Basic x"}, EMPTY | FRESH, 200),
    "vary": ({}, EMPTY | FRESH | {"Vary": "*"}, 200),
    "status": ({}, EMPTY | FRESH, 429),
    "no-lifetime": ({}, EMPTY, 200),
    "too-large": ({}, FRESH | {"Content-Length": 10**9}, 200),
    "no-length": ({}, FRESH, 200),
    "stream": ({}, FRESH | EVENTS, 200),
}


def details(message):
    return re.findall(r'detail="?([\w-]+)', message["Cache-Status"])


@pytest.mark.parametrize("reason", REASONS)
async def test_cache_status_says_why_a_response_was_not_stored(site, reason):
    await site.start()
    asked, headers, status = REASONS[reason]
    for _ in range(2):
        user, call = await site.call(asked)
        call.begin(headers, status=status)
        assert details(await user.head()) == [reason] * len(site.path)


async def test_a_response_that_is_stored_needs_no_reason(site, origin):
    await site.start()
    origin.reply = lambda _: response("", FRESH | CHUNKED | {"Content-Length": None}) + whole
    whole = chunk(b"text") + LAST_CHUNK
    assert [details(await site.ask()) for _ in range(2)] == [[], []]


async def test_a_dead_origin_is_named_once(site, origin):
    await site.start()
    await origin.stop()
    for number in range(5):
        assert (await site.ask(target=f"/{number}")).status == 502
    said = [event["text"] for name in site.path for event in site.lab.events(name)]
    assert sum(f"127.0.0.1:{origin.address[1]}" in text for text in said) == 1


async def test_a_421_names_the_host_that_it_got(site, origin):
    route = Route(demand=0, caches=tuple(site.path), origin=origin.url, host="site.test")
    edge = await site.lab.start(route)
    reply = await ask(edge, headers={"Host": "stie.test:8080"})
    assert (reply.status, "stie.test" in reply.text) == (421, True)
    assert reply["Content-Type"].startswith("text/plain")
    assert (await ask(edge, headers={"Host": "site.test:8080"})).status == 200
