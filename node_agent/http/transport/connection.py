"""One client's HTTP/1 connection: its requests in order, and the time that it may take."""

import asyncio
import time
from contextlib import suppress
from typing import Any, cast

from node_agent.http.rules.fields import members
from node_agent.http.transport import sockets
from node_agent.http.transport.accepted import LINGER_SECONDS, Owner, State, StateTimer, refusal_for
from node_agent.http.transport.exchange import Handler, Refusal, Request, Work, text_head
from node_agent.http.transport.parser import RequestParser
from node_agent.http.transport.stream import Broken, Piece, Signal, Stream, chunk

# A client that stops sending with its request still waits for the response. One that stops
# later than this has left, unless it goes on taking what is written.
_HALF_CLOSE_SECONDS = 0.25


class Connection(asyncio.Protocol):
    """It is the `Responder` of each request in turn."""

    transport: asyncio.Transport

    def __init__(self, owner: Owner, handler: Handler) -> None:
        self.client, self.secure = "", False
        self.session: Any = None
        self.task: asyncio.Task[None] | None = None
        self._owner, self._handler, self._limits = owner, handler, owner.limits
        self._parser = RequestParser(owner.limits.header_bytes)
        self._request: Request | None = None
        self._writable = Signal()
        self._writes = self._discarded = 0
        self._blocked = self._paused = self._lost = self._ended = self._closing = False
        self._begun = self._chunked = self._last = self._continued = False
        self._upgraded = self._left = False
        self._timer, self._loop = StateTimer(), asyncio.get_running_loop()
        self._asked_at = self._closed_at = 0.0

    @property
    def tasks(self) -> list[asyncio.Task[None]]:
        return [self.task] if self.task else []

    def inform(self, head: bytes) -> None:
        if self._request and self._request.modern and not (self._begun or self._blocked):
            self._write(head + b"\r\n")

    def respond(self, head: bytes, body: bytes, length: int | None) -> None:
        framing = b"" if length is None else b"Content-Length: %d\r\n" % length
        self._write(b"".join((head, framing, self._end_of_head(), body)))

    def begin(self, head: bytes, length: int | None) -> None:
        assert self._request
        self._chunked = length is None and self._request.modern
        if self._chunked:
            head += b"Transfer-Encoding: chunked\r\n"
        elif length is None:
            self._last = True
        self.respond(head, b"", length)

    async def send(self, piece: Piece) -> None:
        self._write(chunk(piece) if self._chunked else piece)
        while piece and self._blocked and not self._lost:
            await self._writable.wait()
        if piece and self._lost:
            raise ConnectionResetError

    def upgrade(self, head: bytes) -> Stream:
        self._begun = self._last = self._upgraded = True
        self._chunked = False
        self._write(head + b"Connection: upgrade\r\n\r\n")
        incoming = self._parser.tunnel(self._new_body(None))
        if self._ended:
            incoming.finish()
        return incoming

    def refuse(self, refusal: Refusal) -> None:
        self._owner.refused += 1
        self._last = True
        body = f"{refusal}\n".encode()
        silent = self._request and self._request.method == b"HEAD"
        self.respond(text_head(refusal.status), b"" if silent else body, len(body))

    def cut(self) -> None:
        self._closing = True
        sockets.reset(self.transport)

    def drain(self) -> None:
        self._last = True
        if not self._request:
            self._closing = True
            self.transport.close()

    def check(self, now: float) -> None:
        if self._lost:
            return
        state, seconds = self._state_and_limit(now)
        if self._ended and sockets.was_reset(self.transport):
            self.cut()
        elif not self._timer.has_lasted(state, seconds, now):
            return
        elif state[0] in ("writing", "left"):
            self.cut()
        elif state[0] == "head" and self._parser.waiting:
            self.refuse(Refusal(408, f"the headers took over {seconds:g} s"))
            self._close()
        else:
            self.transport.close()

    def _state_and_limit(self, now: float) -> tuple[State, float]:
        limits = self._limits
        if self.transport.get_write_buffer_size():
            unsent = sockets.unsent(self.transport)
            return ("writing", self._writes, unsent), self._owner.write_seconds
        if self._closing:
            # Many clients read nothing until their upload is over.
            patient = now - self._closed_at < limits.stall_seconds
            return ("closing", patient and self._discarded), LINGER_SECONDS
        if self._request:
            if self._left:
                return ("left", self._writes), _HALF_CLOSE_SECONDS
            return ("answering",), float("inf")
        if self._parser.waiting or not self._writes:
            return ("head", self._writes), limits.header_seconds
        return ("idle", self._writes), limits.idle_seconds

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.client = (transport.get_extra_info("peername") or ("",))[0]
        self.secure = transport.get_extra_info("ssl_object") is not None
        if not self._owner.admit(self):
            self.refuse(Refusal(503, f"over {self._limits.connections:,} connections are open"))
            self._close()

    def data_received(self, data: bytes) -> None:
        if self._closing:
            self._discarded += len(data)
        elif not (self._request or self._blocked) and (request := self._parser.lone_request(data)):
            self._start(request)
        else:
            self._parser.feed(data)
            self._advance()

    def eof_received(self) -> bool:
        self._ended = True
        if self._request and not self._upgraded:
            self._left = self._begun or time.monotonic() - self._asked_at > _HALF_CLOSE_SECONDS
        if self._parser.body and self._upgraded:
            self._parser.body.finish()
        elif self._parser.body:
            self._parser.body.fail(Broken("the body was cut off"))
        self._advance()
        return not self._closing

    def connection_lost(self, error: Exception | None) -> None:
        self._lost = self._closing = True
        if self._parser.body:
            self._parser.body.lose_sender(Broken("the client has gone"))
        if self.task:
            # Not before its first step, or its clean-up would never run.
            self._loop.call_soon(self.task.cancel)
        else:
            self._owner.release(self)

    def pause_writing(self) -> None:
        self._blocked = True

    def resume_writing(self) -> None:
        self._blocked = False
        self._writable.wake()
        # Not from inside the transport's own write.
        self._loop.call_soon(self._advance)

    def _write(self, data: Piece) -> None:
        self._writes += 1
        if self.transport.is_closing():
            self._lost = True
        else:
            self.transport.write(data)

    def _end_of_head(self) -> bytes:
        request, self._begun = self._request, True
        if request and not (self._last or self._parser.body):
            options = request.headers.fields.get(b"connection", b"")
            if request.modern and (not options or options == b"keep-alive"):
                return b"\r\n"
            if b"close" not in (words := members(options)):
                if request.modern:
                    return b"\r\n"
                if b"keep-alive" in words:
                    return b"Connection: keep-alive\r\n\r\n"
        self._last = True
        return b"Connection: close\r\n\r\n"

    def _advance(self) -> None:
        parser = self._parser
        while not (self._request or self._blocked or self._closing):
            try:
                request = parser.next_request(self._new_body)
            except Refusal as refusal:
                self.refuse(refusal)
                return self._close()
            if not request:
                return self._close() if self._ended else self._regulate()
            self._start(request)
        self._regulate()

    def _start(self, request: Request) -> None:
        self._request, self._begun, self._continued = request, False, False
        if self._ended and self._parser.body:
            self._parser.body.fail(Broken("the body was cut off"))
        try:
            if work := self._handler(self, request):
                self._asked_at = time.monotonic()
                self.task = self._loop.create_task(self._complete(work))
                return
        except Exception as error:
            self._fail(error)
        self._request = None
        if self._last:
            self._close()

    async def _complete(self, work: Work) -> None:
        try:
            await work
        except Exception as error:
            self._fail(error)
        finally:
            self.task = self._request = None
            if self._lost:
                self._owner.release(self)
        if self._last:
            self._close()
        if self._parser.waiting or self._ended or self._paused:
            self._advance()

    def _fail(self, error: Exception) -> None:
        refusal = refusal_for(error, self._owner)
        if self._begun:
            self.cut()
        else:
            self.refuse(refusal)

    def _close(self) -> None:
        self._closing, self._closed_at = True, time.monotonic()
        if self.transport.is_closing():
            return
        if self._ended:
            self.transport.close()
            return
        # To close on unread input would reset the connection, and lose the response.
        self._regulate()
        with suppress(OSError):
            self.transport.write_eof()

    def _new_body(self, length: int | None) -> Stream:
        return Stream(length, self._limits.stall_seconds, self._want_body)

    def _want_body(self) -> None:
        if self._request and not self._continued:
            self._continued = True
            if self._request.headers.fields.get(b"expect", b"").lower() == b"100-continue":
                self.inform(b"HTTP/1.1 100 Continue\r\n")
        self._regulate()

    def _regulate(self) -> None:
        """Short of these limits it goes on reading, so as to notice a client that leaves."""
        parser = self._parser
        full = parser.waiting > self._limits.header_bytes or (parser.body and parser.body.is_full)
        pause = bool(full) and not self._closing
        if pause != self._paused and not (self._ended or self.transport.is_closing()):
            self._paused = pause
            (self.transport.pause_reading if pause else self.transport.resume_reading)()
