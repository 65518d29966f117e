"""One cache's learner, for a server that meets its events one at a time.

A `key` and a `hint` are whole numbers below 2^63, and a user's request has the hint 0. `source`
numbers the nearer neighbour that an event comes from. `route` numbers the next cache on its path,
or is -1 for the origin.
"""

import struct
from collections import deque
from typing import NamedTuple

import numpy as np

from ttlnet.learning import records
from ttlnet.learning.core import Core, Settings
from ttlnet.learning.records import LINK_PRICE, PRICE_CELLS, UNKNOWN, Records
from ttlnet.scenario.format import Utility

_MOST_QUEUED, _MOST_NOTICES = 512, 4096
# The format's version, and ν. Then comes μ, as float32.
_PRICES, _VERSION = struct.Struct("<Bd"), 1
# What is kept, at each tick, of the figures for requests a second.
_PACE_KEPT = 0.95


class Eviction(NamedTuple):
    """A copy that is not held any more. The cache on its `route` should be told, with the `hint`:
    by an offer of the body if that is `worth_sending`, or else by a notice.
    """

    key: int
    size: int
    route: int
    hint: int
    worth_sending: bool


class Outcome(NamedTuple):
    kept: bool
    evictions: list[Eviction]


class Learner:
    """No decision depends on the unit of time. Making one loads all the compiled code."""

    def __init__(
        self,
        capacity: float,
        *,
        in_bytes: bool = True,
        utility: Utility | None = None,
        discount: float = 1.0,
        link_price: float = LINK_PRICE,
        hands_off: bool = True,
    ) -> None:
        self._core = Core()
        self._settings = Settings(capacity, in_bytes, utility or Utility(), discount, hands_off)
        self._link_price, self._link_prices = link_price, list[float]()
        self._sizes: dict[int, int] = {}
        self._queue: list[tuple[int, int, int, float, int, int, int, int]] = []
        self._notices: deque[Eviction] = deque(maxlen=_MOST_NOTICES)
        self._ticked: tuple[float, int] | None = None
        self._requests = self._seconds = 0.0
        self.resize(capacity)
        Core.load()

    def __contains__(self, key: int) -> bool:
        return key in self._sizes

    @property
    def held(self) -> int:
        return len(self._sizes)

    @property
    def used(self) -> int:
        """In the unit of the capacity."""
        return int(self._core.state["used"])

    def hit(self, key: int, hint: int = 0, source: int = 0) -> None:
        """A request was served from here. It only joins a queue, and never makes a copy leave."""
        self._queue.append((key, 0, hint, 0.0, 0, 0, source, records.HIT))
        if len(self._queue) >= _MOST_QUEUED:
            self._flush()

    def miss(self, key: int, hint: int = 0, source: int = 0) -> int:
        """The hint to send on with a request. The request counts only once it is stored."""
        self._queue.append((key, 0, hint, 0.0, 0, 0, source, records.PEEK))
        _, out = self._core.apply(self._take_queue())
        self._notices += self._evictions(out[:-1])
        return int(out[-1]["hint"])

    def store(
        self, key: int, size: int, hint: int = 0, source: int = 0, route: int = -1
    ) -> Outcome:
        """The response to a miss has come. `hint` is the one that came with the request."""
        return self._arrive(key, size, hint, source, route, records.FETCHED)

    def notice(self, key: int, size: int, hint: int, source: int, route: int = -1) -> None:
        """A nearer cache has let a copy go, and has no body to give."""
        self._add(key, size, hint, source, route, records.NOTICE)
        if len(self._queue) >= _MOST_QUEUED:
            self._flush()

    def offer(self, key: int, size: int, hint: int, source: int, route: int = -1) -> bool:
        """Whether the body of a copy that a nearer cache lets go is wanted, for `receive`."""
        self._add(key, size, hint, source, route, records.ASK)
        return bool(self._flush() & records.WANTED)

    def receive(self, key: int, size: int, hint: int, source: int, route: int = -1) -> Outcome:
        """The body has come. If it is not kept, and has a route, it is among those leaving."""
        if self._sizes.get(key, size) != size:
            self.forget(key)
        return self._arrive(key, size, hint, source, route, records.BODY)

    def forget(self, key: int) -> None:
        """Drop any copy. What was learnt of its requests stays."""
        if self._sizes.pop(key, None) is not None:
            self._add(key, 0, 0, 0, -1, records.FORGET)
            self._flush()

    def resize(self, capacity: float) -> list[Eviction]:
        self._flush()
        self._core.configure(self._settings._replace(capacity=capacity))
        return self._arrive(-1, 0, 0, 0, -1, records.SHRINK).evictions

    def set_link_price(self, route: int, price: float) -> None:
        """For the link to that next cache, in place of `link_price`."""
        self._link_prices += [self._link_price] * (route + 1 - len(self._link_prices))
        self._link_prices[route] = price
        self._core.set_routes({n + 1: (each, n) for n, each in enumerate(self._link_prices)})

    def prices(self) -> bytes:
        """ν and μ, for the nearer caches' `take_prices`."""
        return (
            _PRICES.pack(_VERSION, self.cache_price) + self._core.prices().astype("<f4").tobytes()
        )

    def take_prices(self, route: int, payload: bytes) -> float:
        """Take in what a next cache has published, and give its ν."""
        if len(payload) != _PRICES.size + 4 * PRICE_CELLS or payload[0] != _VERSION:
            raise ValueError(f"these are not prices of version {_VERSION}")
        cache_price: float = _PRICES.unpack_from(payload)[1]
        prices = np.frombuffer(payload, "<f4", offset=_PRICES.size)
        if not (
            0 <= cache_price < np.inf and np.isfinite(prices).all() and prices.min() >= UNKNOWN
        ):
            raise ValueError("the prices are out of range")
        self._know(route)
        self._core.take_prices(route, prices.astype(np.float64))
        return cache_price

    def tick(self, seconds: float) -> None:
        """Apply what is queued, and note the time, by which ν and the timers are reported."""
        self._flush()
        requests = int(self._core.state["now"])
        if self._ticked and requests > self._ticked[1]:
            self._seconds = _PACE_KEPT * self._seconds + seconds - self._ticked[0]
            self._requests = _PACE_KEPT * self._requests + requests - self._ticked[1]
        if not self._ticked or requests > self._ticked[1]:
            self._ticked = seconds, requests

    @property
    def cache_price(self) -> float:
        """ν: the hits a second that one more unit of room would gain."""
        return self._core.cache_price(self._pace)

    def timers(self) -> dict[int, float]:
        """The median seconds that a copy stays after its last event, by its count of requests."""
        return self._core.timers(self._pace)

    @property
    def _pace(self) -> float:
        return self._requests / self._seconds if self._seconds > 0 else 0.0

    def _know(self, route: int) -> None:
        if route >= len(self._link_prices):
            self.set_link_price(route, self._link_price)

    def _add(self, key: int, size: int, hint: int, source: int, route: int, action: int) -> None:
        self._know(route)
        self._queue.append((key, size, hint, 0.0, 0, max(route + 1, 0), source, action))

    def _take_queue(self) -> Records:
        queue, self._queue = self._queue, []
        return np.array(queue, records.EVENT)

    def _flush(self) -> int:
        """Apply events that evict nothing. Gives the flags of the last answer."""
        if not self._queue:
            return 0
        answers, out = self._core.apply(self._take_queue())
        self._notices += self._evictions(out)
        return int(answers[-1]["flags"])

    def _arrive(
        self, key: int, size: int, hint: int, source: int, route: int, action: int
    ) -> Outcome:
        self._add(key, size, hint, source, route, action)
        answers, out = self._core.apply(self._take_queue())
        evictions = self._evictions(out)
        for each in evictions:
            self._sizes.pop(each.key, None)
        if kept := bool(answers[-1]["flags"] & records.HELD):
            self._sizes[key] = size
        else:
            self._sizes.pop(key, None)
        # Notices that this cache passes on go out with the next copies to leave.
        evictions, self._notices = [*self._notices, *evictions], deque(maxlen=_MOST_NOTICES)
        return Outcome(kept, [each for each in evictions if each.key not in self._sizes])

    @staticmethod
    def _evictions(out: Records) -> list[Eviction]:
        return [
            Eviction(key, size, route - 1, hint, action == records.OFFER)
            for key, size, hint, _, _, route, source, action in out.tolist()
            if route or source == records.EVICTED
        ]
