"""A cache's side of the price rounds. See docs/algorithm.md."""

import math
from typing import NamedTuple

import numpy as np

from node_agent.slots import Slots, concatenated
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray
from ttlnet.messages import Iterate, Leg, PathSums, Phase, Prices, RoundTerms, Start
from ttlnet.prices import Allocation, Bids, EdgeState, allocate_relaxed, allocate_true
from ttlnet.restarts import content_noise, flip
from ttlnet.sharing import ALMOST_ONE

_FIRST_DAMPING = 0.5
# A large tilt tries other contents; a small one only breaks ties.
_TILTS = {"tilt": 0.5, "nudge": 0.03}


class State(NamedTuple):
    """Where a round left the cache. `plan` is its h, made feasible. Arrays are (slots,)."""

    allocation: Allocation
    flow_price: FloatArray
    stiffness: FloatArray
    edges: dict[int, EdgeState]
    plan: FloatArray
    residual: float


class Pricing:
    def __init__(self, name: str, slots: Slots, sweeps: Sweeps) -> None:
        self._slots, self._sweeps = slots, sweeps
        self._random = np.random.default_rng(list(name.encode()))
        even = slots.spread(
            min(1 / x.path_length, slots.capacity / slots.count) for x in slots.legs
        )
        cold = EdgeState.cold(slots.count)
        edges = {x.demand: EdgeState.cold(len(x.rate)) for x in slots.legs if x.inner is None}
        allocation = Allocation(even, 0.0, np.zeros(slots.count))
        self.state = State(allocation, cold.flow_price, cold.stiffness, edges, even, 0.0)
        self.best = self.state
        self.rounds = 0
        self._recent: list[State] = []
        self._forget_momentum()

    def keep(self, index: int | None) -> None:
        """Remember one round of the last command as the best so far."""
        if index is not None:
            self.best = self._recent[index]

    def iterate(self, command: Iterate) -> Task[list[RoundTerms]]:
        self.keep(command.keep)
        if command.start != "continue":
            self._restart(command.start)
        self._recent = []
        terms = []
        for _ in range(command.rounds):
            terms.append((yield from self._round(command.phase)))
            self._recent.append(self.state)
        return terms

    def _forget_momentum(self) -> None:
        count = self._slots.count
        self._price_trend, self._last_move = np.zeros(count), np.zeros(count)
        self._damping = np.full(count, _FIRST_DAMPING)
        self._tilt = np.ones(count)

    def _restart(self, start: Start) -> None:
        slots, best = self._slots, self.best
        self._forget_momentum()
        hit_probability = best.plan
        if slots.stores:
            if start == "flip":
                hit_probability = flip(best.plan, slots.utility, slots.sharing, self._random)
            elif start == "scatter":
                hit_probability = self._random.random(slots.count)
            elif start in _TILTS:
                self._tilt = content_noise(slots.sharing, self._random, _TILTS[start])
        self.state = best._replace(
            allocation=best.allocation._replace(hit_probability=hit_probability),
            stiffness=EdgeState.cold(slots.count).stiffness,
            edges={demand: edge.restarted() for demand, edge in best.edges.items()},
        )

    def _round(self, phase: Phase) -> Task[RoundTerms]:
        slots, old = self._slots, self.state
        allocation, compliance = self._allocate(phase)
        hit_probability = allocation.hit_probability
        moved = np.abs(hit_probability - old.allocation.hit_probability)
        self._sweeps.cache_price = allocation.cache_price
        edges: dict[int, EdgeState] = {}

        def add(leg: Leg, outer: PathSums | None) -> PathSums:
            own = slots.of(leg)
            return PathSums(
                total=hit_probability[own] + (outer.total if outer else 0),
                compliance=compliance[own] + (outer.compliance if outer else 0),
                moved=moved[own] + (outer.moved if outer else 0),
            )

        def price(leg: Leg, inner: Prices | None) -> Prices:
            if inner:
                return inner
            path = sums[leg.demand]
            edge = old.edges[leg.demand].step(path.total, path.compliance, path.moved)
            edges[leg.demand] = edge
            return Prices(flow_price=edge.flow_price, stiffness=edge.stiffness, total=path.total)

        sums = yield from self._sweeps.inward(add)
        prices = (yield from self._sweeps.outward(price)).values()

        flow_price = concatenated(p.flow_price for p in prices)
        stiffness = concatenated(p.stiffness for p in prices)
        copies = np.maximum(concatenated(p.total for p in prices), 1.0)
        relaxed_plan = hit_probability / copies
        plan = slots.sharing.trim(relaxed_plan, slots.capacity)
        residual = float(np.maximum(moved, copies - 1).max(initial=0))
        self._price_trend = flow_price - old.flow_price
        self.state = State(allocation, flow_price, stiffness, edges, plan, residual)
        self.rounds += 1
        return RoundTerms(
            utility=slots.worth(plan),
            relaxed_utility=slots.worth(relaxed_plan),
            ceiling=self._dual_value() if phase == "relaxed" else math.inf,
            stake=float(plan @ slots.utility.marginal(plan)),
            residual=residual,
        )

    def _allocate(self, phase: Phase) -> tuple[Allocation, FloatArray]:
        """Step 1: the new h and ν, and how far each h would yield to a unit of μ."""
        slots, state = self._slots, self.state
        if not slots.stores:
            return state.allocation, np.zeros(slots.count)
        previous, cache_price, paid = state.allocation
        sharing, utility = slots.sharing, slots.utility
        tilt = self._tilt if phase == "relaxed" else 1.0
        if phase == "true" and sharing.occupancy(previous) > slots.capacity:
            # From an overfull start, slots that shield each other would never yield to ν.
            previous = sharing.trim(np.minimum(previous, ALMOST_ONE), slots.capacity)

        marginal, curvature = tilt * utility.marginal(previous), tilt * utility.curvature(previous)
        # A slot pressed against 0 or 1 will not move, and must not slow its flow's price.
        push = marginal - state.flow_price - paid
        pinned = np.abs(push) * np.where(push > 0, previous >= 1, previous <= 0)
        scale = np.maximum(marginal, 0.3 * utility.least_edge_marginal)
        inertia = state.stiffness * scale + 3 * pinned
        if phase == "true":
            inertia += self._damping * cache_price * sharing.shared
        bend = inertia + curvature
        slope = marginal - (state.flow_price + self._price_trend) + bend * previous
        bids = Bids(slope, bend, utility.trusted_minimum(previous))

        if phase == "relaxed":
            allocation = allocate_relaxed(bids, sharing, slots.capacity, cache_price)
        else:
            allocation = allocate_true(bids, sharing, slots.capacity, cache_price, previous)
            # Slots of one content react to each other's old h, and can swing for ever.
            move = allocation.hit_probability - previous
            swung = move * self._last_move < 0
            self._damping = np.clip(self._damping * np.where(swung, 2, 0.85), 0.02, 20)
            self._last_move = move
        return allocation, 1 / (inertia + curvature / 2)

    def _dual_value(self) -> float:
        """This cache's terms of the relaxed problem's dual function, rounded up."""
        slots, state = self._slots, self.state
        surplus = slots.utility.surplus(state.flow_price + state.allocation.paid)
        income = state.allocation.cache_price * slots.capacity
        income += sum(float(edge.flow_price.sum()) for _, edge in sorted(state.edges.items()))
        return float(surplus.sum() + income + 1e-12 * (np.abs(surplus).sum() + income))
