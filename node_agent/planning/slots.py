"""A cache's slots: the flows of all its visits, end to end in one array."""

from collections.abc import Iterable

import numpy as np

from ttlnet.arrays import FloatArray, locate
from ttlnet.model.sharing import Sharing
from ttlnet.model.utility import SlotUtility
from ttlnet.mqtt.messages import Setup, Visit
from ttlnet.scenario.format import Utility

_LINEAR = Utility(kind="beta_fair", beta=0)


def concatenated(parts: Iterable[FloatArray]) -> FloatArray:
    """Per-visit arrays as one; a cache on no path has none."""
    return np.concatenate([np.zeros(0), *parts])


class Slots:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.visits = setup, setup.visits
        self.capacity = setup.capacity
        # A cache without room only relays, and adds nothing to the objective.
        self.stores = bool(setup.capacity and setup.visits)
        self._spans: dict[int, slice] = {}
        self.count = 0
        for visit in self.visits:
            self._spans[visit.demand] = slice(self.count, self.count + len(visit.rate))
            self.count += len(visit.rate)
        content = np.concatenate([np.zeros(0, int), *(visit.content for visit in self.visits)])
        rate = concatenated(visit.rate for visit in self.visits)
        size = concatenated(visit.size for visit in self.visits)
        self.sharing = Sharing(content, size if setup.in_bytes else None)
        # The factor on each slot's utility or cost.
        self.worth = size if setup.utility.per == "byte" else np.ones_like(rate)
        # What a flow's costs are multiplied by.
        self.traffic = rate * self.worth
        # A cost belongs to a whole flow, so it is the edge's, and slots have no utility.
        counts = self.stores and not setup.costs
        discount = self.spread(counts * setup.discount**visit.hops for visit in self.visits)
        self.utility = SlotUtility(
            _LINEAR if setup.costs else setup.utility, rate, discount, self.worth
        )
        self.price_scale = self.utility.least_edge_marginal
        if setup.costs:
            self.price_scale = self.traffic * sum(cost.weight for _, cost in setup.costs)

    def even(self) -> FloatArray:
        """A feasible start that favours no content."""
        equal_room = self.capacity / max(self.count, 1) / self.sharing.slot_room
        return np.minimum(self.spread(1 / visit.path_length for visit in self.visits), equal_room)

    def inherited(self, old: "Slots", values: FloatArray, otherwise: FloatArray) -> FloatArray:
        """The values that the same flows had in `old`."""
        taken, before = otherwise.copy(), {visit.demand: visit for visit in old.visits}
        for visit in self.visits:
            if visit.demand in before:
                index = locate(before[visit.demand].content, visit.content)
                found = index < len(before[visit.demand].content)
                taken[self.of(visit)][found] = values[old.of(visit)][index[found]]
        return taken

    def of(self, visit: Visit) -> slice:
        return self._spans[visit.demand]

    def spread(self, per_visit: Iterable[float]) -> FloatArray:
        """One value for each visit, repeated for its slots."""
        return np.fromiter(per_visit, np.float64).repeat([len(visit.rate) for visit in self.visits])

    def objective(self, hit_probability: FloatArray) -> float:
        """This cache's term of the objective."""
        return float(self.utility.value(hit_probability).sum())
