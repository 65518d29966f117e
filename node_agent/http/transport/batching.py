"""Small reads and writes wait for the end of the loop's turn, and are then done together.

A system call between any two requests drives the interpreter out of the processor's caches. With
all the reads first, then all the work and then all the writes, a hit costs about a quarter less.
"""

import asyncio
from typing import Any, cast

from node_agent.http.transport.sockets import Layer
from node_agent.http.transport.stream import PIECE


class Batch:
    """The sockets of one server or client that have something waiting."""

    def __init__(self) -> None:
        self.readers: list[Batched] = []
        self.writers: list[Batched] = []
        self.is_due = False

    def run_soon(self) -> None:
        self.is_due = True
        asyncio.get_running_loop().call_soon(self._run)

    def _run(self) -> None:
        readers, self.readers = self.readers, []
        for each in readers:
            each.deliver()
        writers, self.writers, self.is_due = self.writers, [], False
        for each in writers:
            each.flush()


class Batched(Layer):
    """At most one piece waits each way, and nothing overtakes it."""

    def __init__(self, inner: asyncio.Protocol, batch: Batch) -> None:
        super().__init__(inner)
        self._batch = batch
        self._received = self._written = b""

    def deliver(self) -> None:
        if data := self._received:
            self._received = b""
            try:
                self._inner.data_received(data)
            except Exception as error:
                # As the loop would, and the rest of the batch goes on.
                self.abort()
                report = {"message": "data_received() failed", "exception": error}
                asyncio.get_running_loop().call_exception_handler(report)

    def flush(self) -> None:
        data, self._written = self._written, b""
        if data and not self._socket.is_closing():
            self._socket.write(data)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self._inner.connection_made(self)

    def data_received(self, data: bytes) -> None:
        if self._received or len(data) >= PIECE:
            self._received += data
            self.deliver()
        else:
            self._received, batch = data, self._batch
            batch.readers.append(self)
            if not batch.is_due:
                batch.run_soon()

    def eof_received(self) -> bool | None:
        self.deliver()
        stays_open = self._inner.eof_received()
        self.flush()
        return stays_open

    def connection_lost(self, error: Exception | None) -> None:
        self.deliver()
        super().connection_lost(error)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._written or len(data) >= PIECE or not isinstance(data, bytes):
            self.flush()
            if not self._socket.is_closing():
                self._socket.write(data)
        else:
            self._written, batch = data, self._batch
            batch.writers.append(self)
            if not batch.is_due:
                batch.run_soon()

    def write_eof(self) -> None:
        self.flush()
        if not self._socket.is_closing():
            self._socket.write_eof()

    def close(self) -> None:
        self._received = b""
        self.flush()
        self._socket.close()

    def abort(self) -> None:
        self._received = b""
        self.flush()
        self._socket.abort()

    def get_write_buffer_size(self) -> int:
        self.flush()
        return self._socket.get_write_buffer_size()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._socket.get_extra_info(name, default)
