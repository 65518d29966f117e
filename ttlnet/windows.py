"""MCDP and MCD, for one window of one demand's requests.

A request moves its flow's copy one cache toward the user; an expiry moves it one cache back, or
under MCD through all of them at once.
Passing each move as a message would take a round trip per request. Instead a window crosses the
path twice. On the way out, each cache works out when a copy promoted to it by any request would
fall back. On the way in, it learns which of those promotions happened. The result is exact.
"""

from typing import NamedTuple

import numpy as np

from ttlnet.arrays import FloatArray, IntArray


class Moves(NamedTuple):
    """When each of some copies moves, and the next request of its flow that is still to serve."""

    time: FloatArray
    pending: IntArray

    def pick(self, index: IntArray) -> "Moves":
        return Moves(self.time[index], self.pending[index])


class Window:
    """Requests in order of arrival. The index `size` stands for "no further request"."""

    def __init__(self, time: FloatArray, flow: IntArray, flows: int) -> None:
        self.size = len(time)
        self.flow = flow
        self.time = np.append(time, np.inf)
        order = np.argsort(flow, kind="stable")
        repeats = flow[order[1:]] == flow[order[:-1]]
        following = np.full(self.size, self.size)
        following[order[:-1][repeats]] = order[1:][repeats]
        self.first = np.full(flows, self.size)
        np.minimum.at(self.first, flow, np.arange(self.size))
        self.promotions = Moves(time, following)


class Level:
    """One cache, or the origin, during a window.

    `timer` is (flows,). `returns` says, for each request, when the copy would be back here had
    that request been a hit here. At the edge that is at once: `window.promotions`. With
    `one_chance`, a copy that falls back does not stop here.
    """

    def __init__(
        self, window: Window, timer: FloatArray, returns: Moves, one_chance: bool = False
    ) -> None:
        self._window, self._timer, self._one_chance = window, timer, one_chance
        self._after_hit = self.expiries_on_return(window.flow, returns)
        self._next_hit = np.append(self.hit_by(self._after_hit), window.size)

    def expiries(self, flow: IntArray, arrivals: Moves) -> Moves:
        """When copies that arrive here would expire."""
        return Moves(arrivals.time + self._timer[flow], arrivals.pending)

    def expiries_on_return(self, flow: IntArray, returns: Moves) -> Moves:
        """When copies that fall back to here would expire."""
        return returns if self._one_chance else self.expiries(flow, returns)

    def hit_by(self, expiries: Moves) -> IntArray:
        """The request that finds each copy before it expires, or `size`."""
        in_time = self._window.time[expiries.pending] < expiries.time
        return np.where(in_time, expiries.pending, self._window.size)

    def falls(self, expiries: Moves) -> Moves:
        """When each copy leaves for the origin's side, after any number of hits and returns."""
        size = self._window.size
        last_hit = np.where(self._next_hit < size, self._next_hit, np.arange(size + 1))
        while not np.array_equal(further := last_hit[last_hit], last_hit):
            last_hit = further
        first_hit = self.hit_by(expiries)
        saved = first_hit < size
        time, pending = expiries.time.copy(), expiries.pending.copy()
        time[saved], pending[saved] = self._after_hit.pick(last_hit[first_hit[saved]])
        return Moves(time, pending)

    def hits(self, expiries: Moves) -> IntArray:
        """All the requests served here, in order, given the copies that do come."""
        size = self._window.size
        served = np.zeros(size + 1, dtype=np.bool_)
        served[self.hit_by(expiries)] = True
        # Each pass doubles the length of the runs of hits that have been followed.
        jump = self._next_hit
        while ((reached := jump[served]) < size).any():
            served[reached] = True
            jump = jump[jump]
        return np.flatnonzero(served[:size])


def joined(*moves: Moves) -> Moves:
    """Several sets of moves as one."""
    return Moves(
        np.concatenate([m.time for m in moves]), np.concatenate([m.pending for m in moves])
    )


def seconds_holding(
    content: IntArray, start: FloatArray, end: FloatArray, since: float, until: float
) -> FloatArray:
    """How long a cache held 0, 1, 2, ... contents. Stays of one content share its copy."""
    time = np.concatenate([start, end]).clip(since, until)
    order = np.lexsort((time, np.concatenate([content, content])))
    stored = np.cumsum(np.where(order < len(start), 1, -1)) > 0
    time, change = time[order], np.diff(stored.astype(np.int64), prepend=0)
    order = np.argsort(time, kind="stable")
    held = np.concatenate([[0], np.cumsum(change[order])])
    return np.bincount(held, np.diff(time[order], prepend=since, append=until)).astype(np.float64)
