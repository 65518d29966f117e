"""Each limit of a TLS port refuses quickly, and leaves the cache serving."""

import asyncio
from contextlib import suppress

import pytest

from tests.http.wire import ask, response
from tests.http.wire2 import Reset, connected
from tests.support import until


async def is_closed(reader):
    with suppress(ConnectionError):
        return await asyncio.wait_for(reader.read(), 20) == b""
    return True


@pytest.mark.parametrize("sent", [b"", b"\x16\x03\x01\x02"])
async def test_a_handshake_has_as_long_as_a_head(lab, sent):
    reader, writer = await asyncio.open_connection(
        *await lab.start("a", limits={"header_seconds": 0.1})
    )
    writer.write(sent)
    assert await is_closed(reader)
    writer.close()


async def test_a_handshake_counts_as_a_connection(lab):
    edge, agent = await lab.start("a", limits={"connections": 1}), lab.agents["a"]
    reader, writer = await asyncio.open_connection(*edge)
    await until(lambda: agent.telemetry().connections)
    with pytest.raises(ConnectionError):
        await ask(edge)
    writer.write(b"\x16 is all that this has of TLS")
    await reader.read()
    await until(lambda: not agent.telemetry().connections)
    assert ((await ask(edge)).status, agent.telemetry().refused) == (200, 1)
    writer.close()


async def test_streams_past_the_limit_are_refused(connect, origin):
    client = await connect("a", limits={"streams": 2})
    # All three set out before the client has heard of the limit.
    *taken, extra = [client.start(f"/{n}") for n in range(3)]
    with pytest.raises(Reset, match="with 7"):
        await extra.response()
    assert [(await each.response()).status for each in taken] == [200, 200]
    assert client.engine.remote_settings.max_concurrent_streams == 2


async def test_streams_count_as_connections_do(connect, origin):
    client = await connect("a", limits={"connections": 2})
    origin.gate.clear()
    *taken, extra = [client.start(f"/{n}") for n in range(3)]
    assert (await extra.response()).text == "over 2 streams are open\n"
    origin.gate.set()
    assert [(await each.response()).status for each in taken] == [200, 200]
    assert (await client.ask()).status == 200


@pytest.mark.parametrize("provoked", [False, True])
async def test_too_many_resets_end_the_connection(lab, connect, origin, provoked):
    client = await connect("a", limits={"resets": 5})

    def give_up():
        exchange = client.start(headers={"Content-Length": 9}, method="POST", end=provoked)
        exchange.reset()

    for _ in range(4):
        give_up()
    if not provoked:
        assert (await client.ask()).status == 200
    for _ in range(2):
        give_up()
    await asyncio.wait_for(client.reading, 20)
    # nghttp2 may itself end the connection at the first that is malformed.
    assert client.goaways[-1][1] in ((1, 11) if provoked else (11,))
    assert (await ask(lab.ports["a"].users)).status == 200


async def test_large_headers_get_a_431_and_far_larger_ones_end_the_connection(lab, connect):
    client = await connect("a", limits={"header_bytes": 1000})
    assert (await client.ask(headers={"Large": "x" * 1000})).status == 431
    assert (await client.ask(headers={"Large": "x" * 800})).status == 200
    # HPACK sends each repeat as one byte.
    start = [(":method", "GET"), (":scheme", "https"), (":path", "/"), (":authority", "a")]
    with pytest.raises(Reset):
        await client.send(start + [("large", "x" * 1000)] * 100).response()
    assert (await ask(lab.ports["a"].users)).status == 200


async def test_a_stream_that_is_never_read_is_reset(lab, connect, origin):
    client = await connect("a", limits={"stall_seconds": 0.3})
    origin.reply = lambda request: response(bytes(100_000 * (request.target == "/large")))
    for _ in "miss", "hit":
        exchange = client.start("/large")
        await until(lambda: exchange.over)  # noqa: B023
    assert (await client.ask()).status == 200


async def test_an_upload_that_stops_gets_a_408(connect):
    client = await connect("a", limits={"stall_seconds": 0.1})
    exchange = client.start(method="POST", end=False)
    assert (await exchange.response()).status == 408
    await until(lambda: exchange.over)


async def test_pings_keep_no_connection_open(lab):
    async with connected(await lab.start("a", limits={"idle_seconds": 0.3})) as client:
        await client.ask()

        def has_gone():
            client.engine.ping(bytes(8))
            client.flush()
            return client.reading.done()

        await until(has_gone)
        assert client.goaways == [(1, 0)]
