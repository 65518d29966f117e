"""One connection to an origin or a later cache, which carries one exchange at a time."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, cast

import httptools

from node_agent.http.rules.fields import Headers, Line, encode_head
from node_agent.http.transport import sockets
from node_agent.http.transport.stream import Broken, Signal, Stream, chunk

# A server that dies between its head and its body has said nothing that another cannot say.
_FIRST_BYTE_SECONDS = 0.1


class Response(NamedTuple):
    """It is `framed` if its body's end can be told from a cut. A 101 has a `tunnel`."""

    status: int
    reason: bytes
    headers: Headers
    body: Stream
    framed: bool
    tunnel: "Upstream | None"


@dataclass(slots=True)
class Outgoing:
    """A request. `head` lacks its framing and last line.

    A `repeatable` one can be sent twice. Only one that `upgrades` may be answered with a 101.
    """

    head: bytes
    body: bytes | Stream | None
    seconds: float
    repeatable: bool
    on_interim: Callable[[int, bytes, Headers], None] | None = None
    upgrades: bool = False

    def after(self, start: bytes, seconds: float | None = None) -> "Outgoing":
        """With these lines before its head."""
        head, seconds = start + self.head, seconds or self.seconds
        return Outgoing(head, self.body, seconds, self.repeatable, self.on_interim, self.upgrades)


class Upstream(asyncio.Protocol):
    """`on_done` hears when it is free for another exchange, or closed.

    `preface` joins the next head.
    """

    transport: asyncio.Transport

    def __init__(self, header_bytes: int, stall_seconds: float) -> None:
        self.on_done: Callable[[Upstream], None] | None = None
        self.preface = b""
        self.heard = False
        self._limit, self._stall_seconds = header_bytes, stall_seconds
        self._changed, self._writable = Signal(), Signal()
        self._blocked = self._paused = self._reusable = self._until_closed = self._has_body = False
        self._outgoing: Outgoing | None = None
        self._response: Response | None = None
        self._error: Broken | None = None
        self._upload: asyncio.Task[None] | None = None
        self._reason = b""
        self._lines: list[Line] = []
        self._unparsed = self._head_bytes = 0
        self._parser, self._in_a_message = self._new_parser(), False
        self._alarm: asyncio.TimerHandle | None = None
        self._loop, self._alarm_at = asyncio.get_running_loop(), inf

    @property
    def is_repeatable(self) -> bool:
        """Whether it carries a request that could still be sent elsewhere."""
        return bool(self._outgoing and self._outgoing.repeatable)

    async def exchange(self, outgoing: Outgoing) -> Response:
        """Returns as soon as the head has come. Raises Broken."""
        self._outgoing, self._response, self.heard = outgoing, None, False
        self._head_bytes = self._unparsed = 0
        self._has_body = bool(outgoing.body)
        if self._in_a_message:
            # It awaits the body of a response to HEAD.
            self._parser = self._new_parser()
        self._write_request(outgoing)
        try:
            deadline = inf
            while not (response := self._ready(outgoing)):
                if not self._upload or self._upload.done():
                    now = self._loop.time()
                    if now >= (deadline := min(deadline, now + outgoing.seconds)):
                        raise Broken(f"did not answer in {outgoing.seconds:g} s", timed_out=True)
                    if deadline < self._alarm_at:
                        self._set_alarm(deadline)
                await self._changed.wait()
            body = response.body
            if outgoing.repeatable and body.length and not (body.waiting or body.complete):
                await self._changed.wait(_FIRST_BYTE_SECONDS)
                self._ready(outgoing)
        except BaseException:
            self.fail(Broken("was given up"))
            raise
        if response.body.complete:
            self._finish()
        else:
            # From now on the body's end frees the connection.
            self._outgoing = None
        return response

    def fail(self, error: Broken) -> None:
        self._error = self._error or error.again()
        self._set_alarm(inf)
        if self._response:
            self._response.body.fail(error)
        if self._upload:
            self._upload.cancel()
        # A plain close could pass for the end of an upload, or go unnoticed by a quiet stream.
        if self._upload or not (self._response and self._response.body.complete):
            sockets.reset(self.transport)
        else:
            self.transport.abort()
        self._changed.wake()
        self._writable.wake()
        if self.on_done:
            self.on_done(self)

    def close(self) -> None:
        """Between exchanges."""
        self.transport.close()
        self.transport.abort()

    async def send(self, piece: bytes) -> None:
        """More of a request, or into a tunnel. Raises Broken if it has stopped reading."""
        if not self.transport.is_closing():
            self.transport.write(piece)
        while self._blocked and not self._error:
            before = sockets.unsent(self.transport)
            woken = await self._writable.wait(self._stall_seconds)
            if not woken and sockets.unsent(self.transport) == before:
                raise Broken(f"read nothing for {self._stall_seconds:g} s", timed_out=True)

    def _new_parser(self) -> httptools.HttpResponseParser:
        parser = httptools.HttpResponseParser(self)
        # Browsers take both, and every response is framed anew before it is passed on.
        parser.set_dangerous_leniencies(
            lenient_optional_cr_before_lf=True, lenient_spaces_after_chunk_size=True
        )
        return parser

    def _set_alarm(self, when: float) -> None:
        """One that is left from an earlier exchange rings early, which saves a timer for each."""
        if self._alarm:
            self._alarm.cancel()
        self._alarm = None if when == inf else self._loop.call_at(when, self._ring)
        self._alarm_at = when

    def _ring(self) -> None:
        self._set_alarm(inf)
        if not self._response:
            self._changed.wake()

    def _ready(self, outgoing: Outgoing) -> Response | None:
        response = self._response
        if response and response.body.complete:
            return response
        # What is known to be cut off is better asked for elsewhere, or answered by a stale copy.
        if self._error and (outgoing.repeatable or not response):
            raise self._error.again()
        return response

    def _write_request(self, outgoing: Outgoing) -> None:
        head, body, self.preface = outgoing.head + self.preface, outgoing.body, b""
        if self.transport.is_closing():
            self.fail(Broken("closed the connection"))
        elif body is None:
            self.transport.write(head + b"\r\n")
        elif isinstance(body, bytes):
            self.transport.write(b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body))
        else:
            if body.length is None:
                self.transport.write(head + b"Transfer-Encoding: chunked\r\n\r\n")
            else:
                self.transport.write(b"%bContent-Length: %d\r\n\r\n" % (head, body.length))
            self._upload = asyncio.create_task(self._send_body(body))

    async def _send_body(self, body: Stream) -> None:
        try:
            piece = b"-"
            while piece and not self.transport.is_closing():
                piece = await body.read()
                await self.send(chunk(piece) if body.length is None else piece)
        except Broken as error:
            self.fail(error)
        if not self.transport.is_closing():
            self._upload = None
        self._changed.wake()

    def _finish(self) -> None:
        reusable = self._reusable and not (self._upload or self.transport.is_closing())
        if not reusable:
            self.fail(Broken("closed the connection"))
        self._outgoing = self._response = None
        if reusable:
            self._pause(False)
            if self.on_done:
                self.on_done(self)

    def _regulate(self) -> None:
        if self._response and not self._response.body.complete:
            if self._response.body.closed:
                self.fail(Broken("was given up"))
            self._pause(self._response.body.is_full)

    def _pause(self, pause: bool) -> None:
        if pause != self._paused and not self.transport.is_closing():
            self._paused = pause
            (self.transport.pause_reading if pause else self.transport.resume_reading)()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if not (self._outgoing or self._response):
            self.fail(Broken("spoke unasked"))
            return
        self.heard = True
        if self._response and self._response.tunnel:
            self._response.body.feed(data)
        else:
            self._parse(data)
        if self._response:
            self._changed.wake()
            if self._response.body.complete and not self._outgoing:
                self._finish()
            else:
                self._regulate()

    def _parse(self, data: bytes) -> None:
        self._unparsed += len(data)
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            if self._response and self._response.tunnel:
                self._response.body.feed(data[upgrade.args[0] :])
                return
            self.fail(Broken("sent a malformed response"))
        except httptools.HttpParserError as error:
            cause = error.__context__
            self.fail(cause if isinstance(cause, Broken) else Broken("sent a malformed response"))
        if self._unparsed > self._limit:
            self.fail(Broken(f"sent over {self._limit:,} bytes of headers"))

    def eof_received(self) -> None:
        if self._response and self._until_closed:
            self._response.body.finish()
        self.fail(Broken("closed the connection"))

    def connection_lost(self, error: Exception | None) -> None:
        if error and self._has_body:
            # A server that refuses an upload closes on the rest of it, which is a reset.
            if data := sockets.unread(self.transport):
                self.data_received(data)
            if self._response and self._response.status >= 400:
                self.eof_received()
        self.fail(cause := Broken("closed the connection"))
        # Nothing is left that refers back to it, so its buffers need not wait for the collector.
        self._parser = httptools.HttpResponseParser(None)
        if self._response:
            self._response.body.lose_sender(cause)

    def pause_writing(self) -> None:
        self._blocked = True

    def resume_writing(self) -> None:
        self._blocked = False
        self._writable.wake()

    def on_message_begin(self) -> None:
        if self._response:
            raise Broken("sent a second response")
        self._reason, self._lines, self._in_a_message = b"", [], True

    def on_status(self, part: bytes) -> None:
        self._reason += part

    def on_header(self, name: bytes, value: bytes) -> None:
        self._lines.append((name, value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        assert self._outgoing
        status, headers = self._parser.get_status_code(), Headers(self._lines)
        if status < 200 or self._head_bytes or self._unparsed > self._limit:
            self._head_bytes += len(encode_head(status, self._reason, self._lines))
            if self._head_bytes > self._limit:
                raise Broken(f"sent over {self._limit:,} bytes of headers")
        # Trailers go to the new list, and no further.
        fields, self._unparsed, self._lines = headers.fields, 0, []
        coding = fields.get(b"transfer-encoding")
        if status < 100 or (coding is not None and coding.lower() != b"chunked"):
            raise Broken("answered in a coding that was not asked for")
        if status == 101 and not (self._outgoing.upgrades and self._parser.should_upgrade()):
            raise Broken("switched to a protocol that was not asked for")
        if status < 200 and status != 101:
            if self._outgoing.on_interim and status > 100:
                self._outgoing.on_interim(status, self._reason, headers)
            return
        length = int(fields[b"content-length"]) if b"content-length" in fields else None
        empty = status in (204, 304) or self._outgoing.head.startswith(b"HEAD ")
        body = Stream(length, self._stall_seconds, self._regulate)
        self._until_closed = status == 101 or not (empty or length is not None or coding)
        # HTTP/1.0 has no chunks, so something on the way has not understood them.
        faulty = coding and self._parser.get_http_version() == "1.0"
        framed, tunnel = not (self._until_closed or faulty), self if status == 101 else None
        self._response = Response(status, self._reason, headers, body, framed, tunnel)
        self._reusable = framed and self._parser.should_keep_alive()
        if empty:
            body.finish()

    def on_body(self, piece: bytes) -> None:
        self._unparsed = 0
        if not self._response or self._response.body.complete:
            raise Broken("sent a body where none belongs")
        self._response.body.feed(piece)

    def on_message_complete(self) -> None:
        self._in_a_message = False
        if self._response and not self._response.tunnel:
            self._unparsed = 0
            self._response.body.finish()
