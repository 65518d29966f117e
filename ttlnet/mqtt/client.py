"""aiomqtt's client, with three faults of its socket mended.

aiomqtt 2.5 has no public way to the socket, so this takes its paho client, `_client`. No other
private name is used.

- It misses a close before CONNACK. A TLS port, or a proxy without its broker, then looks silent.
- It cannot drop a connection. One that was given up on stays open, and if the broker answers it
  late, it takes the client id from its successor.
- It starts watching a socket a turn after a write. By then the socket may have closed, which
  gives a traceback, or its number may be another's.
"""

import asyncio
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt


class Client(aiomqtt.Client):
    """For one connection. `on_close` hears of its end, unless the broker refused it."""

    def __init__(self, on_close: Callable[[], None], timeout: float, **options: Any) -> None:
        super().__init__(timeout=timeout, **options)
        self._events, self._thread = asyncio.get_running_loop(), threading.current_thread()
        self._dialled = self._dropped = False
        self._paho = paho = self._client
        on_connack = paho.on_connect

        def answered(*arguments: Any) -> None:
            _, _, _, reason, _ = arguments
            if reason.is_failure:
                paho.on_disconnect = None
            if on_connack:
                on_connack(*arguments)

        paho.on_connect = answered
        paho.on_disconnect = lambda *_: on_close()
        paho.on_socket_register_write = self._write
        paho.connect_timeout = timeout
        # A message whose topic aiomqtt rejects is dropped, and does not jam those behind it.
        paho.suppress_exceptions = True

    def drop(self) -> None:
        """Close without waiting for the broker. A dial under way is closed when it gets through."""
        self._dropped = True
        if self._dialled:
            self._paho.disconnect()
            self._cut()

    def _write(self, *_: Any) -> None:
        """Send at once, and watch the socket only if it is full."""
        if threading.current_thread() is not self._thread:
            self._events.call_soon_threadsafe(self._adopt)
            return
        paho = self._paho
        # Nobody waits for what leaves at once, and confirming it costs more than sending it.
        confirm, paho.on_publish = paho.on_publish, None
        paho.loop_write()
        paho.on_publish = confirm
        if paho.want_write() and (full := paho.socket()):
            self._events.add_writer(full.fileno(), paho.loop_write)

    def _adopt(self) -> None:
        """The dial's thread has queued CONNECT, and is done with the socket."""
        self._dialled = True
        if self._dropped:
            self._cut()
        else:
            self._write()

    def _cut(self) -> None:
        """Make the waiting write fail, upon which paho closes the socket."""
        if isinstance(found := self._paho.socket(), socket.socket):
            with suppress(OSError):
                found.shutdown(socket.SHUT_RDWR)
            self._paho.loop_write()
