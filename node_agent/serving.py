"""A cache's copies: serving requests, expiring, and saying what happened."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import BoolArray, FloatArray, IntArray, locate
from ttlnet.messages import Entering, Leg, LegCounts, Promotions, Requests, Serve, Served, Setup
from ttlnet.windows import Level, Moves, Timers, Window, joined, seconds_holding

_NONE = np.zeros(0, np.int64)


class Copies(NamedTuple):
    """What a cache holds for one demand, and until when on the trace's clock."""

    content: IntArray = _NONE
    expiry: FloatArray = np.zeros(0)
    kind: IntArray = _NONE


class Stays(NamedTuple):
    """Spells that copies spend in the cache, and which of them end by expiry."""

    content: IntArray
    start: FloatArray
    end: FloatArray
    kind: IntArray
    expires: BoolArray


def _falls(parcel: Requests) -> tuple[Moves, Moves]:
    """Those after each request, and those of the copies that were held."""
    falls = Moves(parcel.fall_time, parcel.fall_pending, parcel.fall_kind)
    index = np.arange(len(falls.time))
    return falls.pick(index[: len(parcel.time)]), falls.pick(index[len(parcel.time) :])


class _Passage:
    """One leg's view of one window, between its way out and its way in."""

    def __init__(self, window: Window, inner: Requests, timers: Timers, own: Copies) -> None:
        self._window, self._timers = window, timers
        self._returns, inner_falls = _falls(inner)
        self._level = Level(window, self._returns.later(timers.returned))
        # Copies that start the window here, then those that start nearer the user.
        self._held = np.concatenate([own.content, inner.held_content])
        self._held_since = np.concatenate([np.full(len(own.content), -np.inf), inner_falls.time])
        self._held_expiries = joined(
            Moves(own.expiry, window.first_for(own.content), own.kind),
            inner_falls.later(timers.returned),
        )
        promoted = window.promotions.later(timers.promoted)
        time, pending, kind = self._level.falls(joined(promoted, self._held_expiries))
        falls = {"fall_time": time, "fall_pending": pending, "fall_kind": kind}
        self.outward = inner.model_copy(update={"held_content": self._held} | falls)

    def settle(self, promoted: IntArray) -> tuple[IntArray, Stays]:
        """The hits and the stays, given the promotions."""
        window, level = self._window, self._level
        entering = window.promotions.pick(promoted)
        expiries = joined(self._held_expiries, entering.later(self._timers.promoted))
        hits = level.hits(expiries)
        expiries = joined(expiries, level.after_hit.pick(hits))
        content = np.concatenate([self._held, window.content[promoted], window.content[hits]])
        start = np.concatenate([self._held_since, entering.time, self._returns.time[hits]])
        end = np.minimum(expiries.time, window.time[level.hit_by(expiries)])
        return hits, Stays(content, start, end, expiries.kind, end == expiries.time)


def _misses(window: Window, last: Requests) -> IntArray:
    """The requests that the origin serves: it is a level at which nothing expires."""
    after_request, held = _falls(last)
    unheld = window.firsts[~np.isin(window.content[window.firsts], last.held_content)]
    pending = np.concatenate([unheld, held.pending])
    origin = Level(window, after_request._replace(time=np.full(window.size, np.inf)))
    return origin.hits(Moves(np.full(len(pending), np.inf), pending, pending))


def _from_users(entering: Entering, kind: IntArray) -> Requests:
    """Requests as the edge sees them: a hit leaves the copy there, as if it fell back at once."""
    time, pending, _ = Window(entering.time, entering.content, kind).promotions
    return Requests(
        time=time,
        content=entering.content,
        kind_of=kind,
        held_content=_NONE,
        fall_time=time,
        fall_pending=pending,
        fall_kind=kind,
    )


class Serving:
    """With `previous`, it goes on with that one's copies, as of the window that `setup` names."""

    def __init__(self, setup: Setup, sweeps: Sweeps, previous: "Serving | None" = None) -> None:
        self._setup, self._sweeps = setup, sweeps
        # Two windows' worth: one that a lost neighbour never finished is served again.
        kept = previous._copies.get(setup.window, {}) if previous and setup.capacity else {}
        self._copies: dict[int, dict[int, Copies]] = {setup.window: kept}

    def serve(
        self,
        command: Serve,
        timers: Mapping[int, Timers],
        classify: Callable[[Leg, Entering], IntArray],
        limit: int | None = None,
    ) -> Task[Served]:
        """With a `limit`, contents beyond it expire as the window begins."""
        before = self._copies[command.window]
        carried = before if limit is None else _thinned(before, limit, command.start)
        after: dict[int, Copies] = {}
        entering = {entry.demand: entry for entry in command.entering}
        windows: dict[int, Window] = {}
        passages: dict[int, _Passage] = {}
        counts: list[LegCounts] = []
        stays = [(_NONE, np.zeros(0), np.zeros(0))]
        misses = 0

        def look_ahead(leg: Leg, inner: Requests | None) -> Requests:
            if inner is None:
                inner = _from_users(entering[leg.demand], classify(leg, entering[leg.demand]))
            windows[leg.demand] = window = Window(inner.time, inner.content, inner.kind_of)
            if not leg.level:
                return inner
            own = carried.get(leg.demand, Copies())
            if not self._setup.online:
                own = _retimed(own, leg, timers[leg.demand], command.start)
            passages[leg.demand] = _Passage(window, inner, timers[leg.demand], own)
            return passages[leg.demand].outward

        def settle(leg: Leg, outer: Promotions | None) -> Promotions:
            nonlocal misses
            window = windows[leg.demand]
            if outer is None:
                outer = Promotions(request=_misses(window, sent[leg.demand]))
                misses += len(outer.request)
            if not leg.level:
                return outer
            hits, (content, start, end, kind, expires) = passages[leg.demand].settle(outer.request)
            held = (start <= command.end) & (command.end < end)
            after[leg.demand] = Copies(content[held], end[held], kind[held])
            stays.append((content, start, end))
            # A drop, from level 1 or under MCD, is no move.
            pushes = leg.level > 1 and self._setup.policy == "mcdp"
            pushed = content[expires & (end <= command.end) & pushes]
            moves = np.concatenate([window.content[outer.request], pushed])
            counts.append(LegCounts(demand=leg.demand, hits=window.content[hits], moves=moves))
            return Promotions(request=hits)

        sent = yield from self._sweeps.outward(look_ahead)
        yield from self._sweeps.inward(settle)
        self._copies = {command.window: before, command.window + 1: after}
        content, start, end = map(np.concatenate, zip(*stays, strict=True))
        return Served(
            legs=counts,
            misses=misses,
            seconds_holding=seconds_holding(content, start, end, command.start, command.end),
            held=len(np.unique(np.concatenate([_NONE, *(c.content for c in after.values())]))),
        )


def _retimed(copies: Copies, leg: Leg, timers: Timers, now: float) -> Copies:
    """Copies from an earlier plan stay no longer than the present one allows."""
    kind = locate(leg.content, copies.content)
    return Copies(copies.content, np.minimum(copies.expiry, now + timers.promoted[kind]), kind)


def _thinned(copies: dict[int, Copies], limit: int, now: float) -> dict[int, Copies]:
    """All but the `limit` contents that would stay longest expire now."""
    content, expiry, _ = map(np.concatenate, zip(Copies(), *copies.values(), strict=True))
    by_expiry = content[np.argsort(-expiry, kind="stable")]
    kept = by_expiry[np.sort(np.unique(by_expiry, return_index=True)[1])[:limit]]
    return {
        demand: own._replace(expiry=np.where(np.isin(own.content, kept), own.expiry, now))
        for demand, own in copies.items()
    }
