"""One user's HTTP/2 connection: its streams, and the limits on it."""

import asyncio
import time
from contextlib import suppress
from typing import Any, cast

import ngh2

from node_agent.http.config import Limits
from node_agent.http.transport import sockets
from node_agent.http.transport.accepted import LINGER_SECONDS, Owner, State, StateTimer
from node_agent.http.transport.exchange import Work
from node_agent.http.transport.http2.responder import StreamResponder
from node_agent.http.transport.stream import Signal

# How much of one upload, and of all on a connection, may wait here unread.
_STREAM_WINDOW, _CONNECTION_WINDOW = 262_144, 4_194_304
_WRITE_BYTES = 131_072
# What is read from a client that reads nothing. Each frame of it may queue an answer.
_UNANSWERED_BYTES = 262_144
_FRAME_BYTES = 16_384
_RESET_SECONDS = 10


class Http2Connection(asyncio.Protocol):
    """It is `usable` until its engine has ended or its client has gone.

    It is `blocked` while the socket takes no more.
    """

    transport: asyncio.Transport

    def __init__(self, owner: Owner) -> None:
        self.owner, self.client = owner, ""
        self.session: Any = None
        self.engine, self.usable = _new_engine(owner.limits), True
        self.flushed = Signal()
        self.tasks: set[asyncio.Task[None]] = set()
        self._streams: dict[int, StreamResponder] = {}
        self._loop, self._timer = asyncio.get_running_loop(), StateTimer()
        self.blocked = self._paused = self._lost = self._flush_due = False
        self._latest = self._writes = self._unanswered = self._resets = 0
        self._resets_since = 0.0
        self._warned_at: float | None = None

    def flush_soon(self) -> None:
        """What many streams queue in one turn of the loop goes in one write."""
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)

    def run(self, work: Work) -> asyncio.Task[None]:
        task = self._loop.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    def consumed(self, size: int, number: int) -> None:
        if size and self.usable:
            self.engine.acknowledge_received_data(size, number)
            self.flush_soon()

    def cut(self) -> None:
        self._end_streams()
        sockets.reset(self.transport)

    def drain(self) -> None:
        """A first GOAWAY warns. The second waits a round trip, for requests already on the way."""
        if self.usable:
            self._warned_at = time.monotonic()
            self.engine.send_shutdown_notice()
            self.engine.ping()
            self.flush_soon()

    def check(self, now: float) -> None:
        if self._lost:
            return
        state, seconds = self._state_and_limit()
        if not self._timer.has_lasted(state, seconds, now):
            if self._warned_at and now - self._warned_at > LINGER_SECONDS:
                self._take_no_more()
            pieces = sum(stream.pieces for stream in self._streams.values())
            progress = (
                self.usable and self.engine.queued_body_size(),
                pieces,
                self.blocked and state,
            )
            for stream in self._streams.values():
                stream.check(now, progress)
        elif state[0] == "writing":
            self.cut()
        elif state[0] == "closing":
            self.transport.close()
        else:
            self._terminate(ngh2.ErrorCode.NO_ERROR)

    def _state_and_limit(self) -> tuple[State, float]:
        sending = self.transport.get_write_buffer_size() or not self.usable
        if sending and (unsent := sockets.unsent(self.transport)):
            return ("writing", self._writes, unsent), self.owner.write_seconds
        if not self.usable:
            return ("closing",), LINGER_SECONDS
        if self._streams:
            return ("answering",), float("inf")
        # A ping is no request, so it keeps no connection open.
        limits = self.owner.limits
        return (
            "idle",
            self._latest,
        ), limits.idle_seconds if self._latest else limits.header_seconds

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.client = (transport.get_extra_info("peername") or ("",))[0]
        if self.owner.admit(self):
            self.flush_soon()
        else:
            self.cut()

    def data_received(self, data: bytes) -> None:
        if not self.usable:
            return
        try:
            self.engine.receive_data(data)
        except ngh2.NGH2Error:
            # The engine is gone, and cannot even say GOAWAY.
            self.owner.refused += 1
            return self._close()
        if self.blocked:
            self._unanswered += len(data)
            self._pause(self._unanswered > _UNANSWERED_BYTES)
        self._flush()

    def connection_lost(self, error: Exception | None) -> None:
        self._lost = True
        self._end_streams()
        if not self.tasks:
            self.owner.release(self)

    def pause_writing(self) -> None:
        self.blocked = True

    def resume_writing(self) -> None:
        self.blocked, self._unanswered = False, 0
        self._pause(False)
        self.flush_soon()

    def _flush(self) -> None:
        """Take the engine's events, and write its output."""
        self._flush_due, engine = True, self.engine
        self._take_events()
        while self.usable and not self.blocked:
            if data := engine.data_to_send(_WRITE_BYTES):
                self._write(data)
            self._take_events()
            if len(data) < _WRITE_BYTES:
                break
        self._flush_due = False
        if self.usable and not self.blocked and engine.want_write:
            self.flush_soon()
        if self.tasks:
            self.flushed.wake()

    def _write(self, data: bytes) -> None:
        self._writes += 1
        if self.transport.is_closing():
            self._end_streams()
        else:
            self.transport.write(data)

    def _take_events(self) -> None:
        """Requests start last, so that one whose reset came with it costs no work."""
        if not (self.usable and (events := self.engine.events())):
            return
        if type(events[-1]) is ngh2.ConnectionClosed:
            return self._close()
        streams, owner, new = self._streams, self.owner, []
        for event in events:
            if type(event) is ngh2.RequestReceived:
                self._latest = number = event.stream_id
                streams[number] = StreamResponder(self, number, event.headers, event.end_stream)
                owner.streams += 1
                new.append((streams[number], owner.streams))
            elif type(event) is ngh2.StreamClosed:
                self._on_closed(streams.pop(event.stream_id, None))
            elif type(event) is ngh2.DataReceived:
                self._on_data(event.stream_id, event.data, event.end_stream)
            elif type(event) is ngh2.TrailersReceived:
                self._on_data(event.stream_id, b"", True)
            elif type(event) is ngh2.PingAcknowledged:
                self._take_no_more()
        if self._resets > owner.limits.resets:
            owner.refused += 1
            self._terminate(ngh2.ErrorCode.ENHANCE_YOUR_CALM)
        for stream, place in new:
            stream.start(place)

    def _on_data(self, number: int, data: bytes, last: bool) -> None:
        if (stream := self._streams.get(number)) and stream.upload:
            stream.upload.feed(data)
            if last:
                stream.upload.finish()
        else:
            self.consumed(len(data), number)

    def _on_closed(self, stream: StreamResponder | None) -> None:
        """A stream that the client made the engine reset counts as one that it reset itself."""
        if not (stream and stream.ended):
            if (now := time.monotonic()) - self._resets_since > _RESET_SECONDS:
                self._resets, self._resets_since = 0, now
            self._resets += 1
        if stream:
            self.owner.streams -= 1
            stream.close()

    def _take_no_more(self) -> None:
        if self._warned_at and self.usable:
            self._warned_at = None
            self.engine.send_goaway()
            self.flush_soon()

    def _terminate(self, code: ngh2.ErrorCode) -> None:
        with suppress(ngh2.NGH2Error):
            self.engine.terminate_connection(code)
            self._write(self.engine.data_to_send())
        self._close()

    def _close(self) -> None:
        self._end_streams()
        self._pause(False)
        if not self.transport.is_closing():
            self.transport.write_eof()

    def _end_streams(self) -> None:
        self.usable = False
        self.owner.streams -= len(self._streams)
        while self._streams:
            self._streams.popitem()[1].close()

    def _pause(self, pause: bool) -> None:
        if pause != self._paused and not self.transport.is_closing():
            self._paused = pause
            (self.transport.pause_reading if pause else self.transport.resume_reading)()

    def _forget(self, task: asyncio.Task[None]) -> None:
        self.tasks.discard(task)
        if self._lost and not self.tasks:
            self.owner.release(self)


def _new_engine(limits: Limits) -> ngh2.Connection:
    """It does not offer extended CONNECT, so browsers open WebSockets over HTTP/1.1."""
    # Up to here, headers that are too large get a 431. Past it they are not even decoded.
    most = min(2 * limits.header_bytes + _FRAME_BYTES, 2**31)
    streams, resets = min(limits.streams, 2**31), min(limits.resets, 2**31)
    config = ngh2.Configuration(
        auto_window_update=False,
        max_inbound_header_list_size=most,
        max_inbound_header_count=most,
        max_continuations=8 + most // _FRAME_BYTES,
        max_send_header_block_length=8 * most,
        # Looser than our own count. It stops a flood in the middle of one read.
        stream_reset_rate_limit=(resets + streams, resets),
    )
    engine = ngh2.Connection(ngh2.Role.SERVER, config)
    engine.initiate_connection(
        {
            ngh2.Setting.MAX_CONCURRENT_STREAMS: streams,
            ngh2.Setting.INITIAL_WINDOW_SIZE: _STREAM_WINDOW,
            ngh2.Setting.MAX_HEADER_LIST_SIZE: most,
            ngh2.Setting.NO_RFC7540_PRIORITIES: 1,
        }
    )
    engine.set_local_window_size(_CONNECTION_WINDOW)
    return engine
