"""What a proxy needs of a socket, and asyncio's transports do not offer."""

import asyncio
import math
import os
import socket
import struct
import sys
from contextlib import suppress
from typing import cast

_RESET_ON_CLOSE = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
# A transport that has closed has no socket, and each loop says so in its own way.
_CLOSED = (OSError, AttributeError, ValueError)
# Linux takes no more tries.
_KEEP_ALIVE_SECONDS, _MOST_TRIES = 5, 127


class Layer(asyncio.Protocol, asyncio.Transport):
    """It is the socket's protocol, and the transport of `inner`."""

    _socket: asyncio.Transport

    def __init__(self, inner: asyncio.Protocol) -> None:
        super().__init__()
        self._inner = inner

    def connection_lost(self, error: Exception | None) -> None:
        """`inner` is let go, so that neither has to wait for the collector."""
        inner, self._inner = self._inner, asyncio.Protocol()
        inner.connection_lost(error)

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._inner = cast(asyncio.Protocol, protocol)

    def is_closing(self) -> bool:
        return self._socket.is_closing()

    def pause_reading(self) -> None:
        self._socket.pause_reading()

    def resume_reading(self) -> None:
        self._socket.resume_reading()


def send_at_once(transport: asyncio.BaseTransport) -> None:
    """asyncio turns Nagle's algorithm off only on sockets that it made itself."""
    with suppress(*_CLOSED):
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def keep_alive(transport: asyncio.BaseTransport, seconds: float) -> None:
    """Have the kernel test a quiet connection, and end it when the peer is silent for `seconds`.

    A host that has restarted says nothing of its old connections until it is asked.
    """
    tries = min(math.ceil(seconds / _KEEP_ALIVE_SECONDS), _MOST_TRIES)
    options = {
        "TCP_KEEPALIVE" if sys.platform == "darwin" else "TCP_KEEPIDLE": _KEEP_ALIVE_SECONDS,
        "TCP_KEEPINTVL": _KEEP_ALIVE_SECONDS,
        "TCP_KEEPCNT": tries,
    }
    with suppress(*_CLOSED):
        raw = transport.get_extra_info("socket")
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in options.items():
            raw.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def reset(transport: asyncio.Transport) -> None:
    """Close so that the peer cannot take it for a body's end."""
    if not transport.is_closing():
        with suppress(*_CLOSED):
            raw = transport.get_extra_info("socket")
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    transport.abort()


def was_reset(transport: asyncio.Transport) -> bool:
    """A transport that has read to the end learns of a reset only by writing again."""
    with suppress(*_CLOSED):
        raw = transport.get_extra_info("socket")
        return bool(raw.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
    return False


def unsent(transport: asyncio.Transport) -> int:
    """The kernel's share counts too: a slow reader can take minutes over those megabytes."""
    size = transport.get_write_buffer_size()
    if sys.platform == "linux":
        import fcntl
        import termios

        with suppress(*_CLOSED):
            number = transport.get_extra_info("socket").fileno()
            size += struct.unpack("i", fcntl.ioctl(number, termios.TIOCOUTQ, bytes(4)))[0]
    return size


def unread(transport: asyncio.Transport) -> bytes:
    """What came before a reset. A transport whose write fails closes without reading it."""
    data = b""
    if not transport.get_extra_info("ssl_object"):
        with suppress(*_CLOSED):
            while piece := os.read(transport.get_extra_info("socket").fileno(), 262_144):
                data += piece
    return data
