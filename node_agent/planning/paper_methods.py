"""The paper's two methods, to compare with. See docs/background/methods.md."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from node_agent.planning.pricing import Pricing, State
from node_agent.planning.slots import Slots, concatenated
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray
from ttlnet.model.sharing import ALMOST_ONE
from ttlnet.mqtt.messages import Iterate, Levels, PlainPrices, RoundTerms, Visit


class Memory(NamedTuple):
    """Each slot's h and μ, and the requests for its flow that no step has used yet."""

    hit_probability: FloatArray
    flow_price: FloatArray
    requests: FloatArray


class _PaperMethod(Pricing[Memory]):
    def __init__(self, slots: Slots, sweeps: Sweeps) -> None:
        super().__init__(slots, sweeps, Memory(slots.even(), *np.zeros((2, slots.count))))
        self._method = slots.setup.method
        # The paper's steps are for contents of size and worth 1, so these are their units.
        self._mean_room = float(np.mean(slots.sharing.slot_room)) if slots.count else 1.0
        self._price_unit = float(slots.worth.mean()) / self._mean_room if slots.count else 1.0

    @abstractmethod
    def _move(self) -> tuple[FloatArray, float]:
        """The cache's new h and ν."""

    @abstractmethod
    def _flow_price(self, old: FloatArray, excess: FloatArray, worth: FloatArray) -> FloatArray:
        """The edge's new μ, from Σh − 1."""

    def _slot_price(self) -> FloatArray:
        sharing, (_, cache_price, _, (previous, flow_price, _)) = self._slots.sharing, self.state
        return cache_price * sharing.slot_room * sharing.alone(previous) + flow_price

    def _round(self, command: Iterate, index: int) -> Task[RoundTerms]:
        slots, old = self._slots, self.state.memory
        hit_probability, cache_price = self._move() if slots.stores else (old.hit_probability, 0.0)
        self._sweeps.cache_price = cache_price
        arrivals = {entry.demand: entry.flow[entry.time == index] for entry in command.arrivals}
        plan = np.zeros(slots.count)

        def add(visit: Visit, outer: Levels | None) -> Levels:
            own = hit_probability[slots.of(visit)]
            return Levels(total=own + (outer.total if outer else 0), nearest=own)

        def price(visit: Visit, inner: PlainPrices | None) -> PlainPrices:
            own = slots.of(visit)
            inner = inner or PlainPrices(
                flow_price=self._flow_price(
                    old.flow_price[own], sums[visit.demand].total - 1, slots.worth[own]
                ),
                requests=np.bincount(
                    arrivals.get(visit.demand, []), minlength=len(visit.rate)
                ).astype(float),
                unclaimed=np.ones_like(visit.rate),
            )
            # Neither method keeps Σh ≤ 1 on the way, so the caches nearer the user get first claim.
            plan[own] = np.minimum(hit_probability[own], inner.unclaimed)
            return inner.model_copy(update={"unclaimed": inner.unclaimed - plan[own]})

        sums = yield from self._sweeps.inward(add)
        prices = (yield from self._sweeps.outward(price)).values()
        flow_price = concatenated(each.flow_price for each in prices)
        requests = concatenated(each.requests for each in prices)
        sharing = slots.sharing
        overfull = (sharing.occupancy(hit_probability) - slots.capacity) / self._mean_room
        change = np.maximum(np.abs(hit_probability - old.hit_probability), hit_probability - plan)
        # A price on room that is left over is as far from a solution as an excess is.
        spare = concatenated(each.unclaimed for each in prices) * (flow_price > 0)
        spare *= slots.spread(visit.outer is None for visit in slots.visits)
        errors = (
            change.max(initial=0),
            spare.max(initial=0),
            abs(overfull) if cache_price else overfull,
        )
        residual = float(max(errors))
        if sharing.occupancy(plan) > slots.capacity:
            plan = sharing.trim(np.minimum(plan, ALMOST_ONE), slots.capacity)
        self.state = State(
            plan, cache_price, residual, Memory(hit_probability, flow_price, requests)
        )

        # Any split of ν among a content's slots proves a ceiling; this one is usually tight.
        marginal = slots.utility.marginal(hit_probability)
        paid = cache_price * sharing.slot_room * sharing.shares((marginal - flow_price).clip(0))
        at_edges = sum(
            float(flow_price[slots.of(x)].sum()) for x in slots.visits if x.inner is None
        )
        utility = slots.objective(plan)
        return RoundTerms(
            utility=utility,
            relaxed_utility=utility,
            ceiling=self._dual_value(flow_price + paid, cache_price, at_edges),
            stake=float(plan @ slots.utility.marginal(plan)),
            residual=residual,
            cache_price=cache_price,
            occupancy=sharing.occupancy(plan),
        )


class PaperDual(_PaperMethod):
    """Algorithm 1: h maximises the Lagrangian, then ν and μ take a step along their constraints."""

    def _move(self) -> tuple[FloatArray, float]:
        slots = self._slots
        hit_probability = slots.utility.best_response(self._slot_price())
        excess = (slots.sharing.occupancy(hit_probability) - slots.capacity) / self._mean_room
        step = self._method.cache_step * self._price_unit * excess
        return hit_probability, max(self.state.cache_price + step, 0.0)

    def _flow_price(self, old: FloatArray, excess: FloatArray, worth: FloatArray) -> FloatArray:
        return np.maximum(old + self._method.flow_step * worth * excess, 0.0)


class PaperPrimal(_PaperMethod):
    """Each request moves its flow's h up the gradient of the utility less two penalties.

    An excess x over a limit B costs x − B·log(1 + x/B), whose slope x/(B + x) acts as a price.
    """

    def _move(self) -> tuple[FloatArray, float]:
        slots, (previous, _, requests) = self._slots, self.state.memory
        gradient = (slots.utility.marginal(previous) - self._slot_price()) / slots.worth
        step = self._method.step * requests * gradient
        hit_probability = np.clip(previous + step, slots.utility.trusted_minimum(previous), 1)
        excess = max(slots.sharing.occupancy(hit_probability) - slots.capacity, 0.0)
        penalty = self._method.penalty * self._price_unit
        return hit_probability, penalty * excess / (slots.capacity + excess)

    def _flow_price(self, old: FloatArray, excess: FloatArray, worth: FloatArray) -> FloatArray:
        over: FloatArray = excess.clip(0)
        return self._method.penalty * worth * over / (1 + over)
