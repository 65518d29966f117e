"""An agent's traffic over MQTT. Nothing waits for it, and anything lost is sent again."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from node_agent.http.cache.purges import PurgeLog
from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.config import AgentConfig
from node_agent.http.control.neighbours import Neighbours
from node_agent.http.control.telemetry import Telemetry, telemetry_topic
from node_agent.http.messages import Purge, PurgeOrder, PurgeReceipt, Purges, Subject, http_topic
from ttlnet.errors import RunError, quoted
from ttlnet.learning.learner import Learner
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import Address
from ttlnet.mqtt.link import Link
from ttlnet.mqtt.messages import ORCHESTRATOR

_REFUSED_SECONDS, _DISK_SECONDS = 10, 3


class Broker:
    """`note` takes an event's name and its text, for the log."""

    def __init__(
        self,
        connection: Connection,
        config: AgentConfig,
        routes: LocalRoutes,
        learner: Learner,
        purges: PurgeLog,
        neighbours: Neighbours,
        note: Callable[[str, str], None],
        on_purge: Callable[[Purge, int], None],
        spawn: Callable[[Coroutine[Any, Any, None]], object],
    ) -> None:
        self._name, self._network, self._routes = config.name, config.network, routes
        self._learner, self._purges, self._neighbours = learner, purges, neighbours
        self._note, self._on_purge, self._spawn = note, on_purge, spawn
        subscription = http_topic(config.network, config.name, None, None)
        self.link = Link(connection, subscription, self._on_message, self._on_status)
        self._owed: set[str] = set()
        self._awaited: set[str] = set()
        self._dropped = 0
        self._was_connected = False

    async def run(self) -> None:
        """Raises RunError if the broker refuses this agent at the start; later, serving goes on."""
        while True:
            try:
                await self.link.run()
                return
            except RunError as error:
                if not self._was_connected:
                    raise
                self._note("disconnected", f"{error}; serving on at the last prices")
                await asyncio.sleep(_REFUSED_SECONDS)

    def publish(self, telemetry: Telemetry) -> None:
        """Once a second: telemetry, prices, and a call to each cache that has missed purges."""
        if self.link.trouble:
            return
        # A worker's telemetry goes out as part of its cache's.
        if not telemetry.worker:
            topic = telemetry_topic(self._network, self._name)
            self.link.publish(topic, telemetry.model_dump_json().encode())
        prices = self._learner.prices() if self._routes.earlier else b""
        for cache in self._routes.earlier & self._routes.others:
            self._send(cache, "prices", prices)
        for cache in (self._awaited & self._routes.others) | self._purges.unheard:
            # It may be away, so the entries wait until it answers.
            self._send(cache, "purges", self._purges.message_for(cache, entries=False).encode())

    def spread_purges(self) -> None:
        """Often: new entries, and answers to others'."""
        for cache in self._routes.others:
            behind = self._purges.is_behind(cache)
            if cache in self._owed or (behind and cache not in self._awaited):
                self._send(cache, "purges", self._purges.message_for(cache).encode())
                if behind:
                    self._awaited.add(cache)
            if not behind:
                self._awaited.discard(cache)
        self._owed.clear()

    def _send(self, recipient: str, subject: Subject, payload: bytes) -> None:
        self.link.publish(http_topic(self._network, recipient, self._name, subject), payload)

    def _on_message(self, topic: str, payload: bytes) -> None:
        _, _, sender, subject = Address.of(topic)
        try:
            self._take(sender, subject.removeprefix("http-"), payload)
        except ValueError as error:
            self._dropped += 1
            # The first, second, fourth and so on, so that a flood cannot fill the log.
            if self._dropped.bit_count() == 1:
                self._note("dropped", f"dropped a message from {quoted(sender)}: {error}")

    def _take(self, sender: str, subject: str, payload: bytes) -> None:
        if subject == "prices" and sender in self._neighbours:
            for number in self._routes.rests_from(sender):
                self._learner.take_prices(number, payload)
            self._neighbours[sender].is_present()
        elif subject == "purges" and sender in self._routes.known:
            message = Purges.decode(payload)
            self._purges.take(sender, message)
            self._awaited.discard(sender)
            if message.asking or message.more or message.start < message.end.entries:
                self._owed.add(sender)
        elif subject == "purge" and sender == ORCHESTRATOR:
            purge, before = PurgeOrder.decode(payload).purge, self._purges.length
            self._purges.apply(purge)
            self._spawn(self._confirm(purge, is_new=self._purges.length > before))

    async def _confirm(self, purge: Purge, *, is_new: bool) -> None:
        safe, dropped = await self._purges.settled(purge, _DISK_SECONDS)
        if is_new:
            self._on_purge(purge, dropped)
        receipt = PurgeReceipt(id=purge.id, dropped=dropped, safe=safe)
        self._send(ORCHESTRATOR, "purged", receipt.encode())

    def _on_status(self, trouble: str | None) -> None:
        broker = f"the broker at {self.link.connection}"
        if trouble:
            self._note("disconnected", f"{broker}: {trouble}; serving on at the last prices")
        else:
            self._was_connected = True
            self._note("connected", f"connected to {broker}")
            self._owed |= set(filter(self._purges.would_hear, self._routes.others))
