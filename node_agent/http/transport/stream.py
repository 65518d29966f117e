"""Bodies in motion. One on its way in holds its sender back when nobody reads."""

import asyncio
from collections.abc import Callable
from typing import Protocol

# How much of a body waits in memory at each step, about.
PIECE = 65_536
Piece = bytes | memoryview


class Broken(Exception):
    """The other end closed, fell silent, or did not speak HTTP."""

    def __init__(self, cause: str, *, timed_out: bool = False) -> None:
        super().__init__(cause)
        self.timed_out = timed_out

    def again(self) -> "Broken":
        """To raise one that is kept would tie its keeper to the frames, and to their bodies."""
        return type(self)(str(self), timed_out=self.timed_out)


class Body(Protocol):
    """One reader's hold on a body, wherever that is."""

    async def read_at(self, offset: int) -> Piece:
        """A piece from there on, which is empty at the end. Offsets only rise. Raises Broken."""

    def close(self) -> None:
        """No more will be read."""


class Signal:
    """Wakes whoever waits now. It is cheaper than an event under `asyncio.timeout`."""

    __slots__ = ("_waiters",)

    def __init__(self) -> None:
        self._waiters: list[asyncio.Future[bool]] = []

    def wake(self) -> None:
        for waiter in self._waiters:
            _settle(waiter, True)

    async def wait(self, seconds: float | None = None) -> bool:
        """False if the time ran out."""
        loop = asyncio.get_running_loop()
        waiter: asyncio.Future[bool] = loop.create_future()
        timer = None if seconds is None else loop.call_later(seconds, _settle, waiter, False)
        self._waiters.append(waiter)
        try:
            return await waiter
        finally:
            self._waiters.remove(waiter)
            if timer:
                timer.cancel()


def _settle(waiter: asyncio.Future[bool], woken: bool) -> None:
    if not waiter.done():
        waiter.set_result(woken)


class Stream:
    """A body that passes through, to one reader.

    Its sender may be silent for `seconds`, which are `stall_seconds` until a reader knows better.
    `length` is the declared one. `on_demand` hears when more is wanted, or none ever will be.
    """

    def __init__(self, length: int | None, seconds: float, on_demand: Callable[[], None]) -> None:
        self.length, self.stall_seconds = length, seconds
        self.seconds: float | None = seconds
        self.waiting = self._taken = 0
        self.complete = self.closed = False
        self.error: Broken | None = None
        self._pieces: list[bytes] = []
        self._on_demand, self._changed = on_demand, Signal()

    @property
    def is_full(self) -> bool:
        return self.waiting > PIECE and not self.complete

    def feed(self, piece: bytes) -> None:
        if not self.closed:
            self._pieces.append(piece)
            self.waiting += len(piece)
            self._changed.wake()

    def finish(self) -> None:
        self.complete = not self.error
        self._changed.wake()

    def fail(self, error: Broken) -> None:
        if not self.complete:
            self.error = self.error or error.again()
            self._changed.wake()

    def lose_sender(self, error: Broken) -> None:
        self.fail(error)
        self._on_demand = _nothing

    def take(self) -> bytes:
        """All that has come so far."""
        piece = b"".join(self._pieces)
        self._pieces.clear()
        self._taken += self.waiting
        self.waiting = 0
        if not self.complete:
            self._on_demand()
        return piece

    async def read(self) -> bytes:
        while not self.waiting and not self.complete:
            if self.error:
                raise self.error.again()
            self._on_demand()
            if not await self._changed.wait(self.seconds):
                self.fail(Broken(f"sent nothing for {self.seconds:g} s", timed_out=True))
        return self.take()

    async def read_at(self, offset: int) -> bytes:
        while (piece := await self.read()) and self._taken <= offset:
            pass
        return piece[offset - self._taken :]

    async def read_all(self, most: int) -> bytes:
        whole = bytearray()
        while piece := await self.read():
            whole += piece
            if len(whole) > most:
                raise Broken(f"sent over {most:,} bytes")
        return bytes(whole)

    def close(self) -> None:
        self.closed = True
        self.take()


def _nothing() -> None:
    pass


def chunk(piece: Piece) -> bytes:
    """In the chunked coding, where an empty piece is the end."""
    return b"".join((b"%x\r\n" % len(piece), piece, b"\r\n"))
