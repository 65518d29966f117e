"""TLS between a socket and a protocol.

The loops' own layers do not say whether the peer ended with close_notify, which is all that tells
a whole body from a cut one. uvloop's also drops bytes if the end comes while reading is paused.
"""

import asyncio
import ssl
from contextlib import suppress
from typing import Any, cast

from node_agent.http.transport import sockets

_RECORD_BYTES = 16_384


class NotTls(ConnectionError):
    """The peer answered a handshake in plain HTTP."""


class Tls(sockets.Layer):
    """With no `name` it is a server.

    `inner` hears `eof_received` only for a close_notify. Any other end is an error.
    """

    def __init__(self, inner: asyncio.Protocol, context: ssl.SSLContext, name: str | None) -> None:
        super().__init__(inner)
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, name is None, name)
        self._settled = asyncio.Event()
        self._established = self._ended = False
        self._error: Exception | None = None

    async def handshake(self) -> None:
        """Raises OSError."""
        await self._settled.wait()
        if not self._established:
            raise self._error or ConnectionResetError

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self.data_received(b"")

    def data_received(self, data: bytes) -> None:
        if self._ended:
            return
        self._incoming.write(data)
        pieces = []
        try:
            if not self._established:
                self._tls.do_handshake()
                self._flush()
                self._established = True
                self._inner.connection_made(self)
                self._settled.set()
            while not self._ended and (self._incoming.pending or self._tls.pending()):
                pieces.append(self._tls.read(_RECORD_BYTES))
                self._ended = not pieces[-1]
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLZeroReturnError:
            self._ended = True
        except ssl.SSLError as error:
            in_the_clear = not self._established and data.startswith(b"HTTP/")
            self._error = NotTls() if in_the_clear else error
        if self._outgoing.pending:
            self._flush()
        if plain := b"".join(pieces):
            self._inner.data_received(plain)
        if self._error:
            self.abort()
        elif self._ended and not (self._established and self._inner.eof_received()):
            self.close()

    def eof_received(self) -> bool:
        if not self._ended:
            self._error = ConnectionResetError()
            self.abort()
        return True

    def connection_lost(self, error: Exception | None) -> None:
        if error and (data := sockets.unread(self._socket)):
            self.data_received(data)
        self._error = self._error or error
        self._settled.set()
        if self._error:
            self._error.__traceback__ = None
        if self._established:
            super().connection_lost(self._error)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        try:
            self._tls.write(data)
        except ssl.SSLError as error:
            self._error = error
            self.abort()
        self._flush()

    def write_eof(self) -> None:
        # It raises since the peer's close_notify is yet to come.
        with suppress(ssl.SSLError):
            self._tls.unwrap()
        self._flush()

    def close(self) -> None:
        self.write_eof()
        self._socket.close()

    def abort(self) -> None:
        self._socket.abort()

    def get_write_buffer_size(self) -> int:
        return self._socket.get_write_buffer_size()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._tls if name == "ssl_object" else self._socket.get_extra_info(name, default)

    def _flush(self) -> None:
        if (data := self._outgoing.read()) and not self._socket.is_closing():
            self._socket.write(data)
