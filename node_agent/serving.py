"""A cache's copies: serving requests, expiring, and keeping the books."""

from typing import NamedTuple

import numpy as np

from node_agent.slots import Slots
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import BoolArray, FloatArray, IntArray
from ttlnet.messages import Arrivals, Counts, Leg, Promotions, Requests, Serve
from ttlnet.windows import Level, Moves, Window, joined, seconds_holding


class Stays(NamedTuple):
    """Spells that copies spend in the cache, and which of them have ended by expiry."""

    flow: IntArray
    start: FloatArray
    end: FloatArray
    expired: BoolArray


class _Passage:
    """One leg's view of one window, between its way out and its way in."""

    def __init__(
        self, inner: Requests, timer: FloatArray, expiry: FloatArray, relay: bool, one_chance: bool
    ) -> None:
        self.window = window = Window(inner.time, inner.flow, len(timer))
        falls = Moves(inner.fall_time, inner.fall_pending)
        self._returns = falls.pick(np.arange(window.size))
        self._level = Level(window, timer, self._returns, one_chance)
        # Copies that start the window here, then those that start nearer the user.
        own = np.flatnonzero(np.isfinite(expiry))
        self._held = np.concatenate([own, inner.held_flow])
        inner_falls = falls.pick(window.size + np.arange(len(inner.held_flow)))
        self._held_since = np.concatenate([np.full(len(own), -np.inf), inner_falls.time])
        self._held_expiries = joined(
            Moves(expiry[own], window.first[own]),
            self._level.expiries_on_return(inner.held_flow, inner_falls),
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
        expiries = joined(expiries, level.expiries_on_return(window.flow[hits], returning))

        flow = np.concatenate([self._held, window.flow[promoted], window.flow[hits]])
        start = np.concatenate([self._held_since, entering.time, returning.time])
        end = np.minimum(expiries.time, window.time[level.hit_by(expiries)])
        expired = (end == expiries.time) & (end <= now)
        held = (start <= now) & (now < end)
        expiry[:] = np.nan
        expiry[flow[held]] = end[held]
        return hits, Stays(flow, start, end, expired)


class Serving:
    def __init__(self, slots: Slots, sweeps: Sweeps) -> None:
        self._slots, self._sweeps = slots, sweeps
        # When each slot's copy expires, on the trace's clock; NaN where there is none.
        self._expiry = np.full(slots.count, np.nan)
        self._requests, self._hits, self._moves = np.zeros((3, slots.count))
        self._misses = 0
        self._seconds_holding = np.zeros(slots.sharing.contents + 1)

    def serve(self, command: Serve, timer: FloatArray) -> Task[None]:
        slots = self._slots
        arrivals = {entry.demand: entry for entry in command.arrivals}
        passages: dict[int, _Passage] = {}
        stays = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))]

        def tally(counts: FloatArray, leg: Leg, flows: IntArray) -> None:
            if command.measured:
                counts[slots.of(leg)] += np.bincount(flows, minlength=len(leg.rate))

        def look_ahead(leg: Leg, inner: Requests | None) -> Requests:
            own, inner = slots.of(leg), inner or _from_users(arrivals[leg.demand], leg)
            tally(self._requests, leg, inner.flow)
            passages[leg.demand] = _Passage(
                inner, timer[own], self._expiry[own], not slots.stores, slots.one_chance(leg)
            )
            return passages[leg.demand].outward

        def settle(leg: Leg, outer: Promotions | None) -> Promotions:
            passage = passages[leg.demand]
            if outer is None:
                outer = Promotions(request=passage.misses())
                self._misses += len(outer.request) * command.measured
            if not slots.stores:
                return outer
            expiry = self._expiry[slots.of(leg)]
            hits, (flow, start, end, expired) = passage.settle(outer.request, command.end, expiry)
            stays.append((leg.content[flow], start, end))
            tally(self._moves, leg, passage.window.flow[outer.request])
            # A drop, from level 1 or under MCD, is no move.
            if leg.level > 1 and slots.setup.policy == "mcdp":
                tally(self._moves, leg, flow[expired])
            tally(self._hits, leg, passage.window.flow[hits])
            return Promotions(request=hits)

        yield from self._sweeps.outward(look_ahead)
        yield from self._sweeps.inward(settle)
        if command.measured:
            content, start, end = map(np.concatenate, zip(*stays, strict=True))
            seconds = seconds_holding(content, start, end, command.start, command.end)
            self._seconds_holding[: len(seconds)] += seconds

    def counts(self) -> Counts:
        seconds = self._seconds_holding.copy()
        if not seconds.any():
            # Requests that all came at once leave only the present to report.
            seconds[int(self._slots.sharing.occupancy(1.0 * np.isfinite(self._expiry)))] = 1
        return Counts(
            requests=self._requests,
            hits=self._hits,
            moves=self._moves,
            misses=self._misses,
            seconds_holding=np.trim_zeros(seconds, "b"),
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
