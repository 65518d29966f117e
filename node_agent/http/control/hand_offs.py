"""Copies that move one cache toward the origin: offered first, and sent only if wanted."""

import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import astuple
from typing import NamedTuple

from node_agent.http.cache.body import Sliced
from node_agent.http.cache.budget import Budget
from node_agent.http.cache.copy import Copy, Provenance, judged
from node_agent.http.cache.purges import PurgeLog
from node_agent.http.cache.routes import LocalRoute, LocalRoutes
from node_agent.http.cache.store import Arrival, Store
from node_agent.http.config import Limits
from node_agent.http.control.neighbours import Neighbour, Neighbours
from node_agent.http.messages import HandOff, HandOffs, Message, Offer, Offers, Position, Wanted
from node_agent.http.rules.fields import decode_head
from node_agent.http.rules.key import Key, tags_of
from node_agent.http.rules.vary import vary_of
from node_agent.http.transport.stream import Broken, Signal
from ttlnet.learning.learner import Eviction

_MOST_WAITING = 4096
BATCH_BYTES = 1_000_000
# Offers with no body are in no hurry, and wait this long for company.
_NOTICE_SECONDS = 0.02


class _Waiting(NamedTuple):
    offer: Offer
    copy: Copy | None
    seen: Position | None


class Mover:
    """Sends and receives hand-offs. What cannot be sent soon is dropped, as any copy may be."""

    def __init__(
        self,
        store: Store,
        routes: LocalRoutes,
        purges: PurgeLog,
        neighbours: Neighbours,
        limits: Limits,
    ) -> None:
        self.moves = 0
        self.moved_to: Counter[str] = Counter()
        self._store, self._routes, self._purges, self._neighbours = (
            store,
            routes,
            purges,
            neighbours,
        )
        self._limits, self._budget = limits, Budget(limits.largest_body + BATCH_BYTES)
        self._waiting: defaultdict[str, list[_Waiting]] = defaultdict(list)
        self._wanted_soon: defaultdict[str, Signal] = defaultdict(Signal)
        store.on_eviction = self._let_go
        store.number_of = self._number

    async def send_to(self, neighbour: Neighbour) -> None:
        """For ever."""
        name = neighbour.name
        while True:
            if not self._waiting[name]:
                await self._wanted_soon[name].wait()
            if not any(each.copy for each in self._waiting[name]):
                await self._wanted_soon[name].wait(_NOTICE_SECONDS)
            batch = self._waiting.pop(name)
            with suppress(Broken):
                if not neighbour.trouble:
                    await self._send(neighbour, batch)
            self._budget.give_back(sum(each.copy.size for each in batch if each.copy))
            del batch

    def consider(self, sender: str, message: Offers) -> Wanted:
        """Raises ValueError."""
        learner, source, wanted = self._store.learner, self._routes.numbers[sender], []
        for index, offer in enumerate(message.offers):
            route = self._routes.from_neighbour(offer.demand, sender)
            event = offer.content, offer.size, offer.hint, source, self._store.route_number(route)
            terms = self._store.worth.on(route, offer.seconds), offer.lifetime, offer.stale_share
            if not offer.has_body or offer.size > self._limits.largest_body + BATCH_BYTES:
                learner.notice(*event, *terms)
            elif learner.offer(*event, *terms):
                wanted.append(index)
        return Wanted(offers=wanted)

    def receive(self, sender: str, message: HandOffs) -> Message:
        """Raises ValueError."""
        for each in message.copies:
            route = self._routes.from_neighbour(each.demand, sender)
            key = Key(each.host, each.target, route.site, each.https)
            status, _, headers = decode_head(each.head)
            fields, provenance = headers.fields, Provenance(*each.provenance)
            policy, tags = self._store.rules.policy(key.host, key.target), tags_of(fields)
            freshness, vary = judged(key, status, fields, provenance, policy), vary_of(fields)
            log, seen = each.seen
            current = log == self._purges.name and not self._purges.has_covered(key, seen, tags)
            if current and freshness and vary is not None:
                named = key, vary, each.variant, each.head, tags
                generated_at = min(each.generated_at, time.time())
                copy = Copy(*named, freshness, policy, generated_at, provenance, route)
                copy.body, copy.part = Sliced(*each.sliced) if each.sliced else each.body, each.part
                self._store.receive(copy, Arrival(each.hint, self._routes.numbers[sender]))
        return Message()

    def _number(self, route: LocalRoute) -> int:
        return self._routes.rest_index.get(self._neighbours.from_first_up(route.later), -1)

    def _let_go(self, eviction: Eviction, copy: Copy | None) -> None:
        """With no copy, it is an earlier cache's notice that is passed on."""
        if eviction.route < 0:
            return
        later, demand = (
            (copy.route.later, copy.route.demand) if copy else self._routes.rests[eviction.route]
        )
        if not (later := self._neighbours.from_first_up(later)):
            return
        waiting, seen = self._waiting[later[0]], self._purges.seen.get(later[0])
        if len(waiting) >= _MOST_WAITING:
            return
        has_body = bool(
            copy
            and eviction.worth_sending
            and seen
            and (copy.is_slice or copy.freshness.is_of_use(time.time() - copy.generated_at))
            and self._budget.take(copy.size)
        )
        offer = Offer(eviction.key, eviction.size, eviction.hint, demand, has_body)
        if copy:
            _, lifetime, share = self._store.worth.of(copy)
            offer = Offer(*offer[:5], copy.provenance.seconds, lifetime, share)
        waiting.append(_Waiting(offer, copy if has_body else None, seen))
        if has_body or len(waiting) == 1:
            self._wanted_soon[later[0]].wake()

    async def _send(self, neighbour: Neighbour, batch: list[_Waiting]) -> None:
        offers = Offers(offers=[each.offer for each in batch])
        seconds = self._limits.stall_seconds
        wanted = set((await neighbour.call(b"/offers", offers, Wanted, seconds)).offers)
        parcels: list[list[HandOff]] = []
        size = 0
        for index, (offer, copy, seen) in enumerate(batch):
            if index in wanted and copy and seen and neighbour.clock_ahead is not None:
                if not parcels or size + copy.size > BATCH_BYTES:
                    parcels.append([])
                    size = 0
                host, target, _, https = copy.key
                generated_at = copy.generated_at + neighbour.clock_ahead
                named = offer.demand, offer.hint, host, target, https, copy.variant
                body = copy.body if isinstance(copy.body, bytes) else b""
                sliced = astuple(copy.body) if isinstance(copy.body, Sliced) else None
                stored = copy.head, body, copy.provenance, copy.part, sliced
                parcels[-1].append(HandOff(*named, generated_at, seen, *stored))
                size += copy.size
        for parcel in parcels:
            await neighbour.call(b"/copies", HandOffs(copies=parcel), Message, seconds)
            if neighbour.name not in self._routes.fellows:
                self.moves += len(parcel)
                cache = self._routes.cache_of(neighbour.name)
                self.moved_to[cache] += sum(len(each.body) for each in parcel)
