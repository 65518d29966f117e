"""What reaches an HTTP/1.1 origin of a request that came by HTTP/2."""

import asyncio

import pytest

from node_agent.http.transport.exchange import Refusal
from node_agent.http.transport.parser import RequestParser
from tests.http.wire import ask, encode, read_head, read_response, response, send
from tests.http.wire2 import Reset, connected, trusting

GET = {":method": "GET", ":scheme": "https", ":authority": "site.test", ":path": "/x"}


async def outcome(edge, fields, body=None):
    """Its status, or "reset"."""
    async with connected(edge) as client:
        exchange = client.send(fields, end=body is None)
        if body is not None:
            await exchange.upload(body)
        try:
            return (await exchange.response()).status
        except Reset:
            return "reset"


async def test_the_origin_gets_the_host_the_scheme_and_one_line_of_cookies(connect, origin):
    client = await connect()
    fields = GET | {":authority": "site.test:8443", "x-forwarded-proto": "http"}
    reply = await client.send([*fields.items(), ("cookie", "a=1"), ("cookie", "b=2")]).response()
    (seen,) = origin.requests
    assert (reply.text, reply["content-length"]) == ("/x 1", "4")
    assert (seen["Host"], seen["X-Forwarded-Proto"]) == ("site.test:8443", "https")
    assert (seen["Cookie"], seen["X-Forwarded-For"]) == ("a=1; b=2", "127.0.0.1")
    assert (seen["Content-Length"], seen["Transfer-Encoding"]) == (None, None)


@pytest.mark.parametrize("offered", [["http/1.1"], []])
async def test_both_versions_share_a_copy(lab, offered):
    edge = await lab.start("a")
    first = await ask(edge)
    reader, writer = await asyncio.open_connection(*edge, ssl=trusting(*offered))
    writer.write(encode("GET /x HTTP/1.1", {"Host": "site.test", "Connection": "close"}))
    second = await read_response(reader)
    assert (first.text, second.text, await reader.read()) == ("/x 1", "/x 1", b"")
    writer.close()


async def test_responses_with_no_body(connect, origin):
    client = await connect()
    origin.headers = {"Cache-Control": "max-age=600", "ETag": '"v"', "Empty": "", "Keep-Alive": "1"}
    await client.ask()
    head = await client.ask(method="HEAD")
    assert (head.body, head["content-length"], head["empty"]) == (b"", "4", "")
    assert (await client.ask(headers={"If-None-Match": '"v"'})).status == 304
    refused = await client.ask(headers={"Host": "a:b"}, method="HEAD")
    assert (refused.status, refused.body) == (400, b"")


async def test_a_client_with_no_tls_is_told(lab):
    edge = await lab.start("a")
    reply = await send(edge, encode("GET /x HTTP/1.1", {"Host": "site.test"}))
    assert (reply.status, reply.text) == (400, "this port speaks TLS; use https://\n")


async def test_a_tunnel_passes_through_tls(lab, origin):
    async def switch(_):
        yield encode("HTTP/1.1 101 Go", {"Connection": "upgrade", "Upgrade": "websocket"}) + b"hi"

    origin.reply, edge = switch, await lab.start()
    reader, writer = await asyncio.open_connection(*edge, ssl=trusting("http/1.1"))
    asked = {"Host": "site.test", "Connection": "Upgrade", "Upgrade": "websocket"}
    writer.write(encode("GET /x HTTP/1.1", asked))
    assert ((await read_head(reader)).status, await reader.readexactly(2)) == (101, b"hi")
    writer.close()


async def test_nothing_ambiguous_goes_down_to_http1(lab, origin):
    edge, bystander = await lab.start("a"), await lab.new_origin()
    there = bystander.url.removeprefix("http://")
    post = {":method": "POST"}
    for change, body, expected in [
        ({":path": "/x HTTP/1.1\r\nHost: b\r\n\r\nGET /y"}, None, "reset"),
        ({":path": ""}, None, "reset"),
        ({":path": "/x#y"}, None, 400),
        ({":path": f"http://{there}/x"}, None, "reset"),
        ({":path": f"http://{there}/x", ":scheme": "other"}, None, 400),
        ({":path": "*", ":scheme": "other"}, None, 400),
        ({":path": "/" + "x" * 8192}, None, 414),
        ({":authority": f"site.test@{there}"}, None, "reset"),
        ({":authority": None}, None, "reset"),
        ({"host": "other.test"}, None, 400),
        ({":method": "CONNECT", ":path": None, ":scheme": None, ":authority": there}, None, 405),
        ({":method": "CONNECT", ":protocol": "websocket"}, None, "reset"),
        ({"Upper": "1"}, None, "reset"),
        ({"x": " 1"}, None, "reset"),
        ({"connection": "x"}, None, "reset"),
        ({"upgrade": "websocket"}, None, "reset"),
        (post | {"transfer-encoding": "chunked"}, b"0\r\n\r\n", "reset"),
        (post | {"content-length": "5"}, None, "reset"),
        (post | {"content-length": "+5"}, b"12345", "reset"),
        (post | {"content-length": "9"}, b"12345", "reset"),
        (post | {"content-length": "1"}, b"1GET /y HTTP/1.1\r\n\r\n", "reset"),
    ]:
        fields = [(name, value) for name, value in (GET | change).items() if value is not None]
        assert await outcome(edge, fields, body) == expected, change
    assert (origin.requests, bystander.connections) == ([], 0)
    assert await outcome(edge, [*GET.items(), ("host", "other.test"), ("host", "site.test")]) != 200
    assert await outcome(edge, list((GET | {":authority": there, "host": there}).items())) == 200
    assert bystander.connections == 0


def http1_takes(method, target, name, value):
    parser = RequestParser(1000)
    parser.feed(b"%b %b HTTP/1.1\r\n%b: %b\r\n\r\n" % (method, target, name, value))
    try:
        request = parser.next_request(None)
    except Refusal:
        return False
    return (request.method, request.target, request.headers.lines[0]) == (
        method,
        target,
        (name, value),
    )


@pytest.mark.slow
@pytest.mark.parametrize("place", range(4), ids=["method", "target", "name", "value"])
async def test_it_takes_the_same_bytes_as_http1(lab, origin, place):
    edge = await lab.start("a")
    origin.reply = lambda _: response("", {})
    # A fragment is refused later, for both; and HTTP/2 has no capitals in names.
    others = {1: b"#", 2: bytes(range(65, 91))}.get(place, b"")
    for byte in set(range(256)) - set(others):
        parts = [b"GET", b"/x", b"name", b"value"]
        parts[place] += bytes([byte]) + b"z"
        method, target, name, value = parts
        fields = [*(GET | {":method": method, ":path": target}).items(), (name, value)]
        assert await outcome(edge, fields) == (200 if http1_takes(*parts) else "reset"), parts
