"""A listening port and its connections."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from node_agent.http.config import Address, Limits
from node_agent.http.transport import sockets
from node_agent.http.transport.accepted import Accepted
from node_agent.http.transport.batching import Batch, Batched
from node_agent.http.transport.connection import Connection
from node_agent.http.transport.exchange import Handler
from node_agent.http.transport.handshake import Handshake, TlsPort
from ttlnet.errors import RunError

# Connections past the limit stay open just long enough to read their 503; at most this many.
_MOST_REFUSED = 256
Sockets = dict[Address, socket.socket]


def listener(address: Address, *, shared: bool = False) -> socket.socket:
    """The kernel deals a `shared` port's connections to all who listen there. Raises RunError."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family, backlog=1024, reuse_port=shared)
    except (OSError, OverflowError, TypeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
        raise RunError(f"cannot listen on {address}: {cause}") from None


class Server:
    """It binds at once, so that clients queue until `start`. `report` hears of the agent's bugs.

    A client may read nothing for `write_seconds`. A `sock` is bound to the address already.
    """

    def __init__(
        self,
        address: Address,
        handler: Handler,
        limits: Limits,
        report: Callable[[Exception], None],
        tls: TlsPort | None = None,
        sock: socket.socket | None = None,
    ) -> None:
        self.handler, self.limits, self.report = handler, limits, report
        self.write_seconds, self._tls = limits.stall_seconds, tls
        self.connections: set[Accepted] = set()
        self.refused = self.streams = 0
        self._turned_away: dict[Accepted, None] = {}
        self._server: asyncio.Server | None = None
        self._emptied, self._batch = asyncio.Event(), Batch()
        self._socket = sock or listener(address)
        self.address = Address(address.host, self._socket.getsockname()[1])

    async def start(self) -> None:
        """Unless it has been stopped. It serves only once `stop` can find it."""
        if self._socket.fileno() >= 0:
            self._server = await asyncio.get_running_loop().create_server(
                self._new_connection, sock=self._socket, backlog=1024, start_serving=False
            )
            await self._server.start_serving()

    def check(self) -> None:
        """Close the connections whose time is up."""
        now = time.monotonic()
        for connection in [*self.connections, *self._turned_away]:
            connection.check(now)

    async def stop(self, seconds: float) -> None:
        """Take no more requests, and give those under way this long."""
        (self._server or self._socket).close()
        self._emptied.clear()
        for connection in list(self.connections):
            connection.drain()
        if self.connections:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._emptied.wait()
        left = [*self.connections, *self._turned_away]
        tasks = [task for connection in left for task in connection.tasks]
        for connection in left:
            connection.cut()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def admit(self, connection: Accepted) -> bool:
        if len(self.connections) < self.limits.connections:
            sockets.send_at_once(connection.transport)
            self.connections.add(connection)
            return True
        if len(self._turned_away) >= _MOST_REFUSED:
            oldest = next(iter(self._turned_away))
            del self._turned_away[oldest]
            oldest.transport.abort()
        self._turned_away[connection] = None
        return False

    def release(self, connection: Accepted) -> None:
        self.connections.discard(connection)
        self._turned_away.pop(connection, None)
        if not self.connections:
            self._emptied.set()

    def _new_connection(self) -> asyncio.Protocol:
        inner = Handshake(self, self._tls) if self._tls else Connection(self, self.handler)
        return Batched(inner, self._batch)
