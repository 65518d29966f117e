"""Online mode: prices and timers follow the edges' estimates while serving goes on."""

import math

import numpy as np

from node_agent.proximal import Proximal
from node_agent.slots import Slots, concatenated
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.estimator import BANDS, CELLS, CLASS_TOPS, CLASSES, Estimator, deadlines
from ttlnet.messages import (
    Entering,
    Estimates,
    Iterate,
    Leg,
    Levels,
    RoundTerms,
    Serve,
    Served,
    Setup,
    Tracked,
)
from ttlnet.windows import Timers

_ROUNDS = Iterate(rounds=3, phase="relaxed", start="continue", keep=None, arrivals=[])
# Occupancy is steered, not bounded, so the aim leaves room for error.
_AIM = 0.98
_GAIN = 0.15
_REPAYMENT_WINDOWS = 4


class Learner:
    """With `previous`, it goes on from that one's estimates, prices and timers."""

    def __init__(self, name: str, setup: Setup, sweeps: Sweeps, previous: "Learner | None") -> None:
        self._name, self._setup, self._sweeps = name, setup, sweeps
        known = previous._estimators if previous else {}
        self._estimators: dict[int, Estimator] = {
            leg.demand: known.get(leg.demand) or Estimator(leg.memory)
            for leg in setup.legs
            if leg.inner is None
        }
        self.pricing: Proximal | None = previous.pricing if previous else None
        self.timers = {leg.demand: Timers(*np.zeros((2, CLASSES))) for leg in setup.legs}
        self.hit_probability: FloatArray = np.zeros(CLASSES * len(setup.legs))
        self.occupancy = 0.0
        # The share of its capacity that the cache plans with.
        self._allowance: float = previous._allowance if previous else _AIM
        self._seconds = self._stored_seconds = 0.0
        self._excess = 0
        # Content-seconds spent above the aim and not yet made up for, and a window's usual length.
        self._debt = self._usual_seconds = 0.0

    def limit(self) -> int:
        """The most contents to carry into the next window."""
        owed = self._debt / (_REPAYMENT_WINDOWS * self._usual_seconds) if self._debt > 0 else 0
        return math.ceil(max(self._setup.capacity - owed, 0))

    def classify(self, command: Serve, leg: Leg, entering: Entering) -> IntArray:
        estimator = self._estimators[leg.demand]
        return estimator.observe(entering.time, entering.content, command.start, command.end)

    def tracked(self) -> list[Tracked]:
        return [
            Tracked(demand=d, content=e.content, kind_of=e.kind)
            for d, e in self._estimators.items()
        ]

    def note_occupancy(self, served: Served) -> None:
        seconds = float(served.seconds_holding.sum())
        stored = float(served.seconds_holding @ np.arange(len(served.seconds_holding)))
        self._seconds += seconds
        self._stored_seconds += stored
        self._excess = max(self._excess, served.held - math.ceil(self._setup.capacity))
        self._usual_seconds += (seconds - self._usual_seconds) / _REPAYMENT_WINDOWS
        self._debt = max(self._debt + stored - _AIM * self._setup.capacity * seconds, 0.0)

    def replan(self) -> Task[RoundTerms]:
        """A few price rounds on the latest estimates, with cells for flows, then new timers."""
        self._steer()

        def estimate(leg: Leg, inner: Estimates | None) -> Estimates:
            if inner:
                return inner
            rate, size = self._estimators[leg.demand].cells()
            return Estimates(rate=rate.ravel(), size=size.ravel())

        estimates = yield from self._sweeps.outward(estimate)
        legs = [
            leg.model_copy(
                update={"content": leg.demand * CELLS + np.arange(CELLS), "rate": cells.rate}
            )
            for leg, cells in zip(self._setup.legs, estimates.values(), strict=True)
        ]
        size = concatenated(cells.size for cells in estimates.values())
        # A copy climbs one level a request, so a low count cannot be near the edge.
        usable = concatenated(np.repeat(1.0 * (leg.level - 1 < CLASS_TOPS), BANDS) for leg in legs)
        capacity = self._setup.capacity * self._allowance
        slots = Slots(
            self._setup.model_copy(update={"legs": legs, "capacity": capacity}), size, usable
        )
        pricing = Proximal(self._name, slots, self._sweeps, self.pricing)
        terms = yield from pricing.iterate(_ROUNDS)
        pricing.keep(-1)
        self.pricing, plan = pricing, pricing.best.plan * usable

        def time_level(leg: Leg, inner: Levels | None) -> Levels:
            own = slots.of(leg)
            above = inner.total if inner else np.zeros(CELLS)
            cells, share = size[own].reshape(CLASSES, BANDS), above + plan[own]
            until = deadlines(cells, share.reshape(cells.shape))
            since = deadlines(cells, above.reshape(cells.shape))
            self.timers[leg.demand] = Timers(until, (until - since).clip(0))
            return Levels(total=share, nearest=plan[own])

        yield from self._sweeps.outward(time_level)
        room, whole = ((size * share).reshape(-1, BANDS).sum(axis=1) for share in (plan, 1))
        self.hit_probability = np.divide(room, whole, out=np.zeros_like(room), where=whole > 0)
        return terms[-1]

    def _steer(self) -> None:
        """The plan knows neither that copies climb slowly nor that paths share them. Make up."""
        capacity = self._setup.capacity
        if not (self._seconds and capacity):
            return
        self.occupancy = self._stored_seconds / self._seconds
        self._seconds = self._stored_seconds = 0.0
        error = max(_AIM - (self.occupancy + self._excess) / capacity, -3.0)
        self._excess = 0
        # While room has no price, more of it would change nothing now, and overshoot later.
        if error < 0 or (self.pricing and self.pricing.best.cache_price > 0):
            most = 2.0 * len(self._setup.legs)
            self._allowance = min(max(self._allowance * math.exp(_GAIN * error), 0.01), most)
