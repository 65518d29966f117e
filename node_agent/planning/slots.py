"""A cache's slots: the flows of all its legs, end to end in one array."""

from collections.abc import Iterable

import numpy as np

from ttlnet.arrays import FloatArray, locate
from ttlnet.model.sharing import Sharing
from ttlnet.model.utility import SlotUtility
from ttlnet.mqtt.messages import Leg, Setup
from ttlnet.scenario.format import Utility

_LINEAR = Utility(kind="beta_fair", beta=0)


def concatenated(parts: Iterable[FloatArray]) -> FloatArray:
    """Per-leg arrays as one; a cache on no path has none."""
    return np.concatenate([np.zeros(0), *parts])


class Slots:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.legs = setup, setup.legs
        self.capacity = setup.capacity
        # A cache without room only relays, and adds nothing to the objective.
        self.stores = bool(setup.capacity and setup.legs)
        self._spans: dict[int, slice] = {}
        self.count = 0
        for leg in self.legs:
            self._spans[leg.demand] = slice(self.count, self.count + len(leg.rate))
            self.count += len(leg.rate)
        content = np.concatenate([np.zeros(0, int), *(leg.content for leg in self.legs)])
        rate = concatenated(leg.rate for leg in self.legs)
        size = concatenated(leg.size for leg in self.legs)
        self.sharing = Sharing(content, size if setup.in_bytes else None)
        # The factor on each slot's utility or cost.
        self.worth = size if setup.utility.per == "byte" else np.ones_like(rate)
        # What a flow's costs are multiplied by.
        self.traffic = rate * self.worth
        # A cost belongs to a whole flow, so it is the edge's, and slots have no utility.
        counts = self.stores and not setup.costs
        discount = self.spread(counts * setup.discount**leg.hops for leg in self.legs)
        self.utility = SlotUtility(
            _LINEAR if setup.costs else setup.utility, rate, discount, self.worth
        )
        self.price_scale = self.utility.least_edge_marginal
        if setup.costs:
            self.price_scale = self.traffic * sum(cost.weight for _, cost in setup.costs)

    def even(self) -> FloatArray:
        """A feasible start that favours no content."""
        equal_room = self.capacity / max(self.count, 1) / self.sharing.slot_room
        return np.minimum(self.spread(1 / leg.path_length for leg in self.legs), equal_room)

    def inherited(self, old: "Slots", values: FloatArray, otherwise: FloatArray) -> FloatArray:
        """The values that the same flows had in `old`."""
        taken, before = otherwise.copy(), {leg.demand: leg for leg in old.legs}
        for leg in self.legs:
            if leg.demand in before:
                index = locate(before[leg.demand].content, leg.content)
                found = index < len(before[leg.demand].content)
                taken[self.of(leg)][found] = values[old.of(leg)][index[found]]
        return taken

    def of(self, leg: Leg) -> slice:
        return self._spans[leg.demand]

    def spread(self, per_leg: Iterable[float]) -> FloatArray:
        """One value for each leg, repeated for its slots."""
        return np.fromiter(per_leg, np.float64).repeat([len(leg.rate) for leg in self.legs])

    def objective(self, hit_probability: FloatArray) -> float:
        """This cache's term of the objective."""
        return float(self.utility.value(hit_probability).sum())
