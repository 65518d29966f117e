"""A whole body arrives whole, a cut one arrives cut, and a refusal arrives at all."""

import asyncio

import pytest

from tests.http.by_hand import CHUNKED, LAST_CHUNK, chunk, soon
from tests.http.transparency.site import FILM
from tests.http.wire import FRESH, encode, response

LARGE = FILM * 4
HALVES = [
    ({"Content-Length": 8}, b"half"),
    (CHUNKED, chunk(b"half")),
    (CHUNKED, b"8\r\nhalf"),
    ({}, b"half"),
]
# As processes, agents run on uvloop, whose TLS is not asyncio's.
LOOPS = pytest.mark.parametrize(
    "processes", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["asyncio", "uvloop"]
)


async def start_on_https(site, processes):
    tls, ca_file = site.lab.certify()
    await site.new_origin(tls)
    await site.start(processes, ca_file=ca_file)


async def assert_cut_and_not_kept(site, target, headers, half, how, version="1.1"):
    user, call = await site.call(target=target, version=version)
    call.begin(headers, half)
    await user.head()
    getattr(call, how)()
    assert await user.body() is None, (headers, how, version)
    assert (await site.ask(target=target)).text.startswith(target)


@LOOPS
async def test_a_body_from_an_https_origin_that_then_closes_arrives_whole(site, processes):
    await start_on_https(site, processes)
    framings = [
        ({"Content-Length": len(LARGE)}, LARGE),
        (CHUNKED, chunk(LARGE) + LAST_CHUNK),
        ({}, LARGE),
    ]
    for number in range(10 if processes else 2):
        for kind, (framing, wire) in enumerate(framings):
            for rule in "max-age=600", "no-store":
                window = 8192 if number % 2 else None
                user, call = await site.call(target=f"/{number}/{kind}/{rule}", window=window)
                call.begin(framing | {"Cache-Control": rule}, wire)
                call.close()
                assert (await user.body() == LARGE) is True, (number, framing, rule)


@LOOPS
async def test_tls_that_ends_without_close_notify_is_a_cut(site, processes):
    await start_on_https(site, processes)
    for number, (framing, half) in enumerate(HALVES):
        for how in "cut", "reset", *(["close"] if framing else []):
            await assert_cut_and_not_kept(site, f"/{number}/{how}", FRESH | framing, half, how)


@LOOPS
async def test_a_body_with_its_own_end_needs_no_close_notify(site, processes):
    await start_on_https(site, processes)
    wholes = [({"Content-Length": 5}, b"whole"), (CHUNKED, chunk(b"whole") + LAST_CHUNK)]
    for number, (framing, wire) in enumerate(wholes):
        user, call = await site.call(target=f"/{number}")
        call.begin(FRESH | framing, wire)
        call.cut()
        assert await user.body() == b"whole"


@pytest.mark.parametrize("version", ["1.1", "1.0"])
@pytest.mark.parametrize("rule", ["max-age=600", "no-store"])
async def test_a_cut_is_passed_on_as_a_cut(site, rule, version):
    await site.start()
    for number, (framing, half) in enumerate(HALVES):
        for how in "reset", *(["close"] if framing else []):
            headers = framing | {"Cache-Control": rule}
            await assert_cut_and_not_kept(site, f"/{number}/{how}", headers, half, how, version)


async def test_a_malformed_chunk_is_a_cut(site):
    await site.start()
    user, call = await site.call()
    call.begin(FRESH | CHUNKED, chunk(b"half"))
    await user.head()
    call.send(b"zz\r\n", LAST_CHUNK)
    assert await user.body() is None


async def test_those_who_joined_a_body_get_its_cut_too(site):
    await site.start()
    first, call = await site.call()
    second = await site.join()
    call.begin(FRESH | CHUNKED, chunk(b"half"))
    await first.head()
    await second.head()
    call.close()
    assert (await first.body(), await second.body()) == (None, None)


async def test_a_response_of_http_1_0_with_chunks_is_not_stored(site, origin):
    await site.start()
    faulty = encode("HTTP/1.0 200 OK", FRESH | CHUNKED | {"Connection": "keep-alive"})
    origin.reply = lambda _: faulty + chunk(b"abc") + LAST_CHUNK
    await (await site.visit()).body()
    origin.reply = lambda _: response("sound")
    assert (await site.ask()).text == "sound"
    assert origin.connections == 2


@pytest.mark.parametrize("framing", [{"Content-Length": 10 * len(FILM)}, CHUNKED])
@pytest.mark.parametrize("closes", [True, False])
async def test_an_early_refusal_of_an_upload_reaches_the_user(site, framing, closes):
    await site.start()
    await assert_refusals_arrive(site, framing, closes)


@LOOPS
async def test_an_early_refusal_over_https_reaches_the_user(site, processes):
    await start_on_https(site, processes)
    await assert_refusals_arrive(site, {"Content-Length": 10 * len(FILM)}, closes=True)


async def assert_refusals_arrive(site, framing, closes):
    for _ in range(8):
        user = await site.visit(framing | {"By-Hand": "1"}, method="POST")
        user.send((chunk(FILM) if framing == CHUNKED else FILM) * 9)
        call = await soon(site.origin.calls.get())
        call.begin({"Content-Length": 9}, b"too large", 413)
        if closes:
            # With the upload unread, as servers do, so the kernel resets the connection.
            call.cut()
        assert ((await user.head()).status, await user.body()) == (413, b"too large")
        user.cut()


async def test_an_upload_that_is_cut_is_not_whole_at_the_origin(site):
    await site.start()
    user = await site.visit(CHUNKED | {"By-Hand": "1"}, method="PUT")
    user.send(chunk(b"half"))
    call = await soon(site.origin.calls.get())
    await call.hear(b"half")
    user.close()
    with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
        await call.hear(LAST_CHUNK)
