"""The servers of one origin: their addresses as those change, and which of them are well."""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

from node_agent.http.config import Address, Limits, Origin
from node_agent.http.transport.client import Client

_LOOKUP_SECONDS = 5
_FIRST_REST, _LONGEST_REST = 1.0, 16.0
# One reset or 503 may be that request's own doing.
_STRIKES = 3


class Server:
    """One address of a backend. With `trouble` it rests, and is asked only after all others."""

    def __init__(self, backend: "Backend", client: Client) -> None:
        self.backend, self.client = backend, client
        self.trouble: str | None = None
        self.rests_until = 0.0
        self._rest, self._strikes = _FIRST_REST, 0

    def is_asked(self) -> None:
        """When its rest is over, one request finds out whether it is well again."""
        if self.trouble:
            self._rest = min(2 * self._rest, _LONGEST_REST)
            self.rests_until = time.monotonic() + self._rest

    def did_well(self) -> None:
        self._strikes = 0
        if self.trouble:
            self.trouble, self.rests_until, self._rest = None, 0.0, _FIRST_REST
            self.backend.review()

    def did_badly(self, cause: str, *, surely: bool) -> None:
        self._strikes += 1
        if not self.trouble and (surely or self._strikes >= _STRIKES):
            self.trouble, self.rests_until = cause, time.monotonic() + self._rest
            self.backend.review()


class Backend:
    """One URL of an origin. It has `trouble` when all its servers do; `on_change` hears of that.

    `own_name` is the Host that it is sent, if it is not to have the user's.
    """

    def __init__(
        self,
        url: str,
        own_name: bytes | None,
        limits: Limits,
        tls: ssl.SSLContext | None,
        on_change: Callable[["Backend"], None],
    ) -> None:
        self.url, self.own_name = url, own_name
        self.trouble: str | None = None
        self._address, self._limits, self._tls = Origin.parse(url).address, limits, tls
        self._on_change = on_change
        # Until it has been looked up, each new connection looks the name up for itself.
        self.servers = [self._server(self._address.host)]
        self._looked_up_at = -float("inf")

    def review(self) -> None:
        troubles = [server.trouble for server in self.servers]
        before, self.trouble = self.trouble, troubles[-1] if all(troubles) else None
        if bool(before) != bool(self.trouble):
            self._on_change(self)

    async def follow_name(self) -> None:
        """If it is time to. A lookup that fails changes nothing."""
        if time.monotonic() - self._looked_up_at < _LOOKUP_SECONDS:
            return
        with suppress(OSError, UnicodeError):
            loop = asyncio.get_running_loop()
            async with asyncio.timeout(self._limits.connect_seconds):
                found = await loop.getaddrinfo(*self._address, type=socket.SOCK_STREAM)
            known = {server.client.address.host: server for server in self.servers}
            hosts = dict.fromkeys(str(address[0]) for *_, address in found)
            if hosts.keys() != known.keys():
                self.servers = [known.get(host) or self._server(host) for host in hosts]
        self._looked_up_at = time.monotonic()

    def _server(self, host: str) -> Server:
        address = Address(host, self._address.port)
        return Server(self, Client(address, self._limits, self._tls, name=self._address.host))


class Backends(list[Backend]):
    _turn = 0

    def in_order(self) -> list[Server]:
        """Those that are not resting take turns to be first."""
        servers = [server for backend in self for server in backend.servers]
        if len(servers) == 1:
            return servers
        now, self._turn = time.monotonic(), self._turn + 1
        ready = [server for server in servers if server.rests_until <= now]
        first = self._turn % len(ready) if ready else 0
        return ready[first:] + ready[:first] + [each for each in servers if each not in ready]
