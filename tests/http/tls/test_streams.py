"""Bodies in motion over HTTP/2:  user - a - b - origin."""

import asyncio
import random

import pytest

from tests.http.wire import FRESH, encode, response
from tests.http.wire2 import Reset
from tests.support import until

BODY = random.Random(0).randbytes(1_000_000)


def echo(request):
    return response(request.body, {})


async def test_a_stream_that_is_not_read_holds_up_no_other(connect, origin):
    client = await connect()
    origin.reply = lambda request: response(BODY if request.target == "/large" else request.target)
    unread = client.start("/large")
    await unread.head()
    replies = await asyncio.gather(*(client.ask(f"/{n}") for n in range(20)))
    assert [each.text for each in replies] == [f"/{n}" for n in range(20)]
    assert await unread.body() == BODY
    part = await client.ask("/large", {"Range": "bytes=5-300000"})
    assert (part.status, part.body) == (206, BODY[5:300_001])


@pytest.mark.parametrize("length", [len(BODY), None])
async def test_uploads_pass_whole(connect, origin, length):
    client, origin.reply = await connect(), echo
    assert (await client.ask("/x", {"Content-Length": length}, "POST", BODY)).body == BODY


async def test_an_upload_may_end_with_trailers_or_be_empty(connect, origin):
    client, origin.reply = await connect(), echo
    exchange = client.start(method="POST", end=False)
    await exchange.upload(b"some", end=False)
    client.engine.send_headers(exchange.number, [("sum", "1")], end_stream=True)
    client.flush()
    assert (await exchange.response()).text == "some"
    exchange = client.start(headers={"Content-Length": 0}, method="POST", end=False)
    await exchange.upload(b"")
    assert (await exchange.response()).status == 200


async def test_an_upload_is_held_back_while_the_origin_does_not_read(lab, connect, origin):
    reading, exchange_as_usual = asyncio.Event(), origin._exchange

    async def late(*streams):
        await reading.wait()
        return await exchange_as_usual(*streams)

    origin._exchange, origin.reply = late, lambda request: response(str(len(request.body)), {})
    client = await connect("a", limits={"stall_seconds": 0.3})
    exchange = client.start(method="POST", end=False)
    sending = asyncio.create_task(exchange.upload(bytes(50_000_000)))
    assert (await exchange.response()).status >= 400
    assert exchange.sent < 20_000_000
    exchange.reset()
    sending.cancel()
    reading.set()
    assert (await client.ask("/x", None, "POST", b"12")).text == "2"


async def test_dropped_uploads_give_their_window_back(connect, origin):
    client, origin.reply = await connect("a"), echo
    for _ in range(25):
        assert (await client.ask("/x", None, "PURGE", bytes(200_000))).status == 405
    assert (await client.ask("/x", None, "POST", BODY)).body == BODY


async def test_interim_responses_come_first(connect, origin):
    client = await connect()
    origin.reply = lambda r: encode("HTTP/1.1 103 Hints", {"Link": "</a>"}) + echo(r)
    exchange = client.start(headers={"Expect": "100-continue"}, method="POST", end=False)
    assert (await exchange.head()).status == 100
    await exchange.upload(b"some")
    reply = await exchange.response()
    assert ([(r.status, r["Link"]) for r in reply.interim], reply.text) == ([(103, "</a>")], "some")


@pytest.mark.parametrize("framing", [{"Content-Length": 300_000}, {"Transfer-Encoding": "chunked"}])
async def test_a_cut_resets_its_stream_alone_and_is_not_stored(connect, origin, framing):
    client, cut = await connect(), asyncio.Event()

    async def half(_):
        size = b"493e0\r\n" * ("Transfer-Encoding" in framing)
        yield encode("HTTP/1.1 200 OK", FRESH | framing) + size + bytes(100_000)
        await cut.wait()
        yield None

    origin.reply, exchange = half, client.start()
    await exchange.head()
    cut.set()
    with pytest.raises(Reset, match="with 2"):
        await exchange.body()
    origin.reply = lambda _: response("whole")
    assert (await client.ask()).text == "whole"


@pytest.mark.parametrize("leaving", ["reset", "close"])
@pytest.mark.parametrize("uploading", [False, True])
async def test_a_user_who_leaves_ends_the_work(lab, connect, origin, leaving, uploading):
    client, agent = await connect("a"), lab.agents["a"]
    origin.gate.clear()
    method = "POST" if uploading else "GET"
    exchange = client.start("/x", {"Cache-Control": "no-store"}, method, end=not uploading)
    await until(lambda: agent.telemetry().fetches and (uploading or origin.requests))
    assert agent.telemetry().tasks
    exchange.reset() if leaving == "reset" else client.close()
    await until(lambda: not (agent.telemetry().fetches or agent.telemetry().tasks))
    assert agent.telemetry().connections == (leaving == "reset")
    assert len(origin.requests) == (not uploading)


async def test_a_drain_says_goaway_and_finishes_what_it_took(lab, connect, origin):
    client = await connect("a", limits={"drain_seconds": 30})
    origin.gate.clear()
    origin.reply, exchange = lambda _: response(BODY), client.start()
    await until(lambda: origin.requests)
    stopping = asyncio.create_task(lab.agents["a"].__aexit__())
    await until(lambda: len(client.goaways) == 2)
    origin.gate.set()
    assert (await exchange.response()).body == BODY
    assert client.goaways == [(2**31 - 1, 0), (exchange.number, 0)]
    await asyncio.wait_for(stopping, 20)
