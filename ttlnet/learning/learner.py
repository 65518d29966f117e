"""One cache's learner, for a server that meets its events one at a time.

A `key` and a `hint` are whole numbers below 2^63, and a user's request has the hint 0. `source`
numbers the nearer neighbour that an event comes from. `route` numbers the next cache on its path,
or is -1 for the origin.

`worth` is what one hit on a content saves, in any one unit; None means as last said, or else 1.
`lifetime` is the seconds from now for which a copy can be served without asking upstream, and
`stale_share` the share of its worth that it still saves after that, as by a validator.
"""

import struct
import time
from collections import deque
from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ttlnet.arrays import IntArray
from ttlnet.learning import records
from ttlnet.learning.core import Core, Settings
from ttlnet.learning.pending import Event, Pending
from ttlnet.learning.records import ALREADY_STALE, LEAST_WORTH, LINK_PRICE, PRICE_CELLS, UNKNOWN
from ttlnet.scenario.format import Utility

_MOST_NOTICES = 4096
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
    """Only lifetimes depend on the unit of time. Making one loads all the compiled code.

    A disk's has a `write_price`, in the unit of a link's price, and is `compact`: it remembers
    less, so as to hold millions of copies.
    """

    def __init__(
        self,
        capacity: float,
        *,
        in_bytes: bool = True,
        utility: Utility | None = None,
        discount: float = 1.0,
        link_price: float = LINK_PRICE,
        hands_off: bool = True,
        write_price: float = 0.0,
        compact: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if not write_price >= 0:
            raise ValueError(f"the price of a write must be 0 or more, not {write_price}")
        # log(1 + x) bends at one hit a second, so it would make decisions depend on the clock.
        if not utility or utility.kind == "log1p":
            utility = Utility(per=utility.per) if utility else Utility()
        settings = Settings(capacity, in_bytes, utility, discount, hands_off, cuts_echoes=True)
        self._settings = settings._replace(write_price=write_price, compact=compact)
        self._core, self._clock = Core(), clock
        self._pending = Pending(self._core)
        self._link_price, self._link_prices = link_price, list[float]()
        self._notices: deque[Eviction] = deque(maxlen=_MOST_NOTICES)
        self._ticked: tuple[float, int] | None = None
        self._requests = self._seconds = 0.0
        self.resize(capacity)
        Core.load()

    def __contains__(self, key: int) -> bool:
        return self._core.holds(key)

    @property
    def held(self) -> int:
        return self._pending.held

    @property
    def used(self) -> int:
        """In the unit of the capacity."""
        return self._pending.used

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return self._core.nbytes

    def hit(self, key: int, hint: int = 0, source: int = 0) -> None:
        """A request was served from here. It only joins a queue, and never makes a copy leave."""
        if self._pending.add(key, 0, hint, self._clock(), 0, 0, source, records.HIT, 0.0, 0.0, 0.0):
            self._flush()

    def miss(self, key: int, hint: int = 0, source: int = 0, worth: float | None = None) -> int:
        """The hint to send on with a request. The request counts only once it is stored."""
        self._add(records.PEEK, key, 0, hint, source, -1, worth)
        _, sent = self._pending.run()
        forecast = sent.pop()
        if sent:
            self._notices += _evictions(sent)
        return forecast[2]

    def store(
        self,
        key: int,
        size: int,
        hint: int = 0,
        source: int = 0,
        route: int = -1,
        worth: float | None = None,
        lifetime: float = inf,
        stale_share: float = 0.0,
    ) -> Outcome:
        """A request went upstream, and its response has come. `hint` came with the request.

        A held copy of the same size is renewed where it is, and that costs no write.
        """
        self._add(records.FETCHED, key, size, hint, source, route, worth, lifetime, stale_share)
        return self._outcome()

    def notice(
        self,
        key: int,
        size: int,
        hint: int,
        source: int,
        route: int = -1,
        worth: float | None = None,
        lifetime: float = inf,
        stale_share: float = 0.0,
    ) -> None:
        """A nearer cache has let a copy go, and has no body to give."""
        terms = worth, lifetime, stale_share
        if self._add(records.NOTICE, key, size, hint, source, route, *terms):
            self._flush()

    def offer(
        self,
        key: int,
        size: int,
        hint: int,
        source: int,
        route: int = -1,
        worth: float | None = None,
        lifetime: float = inf,
        stale_share: float = 0.0,
    ) -> bool:
        """Whether the body of a copy that a nearer cache lets go is wanted, for `receive`."""
        self._add(records.ASK, key, size, hint, source, route, worth, lifetime, stale_share)
        return bool(self._flush() & records.WANTED)

    def receive(
        self,
        key: int,
        size: int,
        hint: int,
        source: int,
        route: int = -1,
        worth: float | None = None,
        lifetime: float = inf,
        stale_share: float = 0.0,
    ) -> Outcome:
        """The body has come. If it is not kept, and has a route, it is among those leaving."""
        self._add(records.BODY, key, size, hint, source, route, worth, lifetime, stale_share)
        return self._outcome()

    def renew(self, key: int, lifetime: float, stale_share: float = 0.0) -> None:
        """A held copy was refreshed with no request waiting for it."""
        if self._add(records.RENEW, key, lifetime=lifetime, stale_share=stale_share):
            self._flush()

    def forget(self, key: int) -> None:
        """Drop any copy. What was learnt of its requests stays."""
        if key in self:
            self._add(records.FORGET, key)
            self._flush()

    def resize(self, capacity: float) -> list[Eviction]:
        self._flush()
        self._core.configure(self._settings._replace(capacity=capacity))
        self._add(records.SHRINK, -1)
        return self._outcome().evictions

    def standings(self, keys: ArrayLike) -> NDArray[np.uint16]:
        """How well each content is doing, to be saved for `restore`."""
        self._flush()
        return self._core.standings(np.asarray(keys, np.int64))

    def restore(
        self,
        keys: ArrayLike,
        sizes: ArrayLike,
        *,
        worths: ArrayLike | None = None,
        lifetimes: ArrayLike | None = None,
        stale_shares: ArrayLike | None = None,
        standings: ArrayLike | None = None,
    ) -> IntArray:
        """Take back the copies that a disk holds, before any event. Gives those that do not fit.

        Copies without a standing are taken to be in order, the oldest first.
        """
        self._flush()
        copies = np.zeros(np.size(keys), records.EVENT)
        for values in sizes, worths, lifetimes, stale_shares, standings:
            if values is not None and np.shape(values) != copies.shape:
                raise ValueError(f"{np.size(values)} values are not one for each key")
        copies["key"], copies["size"], copies["time"] = keys, np.maximum(sizes, 1), self._clock()
        worths = np.fmax(1.0 if worths is None else worths, LEAST_WORTH)
        copies["worth"] = np.minimum(worths, records.MOST_WORTH)
        if lifetimes is not None:
            copies["lifetime"] = np.where(np.greater(lifetimes, 0), lifetimes, ALREADY_STALE)
        if stale_shares is not None:
            copies["stale_share"] = stale_shares
        saved = np.zeros(len(copies), np.uint16)
        if standings is not None:
            saved[:] = standings
        evicted = self._core.restore(copies, saved)
        self._pending.make_room()
        return evicted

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

    def _add(
        self,
        action: int,
        key: int,
        size: int = 0,
        hint: int = 0,
        source: int = 0,
        route: int = -1,
        worth: float | None = None,
        lifetime: float = inf,
        stale_share: float = 0.0,
    ) -> bool:
        """Says whether the queue is full."""
        self._know(route)
        route = route + 1 if route >= 0 else 0
        if worth is None:
            worth = 0.0
        elif not worth > LEAST_WORTH:
            worth = LEAST_WORTH
        lifetime, now = lifetime or ALREADY_STALE, self._clock()
        return self._pending.add(
            key, size, hint, now, 0, route, source, action, worth, stale_share, lifetime
        )

    def _flush(self) -> int:
        """Apply events that evict nothing. Gives the flags of the last answer."""
        flags, sent = self._pending.run()
        self._notices += _evictions(sent)
        return flags

    def _outcome(self) -> Outcome:
        """Apply the events, of which the last may bring a copy and evict others."""
        flags, sent = self._pending.run()
        evictions = _evictions(sent)
        # Notices that this cache passes on go out with the next copies to leave.
        if self._notices or any(event[6] != records.EVICTED for event in sent):
            evictions = [each for each in (*self._notices, *evictions) if each.key not in self]
            self._notices.clear()
        return Outcome(bool(flags & records.HELD), evictions)


def _evictions(sent: list[Event]) -> list[Eviction]:
    return [
        Eviction(key, size, route - 1, hint, action == records.OFFER)
        for key, size, hint, _, _, route, source, action, _, _, _ in sent
        if route or source == records.EVICTED
    ]
