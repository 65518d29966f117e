"""The later caches of this one's paths: whether each is up, and calls to it."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from node_agent.http.cache.purges import PurgeLog
from node_agent.http.config import Address, Limits
from node_agent.http.control.proof import Proofs
from node_agent.http.messages import Message, Purges
from node_agent.http.rules.key import Key
from node_agent.http.transport.client import Client, Unnamed, Unreachable
from node_agent.http.transport.stream import Broken, Signal
from node_agent.http.transport.upstream import Outgoing

M = TypeVar("M", bound=Message)
LARGEST_MESSAGE = 2_000_000
_PROBE_SECONDS, _UNNAMED_SECONDS = 0.5, 3
_MOST_CAUSES = 8


class Neighbour:
    """`trouble` is None while it is up. `on_change` hears when that changes.

    `clock_ahead` is a lower bound on how far its clock is ahead of ours. It is `unnamed` while its
    name is not in DNS.
    """

    def __init__(
        self,
        name: str,
        address: Address,
        limits: Limits,
        proofs: Proofs,
        purges: PurgeLog,
        on_change: Callable[["Neighbour"], None],
        on_first_answer: Callable[[], None],
    ) -> None:
        self.name, self._on_first_answer = name, on_first_answer
        self.trouble: str | None = None
        self._causes: set[str] = set()
        self.clock_ahead: float | None = None
        self.unnamed = False
        self._stall_seconds, limits = limits.stall_seconds, limits.between_caches()
        self.client = Client(address, limits, proofs.client_context, partial(proofs.greet, name))
        self._seconds, self._purges, self._on_change = limits.neighbour_seconds, purges, on_change
        self._heard, self._up_at = Signal(), time.monotonic()

    async def call(self, path: bytes, message: Message, reply: type[M], seconds: float) -> M:
        """Raises Broken."""
        head = b"POST %b HTTP/1.1\r\nHost: ttlnet\r\n" % path
        response = await self.client.send(Outgoing(head, message.encode(), seconds, True))
        try:
            async with asyncio.timeout(seconds):
                body = await response.body.read_all(LARGEST_MESSAGE)
            if response.status != 200:
                raise Broken(f"answered with {response.status}")
            return reply.decode(body)
        except TimeoutError:
            raise Broken(f"did not answer in {seconds:g} s", timed_out=True) from None
        except ValueError as error:
            raise Broken(f"sent a malformed message: {error}") from None
        finally:
            response.body.close()

    async def catch_up(self, key: Key) -> None:
        """Make sure that it knows of each purge of this key. Raises Unreachable."""
        if self._purges.is_behind_on(self.name, key):
            length = self._purges.length
            while await self._exchange_purges() < length:
                pass

    async def watch(self) -> None:
        """Probe it for ever. A probe trades purges, so those pass without the broker too."""
        while True:
            try:
                await self._exchange_purges()
            except Unreachable as error:
                self.mark(str(error))
                # A stream may be quiet for long, but not because the cache on its way is dead.
                if time.monotonic() - self._up_at > self._stall_seconds:
                    self.client.abort(str(error))
            else:
                self.mark(None)
                self._up_at = time.monotonic()
            await self._heard.wait(_UNNAMED_SECONDS if self.unnamed else _PROBE_SECONDS)

    def is_present(self) -> None:
        """It was heard on the broker."""
        if self.trouble:
            self._heard.wake()

    def mark(self, trouble: str | None) -> None:
        """Each cause is told once in an outage: a cache may return, but as one of no use."""
        was_down, self.trouble = bool(self.trouble), trouble
        if trouble and not was_down:
            self._causes.clear()
            self.client.interrupt(trouble)
        if trouble and trouble not in self._causes and len(self._causes) < _MOST_CAUSES:
            self._causes.add(trouble)
            self._on_change(self)
        elif was_down and not trouble:
            self._on_change(self)

    async def _exchange_purges(self) -> int:
        """Says how much of our log it has now."""
        try:
            message = self._purges.message_for(self.name)
            reply = await self.call(b"/purges", message, Purges, self._seconds)
        except Broken as error:
            self.unnamed = isinstance(error, Unnamed)
            raise Unreachable(str(error)) from None
        self.unnamed = False
        self._purges.take(self.name, reply)
        first, self.clock_ahead = self.clock_ahead is None, reply.clock - time.time()
        if first and not self.trouble:
            self._on_first_answer()
        return reply.seen.entries


class Neighbours(dict[str, Neighbour]):
    async def tell(self, names: set[str], key: Key) -> None:
        """Have those that are up apply each purge of this key."""

        async def one(neighbour: Neighbour) -> None:
            try:
                await neighbour.catch_up(key)
            except Unreachable as error:
                neighbour.mark(str(error))

        await asyncio.gather(*(one(self[name]) for name in names if not self[name].trouble))

    def from_first_up(self, caches: tuple[str, ...]) -> tuple[str, ...]:
        while caches and self[caches[0]].trouble:
            caches = caches[1:]
        return caches
