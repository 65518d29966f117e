"""Fetches that overlap never give a user something stale, nor undo a newer response."""

import asyncio

import pytest

from tests.http.by_hand import CHUNKED, LAST_CHUNK, chunk
from tests.http.transparency.site import OLD
from tests.http.wire import FRESH, response

RELOAD = {"Cache-Control": "no-cache"}


@pytest.mark.parametrize("begun", [True, False], ids=["slow body", "slow head"])
async def test_an_older_response_does_not_replace_a_newer(site, origin, begun):
    await site.start()
    origin.reply = lambda _: response("new!")
    slow, call = await site.call()
    old = response("old!", FRESH | {"Connection": "close"})
    if begun:
        call.send(old[:-2])
        await slow.head()
    assert (await site.ask(RELOAD)).text == "new!"
    call.send(old[-2:] if begun else old)
    assert await slow.body() == b"old!"
    assert (await site.ask()).text == "new!"
    assert len(origin.requests) == 2


async def test_a_late_304_does_not_bring_back_the_older_body(site, origin):
    await site.start()
    origin.reply = lambda _: response("old", FRESH | {"ETag": '"1"', "Age": 700})
    await site.ask()
    slow, call = await site.call()
    origin.reply = lambda _: response("new", FRESH | {"ETag": '"2"'})
    assert (await site.ask(RELOAD)).text == "new"
    call.begin(FRESH | {"ETag": '"1"'}, status=304)
    assert await slow.body() in (b"old", b"new")
    assert (await site.ask()).text == "new"


async def test_a_new_body_under_the_old_date_is_not_taken_for_the_old(site, origin):
    await site.start()
    origin.headers = OLD | {"Cache-Control": "no-cache"}
    since = {"If-Modified-Since": OLD["Last-Modified"]}
    assert [(await site.ask(each)).text for each in ({}, {}, since)] == ["/x 1", "/x 2", "/x 3"]


@pytest.mark.parametrize("newer", ["private", "written"])
async def test_an_older_response_is_not_stored_once_it_is_known_to_be_outdated(site, origin, newer):
    await site.start()
    slow, call = await site.call()
    call.begin(FRESH | {"Content-Length": 4}, b"ol")
    await slow.head()
    origin.reply = lambda _: response("new!", {"Cache-Control": "private"})
    await (site.ask(RELOAD) if newer == "private" else site.ask(method="PUT", body=b"new!"))
    call.send(b"d!")
    assert await slow.body() == b"old!"
    assert (await site.ask()).text == "new!"


@pytest.mark.parametrize("rule", ["max-age=1, must-revalidate", "max-age=1"])
@pytest.mark.slow
async def test_a_request_does_not_join_a_response_that_went_stale_on_its_way(site, origin, rule):
    await site.start()
    first, call = await site.call()
    call.begin(CHUNKED | {"Cache-Control": rule})
    await first.head()
    # Its lifetime passes while it goes on arriving.
    for _ in range(12):
        call.send(chunk(b"row"))
        await asyncio.sleep(0.1)
    late = await site.join()
    call.send(LAST_CHUNK)
    assert await late.body() == b"/x 2"


@pytest.mark.parametrize(
    ("headers", "asked"),
    [
        (FRESH | {"Age": 601}, {}),
        ({"Cache-Control": "max-age=0", "ETag": '"1"'}, {}),
        ({"Expires": "Tue, 05 Mar 2019 10:00:00 GMT"}, {}),
        (FRESH | {"Age": 100}, {"Cache-Control": "max-age=50"}),
        (FRESH | {"Age": 100}, {"Cache-Control": "min-fresh=550"}),
    ],
)
@pytest.mark.parametrize("begun", [True, False])
async def test_a_joined_request_gets_only_what_is_fresh_enough_for_it(site, headers, asked, begun):
    await site.start()
    first, call = await site.call()
    old = response("old!", headers | {"Connection": "close"})
    if begun:
        call.send(old[:-2])
        await first.head()
    second = await site.join(asked)
    call.send(old[-2:] if begun else old)
    assert (await first.body(), await second.body()) == (b"old!", b"/x 2")
