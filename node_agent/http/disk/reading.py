"""Reading copies' files without ever making the event loop wait for the disk.

What the kernel has in memory is read at once, where it can say so. All else goes to a thread.
"""

import asyncio
import ctypes
import errno
import os
import platform
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from node_agent.http.cache.body import LARGEST_PIECE, Sliced, StoredBody, WholeBody
from node_agent.http.cache.recent import Recent
from node_agent.http.disk.files import (
    BLOCK,
    Damaged,
    Label,
    check_block,
    parse,
    read_label,
    sums_of,
)
from node_agent.http.transport.stream import Broken, Piece

T = TypeVar("T")
# A file up to this size is read whole, which takes in a slice.
_SMALL_FILE = 1_200_000
_THREADS, _MOST_WAITING = 8, 256
_OPENAT2, _RESOLVE_CACHED, _AT_FDCWD = 437, 0x20, -100
_NO_WAIT: int = getattr(os, "RWF_NOWAIT", 0)


class FileBody:
    """A large body, read block by block. It keeps its file open, so that may be deleted."""

    def __init__(
        self, reader: "Reader", opened: int, label: Label, start: int, on_fault: "OnFault"
    ) -> None:
        self._reader, self._opened, self._start = reader, opened, start
        self.label, self._on_fault = label, on_fault

    def __len__(self) -> int:
        return self.label.length

    def __del__(self) -> None:
        # The last to close a deleted file waits while its blocks are freed.
        self._reader.jobs.put((Future(), os.close, (self._opened,)))

    async def read_at(self, offset: int) -> Piece:
        if offset >= len(self):
            return b""
        index, within = divmod(offset, BLOCK)
        try:
            reader, block = self._reader, self._block_now(index)
            block = block or await reader.call(reader.stall_seconds, self.block, index)
        except OSError as error:
            self._on_fault(error)
            raise Broken("could not be read from the disk") from None
        return memoryview(block)[within:]

    def block(self, index: int) -> bytes:
        """It blocks."""
        block = os.pread(self._opened, BLOCK, self._start + index * BLOCK)
        check_block(self.label, index, block)
        return block

    def close(self) -> None:
        pass

    def _block_now(self, index: int) -> Piece | None:
        """None if that would take a wait."""
        block = _room(min(BLOCK, len(self) - index * BLOCK))
        with suppress(OSError):
            offset = self._start + index * BLOCK
            if _NO_WAIT and os.preadv(self._opened, (block,), offset, _NO_WAIT) == len(block):
                check_block(self.label, index, block)
                return block
        return None


Read = tuple[Label, bytes | WholeBody | Sliced]
OnFault = Callable[[OSError], None]


class Reader:
    """Its threads are daemons, so that a disk that hangs cannot keep the agent from ending."""

    def __init__(self, stall_seconds: float) -> None:
        self.stall_seconds = stall_seconds
        self.jobs: SimpleQueue[tuple[Future[Any], Callable[..., Any], tuple[Any, ...]] | None]
        self.jobs = SimpleQueue()
        self._open_cached = _opener()
        self._checked: Recent[bool] = Recent()
        self._lock = threading.Lock()
        for _ in range(_THREADS):
            threading.Thread(target=self._work, name="disk reader", daemon=True).start()

    def close(self) -> None:
        for _ in range(_THREADS):
            self.jobs.put(None)

    def read_now(self, path: bytes) -> Read | None:
        """None if that would take a wait. Raises Damaged."""
        if not self._open_cached or (opened := self._open_cached(path)) < 0:
            return None
        try:
            if (size := os.lseek(opened, 0, os.SEEK_END)) > _SMALL_FILE:
                return None
            data = _room(size)
            if os.preadv(opened, (data,), 0, _NO_WAIT) < size:
                return None
        except OSError as error:
            if error.errno == errno.EOPNOTSUPP:
                # On such a file system even an open may wait.
                self._open_cached = None
            return None
        finally:
            os.close(opened)
        return _whole(data)

    async def read(self, path: bytes, seconds: float, on_fault: OnFault) -> Read:
        """`on_fault` hears if a large body later fails. Raises OSError."""
        return await self.call(seconds, self._read, path, on_fault)

    async def call(self, seconds: float, work: Callable[..., T], *arguments: Any) -> T:
        """In a thread. Raises OSError."""
        future: Future[T] = Future()
        try:
            if self.jobs.qsize() > _MOST_WAITING:
                raise TimeoutError
            self.jobs.put((future, work, arguments))
            async with asyncio.timeout(seconds):
                return await asyncio.wrap_future(future)
        except TimeoutError:
            raise TimeoutError(errno.ETIMEDOUT, "it is too slow") from None

    def _work(self) -> None:
        while job := self.jobs.get():
            future, work, arguments = job
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work(*arguments))
                except Exception as error:
                    future.set_exception(error)
            del job, future, work, arguments

    def _read(self, path: bytes, on_fault: OnFault) -> Read:
        opened = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            status = os.fstat(opened)
            if status.st_size <= _SMALL_FILE:
                return _whole(memoryview(os.pread(opened, status.st_size, 0)))
            label, start = read_label(opened)
            body = FileBody(self, os.dup(opened), label, start, on_fault)
        finally:
            os.close(opened)
        # Once the response has begun, damage can only cut it off. So look before, once.
        state = path, status.st_ctime_ns, status.st_size
        if not self._checked.get(state):
            for index in range(-(-label.length // BLOCK)):
                body.block(index)
            with self._lock:
                self._checked.set(state, True)
        return label, body


def _room(size: int) -> memoryview:
    """To read into. A bytearray is quicker to make, but is filled with zeros first."""
    return memoryview(bytearray(size)) if size < 50_000 else np.empty(size, np.uint8).data


def _whole(data: memoryview) -> Read:
    label, start = parse(data)
    if sums_of(body := data[start:]) != label.sums:
        raise Damaged
    return label, bytes(body) if len(body) <= LARGEST_PIECE else StoredBody(body)


def _opener() -> Callable[[bytes], int] | None:
    """Linux's open that fails rather than wait. Python has no word for it."""
    if sys.platform != "linux" or not _NO_WAIT or platform.machine() not in ("x86_64", "aarch64"):
        return None
    flags = os.O_RDONLY | os.O_NONBLOCK | os.O_NOATIME | os.O_CLOEXEC
    how = (ctypes.c_uint64 * 3)(flags, 0, _RESOLVE_CACHED)
    # It never waits, so it keeps the interpreter's lock.
    call, size = ctypes.PyDLL(None).syscall, ctypes.c_size_t(ctypes.sizeof(how))
    return lambda path: call(_OPENAT2, _AT_FDCWD, path, how, size)
