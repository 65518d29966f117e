"""Delivery in order and exactly once between two peers, over a transport that promises neither."""

from collections.abc import Callable

from ttlnet.messages import Message
from ttlnet.wire import Frame

# Peers work in step, so only a few messages are ever in flight.
_REORDER_WINDOW = 64
_RESEND_SECONDS = 0.5
_BYTES_A_SECOND = 2e6


class Channel:
    """One end of a conversation. It does no I/O and reads no clock: `now` is in seconds.

    It gives up when a message goes unanswered for `timeout`. If `watched`, it also sends signs of
    life, and gives up when the peer's stop.
    """

    def __init__(
        self,
        process: str,
        transmit: Callable[[bytes], None],
        now: float,
        timeout: float,
        watched: bool,
    ) -> None:
        self.lost: str | None = None
        self._process, self._transmit = process, transmit
        self._timeout, self._watched = timeout, watched
        self._peer_process: str | None = None
        self._unanswered: dict[int, Message] = {}
        self._early: dict[int, Message] = {}
        self._sent = self._received = self._resends = 0
        self._owes_ack = False
        self._last_heard = self._last_spoke = self._waiting_since = self._resend_at = now

    def send(self, message: Message, now: float) -> None:
        if not self._unanswered:
            self._waiting_since = now
        self._unanswered[self._sent] = message
        self._emit(now, self._sent, message)
        self._sent += 1

    def receive(self, frame: Frame, now: float) -> list[Message]:
        """The messages that this frame makes deliverable."""
        self._peer_process = self._peer_process or frame.process
        if frame.process != self._peer_process:
            self.lost = "was restarted, or two processes claim its name"
        elif frame.closing:
            self.lost = "has left"
        if self.lost:
            return []
        self._last_heard = now
        for seq in [seq for seq in self._unanswered if seq < frame.ack]:
            del self._unanswered[seq]
            self._waiting_since, self._resends = now, 0
        if frame.body is not None:
            self._owes_ack = True
            if 0 <= frame.seq - self._received < _REORDER_WINDOW:
                self._early[frame.seq] = frame.body
        ready = []
        while self._received in self._early:
            ready.append(self._early.pop(self._received))
            self._received += 1
        return ready

    def tick(self, now: float) -> None:
        """Call often: resends, acknowledges, and notices a lost peer."""
        if self._watched and now - self._last_heard > self._timeout:
            how = "has been silent for" if self._peer_process else "did not answer within"
            self.lost = f"{how} {self._timeout:g} s"
        elif self._unanswered and now - self._waiting_since > self._timeout:
            self.lost = (
                f"left a message unanswered for {self._timeout:g} s; "
                "it is stuck, or the broker limits a message's size"
            )
        elif self._unanswered and now >= self._resend_at:
            self._resends += 1
            for seq, message in self._unanswered.items():
                self._emit(now, seq, message)
        elif self._owes_ack or (self._watched and now - self._last_spoke > self._timeout / 10):
            self._emit(now)

    def close(self) -> None:
        """Say goodbye, once. A peer that misses it times out instead."""
        self._transmit(Frame(process=self._process, closing=True).encode())

    def _emit(self, now: float, seq: int = 0, body: Message | None = None) -> None:
        payload = Frame(process=self._process, ack=self._received, seq=seq, body=body).encode()
        self._transmit(payload)
        self._owes_ack, self._last_spoke = False, now
        if body is not None:
            # Large messages back off, so that repeats cannot choke a slow link.
            travel = len(payload) / _BYTES_A_SECOND * 2 ** min(self._resends, 3)
            self._resend_at = now + _RESEND_SECONDS + travel
