"""One HTTP/2 stream: a request, its body, and its response."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import ngh2

from node_agent.http.rules.fields import Line
from node_agent.http.transport.accepted import LINGER_SECONDS, Owner, State, StateTimer, refusal_for
from node_agent.http.transport.exchange import Refusal, Request, Work, text_head
from node_agent.http.transport.http2.fields import fields_of, request_of
from node_agent.http.transport.stream import Broken, Piece, Signal, Stream


class Carrier(Protocol):
    """What a stream needs of its connection. `flushed` wakes when queued bytes have been sent."""

    client: str
    session: Any
    owner: Owner
    engine: ngh2.Connection
    flushed: Signal
    usable: bool
    blocked: bool

    def flush_soon(self) -> None: ...
    def run(self, work: Work) -> asyncio.Task[None]: ...
    def consumed(self, size: int, number: int) -> None: ...


class _Upload(Stream):
    """The client may send more only as this is read."""

    def __init__(
        self, seconds: float, on_demand: Callable[[], None], on_taken: Callable[[int], None]
    ) -> None:
        super().__init__(None, seconds, on_demand)
        self.received, self._on_taken = 0, on_taken

    def feed(self, piece: bytes) -> None:
        self.received += len(piece)
        if self.closed:
            self._on_taken(len(piece))
        elif piece:
            super().feed(piece)

    def take(self) -> bytes:
        piece = super().take()
        self._on_taken(len(piece))
        return piece


class StreamResponder:
    """It has `ended` once all of its response is queued, or has been cut off by us."""

    def __init__(self, carrier: Carrier, number: int, fields: Sequence[Line], whole: bool) -> None:
        self.client, self.secure = carrier.client, True
        self._carrier, self._number, self._fields = carrier, number, fields
        self.ended = self._begun = self._closed = self._expects = False
        self.pieces, self._ended_at = 0, 0.0
        self.upload: _Upload | None = None
        self._task: asyncio.Task[None] | None = None
        self._timer: StateTimer | None = None
        if not whole:
            seconds = carrier.owner.limits.stall_seconds
            self.upload = _Upload(seconds, self._want_body, lambda n: carrier.consumed(n, number))

    @property
    def session(self) -> Any:
        return self._carrier.session

    @session.setter
    def session(self, value: Any) -> None:
        self._carrier.session = value

    def inform(self, head: bytes) -> None:
        if self._is_open() and not (self._begun or self._carrier.blocked):
            self._carrier.engine.send_informational_response(self._number, fields_of(head, None))
            self._carrier.flush_soon()

    def respond(self, head: bytes, body: bytes, length: int | None) -> None:
        if self._is_open():
            engine = self._carrier.engine
            engine.send_response(self._number, fields_of(head, length), end_stream=not body)
            if body:
                engine.send_data(self._number, body, end_stream=True)
            self._carrier.flush_soon()
        self._begun = self.ended = True

    def begin(self, head: bytes, length: int | None) -> None:
        if self._is_open():
            self._carrier.engine.send_response(self._number, fields_of(head, length))
            self._carrier.flush_soon()
        self._begun = True

    async def send(self, piece: Piece) -> None:
        carrier = self._carrier
        if self._is_open():
            carrier.engine.send_data(self._number, piece, end_stream=not piece)
            carrier.flush_soon()
        self.pieces += 1
        if not piece:
            self.ended = True
            return
        while self._is_open() and carrier.engine.queued_body_size(self._number):
            await carrier.flushed.wait()
        if not self._is_open():
            raise ConnectionResetError

    def upgrade(self, head: bytes) -> Stream:
        raise AssertionError("a request over HTTP/2 cannot have an Upgrade field")

    def start(self, place: int) -> None:
        """Unless its client has given it up already. It is the `place`th of the open streams."""
        if self._closed:
            return
        owner = self._carrier.owner
        try:
            # A stream can cost what a connection can: buffers, and a socket toward the origin.
            if place > owner.limits.connections:
                raise Refusal(503, f"over {owner.limits.connections:,} streams are open")
            request = request_of(self._fields, owner.limits.header_bytes)
            if self.upload:
                self._attach(self.upload, request)
            if work := owner.handler(self, request):
                self._task = self._carrier.run(self._complete(work))
                return
        except Exception as error:
            self._fail(error)
        if self.upload:
            self._drop_upload(self.upload, "the response is over")

    def close(self) -> None:
        """The stream is over, for whatever reason."""
        self._closed = True
        if self.upload and not (self._task and self.ended):
            self._drop_upload(self.upload, "the client has gone")
        if self._task and not self.ended:
            # Not before its first step, or its clean-up would never run.
            self._task.get_loop().call_soon(self._task.cancel)

    def check(self, now: float, progress: State) -> None:
        """`progress` changes while the connection sends any stream's body."""
        engine, owner = self._carrier.engine, self._carrier.owner
        self._timer = timer = self._timer or StateTimer()
        if queued := engine.queued_body_size(self._number):
            # One that only waits its turn behind others has not stalled.
            waits = engine.stream_remote_window_size(self._number) > 0
            state = "writing", self.pieces, queued, waits and progress
            if timer.has_lasted(state, owner.write_seconds, now):
                self._reset(ngh2.ErrorCode.CANCEL)
        elif self.ended and self.upload and self.upload.closed and not self._carrier.blocked:
            # Many clients read nothing until their upload is over.
            patient = now - self._ended_at < owner.limits.stall_seconds
            if timer.has_lasted(("closing", patient and self.upload.received), LINGER_SECONDS, now):
                self._reset(ngh2.ErrorCode.NO_ERROR)

    def _is_open(self) -> bool:
        return self._carrier.usable and not self._closed

    def _attach(self, upload: _Upload, request: Request) -> None:
        fields = request.headers.fields
        if b"content-length" in fields:
            upload.length = int(fields[b"content-length"])
        elif upload.complete:
            upload.length = upload.received
        if upload.length != 0:
            request.body = upload
            self._expects = fields.get(b"expect", b"").lower() == b"100-continue"

    def _want_body(self) -> None:
        if self._expects:
            self._expects = False
            self.inform(b"HTTP/1.1 100 Continue\r\n")

    def _drop_upload(self, upload: _Upload, cause: str) -> None:
        self._ended_at = time.monotonic()
        # A reader that is left must not take what is dropped for the body's end.
        upload.complete = upload.complete and not upload.waiting
        upload.lose_sender(Broken(cause))
        upload.close()

    async def _complete(self, work: Work) -> None:
        try:
            await work
        except Exception as error:
            self._fail(error)
        finally:
            self._task = None
            if self.upload:
                self._drop_upload(self.upload, "the response is over")

    def _fail(self, error: Exception) -> None:
        refusal = refusal_for(error, self._carrier.owner)
        if self._begun:
            self._reset(ngh2.ErrorCode.INTERNAL_ERROR)
        else:
            self._carrier.owner.refused += 1
            body = f"{refusal}\n".encode()
            silent = (b":method", b"HEAD") in self._fields
            self.respond(text_head(refusal.status), b"" if silent else body, len(body))

    def _reset(self, code: ngh2.ErrorCode) -> None:
        if self._is_open():
            self._carrier.engine.reset_stream(self._number, code)
            self._carrier.flush_soon()
        self.close()
        self.ended = True
