"""The paper's upper bound UB, which drops Σh ≤ 1, so that each cache can work out its own term."""

import numpy as np

from ttlnet.arrays import FloatArray
from ttlnet.messages import Reserve
from ttlnet.prices import Bids, allocate_relaxed
from ttlnet.sharing import Sharing
from ttlnet.utility import SlotUtility

_MOST_STEPS = 200


def upper_bound(
    utility: SlotUtility, sharing: Sharing, capacity: float, start: FloatArray, reserve: Reserve
) -> float:
    """Newton's method from a feasible `start`. Gives the dual value, a bound however it ends."""
    hit_probability, price, bound = start, 0.0, np.inf
    for _ in range(_MOST_STEPS):
        marginal = utility.marginal(hit_probability)
        bend = utility.curvature(hit_probability, marginal) + 1e-4 * marginal + 1e-200
        bids = Bids(
            marginal + bend * hit_probability, bend, utility.trusted_minimum(hit_probability)
        )
        hit_probability, price, paid = allocate_relaxed(bids, sharing, capacity, price)
        bound = min(
            bound, float(utility.surplus(paid).sum()) + price * capacity + reserve.surplus(price)
        )
        value = utility.value(hit_probability)
        if bound - value.sum() <= 1e-8 * np.abs(value).sum():
            break
    return bound
