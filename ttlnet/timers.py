"""From hit probabilities to finite MCDP timers. Arrays are (flows,), for one level of a path."""

import numpy as np

from ttlnet.arrays import FloatArray


def ramp(above: FloatArray, next_up: FloatArray) -> FloatArray:
    """A share too small to need room, and a tenth of the next level's, so a copy climbs at once."""
    share = np.minimum(1e-12 * above, 0.1 * next_up)
    return np.where(above > 0, np.maximum(share, 1e-280), 0.0)


def level_floor(
    hit_probability: FloatArray, above: FloatArray, next_up: FloatArray, floor: float
) -> FloatArray:
    """The least h that lets a copy pass this level to reach those nearer the user.

    `above` is the sum of h over those levels, and `next_up` is the h of the closest. A flow that
    lives on both sides must cross often, and gets `floor`. One that only has to climb, once, gets
    the ramp.
    """
    below = 1 - above - hit_probability
    return np.maximum(np.minimum(np.minimum(above, below), floor), ramp(above, next_up))


def mcdp_timers(hit_probability: FloatArray, next_down: FloatArray, rate: FloatArray) -> FloatArray:
    """Seconds a copy waits at a level: T_l = log(1 + h_l / h_(l-1)) / λ, and 0 where h_l = 0."""
    used = hit_probability > 0
    odds = np.divide(hit_probability, next_down, out=np.zeros_like(rate), where=used)
    return np.log1p(odds) / rate
