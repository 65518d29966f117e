"""Streams last as long as their users want them, and each user reads at their own pace."""

import asyncio

import pytest

from tests.http.by_hand import CHUNKED, LAST_CHUNK, chunk, soon
from tests.http.transparency.site import EVENTS, FILM
from tests.http.wire import FRESH, response

# More than the kernel buffers on the way to a user who has paused.
HUGE = FILM * 60
STREAMS = [
    EVENTS | {"Cache-Control": "no-cache"},
    EVENTS | FRESH,
    CHUNKED | {"Content-Type": "application/x-ndjson", "Cache-Control": "no-store"},
    {"Content-Type": "multipart/x-mixed-replace; boundary=frame"},
]


def item(headers, text):
    return chunk(text) if "Transfer-Encoding" in headers else text


@pytest.mark.parametrize(
    "headers", [*STREAMS, FRESH | CHUNKED, FRESH | {"Content-Length": 9}, {"Content-Length": 9}]
)
async def test_headers_and_items_leave_as_they_arrive(site, headers):
    await site.start()
    user, call = await site.call()
    call.begin(headers)
    assert (await user.head()).status == 200
    for text in b"one", b"two":
        call.send(item(headers, text))
        await user.hear(text)
    call.reset()


@pytest.mark.parametrize("headers", STREAMS)
@pytest.mark.parametrize("how", ["close", "reset"])
async def test_a_quiet_stream_ends_at_the_origin_when_its_user_leaves(site, headers, how):
    await site.start()
    user, call = await site.call()
    call.begin(headers, item(headers, b"data: 1\n\n"))
    await user.hear(b"data: 1")
    getattr(user, how)()
    await call.closed()


async def test_a_long_poll_ends_at_the_origin_when_its_user_has_left(site):
    await site.start()
    user, call = await site.call()
    user.reset()
    call.begin(STREAMS[2])
    await call.closed()


async def test_an_endless_body_with_a_lifetime_ends_when_it_is_too_large_for_the_store(site):
    await site.start(limits={"largest_body": len(FILM)})
    user, call = await site.call()
    call.begin(FRESH | CHUNKED)
    await user.head()
    user.reset()
    call.send(chunk(FILM * 2))
    await call.closed()


async def test_open_streams_take_none_of_the_buffer(site, origin):
    await site.start(limits={"buffer_bytes": 2 * len(FILM)})
    for number in range(16):
        user, call = await site.call(target=f"/events/{number}")
        headers = STREAMS[number % len(STREAMS)]
        call.begin(headers, item(headers, b"data: 1\n\n"))
        await user.hear(b"data: 1")
    assert not any(await site.each("buffered"))
    assert set(await site.each("fetches")) == {16}
    origin.reply = lambda _: response(FILM)
    await site.ask()
    assert "a; hit" in (await site.ask())["Cache-Status"]


async def test_each_user_has_an_event_stream_of_their_own(site):
    await site.start()
    for text in b"data: 1", b"data: 2":
        user, call = await site.call()
        call.begin(EVENTS | FRESH, chunk(text))
        await user.hear(text)


@pytest.mark.slow
@pytest.mark.parametrize("headers", STREAMS)
async def test_a_quiet_stream_outlasts_the_other_limits(site, headers):
    brief = dict.fromkeys(["stall_seconds", "idle_seconds"], 0.3)
    await site.start(limits=brief)
    user, call = await site.call()
    call.begin(headers)
    await user.head()
    # A body with a length is cut for its silence meanwhile, twice over.
    for target in "/y", "/z":
        other, stalled = await site.call(target=target)
        stalled.begin({"Content-Length": 9}, b"half")
        assert await other.body() is None
    call.send(item(headers, b"at last"))
    await user.hear(b"at last")


async def test_a_quiet_stream_has_a_limit_of_its_own(site):
    await site.start(limits={"stream_seconds": 0.3})
    user, call = await site.call()
    call.begin(EVENTS)
    assert await user.body() is None
    await call.closed()


@pytest.mark.parametrize("largest", [len(FILM), 2 * len(HUGE)], ids=["too large", "stored"])
@pytest.mark.parametrize("framing", [CHUNKED, {"Content-Length": len(HUGE)}], ids=str)
async def test_a_user_who_pauses_holds_up_nobody_and_can_go_on(site, origin, framing, largest):
    await site.start(limits={"largest_body": largest})
    headers = FRESH | {"ETag": '"1"'}
    origin.reply = lambda _: response(HUGE, headers)
    paused, call = await site.call(window=4096)
    quick = await site.join()
    call.begin(headers | framing, chunk(HUGE) + LAST_CHUNK if framing == CHUNKED else HUGE)
    assert (await quick.body() == HUGE) is True
    assert (await paused.body() == HUGE) is True


@pytest.mark.parametrize("stored", [True, False], ids=["a hit", "a miss"])
async def test_a_user_who_pauses_takes_no_budget_for_a_stored_body(site, origin, stored):
    await site.start(limits={"buffer_bytes": len(HUGE) * 3 // 2})
    origin.reply = lambda _: response(HUGE)
    if stored:
        await site.ask()
    await (await site.visit(window=4096)).head()
    await soon(site.lab.until("a", lambda status: status.copies and not status.buffered))
    await site.ask(target="/y")
    assert "a; hit" in (await site.ask(target="/y", method="HEAD"))["Cache-Status"]


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["max-age=600", "no-store"])
@pytest.mark.parametrize("processes", [False, True], ids=["asyncio", "uvloop"])
async def test_a_user_who_reads_slowly_is_not_reset(site, origin, rule, processes):
    await site.start(processes, limits={"stall_seconds": 1})
    origin.reply = lambda _: response(HUGE, {"Cache-Control": rule})
    await site.ask()
    user = await site.visit(window=8192)
    await user.head()
    # 100 kB a second, for four times the limit: the kernel's buffers hide so slow a reader.
    for _ in range(80):
        await soon(user.reader.readexactly(5000))
        await asyncio.sleep(0.05)
    assert (await soon(user.reader.readexactly(len(HUGE) - 400_000)) == HUGE[400_000:]) is True
