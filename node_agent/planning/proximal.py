"""A cache's side of the proximal price algorithm. See docs/background/algorithm.md."""

import math
from typing import NamedTuple

import numpy as np

from node_agent.planning.paths import Edges, SlotUpdate, by_levels, by_sums
from node_agent.planning.pricing import Pricing, State
from node_agent.planning.slots import Slots
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray, locate
from ttlnet.model.sharing import ALMOST_ONE
from ttlnet.mqtt.messages import Iterate, Phase, RoundTerms, Start
from ttlnet.pricing.allocation import Allocation, Quadratics, allocate_relaxed, allocate_true
from ttlnet.pricing.edge import first_stiffness
from ttlnet.pricing.restarts import content_noise, flip, scatter

_FIRST_DAMPING = 0.5
# A large tilt tries other contents; a small one only breaks ties.
_TILTS = {"tilt": 0.5, "nudge": 0.03}


class Memory(NamedTuple):
    """`price` is what the path charges each slot: μ, in the plain case. `stiffness` is κ."""

    allocation: Allocation
    price: FloatArray
    stiffness: FloatArray
    edges: Edges


class Proximal(Pricing[Memory]):
    """With `previous`, it starts warm: from that one's h and prices, for the flows that remain."""

    def __init__(
        self, name: str, slots: Slots, sweeps: Sweeps, previous: "Proximal | None" = None
    ) -> None:
        plain = slots.setup.policy == "mcdp" and not slots.setup.costs
        self._first_stiffness = np.full(slots.count, first_stiffness(by_level=not plain))
        nothing = np.zeros(slots.count)
        allocation = Allocation(slots.even(), 0.0, nothing)
        super().__init__(slots, sweeps, Memory(allocation, nothing, self._first_stiffness, {}))
        self._random = np.random.default_rng(list(name.encode()))
        self._consult_paths = by_sums if plain else by_levels
        # Curvature changes as h moves, so the edge is told of less. Chained prices need less still.
        self._stated_curvature = 0.5 if plain else 0.25
        self._least_gain = 0.3 * slots.price_scale
        # Most slots of a long path are idle, and together they would still slow its prices.
        self._pinning = slots.spread(3 * max(visit.levels / 4, 1) ** 2.5 for visit in slots.visits)
        self._forget_momentum()
        if previous:
            self._inherit(previous)

    def _inherit(self, previous: "Proximal") -> None:
        slots, old, cold = self._slots, previous._slots, self.state.memory
        _, cache_price, _, (allocation, price, _, edges) = previous.best
        if slots.stores and old.stores:
            h = slots.inherited(old, allocation.hit_probability, cold.allocation.hit_probability)
            if slots.sharing.relaxed_occupancy(h) > slots.capacity * (1 + 1e-9):
                h = slots.sharing.trim(np.minimum(h, ALMOST_ONE), slots.capacity)
            allocation = Allocation(
                h, cache_price, slots.inherited(old, allocation.paid, cold.price)
            )
        else:
            allocation = cold.allocation
        before = {visit.demand: visit.content for visit in old.visits}
        kept = {
            visit.demand: edges[visit.demand].for_flows(
                locate(before[visit.demand], visit.content), slots.traffic[slots.of(visit)]
            )
            for visit in slots.visits
            if visit.inner is None and visit.demand in edges
        }
        memory = Memory(allocation, slots.inherited(old, price, cold.price), cold.stiffness, kept)
        self.state = self.best = State(self.state.plan, allocation.cache_price, 0.0, memory)

    def _forget_momentum(self) -> None:
        count = self._slots.count
        self._price_trend, self._last_move = np.zeros(count), np.zeros(count)
        self._damping = np.full(count, _FIRST_DAMPING)
        self._tilt: FloatArray | None = None
        # The share of the capacity that relaxed rounds may fill, if they are to leave some spare.
        self._usable: float | None = None

    def _restart(self, start: Start) -> None:
        slots, (hit_probability, _, _, best) = self._slots, self.best
        self._forget_momentum()
        if slots.stores:
            worth = slots.utility.marginal(np.full(slots.count, 0.5)) - best.price.clip(max=0)
            if start == "flip":
                hit_probability = flip(
                    hit_probability, worth, slots.sharing, slots.capacity, self._random
                )
            elif start == "scatter":
                hit_probability = scatter(worth, slots.sharing, slots.capacity, self._random)
            elif start in _TILTS:
                self._tilt = content_noise(slots.sharing, self._random, _TILTS[start]) - 1
                self._usable = 1.0 if start == "nudge" and slots.sharing.sized else None
        memory = Memory(
            best.allocation._replace(hit_probability=hit_probability),
            best.price,
            self._first_stiffness,
            {demand: edge.restarted() for demand, edge in best.edges.items()},
        )
        self.state = self.best._replace(memory=memory)

    def _round(self, command: Iterate, index: int) -> Task[RoundTerms]:
        if index == 0 and command.start != "continue":
            self._restart(command.start)
        slots, old = self._slots, self.state.memory
        allocation, compliance = self._allocate(command.phase)
        hit_probability, cache_price, paid = allocation
        moved = np.abs(hit_probability - old.allocation.hit_probability)
        self._sweeps.cache_price = cache_price
        update = SlotUpdate(hit_probability, compliance, moved)
        answer = yield from self._consult_paths(slots, self._sweeps, update, old.edges)

        self._price_trend = answer.price - old.price
        residual = max(float(moved.max(initial=0)), answer.excess)
        memory = Memory(allocation, answer.price, answer.stiffness, answer.edges)
        self.state = State(answer.plan, cache_price, residual, memory)
        ceiling = math.inf
        if command.phase == "relaxed":
            at_edges = sum(edge.dual_value() for _, edge in sorted(answer.edges.items()))
            ceiling = self._dual_value(answer.price + paid, cache_price, at_edges)
        return RoundTerms(
            utility=slots.objective(answer.plan) - answer.cost,
            relaxed_utility=slots.objective(answer.relaxed_plan) - answer.relaxed_cost,
            ceiling=ceiling,
            left_out=slots.setup.reserve.surplus(cache_price),
            stake=float(answer.plan @ (slots.utility.marginal(answer.plan) + np.abs(answer.price))),
            residual=residual,
            cache_price=cache_price,
            # Watchers see only the last round of a command.
            occupancy=slots.sharing.occupancy(answer.plan) if index == command.rounds - 1 else 0,
        )

    def _relaxed_capacity(self, previous: FloatArray) -> float:
        """In some restarts, less the room that sharing will add.

        The weakest contents then leave whole, which they never do under the true occupancy: slots
        that are all at 1 free nothing by yielding one at a time.
        """
        slots = self._slots
        if self._usable is None or not (occupancy := slots.sharing.occupancy(previous)):
            return slots.capacity
        self._usable = (self._usable + slots.sharing.relaxed_occupancy(previous) / occupancy) / 2
        return slots.capacity * self._usable

    def _allocate(self, phase: Phase) -> tuple[Allocation, FloatArray]:
        """Step 1: the new h and ν, and how far each h would yield to a unit of price."""
        slots, (allocation, price, stiffness, _) = self._slots, self.state.memory
        if not slots.stores:
            return allocation, np.zeros(slots.count)
        previous, cache_price, paid = allocation
        sharing, utility = slots.sharing, slots.utility
        if phase == "true" and sharing.occupancy(previous) > slots.capacity:
            # From an overfull start, slots that shield each other would never yield to ν.
            previous = sharing.trim(np.minimum(previous, ALMOST_ONE), slots.capacity)

        marginal = utility.marginal(previous)
        curvature = utility.curvature(previous, marginal)
        # A negative price pays a slot: for saving cost, or for feeding the levels above it.
        gain = marginal - price.clip(max=0)
        if slots.setup.policy == "mcd":
            curvature += utility.paid_curvature(previous, gain - marginal)
        if phase == "relaxed" and self._tilt is not None:
            marginal, curvature = marginal + self._tilt * gain, curvature * (1 + self._tilt)
        # A slot pressed against 0 or 1 will not move, and must not slow its flow's price.
        push = marginal - price - paid
        pinned = np.maximum(push * (previous >= 1), -push * (previous <= 0))
        inertia = stiffness * np.maximum(gain, self._least_gain) + self._pinning * pinned
        if phase == "true":
            inertia += self._damping * cache_price * sharing.slot_room * sharing.shared
        bend = inertia + curvature
        slope = marginal - (price + self._price_trend) + bend * previous
        quadratics = Quadratics(slope, bend, utility.trusted_minimum(previous))

        if phase == "relaxed":
            capacity = self._relaxed_capacity(previous)
            allocation = allocate_relaxed(quadratics, sharing, capacity, cache_price)
        else:
            allocation = allocate_true(quadratics, sharing, slots.capacity, cache_price, previous)
            # Slots of one content react to each other's old h, and can swing for ever.
            move = allocation.hit_probability - previous
            swung = move * self._last_move < 0
            self._damping = np.clip(self._damping * np.where(swung, 2, 0.85), 0.02, 20)
            self._last_move = move
        return allocation, 1 / (inertia + self._stated_curvature * curvature)
