"""Bodies that several requests read, each at its own pace."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from node_agent.http.cache.budget import Budget
from node_agent.http.cache.spill import Spill
from node_agent.http.transport.stream import PIECE, Body, Broken, Piece, Signal, Stream

# The most that a reader is given at once.
LARGEST_PIECE = 4 * PIECE
# Of a body that is not kept, this much may wait in memory for a slow reader.
_MOST_BEHIND = 16 * PIECE


class WholeBody(Body, Protocol):
    """One that any number of readers share, at any offsets."""

    def __len__(self) -> int: ...


@dataclass(frozen=True, slots=True)
class Sliced:
    """What an outline has for a body: the slices of that `version` are copies of their own."""

    length: int
    version: bytes

    def __len__(self) -> int:
        return self.length


class StoredBody:
    """Its bytes are the store's, so a reader costs nothing."""

    def __init__(self, data: Piece) -> None:
        self.data = memoryview(data)

    def __len__(self) -> int:
        return len(self.data)

    async def read_at(self, offset: int) -> Piece:
        return self.data[offset : offset + LARGEST_PIECE]

    def close(self) -> None:
        pass


class ArrivingBody:
    """While it is `gathering`, it comes as fast as it is sent, and is charged to `memory`.

    Once it is over `largest`, or that budget is spent, it comes at its quickest reader's pace.
    What the slower ones still need then goes to a file, which is charged to `files`.
    """

    def __init__(self, source: Stream, largest: int, memory: Budget, files: Budget) -> None:
        self.length = source.length
        self.grown_at = self._left_at = time.monotonic()
        self._source, self._largest, self._memory = source, largest, memory
        self._spill = Spill(files)
        self._data: bytes | bytearray = bytearray()
        self._start = self._charged = 0
        self._offsets: dict[_Reader, int] = {}
        self.whole = self._over = False
        self._grown, self._read = Signal(), Signal()
        self.gathering = self._charge(source.length or 0)

    @property
    def arrived(self) -> int:
        return self._start + len(self._data)

    def reader(self) -> "_Reader":
        """Only while it is `gathering`."""
        self._offsets[reader := _Reader(self)] = 0
        return reader

    async def receive(self, store: Callable[[bytes], bool], unread_seconds: float) -> None:
        """`store` is offered the whole, and says if it took it. Raises Broken.

        With no length it may never end, so it is given up after `unread_seconds` with no reader.
        """
        try:
            while self._offsets or (self.gathering and not self._is_forsaken(unread_seconds)):
                piece = await self._source.read()
                self._data += piece
                self.grown_at = time.monotonic()
                self.gathering = self.gathering and self._charge(len(self._data))
                if self._source.complete and not self._source.waiting:
                    self._data, self.whole = bytes(self._data), True
                    if self.gathering and store(self._data):
                        self._refund(0)
                    return
                self._grown.wake()
                if not self.gathering:
                    await self._make_room(len(piece))
        finally:
            self._over = True
            self._source.close()
            self._grown.wake()
            self._tidy()

    async def read(self, reader: "_Reader", offset: int) -> Piece:
        self._move(reader, offset)
        while offset >= self.arrived:
            if self.whole:
                return b""
            if self._over:
                raise (self._source.error or Broken("was given up")).again()
            await self._grown.wait()
        if offset < self._start:
            piece = await self._spill.read(offset, LARGEST_PIECE)
        else:
            piece = bytes(self._data[offset - self._start : offset - self._start + LARGEST_PIECE])
        self._move(reader, offset + len(piece))
        return piece

    def leave(self, reader: "_Reader") -> None:
        if self._offsets.pop(reader, None) is not None:
            self._left_at = time.monotonic()
            self._read.wake()
            self._tidy()

    def _move(self, reader: "_Reader", offset: int) -> None:
        self._offsets[reader] = offset
        self._read.wake()

    def _is_forsaken(self, seconds: float) -> bool:
        return self.length is None and time.monotonic() - self._left_at >= seconds

    async def _make_room(self, size: int) -> None:
        """Wait for the readers to gain on the sender. To wait for all of it would leave it idle."""
        self._forget_what_all_have_read()
        pace = max
        if len(self._data) > _MOST_BEHIND:
            if await self._spill.add(self._start, bytes(self._data)):
                self._forget(self.arrived)
            else:
                pace = min
        goal = min(pace(self._offsets.values(), default=0) + 2 * size, self.arrived)
        while pace(self._offsets.values(), default=goal) < goal:
            await self._read.wait()

    def _forget_what_all_have_read(self) -> None:
        slowest = min([*self._offsets.values(), self.arrived])
        if slowest >= self._start:
            self._spill.clear()
            self._forget(slowest)

    def _forget(self, offset: int) -> None:
        assert isinstance(self._data, bytearray)
        del self._data[: offset - self._start]
        self._start = offset
        self._refund(len(self._data))

    def _charge(self, size: int) -> bool:
        """Raise its charge to that size, if it may be."""
        more = max(size - self._charged, 0)
        if size > self._largest or not self._memory.take(more):
            return False
        self._charged += more
        return True

    def _refund(self, down_to: int) -> None:
        if self._charged > down_to:
            self._memory.give_back(self._charged - down_to)
            self._charged = down_to

    def _tidy(self) -> None:
        if not self._offsets and (self._over or not self.gathering):
            self._source.close()
            self._spill.clear()
            self._refund(0)


class _Reader:
    def __init__(self, body: ArrivingBody) -> None:
        self._body = body

    async def read_at(self, offset: int) -> Piece:
        return await self._body.read(self, offset)

    def close(self) -> None:
        self._body.leave(self)
