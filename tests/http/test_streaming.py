"""Joined fetches and bodies in motion:  user - a - b - origin."""

import asyncio
import random

import pytest

from tests.http.wire import FRESH, ask, encode, read_body, read_head, read_response, response
from tests.support import until

BODY = random.Random(0).randbytes(3_000_000)


async def together(lab, edge, requests):
    """The first request's fetch is held at the origin until the edge has all the others."""
    lab.origin.gate.clear()
    before = len(lab.origin.requests), lab.agents["a"].telemetry().received
    tasks = [asyncio.create_task(ask(edge, headers=requests[0]))]
    await until(lambda: len(lab.origin.requests) > before[0])
    tasks += [asyncio.create_task(ask(edge, headers=headers)) for headers in requests[1:]]
    await until(lambda: lab.agents["a"].telemetry().received == before[1] + len(requests))
    lab.origin.gate.set()
    return await asyncio.gather(*tasks)


def chunked(body, headers=FRESH):
    head = encode("HTTP/1.1 200 OK", headers | {"Transfer-Encoding": "chunked"})
    return head + b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)


@pytest.mark.parametrize("reply", [response, chunked])
@pytest.mark.parametrize("size", [0, 100, len(BODY)])
async def test_simultaneous_misses_make_one_fetch(lab, origin, reply, size):
    edge = await lab.start()
    origin.reply = lambda _: reply(BODY[:size])
    replies = [*await together(lab, edge, [{}] * 8), await ask(edge)]
    assert all(each.body == BODY[:size] for each in replies)
    assert len(origin.requests) == 1
    assert sum("collapsed" in each["Cache-Status"] for each in replies) == 7


async def test_misses_at_two_edges_are_joined_at_their_parent(lab, origin):
    await lab.start("ac", "bc")
    origin.gate.clear()
    both = asyncio.gather(*(ask(lab.ports[name].users) for name in "ab"))
    await until(lambda: lab.agents["c"].telemetry().received == 2)
    origin.gate.set()
    assert [each.text for each in await both] == ["/x 1"] * 2


async def test_joined_requests_get_their_own_variant_and_range(lab, origin):
    edge = await lab.start()
    origin.reply = lambda request: response(request["Tongue"] * 10**6, FRESH | {"Vary": "Tongue"})
    requests = [{"Tongue": each} for each in "xyxyy"] + [{"Tongue": "x", "Range": "bytes=900000-"}]
    replies = await together(lab, edge, requests)
    assert [each.text for each in replies] == [each * 10**6 for each in "xyxyy"] + ["x" * 10**5]
    assert len(origin.requests) == 2


async def test_a_body_streams_and_outlives_the_user_who_asked_for_it(lab, origin):
    edge, rest = await lab.start(), asyncio.Event()

    async def in_halves(_):
        yield response(BODY)[:-1000]
        await rest.wait()
        yield BODY[-1000:]

    origin.reply = in_halves
    reader, writer = await asyncio.open_connection(*edge)
    writer.write(encode("GET /x HTTP/1.1", {"Host": "site.test"}))
    await read_head(reader)
    assert await reader.readexactly(1000) == BODY[:1000]
    late = asyncio.create_task(ask(edge))
    await until(lambda: lab.agents["a"].telemetry().joined)
    writer.transport.abort()
    rest.set()
    assert (await late).body == (await ask(edge)).body == BODY
    assert len(origin.requests) == 1


async def test_nobody_joins_a_body_that_has_stalled(lab, origin):
    edge = await lab.start("a", limits={"neighbour_seconds": 1e-6})

    async def half(_):
        yield response(BODY)[:1000]

    origin.reply = half
    reader, writer = await asyncio.open_connection(*edge)
    writer.write(encode("GET /x HTTP/1.1", {"Host": "site.test"}))
    await read_head(reader)
    origin.reply = lambda _: response(BODY)
    assert (await ask(edge)).body == BODY
    writer.close()


@pytest.mark.parametrize("reply", [response, chunked])
@pytest.mark.parametrize("limit", ["largest_body", "buffer_bytes"])
async def test_a_body_that_is_too_large_passes_whole_and_is_not_kept(lab, origin, reply, limit):
    edge = await lab.start(limits={limit: 1_000_000})
    origin.reply = lambda _: reply(BODY)
    assert all(each.body == BODY for each in await together(lab, edge, [{}] * 3))
    assert [agent.telemetry().copies for agent in lab.agents.values()] == [0, 0]
    origin.reply = lambda _: reply(BODY[:500_000])
    await ask(edge, "/smaller")
    assert lab.agents["a"].telemetry().copies == 1


async def test_a_range_of_what_is_too_large_is_asked_of_the_origin(lab, origin):
    edge = await lab.start(limits={"largest_body": 1000})
    part = FRESH | {"Content-Range": f"bytes 5-9/{len(BODY)}"}
    origin.reply = lambda r: response(BODY[5:10], part, 206) if r["Range"] else response(BODY)
    for _ in range(2):
        reply = await ask(edge, headers={"Range": "bytes=5-9"})
        assert (reply.status, reply.body) == (206, BODY[5:10])
    assert [request["Range"] for request in origin.requests] == ["bytes=5-9"] * 2


@pytest.mark.parametrize("length", [{"Content-Length": 10**12}, {"Transfer-Encoding": "chunked"}])
async def test_a_user_who_stops_reading_holds_the_origin_back_and_is_cut(lab, origin, length):
    edge, sent = await lab.start(limits={"largest_body": 10**6, "stall_seconds": 0.5}), []
    piece = bytes(10**5) if "Content-Length" in length else b"186a0\r\n%b\r\n" % bytes(10**5)

    async def a_gigabyte(_):
        yield encode("HTTP/1.1 200 OK", FRESH | length)
        for _ in range(10_000):
            sent.append(len(piece))
            yield piece

    origin.reply = a_gigabyte
    _, writer = await asyncio.open_connection(*edge)
    writer.write(encode("GET /x HTTP/1.1", {"Host": "site.test"}))
    await until(lambda: sent and not lab.agents["a"].telemetry().connections)
    writer.close()
    # What the kernel buffers on three connections.
    assert sum(sent) < 100_000_000


async def test_an_upload_is_asked_for_and_streams_to_the_origin(lab, origin):
    edge = await lab.start()
    reader, writer = await asyncio.open_connection(*edge)
    headers = {"Host": "h", "Expect": "100-continue", "Transfer-Encoding": "chunked"}
    writer.write(encode("PUT /x HTTP/1.1", headers))
    assert (await read_head(reader)).status == 100
    writer.write(b"%x\r\n%b\r\n0\r\nHost: other\r\n\r\n" % (len(BODY), BODY))
    assert (await read_response(reader)).status == 200
    writer.write(encode("GET /y HTTP/1.1", {"Host": "h"}))
    assert (await read_response(reader)).text == "/y 2"
    writer.close()
    assert origin.requests[0].body == BODY


async def test_an_event_streams_head_does_not_wait_for_its_first_event(lab, origin):
    edge, event = await lab.start(), asyncio.Event()

    async def events(_):
        kind = {"Content-Type": "text/event-stream", "Transfer-Encoding": "chunked"}
        yield encode("HTTP/1.1 200 OK", kind)
        await event.wait()
        yield b"1\r\nx\r\n0\r\n\r\n"

    origin.reply = events
    reader, writer = await asyncio.open_connection(*edge)
    writer.write(encode("GET /x HTTP/1.1", {"Host": "h"}))
    head = await asyncio.wait_for(read_head(reader), 20)
    event.set()
    assert await read_body(reader, head) == b"x"
    writer.close()
