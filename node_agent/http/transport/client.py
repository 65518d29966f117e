"""Requests to one fixed address, over connections that are kept for the next."""

import asyncio
import os
import socket
import ssl
import time
from collections.abc import Awaitable, Callable

from node_agent.http.config import Address, Limits
from node_agent.http.transport import sockets
from node_agent.http.transport.batching import Batch, Batched
from node_agent.http.transport.stream import Broken
from node_agent.http.transport.tls import NotTls, Tls
from node_agent.http.transport.upstream import Outgoing, Response, Upstream

_MOST_IDLE = 256
_NO_SUCH_NAME = (socket.EAI_NONAME, getattr(socket, "EAI_NODATA", socket.EAI_NONAME))
# A server may close an idle connection just as a request is sent, and some cannot be sent again.
_SURELY_OPEN_SECONDS = 1.0


class Unreachable(Broken):
    """The request was not sent, so it can go elsewhere."""


class Unnamed(Unreachable):
    """DNS has answered, and does not know it."""


class Client:
    """`greet` has each new connection first, and raises Broken if it is not to be used.

    `busy` are the connections whose responses have not ended. `name` is the certificate's.
    """

    def __init__(
        self,
        address: Address,
        limits: Limits,
        tls: ssl.SSLContext | None = None,
        greet: Callable[[Upstream], Awaitable[None]] | None = None,
        name: str | None = None,
    ) -> None:
        self.address, self._name = address, name or address.host
        self._limits, self._tls, self._greet = limits, tls, greet
        self.busy: set[Upstream] = set()
        self._idle: dict[Upstream, float] = {}
        self._batch = Batch()

    async def send(self, outgoing: Outgoing) -> Response:
        """Raises Broken."""
        if upstream := self._take_idle(outgoing):
            self.busy.add(upstream)
            try:
                return await upstream.exchange(outgoing)
            except Broken as error:
                final = error.timed_out or isinstance(error, Unreachable)
                if final or upstream.heard or not outgoing.repeatable:
                    raise
        self.busy.add(upstream := await self._connect())
        return await upstream.exchange(outgoing)

    def interrupt(self, cause: str) -> None:
        """Close the idle connections, and fail the requests that can still go elsewhere."""
        for upstream in [each for each in self.busy if each.is_repeatable]:
            upstream.fail(Unreachable(cause))
        self.close_idle(0)

    def abort(self, cause: str) -> None:
        """Fail every request, and cut off every response."""
        for upstream in list(self.busy):
            upstream.fail(Broken(cause))

    def close_idle(self, seconds: float) -> None:
        """Those that have been idle for so long."""
        now = time.monotonic()
        for upstream in [each for each, since in self._idle.items() if now - since >= seconds]:
            del self._idle[upstream]
            upstream.close()

    def _take_idle(self, outgoing: Outgoing) -> Upstream | None:
        longest = self._limits.idle_seconds if outgoing.repeatable else _SURELY_OPEN_SECONDS
        while self._idle:
            upstream, since = self._idle.popitem()
            if not upstream.transport.is_closing() and time.monotonic() - since < longest:
                return upstream
            upstream.close()
        return None

    def _release(self, upstream: Upstream) -> None:
        self.busy.discard(upstream)
        if upstream.transport.is_closing():
            self._idle.pop(upstream, None)
            return
        self._idle[upstream] = time.monotonic()
        if len(self._idle) > _MOST_IDLE:
            oldest = next(iter(self._idle))
            del self._idle[oldest]
            oldest.close()

    async def _connect(self) -> Upstream:
        limits = self._limits
        upstream = Upstream(2 * limits.header_bytes, limits.stall_seconds)
        try:
            async with asyncio.timeout(limits.connect_seconds):
                await self._open(upstream)
        except TimeoutError:
            cause = f"did not accept a connection in {limits.connect_seconds:g} s"
            raise Unreachable(cause, timed_out=True) from None
        except ssl.SSLCertVerificationError as error:
            cause = f"has a certificate that is not trusted: {error.verify_message}"
            raise Unreachable(cause) from None
        except NotTls:
            hint = ", as a cache of an older release does: upgrade it" if self._greet else ""
            raise Unreachable(f"answers in plain HTTP, not TLS{hint}") from None
        except (OSError, UnicodeError) as error:
            if isinstance(error, socket.gaierror) and error.errno in _NO_SUCH_NAME:
                raise Unnamed("cannot be reached: its name is not in DNS") from None
            number = error.errno if isinstance(error, ConnectionError) else None
            cause = os.strerror(number) if number else str(error) or "the connection was closed"
            raise Unreachable(f"cannot be reached: {cause}") from None
        except Broken as error:
            raise Unreachable(str(error)) from None
        upstream.on_done = self._release
        return upstream

    async def _open(self, upstream: Upstream) -> None:
        tls = Tls(upstream, self._tls, self._name) if self._tls else None
        loop = asyncio.get_running_loop()
        transport = Batched(tls or upstream, self._batch)
        await loop.create_connection(lambda: transport, *self.address)
        sockets.keep_alive(transport, self._limits.stall_seconds)
        try:
            if tls:
                await tls.handshake()
            if self._greet:
                await self._greet(upstream)
        except BaseException:
            transport.abort()
            raise
