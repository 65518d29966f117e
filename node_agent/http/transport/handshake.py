"""A new connection to a TLS port, until it is known which HTTP it speaks."""

import asyncio
import ssl
from collections.abc import Callable
from typing import NamedTuple, cast

from node_agent.http.transport.accepted import Owner, StateTimer
from node_agent.http.transport.connection import Connection
from node_agent.http.transport.exchange import Handler, Refusal, Request, Responder
from node_agent.http.transport.http2.connection import Http2Connection
from node_agent.http.transport.tls import Tls

_HANDSHAKE_RECORD = b"\x16"


def _refuse(responder: Responder, request: Request) -> None:
    raise Refusal(400, "this port speaks TLS; use https://")


class TlsPort(NamedTuple):
    """`context` is asked for each connection. `in_the_clear` answers a client with no TLS."""

    context: Callable[[], ssl.SSLContext]
    in_the_clear: Handler = _refuse


class Handshake(asyncio.Protocol):
    """It counts as a connection, and has `header_seconds`."""

    transport: asyncio.Transport
    tasks = ()

    def __init__(self, owner: Owner, port: TlsPort) -> None:
        self._owner, self._port, self._timer = owner, port, StateTimer()
        self._tls: Tls | None = None

    def check(self, now: float) -> None:
        if self._timer.has_lasted(("handshake",), self._owner.limits.header_seconds, now):
            self.cut()

    def cut(self) -> None:
        self.transport.abort()

    drain = cut

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if not self._owner.admit(self):
            # A 503 would cost a handshake, just when there is no time for one.
            self._owner.refused += 1
            self.cut()

    def data_received(self, data: bytes) -> None:
        if self._tls:
            self._tls.data_received(data)
        elif data.startswith(_HANDSHAKE_RECORD):
            self._tls = Tls(_Waiting(self._established), self._port.context(), None)
            self._tls.connection_made(self.transport)
            self._tls.data_received(data)
        else:
            connection = Connection(self._owner, self._port.in_the_clear)
            self._give_way(connection, self.transport)
            connection.data_received(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._owner.release(self)

    def _established(self, tls: Tls) -> None:
        self.transport.set_protocol(tls)
        if tls.get_extra_info("ssl_object").selected_alpn_protocol() == "h2":
            self._give_way(Http2Connection(self._owner), tls)
        else:
            self._give_way(Connection(self._owner, self._owner.handler), tls)

    def _give_way(self, connection: asyncio.Protocol, transport: asyncio.Transport) -> None:
        self._owner.release(self)
        transport.set_protocol(connection)
        connection.connection_made(transport)


class _Waiting(asyncio.Protocol):
    def __init__(self, on_established: Callable[[Tls], None]) -> None:
        self._on_established = on_established

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._on_established(cast(Tls, transport))
