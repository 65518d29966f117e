"""Turning a cache's plan into timers, together with its neighbours."""

from typing import NamedTuple

import numpy as np

from node_agent.planning.slots import Slots
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray
from ttlnet.model.sharing import ALMOST_ONE
from ttlnet.model.timers import MCD_RATIO, level_floor, level_timers, ramp
from ttlnet.mqtt.messages import Levels, Visit

# Making room for floors sends some flows to the origin now and then, so they need floors in turn.
_PASSES = 3
# The share of its largest content by which a cache may run over, so that ramps displace nothing.
_SLACK = 1e-7


class Timing(NamedTuple):
    """Seconds for each slot, and the hit probabilities that they give in the long run."""

    seconds: FloatArray
    hit_probability: FloatArray
    fits: bool


def set_timers(slots: Slots, sweeps: Sweeps, plan: FloatArray, floor: float) -> Task[Timing]:
    """Raise the levels that copies must pass, make room for that, and invert the formula."""
    limit = slots.capacity + _SLACK * min(slots.capacity, np.max(slots.sharing.room, initial=1))
    levels, yielding = plan, _with_weakest_yielding(slots, plan)
    for _ in range(_PASSES):
        floors = yield from _floors(slots, sweeps, plan, levels, floor)
        levels = np.maximum(plan, floors)
        if slots.sharing.occupancy(levels) > limit:
            levels = slots.sharing.trim(yielding, limit, floors)
    if slots.setup.policy == "mcd":
        levels = yield from _strictly_ordered(slots, sweeps, levels)

    next_down, whole = np.zeros(slots.count), np.zeros(slots.count)

    def add(visit: Visit, before: Levels | None) -> Levels:
        own, before = levels[slots.of(visit)], before or _nothing(visit)
        return Levels(total=before.total + own, nearest=own) if slots.stores else before

    def look_down(visit: Visit, outer: Levels | None) -> Levels:
        own, inner = slots.of(visit), from_edge[visit.demand]
        outer = outer or _origin(slots, visit, inner)
        whole[own], next_down[own] = inner.total + outer.total, outer.nearest
        return add(visit, outer)

    from_edge = yield from sweeps.outward(add)
    yield from sweeps.inward(look_down)
    one_chance = slots.spread(map(slots.setup.one_chance, slots.visits)) > 0
    seconds = level_timers(levels, next_down, slots.utility.rate, one_chance)
    return Timing(seconds, levels / whole, slots.sharing.occupancy(levels) <= limit)


def _nothing(visit: Visit) -> Levels:
    return Levels(total=np.zeros_like(visit.rate), nearest=np.zeros_like(visit.rate))


def _origin(slots: Slots, visit: Visit, path: Levels) -> Levels:
    """h₀: what the caches leave, or more. Timers depend on ratios, so more shrinks every h."""
    policy = slots.setup.policy
    share = np.maximum(1 - path.total, ramp(policy, path.total, path.nearest))
    if policy == "mcd" and visit.levels > 1:
        share = np.maximum(share, path.nearest / MCD_RATIO)
    return Levels(total=share, nearest=share)


def _floors(
    slots: Slots, sweeps: Sweeps, plan: FloatArray, levels: FloatArray, floor: float
) -> Task[FloatArray]:
    floors, policy = np.zeros(slots.count), slots.setup.policy

    def lift(visit: Visit, inner: Levels | None) -> Levels:
        own, inner = slots.of(visit), inner or _nothing(visit)
        if not slots.stores:
            return inner
        floors[own] = least = level_floor(policy, plan[own], inner.total, inner.nearest, floor)
        level = np.maximum(levels[own], least)
        return Levels(total=inner.total + level, nearest=level)

    yield from sweeps.outward(lift)
    return floors


def _strictly_ordered(slots: Slots, sweeps: Sweeps, levels: FloatArray) -> Task[FloatArray]:
    """Lower each level below the edge to just under the one beneath it."""
    ordered = levels.copy()

    def cap(visit: Visit, outer: Levels | None) -> Levels:
        own = slots.of(visit)
        outer = outer or Levels(total=np.zeros_like(visit.rate), nearest=np.ones_like(visit.rate))
        if not slots.stores:
            return outer
        if slots.setup.one_chance(visit):
            ordered[own] = np.minimum(levels[own], MCD_RATIO * outer.nearest)
        return Levels(total=outer.total + ordered[own], nearest=ordered[own])

    yield from sweeps.inward(cap)
    return ordered


def _with_weakest_yielding(slots: Slots, plan: FloatArray) -> FloatArray:
    """The plan, with the least valuable always-stored content open to trimming."""
    sharing = slots.sharing
    always = sharing.table(plan).max(axis=0) >= 1
    if not always.any():
        return plan
    worth = sharing.total(plan * slots.price_scale) / sharing.room
    weakest = sharing.content == np.where(always, worth, np.inf).argmin()
    return np.where(weakest, np.minimum(plan, ALMOST_ONE), plan)
