"""Turning a cache's plan into timers, together with its neighbours."""

from typing import NamedTuple

import numpy as np

from node_agent.slots import Slots, concatenated
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray
from ttlnet.messages import Leg, Levels
from ttlnet.sharing import ALMOST_ONE
from ttlnet.timers import level_floor, mcdp_timers, ramp

# Making room for floors sends some flows to the origin now and then, so they need floors in turn.
_PASSES = 3
# The share of one content by which a cache may run over, so that ramps never displace anything.
_SLACK = 1e-7


class Timers(NamedTuple):
    """Seconds for each slot, and the hit probabilities that they give in the long run."""

    seconds: FloatArray
    hit_probability: FloatArray
    fits: bool


def set_timers(slots: Slots, sweeps: Sweeps, plan: FloatArray, floor: float) -> Task[Timers]:
    """Raise the levels that copies must pass, make room for that, and invert the MCDP formula."""
    limit = slots.capacity + _SLACK * min(slots.capacity, 1)
    levels, yielding = plan, _with_weakest_yielding(slots, plan)
    for _ in range(_PASSES):
        floors = yield from _floors(slots, sweeps, plan, levels, floor)
        levels = np.maximum(plan, floors)
        if slots.sharing.occupancy(levels) > limit:
            levels = slots.sharing.trim(yielding, limit, floors)

    # Per demand, the sums toward the edge and toward the origin, and the outer neighbour's h.
    sides: dict[int, list[Levels]] = {leg.demand: [] for leg in slots.legs}

    def add(leg: Leg, before: Levels | None) -> Levels:
        own = levels[slots.of(leg)]
        before = before or _nothing(leg)
        sides[leg.demand].append(before)
        return Levels(total=before.total + own, nearest=own) if slots.stores else before

    def add_from_origin(leg: Leg, outer: Levels | None) -> Levels:
        if outer is None:
            path = from_edge[leg.demand]
            origin = np.maximum(1 - path.total, ramp(path.total, path.nearest))
            outer = Levels(total=origin, nearest=origin)
        return add(leg, outer)

    from_edge = yield from sweeps.outward(add)
    yield from sweeps.inward(add_from_origin)
    next_down = concatenated(outer.nearest for _, outer in sides.values())
    whole = levels + concatenated(inner.total + outer.total for inner, outer in sides.values())
    kept = levels / whole
    fits = slots.sharing.occupancy(levels) <= limit
    return Timers(mcdp_timers(levels, next_down, slots.utility.rate), kept, fits)


def _nothing(leg: Leg) -> Levels:
    return Levels(total=np.zeros_like(leg.rate), nearest=np.zeros_like(leg.rate))


def _floors(
    slots: Slots, sweeps: Sweeps, plan: FloatArray, levels: FloatArray, floor: float
) -> Task[FloatArray]:
    floors = np.zeros(slots.count)

    def lift(leg: Leg, inner: Levels | None) -> Levels:
        own, inner = slots.of(leg), inner or _nothing(leg)
        if not slots.stores:
            return inner
        floors[own] = level_floor(plan[own], inner.total, inner.nearest, floor)
        level = np.maximum(levels[own], floors[own])
        return Levels(total=inner.total + level, nearest=level)

    yield from sweeps.outward(lift)
    return floors


def _with_weakest_yielding(slots: Slots, plan: FloatArray) -> FloatArray:
    """The plan, with the least valuable always-stored content open to trimming."""
    sharing = slots.sharing
    always = sharing.table(plan).max(axis=0) >= 1
    if not always.any():
        return plan
    worth = sharing.total(plan * slots.utility.marginal(plan))
    weakest = sharing.content == np.where(always, worth, np.inf).argmin()
    return np.where(weakest, np.minimum(plan, ALMOST_ONE), plan)
