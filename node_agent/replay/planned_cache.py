"""A cache's copies under a plan: serving requests, expiring, and saying what happened."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from node_agent.replay.schedules import Copies, Schedule
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import BoolArray, FloatArray, IntArray, locate
from ttlnet.model.windows import Level, Moves, Window, following, joined, occupancy_changes
from ttlnet.mqtt.messages import (
    BytesHeld,
    Entering,
    Promotions,
    Requests,
    Serve,
    Served,
    Setup,
    Visit,
    VisitCounts,
)

_NONE = np.zeros(0, np.int64)


class Stays(NamedTuple):
    """Spells that copies spend in the cache, and which of them end by expiry."""

    content: IntArray
    start: FloatArray
    end: FloatArray
    timer_key: IntArray
    expires: BoolArray


def _falls(parcel: Requests) -> tuple[Moves, Moves]:
    """Those after each request, and those of the copies that were held."""
    falls = Moves(parcel.fall_time, parcel.fall_pending, parcel.fall_kind)
    index = np.arange(len(falls.time))
    return falls.pick(index[: len(parcel.time)]), falls.pick(index[len(parcel.time) :])


class _VisitWindow:
    """One visit's view of one window, between its way out and its way in.

    Unless it `catches` them, copies that fall from a nearer cache pass through at once.
    """

    def __init__(
        self, window: Window, inner: Requests, schedule: Schedule, own: Copies, catches: bool
    ) -> None:
        self._window, self._schedule = window, schedule
        self._returns, inner_falls = _falls(inner)
        after_hit, after_fall = (
            schedule.expiries(moves) if catches else moves for moves in (self._returns, inner_falls)
        )
        self._level = Level(window, after_hit)
        # Copies that start the window here, then those that start nearer the user.
        self._held = np.concatenate([own.content, inner.held_content])
        self._held_since = np.concatenate([np.full(len(own.content), -np.inf), inner_falls.time])
        self._held_expiries = joined(
            Moves(own.expiry, window.first_for(own.content), own.timer_key), after_fall
        )
        promoted = schedule.expiries(window.promotions)
        time, pending, timer_key = self._level.falls(joined(promoted, self._held_expiries))
        falls = {"fall_time": time, "fall_pending": pending, "fall_kind": timer_key}
        self.outward = inner.model_copy(update={"held_content": self._held} | falls)

    def settle(self, promoted: IntArray) -> tuple[IntArray, Stays]:
        """The hits and the stays, given the promotions."""
        window, level = self._window, self._level
        entering = window.promotions.pick(promoted)
        expiries = joined(self._held_expiries, self._schedule.expiries(entering))
        hits = level.hits(expiries)
        expiries = joined(expiries, level.after_hit.pick(hits))
        content = np.concatenate([self._held, window.content[promoted], window.content[hits]])
        start = np.concatenate([self._held_since, entering.time, self._returns.time[hits]])
        end = np.minimum(expiries.time, window.time[level.hit_by(expiries)])
        return hits, Stays(content, start, end, expiries.timer_key, end == expiries.time)


def _misses(window: Window, last: Requests) -> IntArray:
    """The requests that the origin serves: it is a level at which nothing expires."""
    after_request, held = _falls(last)
    unheld = window.firsts[~np.isin(window.content[window.firsts], last.held_content)]
    pending = np.concatenate([unheld, held.pending])
    origin = Level(window, after_request._replace(time=np.full(window.size, np.inf)))
    return origin.hits(Moves(np.full(len(pending), np.inf), pending, pending))


def _from_users(entering: Entering, schedule: Schedule) -> Requests:
    """Requests as the edge sees them: a hit leaves the copy there, as if it fell back at once."""
    timer_key = schedule.timer_keys(entering.content)
    return Requests(
        time=entering.time,
        content=entering.content,
        kind_of=timer_key,
        held_content=_NONE,
        fall_time=entering.time,
        fall_pending=following(entering.content)[0],
        fall_kind=timer_key,
    )


class PlannedCache:
    """With `previous`, it goes on with that one's copies, as of the window that `setup` names."""

    def __init__(
        self, setup: Setup, sweeps: Sweeps, previous: "PlannedCache | None" = None
    ) -> None:
        self._setup, self._sweeps = setup, sweeps
        # Two windows' worth: one that a lost neighbour never finished is served again.
        kept = previous._copies.get(setup.window, {}) if previous and setup.capacity else {}
        self._copies: dict[int, dict[int, Copies]] = {setup.window: kept}

    def serve(self, command: Serve, timer_of: Callable[[Visit], FloatArray]) -> Task[Served]:
        before = self._copies[command.window]
        after: dict[int, Copies] = {}
        entering = {entry.demand: entry for entry in command.entering}
        windows: dict[int, Window] = {}
        visit_windows: dict[int, _VisitWindow] = {}
        counts: list[VisitCounts] = []
        stays = [(_NONE, np.zeros(0), np.zeros(0))]
        misses = 0

        def look_ahead(visit: Visit, inner: Requests | None) -> Requests:
            schedule = Schedule(visit.content, timer_of(visit), command.start)
            inner = inner or _from_users(entering[visit.demand], schedule)
            windows[visit.demand] = window = Window(inner.time, inner.content, inner.kind_of)
            if not visit.level:
                return inner
            own = schedule.resumed(before.get(visit.demand, Copies()))
            catches = not self._setup.one_chance(visit)
            visit_windows[visit.demand] = _VisitWindow(window, inner, schedule, own, catches)
            return visit_windows[visit.demand].outward

        def settle(visit: Visit, outer: Promotions | None) -> Promotions:
            nonlocal misses
            window = windows[visit.demand]
            if outer is None:
                outer = Promotions(request=_misses(window, sent[visit.demand]))
                misses += len(outer.request)
            if not visit.level:
                return outer
            hits, (content, start, end, timer_key, expires) = visit_windows[visit.demand].settle(
                outer.request
            )
            held = (start <= command.end) & (command.end < end)
            after[visit.demand] = Copies(content[held], end[held], timer_key[held])
            stays.append((content, start, end))
            # A drop, from level 1 or under MCD, is no move.
            pushes = visit.level > 1 and self._setup.policy == "mcdp"
            pushed = content[expires & (end <= command.end) & pushes]
            moves = np.concatenate([window.content[outer.request], pushed])
            counts.append(
                VisitCounts(
                    demand=visit.demand, hits=window.content[hits], moves=moves, handed_off=pushed
                )
            )
            return Promotions(request=hits)

        sent = yield from self._sweeps.outward(look_ahead)
        yield from self._sweeps.inward(settle)
        self._copies = {command.window: before, command.window + 1: after}
        content, start, end = map(np.concatenate, zip(*stays, strict=True))
        changed, change, seconds = occupancy_changes(
            content, start, end, command.start, command.end
        )
        held = np.unique(np.concatenate([_NONE, *(copies.content for copies in after.values())]))
        bytes_held = None
        if self._setup.in_bytes:
            filled = np.append(0, np.cumsum(change * self._size_of(changed)))
            bytes_held = BytesHeld(
                byte_seconds=(filled * seconds).sum(),
                peak=filled[seconds > 0].max(initial=0),
                now=self._size_of(held).sum(),
            )
        return Served(
            legs=counts,
            misses=misses,
            seconds_holding=np.bincount(np.append(0, change.cumsum()), seconds).astype(float),
            held=len(held),
            bytes_held=bytes_held,
        )

    def _size_of(self, content: IntArray) -> FloatArray:
        """0 for a content that is not in the plan, whose copy stays no time."""
        visits = self._setup.visits
        known = np.concatenate([_NONE, *(visit.content for visit in visits)])
        return np.concatenate([*(visit.size for visit in visits), np.zeros(1)])[
            locate(known, content)
        ]
