"""A request and the means to answer it, whichever version of HTTP carries them."""

import time
from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any, Protocol

from node_agent.http.rules.fields import Headers, encode_head, format_date
from node_agent.http.transport.stream import Piece, Stream


class Refusal(Exception):
    """A request that gets this status, and this line for a body."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Request:
    """It is `modern` unless it came by HTTP/1.0."""

    __slots__ = ("body", "headers", "method", "modern", "target")

    def __init__(self, method: bytes, target: bytes, headers: Headers, modern: bool) -> None:
        self.method, self.target, self.headers, self.modern = method, target, headers, modern
        self.body: Stream | None = None


class Responder(Protocol):
    """Takes one request's response. A `head` is a status and fields, from `encode_head`.

    `client` is the peer's address, and `secure` whether it speaks TLS to us. `session` is the
    handler's, and lasts as long as the connection.
    """

    client: str
    secure: bool
    session: Any

    def inform(self, head: bytes) -> None:
        """A 1xx response."""

    def respond(self, head: bytes, body: bytes, length: int | None) -> None:
        """A whole response. `length` is its Content-Length, if it is to have one."""

    def begin(self, head: bytes, length: int | None) -> None:
        """A response whose body follows by `send`."""

    async def send(self, piece: Piece) -> None:
        """An empty piece is the end. Raises ConnectionError once the client has gone."""

    def upgrade(self, head: bytes) -> Stream:
        """A 101. From then on the client's bytes come by the stream, and ours go by `send`."""


Work = Coroutine[Any, Any, None]
# It responds at once, or returns the work that will. Either may raise Refusal. If the work raises
# after the response has begun, that is cut off. If the client leaves, the work is cancelled.
Handler = Callable[[Responder, Request], Work | None]


def text_head(status: int, content_type: bytes = b"text/plain; charset=utf-8") -> bytes:
    """The head of a response of the agent's own."""
    lines = [
        (b"Date", format_date(int(time.time()))),
        (b"Content-Type", content_type),
        (b"Cache-Control", b"no-store"),
        (b"X-Content-Type-Options", b"nosniff"),
    ]
    return encode_head(status, HTTPStatus(status).phrase.encode(), lines)
