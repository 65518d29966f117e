"""A cache's slots: the flows of all its legs, end to end in one array."""

from collections.abc import Iterable

import numpy as np

from ttlnet.arrays import FloatArray
from ttlnet.messages import Leg, Setup
from ttlnet.sharing import Sharing
from ttlnet.utility import SlotUtility


def concatenated(parts: Iterable[FloatArray]) -> FloatArray:
    """Per-leg arrays as one; a cache on no path has none."""
    return np.concatenate([np.zeros(0), *parts])


class Slots:
    def __init__(self, setup: Setup) -> None:
        self.legs = setup.legs
        self.capacity = setup.capacity
        # A cache without room only relays, and adds nothing to the objective.
        self.stores = bool(setup.capacity and setup.legs)
        self._spans: dict[int, slice] = {}
        self.count = 0
        for leg in self.legs:
            self._spans[leg.demand] = slice(self.count, self.count + len(leg.rate))
            self.count += len(leg.rate)
        self.sharing = Sharing(np.concatenate([np.zeros(0, int), *(x.content for x in self.legs)]))
        self.utility = SlotUtility(
            setup.utility,
            rate=concatenated(leg.rate for leg in self.legs),
            discount=self.spread(self.stores * setup.discount**leg.hops for leg in self.legs),
        )

    def of(self, leg: Leg) -> slice:
        return self._spans[leg.demand]

    def spread(self, per_leg: Iterable[float]) -> FloatArray:
        """One value for each leg, repeated for its slots."""
        pairs = zip(self.legs, per_leg, strict=True)
        return concatenated(np.full(len(leg.rate), float(value)) for leg, value in pairs)

    def worth(self, hit_probability: FloatArray) -> float:
        """This cache's term of the objective."""
        return float(self.utility.value(hit_probability).sum())
