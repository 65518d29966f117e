"""Links between caches are encrypted, and only with each other:  user - a - b - origin."""

import asyncio
from contextlib import suppress

from node_agent.http.agent import HttpAgent
from node_agent.http.config import Address
from node_agent.http.control.certificate import throwaway
from tests.http.wire import ask, encode, read_response, response
from tests.http.wire2 import Http2Address
from tests.support import until


async def start_with(lab, between, tls=None):
    """`a` finds a server of ours where it looks for `b`."""
    lab.configure("ab")
    for name, config in lab.configs.items():
        lab.agents[name] = await lab.stack.enter_async_context(HttpAgent(config))
    server = await asyncio.start_server(between, "127.0.0.1", 0, ssl=tls)
    lab.stack.callback(server.close)
    lab.agents["a"].meet({"b": Address(*server.sockets[0].getsockname())})
    return Http2Address(*lab.agents["a"].ports.users)


def relay(lab, seen, encrypted):
    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65_536):
                seen.extend(data)
                writer.write(data)
        writer.close()

    async def between(reader, writer):
        later = lab.agents["b"]
        tls = later._proofs.client_context if encrypted else None
        with suppress(OSError, asyncio.CancelledError):
            back, onward = await asyncio.open_connection(*later.ports.neighbours, ssl=tls)
            await asyncio.gather(copy(reader, onward), copy(back, writer))

    return between


def texts(lab, name, event):
    return [each["text"] for each in lab.events(name) if each["event"] == event]


async def test_nothing_can_be_read_on_the_wire(lab):
    seen = bytearray()
    edge = await start_with(lab, relay(lab, seen, encrypted=False))
    assert (await ask(edge, "/a-private-page"))["Cache-Status"].startswith("b; ")
    assert seen and b"a-private-page" not in seen and b"HTTP/1.1" not in seen


async def test_a_relay_with_a_certificate_of_its_own_gets_only_the_greeting(lab):
    seen = bytearray()
    edge = await start_with(lab, relay(lab, seen, encrypted=True), throwaway()[0])
    assert (await ask(edge, "/a-private-page"))["Cache-Status"].startswith("a; ")
    assert b"Ttlnet-Proof" in seen and b"a-private-page" not in seen and b"/purges" not in seen


async def test_the_port_serves_nobody_without_a_proof(lab, origin):
    await lab.start()
    port, tls = lab.ports["b"].neighbours, lab.agents["a"]._proofs.client_context
    for headers in {}, {"Ttlnet-Path": "0 0 0"}, {"Ttlnet-Proof": ""}, {"Ttlnet-Hello": "1 z"}:
        assert (await ask(port, "/copies", headers, "POST")).status == 403
        reader, writer = await asyncio.open_connection(*port, ssl=tls)
        writer.write(encode("POST /copies HTTP/1.1", headers))
        assert (await read_response(reader)).status == 403
        writer.close()
    reader, writer = await asyncio.open_connection(*port, ssl=tls)
    writer.write(encode("GET /hello HTTP/1.1", {"Ttlnet-Hello": "1 a"}))
    its_own = (await read_response(reader))["Ttlnet-Proof"].split()[1]
    writer.write(encode("GET /x HTTP/1.1", {"Ttlnet-Proof": its_own, "Ttlnet-Path": "0 0 0"}))
    assert ((await read_response(reader)).status, origin.requests) == (403, [])
    writer.close()


async def test_a_later_cache_with_no_tls_is_gone_round(lab):
    async def older(reader, writer):
        await reader.read(65_536)
        # It is down for another cause at first.
        if texts(lab, "a", "neighbour-down"):
            writer.write(response("", {}, 400))
        writer.close()

    edge = await start_with(lab, older)
    assert (await ask(edge))["Cache-Status"].startswith("a; ")
    await until(lambda: texts(lab, "a", "neighbour-down")[1:])
    assert "older release does: upgrade it; going round it" in texts(lab, "a", "neighbour-down")[1]


async def test_an_earlier_cache_with_no_tls_is_turned_away_and_logged_once(lab):
    await lab.start()
    for _ in range(3):
        reply = await ask(lab.ports["b"].neighbours, "/hello", {"Ttlnet-Hello": "1 a"})
        assert (reply.status, reply["Ttlnet-Proof"]) == (426, None)
    (text,) = texts(lab, "b", "neighbour-outdated")
    assert "older release" in text
