"""A temporary file for the part of a body that only its slow readers still need."""

import asyncio
import tempfile
import threading
from typing import BinaryIO

from node_agent.http.cache.budget import Budget
from node_agent.http.transport.stream import Broken


class _File:
    """Its methods block, and so are for threads. It begins at `start` in the body."""

    def __init__(self, start: int) -> None:
        self._start, self._lock = start, threading.Lock()
        self._file: BinaryIO | None = None

    def write(self, offset: int, data: bytes) -> None:
        with self._lock:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.seek(offset - self._start)
            self._file.write(data)
            self._file.flush()

    def read(self, offset: int, size: int) -> bytes:
        assert self._file
        with self._lock:
            self._file.seek(offset - self._start)
            return self._file.read(size)

    def close(self) -> None:
        with self._lock:
            if self._file:
                self._file.close()


class Spill:
    def __init__(self, budget: Budget) -> None:
        self._budget, self._size = budget, 0
        self._file: _File | None = None

    async def add(self, offset: int, data: bytes) -> bool:
        """It must follow what is there. False if the budget or the disk has no room."""
        if not self._budget.take(len(data)):
            return False
        self._size += len(data)
        self._file = self._file or _File(offset)
        try:
            await asyncio.to_thread(self._file.write, offset, data)
        except OSError:
            return False
        return True

    async def read(self, offset: int, size: int) -> bytes:
        """Raises Broken."""
        assert self._file
        try:
            return await asyncio.to_thread(self._file.read, offset, size)
        except OSError as error:
            raise Broken(f"a temporary file failed: {error.strerror}") from None

    def clear(self) -> None:
        if self._file:
            closing = asyncio.get_running_loop().run_in_executor(None, self._file.close)
            # After a failed write, closing fails too, and that is no news.
            closing.add_done_callback(lambda done: done.cancelled() or done.exception())
            self._budget.give_back(self._size)
            self._file, self._size = None, 0
