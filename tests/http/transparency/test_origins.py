"""Origins that a browser puts up with work behind a cache too."""

import pytest

from tests.http.by_hand import LAST_CHUNK, chunk

OK, CHUNKS = b"HTTP/1.1 200 OK\r\n", b"Transfer-Encoding: chunked\r\n\r\n"
TEXT = b"Content-Length: 4\r\n\r\ntext"
SLOPPY = {
    "no reason": b"HTTP/1.1 200\r\n" + TEXT,
    "a reason in Latin-1": b"HTTP/1.1 200 Tr\xe8s bien\r\n" + TEXT,
    "an empty line first": b"\r\n" + OK + TEXT,
    "a 100 that nobody expected": b"HTTP/1.1 100 Continue\r\n\r\n" + OK + TEXT,
    "lines that end with LF": b"HTTP/1.0 200 OK\nContent-Type: text/plain\n\ntext",
    "a script's lines after a server's": OK
    + b"Content-Type: text/plain\nContent-Length: 4\n\ntext",
    "a name in UTF-8": OK + "Content-Disposition: inline; filename=é\r\n".encode() + TEXT,
    "an empty field": OK + b"X-Empty:\r\n" + TEXT,
    "a space after the length": OK + b"Content-Length: 4 \r\n\r\ntext",
    "a space after a chunk's size": OK + CHUNKS + b"4  \r\ntext\r\n" + LAST_CHUNK,
    "an extension and a trailer": OK + CHUNKS + b"4;a=b\r\ntext\r\n0\r\nX-Sum: 1\r\n\r\n",
    "a line after the body": OK + TEXT + b"\r\n",
    "more than its length": OK + TEXT + b" and more",
    "more after its close": OK + b"Connection: close\r\n" + TEXT + b" and more",
    "an offer of HTTP/2": OK + b"Upgrade: h2,h2c\r\nConnection: Upgrade\r\n" + TEXT,
    "an offer of HTTP/2, with chunks": (
        OK + b"Upgrade: h2\r\nConnection: Upgrade, close\r\n" + CHUNKS + chunk(b"text") + LAST_CHUNK
    ),
}


@pytest.mark.parametrize("case", SLOPPY)
async def test_a_sloppy_response_with_one_meaning_is_passed_on(site, case):
    await site.start()
    user, call = await site.call()
    call.send(SLOPPY[case])
    call.close()
    assert ((await user.head()).status, await user.body()) == (200, b"text")
    assert (await site.ask(target="/y")).text == "/y 2"


@pytest.mark.parametrize(("method", "status"), [("HEAD", 200), ("GET", 204), ("GET", 304)])
async def test_a_body_where_none_belongs_is_not_the_next_response(site, method, status):
    await site.start()
    user, call = await site.call(method=method)
    call.send(b"HTTP/1.1 %d Some\r\n%b" % (status, TEXT))
    assert (await user.head()).status == status
    await call.closed()
    assert (await site.ask(target="/y")).text == "/y 2"
