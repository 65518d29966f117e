"""The copies in memory. The learner decides which stay."""

import asyncio
import hashlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from node_agent.http.cache.copy import OVERHEAD_BYTES, Copy
from node_agent.http.cache.index import Index
from node_agent.http.cache.recent import Recent
from node_agent.http.cache.routes import LocalRoute, LocalRoutes
from node_agent.http.cache.worth import Worth
from node_agent.http.config import AgentConfig
from node_agent.http.messages import Purge
from node_agent.http.rules.fields import Fields
from node_agent.http.rules.key import Key
from node_agent.http.rules.site import Policy, SiteRules
from node_agent.http.rules.vary import Vary, variant_of
from ttlnet.learning.learner import Eviction, Learner, Outcome

# Longer lists of names are not worth remembering for a URL that is not held.
_LONGEST_VARY = 200
_AT_ONCE = 200

# A request's key, policy and path; and its fields, or a slice's variant.
Lookup = tuple[Key, Policy, LocalRoute, Fields | bytes]


class Arrival(NamedTuple):
    """What the learner is told of a request or a hand-off, besides its content."""

    hint: int
    source: int


class Recording(NamedTuple):
    """Whether no crash could undo the purges so far, and the copies that one of them found."""

    safe: bool
    copies: int


class Store:
    """`on_eviction` hears what the learner lets go. `number_of` is its number for a path."""

    on_eviction: Callable[[Eviction, Copy | None], None]
    number_of: Callable[[LocalRoute], int]
    may_load = False

    def __init__(self, config: AgentConfig, routes: LocalRoutes) -> None:
        self._in_bytes = config.unit == "bytes"
        self.learner = Learner(
            config.capacity,
            in_bytes=self._in_bytes,
            utility=config.utility,
            discount=config.discount,
            hands_off=config.hand_offs,
        )
        for cache, price in config.link_prices.items():
            for number in routes.rests_from(cache):
                self.learner.set_link_price(number, price)
        self.rules, self.worth = SiteRules(config.rules), Worth(config)
        self.copies: dict[int, Copy] = {}
        self.occupancy = self.peak_occupancy = 0
        self.index, self._capacity = Index(), config.capacity
        self._varies: Recent[Vary] = Recent()
        # Keyed, so that no user can make two URLs pass for one content.
        self._salt = hashlib.sha256(b"contents " + config.secret.encode()).digest()
        self._step = max(int(config.capacity / (100 if self._in_bytes else 1000)), 1)
        self.begin_history()

    def begin_history(self) -> None:
        self._seconds_holding: defaultdict[int, float] = defaultdict(float)
        self._since = self.started = time.monotonic()
        self._integral = 0.0

    def find(self, lookup: Lookup) -> Copy | None:
        """One that can be had with no wait."""
        key, policy, _, request = lookup
        if isinstance(request, bytes):
            copy = self.copies.get(self.content(key, request))
        else:
            copy = self.index.find(key, request)
        if copy is None or copy.policy is policy or copy.submit_to(policy):
            return copy
        self.drop([copy])
        return None

    async def load(self, lookup: Lookup) -> Copy | None:
        """One that takes a wait, if this store has any such."""
        return None

    async def recording(self, purge: Purge, seconds: float) -> Recording:
        """Memory has nothing that could outlast a crash."""
        return Recording(True, 0)

    def has(self, lookup: Lookup) -> bool:
        """Whether a lookup is likely to find one."""
        return Store.find(self, lookup) is not None

    async def apply_rules(self) -> None:
        """Drop what they would not have stored. `find` sees to those that are asked for first."""
        for number, copy in enumerate(list(self.copies.values())):
            if not copy.submit_to(self.rules.policy(copy.key.host, copy.key.target)):
                self.drop([copy])
            if number % _AT_ONCE == 0:
                await asyncio.sleep(0)

    def resize(self, capacity: float) -> None:
        self._capacity = capacity
        self._let_go(self.learner.resize(capacity), None)

    def holds(self, copy: Copy) -> bool:
        return self.copies.get(copy.content) is copy

    def could_hold(self, length: int) -> bool:
        return self._capacity >= (length + OVERHEAD_BYTES if self._in_bytes else 1)

    def note_vary(self, key: Key, vary: Vary) -> None:
        """So that the next miss is counted for the content that it will bring."""
        if vary and sum(map(len, vary)) < _LONGEST_VARY:
            self._varies.set(key, vary)
        else:
            self._varies.discard(key)

    def likely_variant(self, key: Key, request: Fields) -> bytes:
        vary = self._varies.get(key)
        return variant_of(vary, request) if vary else b""

    def hint(self, content: int, arrival: Arrival, route: LocalRoute) -> int:
        """What the next cache's learner is told of a miss."""
        return self.learner.miss(content, *arrival, self.worth.on(route)) if route.later else 0

    def hit(self, copy: Copy, arrival: Arrival) -> None:
        self.learner.hit(copy.content, arrival[0], arrival[1])

    def put(self, copy: Copy, arrival: Arrival | None, *, new: bool = True) -> bool:
        """Keep a response if it earns its room, and say so. One that was validated is not `new`.

        With no `arrival`, the request was counted already, and this only renews what is held.
        """
        copy.content = self.content(copy.key, copy.variant)
        held = self.copies.get(copy.content)
        if self._is_outdated(copy) or not (held or arrival):
            return False
        if held and not arrival and (held.size, held.vary) == (copy.size, copy.vary):
            self._remove(held)
            self._add(copy)
            self.learner.renew(copy.content, *self.worth.of(copy)[1:])
            return True
        return self._place(copy, arrival or Arrival(0, 0), self.learner.store)

    def receive(self, copy: Copy, arrival: Arrival) -> None:
        """A hand-off. It never replaces what is held, which may be newer."""
        copy.content = self.content(copy.key, copy.variant)
        if copy.content not in self.copies and not self._of_another_vary(copy):
            self._place(copy, arrival, self.learner.receive)

    def drop(self, copies: Iterable[Copy]) -> int:
        """Says how many of them were held."""
        held = [copy for copy in copies if self.holds(copy)]
        for copy in held:
            self._remove(copy)
            self.learner.forget(copy.content)
        return len(held)

    def expire(self, copies: list[Copy]) -> int:
        now = time.time()
        for copy in copies:
            copy.expire(now)
        return len(copies)

    def history(self) -> tuple[float, dict[int, float]]:
        """The mean occupancy so far, and the seconds spent at each."""
        self._occupy(0)
        mean = self._integral / max(self._since - self.started, 1e-9)
        return mean, dict(self._seconds_holding)

    def content(self, key: Key, variant: bytes, salt: bytes | None = None) -> int:
        """The learner's name for a response, which is the same in every cache."""
        text = b"%b %b %b %d\n%b" % (key.host, key.target, key.site.encode(), key.https, variant)
        digest = hashlib.blake2b(text, key=salt or self._salt, digest_size=8).digest()
        return int.from_bytes(digest) >> 1

    def route_number(self, route: LocalRoute) -> int:
        """The learner's number for where that path's copies are handed off to, or -1."""
        return self.number_of(route)

    def _is_outdated(self, copy: Copy) -> bool:
        """A cache on the way may have answered with a copy that is older than ours."""
        held = self.copies.get(copy.content)
        return bool(held and held.is_fresh(time.time()) and held.date > copy.date)

    def _of_another_vary(self, copy: Copy) -> bool:
        return not copy.is_slice and self.index.vary_of(copy.key) not in (None, copy.vary)

    def _place(self, copy: Copy, arrival: Arrival, decide: Callable[..., Outcome]) -> bool:
        if self._of_another_vary(copy):
            self.drop(self.index.variants(copy.key))
        if held := self.copies.get(copy.content):
            self._remove(held)
        route = self.route_number(copy.route)
        outcome = decide(copy.content, copy.size, *arrival, route, *self.worth.of(copy))
        self._let_go(outcome.evictions, copy)
        if outcome.kept:
            self._add(copy)
        return outcome.kept

    def _let_go(self, evictions: list[Eviction], arriving: Copy | None) -> None:
        for eviction in evictions:
            if copy := self.copies.get(eviction.key):
                self._remove(copy)
            refused = arriving and eviction.key == arriving.content
            self.on_eviction(eviction, arriving if refused else copy)

    def _add(self, copy: Copy) -> None:
        self.copies[copy.content] = copy
        self.index.add(copy)
        self._occupy(copy.size if self._in_bytes else 1)

    def _remove(self, copy: Copy) -> None:
        del self.copies[copy.content]
        self.index.remove(copy)
        self._occupy(-copy.size if self._in_bytes else -1)

    def _occupy(self, change: int) -> None:
        now = time.monotonic()
        seconds, self._since = now - self._since, now
        self._seconds_holding[self.occupancy // self._step * self._step] += seconds
        self._integral += self.occupancy * seconds
        self.occupancy += change
        self.peak_occupancy = max(self.peak_occupancy, self.occupancy)
