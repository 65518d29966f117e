"""A cache's copies: serving requests, expiring, and keeping the books."""

import numpy as np

from node_agent.slots import Slots
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.mcdp import Level, Moves, Window, joined, stored_seconds
from ttlnet.messages import Arrivals, Counts, Leg, Promotions, Requests, Serve

# The flows of some stays in the cache, when each begins, and when it ends.
Stays = tuple[IntArray, FloatArray, FloatArray]


class _Passage:
    """One leg's view of one window, between its way out and its way in."""

    def __init__(self, inner: Requests, timer: FloatArray, expiry: FloatArray, relay: bool) -> None:
        self.window = window = Window(inner.time, inner.flow, len(timer))
        falls = Moves(inner.fall_time, inner.fall_pending)
        self._returns = falls.pick(np.arange(window.size))
        self._level = Level(window, timer, self._returns)
        # Copies that start the window here, then those that start nearer the user.
        own = np.flatnonzero(np.isfinite(expiry))
        self._held = np.concatenate([own, inner.held_flow])
        inner_falls = falls.pick(window.size + np.arange(len(inner.held_flow)))
        self._held_since = np.concatenate([np.full(len(own), -np.inf), inner_falls.time])
        self._held_expiries = joined(
            Moves(expiry[own], window.first[own]),
            self._level.expiries(inner.held_flow, inner_falls),
        )
        self.outward = inner
        if not relay:
            promoted = self._level.expiries(window.flow, window.promotions)
            time, pending = self._level.falls(joined(promoted, self._held_expiries))
            update = {"held_flow": self._held, "fall_time": time, "fall_pending": pending}
            self.outward = inner.model_copy(update=update)

    def misses(self) -> IntArray:
        """The requests that the origin serves, if it is next: it is a level that never expires."""
        window, outward = self.window, self.outward
        falls = Moves(outward.fall_time, outward.fall_pending)
        forever = np.full(len(window.first), np.inf)
        pending = window.first.copy()
        pending[outward.held_flow] = falls.pending[window.size :]
        return Level(window, forever, falls.pick(np.arange(window.size))).hits(
            Moves(forever, pending)
        )

    def settle(self, promoted: IntArray, now: float, expiry: FloatArray) -> tuple[IntArray, Stays]:
        """The hits and the stays, given the promotions. Sets `expiry` for the copies held `now`."""
        window, level = self.window, self._level
        entering = window.promotions.pick(promoted)
        expiries = joined(self._held_expiries, level.expiries(window.flow[promoted], entering))
        hits = level.hits(expiries)
        returning = self._returns.pick(hits)
        expiries = joined(expiries, level.expiries(window.flow[hits], returning))

        flow = np.concatenate([self._held, window.flow[promoted], window.flow[hits]])
        start = np.concatenate([self._held_since, entering.time, returning.time])
        end = np.minimum(expiries.time, window.time[level.hit_by(expiries)])
        held = (start <= now) & (now < end)
        expiry[:] = np.nan
        expiry[flow[held]] = end[held]
        return hits, (flow, start, end)


class Serving:
    def __init__(self, slots: Slots, sweeps: Sweeps) -> None:
        self._slots, self._sweeps = slots, sweeps
        # When each slot's copy expires, on the trace's clock; NaN where there is none.
        self._expiry = np.full(slots.count, np.nan)
        self._requests, self._hits = np.zeros(slots.count), np.zeros(slots.count)
        self._misses = 0
        self._seconds = self._stored_seconds = 0.0

    def serve(self, command: Serve, timer: FloatArray) -> Task[None]:
        slots = self._slots
        arrivals = {entry.demand: entry for entry in command.arrivals}
        passages: dict[int, _Passage] = {}
        stays: dict[int, Stays] = {}

        def tally(counts: FloatArray, leg: Leg, flows: IntArray) -> None:
            if command.measured:
                counts[slots.of(leg)] += np.bincount(flows, minlength=len(leg.rate))

        def look_ahead(leg: Leg, inner: Requests | None) -> Requests:
            own, inner = slots.of(leg), inner or _from_users(arrivals[leg.demand], leg)
            tally(self._requests, leg, inner.flow)
            passages[leg.demand] = _Passage(inner, timer[own], self._expiry[own], not slots.stores)
            return passages[leg.demand].outward

        def settle(leg: Leg, outer: Promotions | None) -> Promotions:
            passage = passages[leg.demand]
            if outer is None:
                outer = Promotions(request=passage.misses())
                self._misses += len(outer.request) * command.measured
            if not slots.stores:
                return outer
            expiry = self._expiry[slots.of(leg)]
            hits, (flow, start, end) = passage.settle(outer.request, command.end, expiry)
            stays[leg.demand] = (leg.content[flow], start, end)
            tally(self._hits, leg, passage.window.flow[hits])
            return Promotions(request=hits)

        yield from self._sweeps.outward(look_ahead)
        yield from self._sweeps.inward(settle)
        if command.measured and stays:
            content, start, end = map(np.concatenate, zip(*stays.values(), strict=True))
            start, end = (np.clip(time, command.start, command.end) for time in (start, end))
            self._stored_seconds += stored_seconds(content, start, end)
            self._seconds += command.end - command.start

    def counts(self) -> Counts:
        slots = self._slots
        # A trace whose times are all equal has no duration to average over.
        held_now = slots.sharing.occupancy(1.0 * np.isfinite(self._expiry))
        return Counts(
            hits=int(self._hits.sum()),
            misses=self._misses,
            mean_occupancy=self._stored_seconds / self._seconds if self._seconds else held_now,
            utility=slots.worth(self._hits / np.maximum(self._requests, 1)),
        )


def _from_users(arrivals: Arrivals, leg: Leg) -> Requests:
    """Requests as the edge sees them: a hit leaves the copy there, as if it fell back at once."""
    time, pending = Window(arrivals.time, arrivals.flow, len(leg.rate)).promotions
    return Requests(
        time=time,
        flow=arrivals.flow,
        held_flow=np.zeros(0, np.int64),
        fall_time=time,
        fall_pending=pending,
    )
