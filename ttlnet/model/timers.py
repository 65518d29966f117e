"""From hit probabilities to finite timers. Arrays are (flows,), for one level of a path.

`above` is the sum of h over the levels nearer the user. `next_up` and `next_down` are the h of the
levels on either side.
"""

import numpy as np

from ttlnet.arrays import BoolArray, FloatArray
from ttlnet.scenario.format import Policy

# Under MCD, a level as likely as the one below it would need an endless timer.
MCD_RATIO = 1 - 1e-6


def ramp(policy: Policy, above: FloatArray, next_up: FloatArray) -> FloatArray:
    """A share too small to need room, in such ratio to the next level's that a copy climbs fast."""
    share = np.minimum(1e-12 * above, next_up * (0.1 if policy == "mcdp" else 1))
    return np.where(above > 0, np.maximum(share, 1e-280), 0.0)


def level_floor(
    policy: Policy,
    hit_probability: FloatArray,
    above: FloatArray,
    next_up: FloatArray,
    floor: float,
) -> FloatArray:
    """The least h that lets a copy pass this level to reach those nearer the user.

    A flow that lives on both sides must cross often, and gets `floor`. One that only has to climb,
    once, gets the ramp.
    """
    below = 1 - above - hit_probability
    crossing = np.minimum(np.minimum(above if policy == "mcdp" else next_up, below), floor)
    return np.maximum(crossing, ramp(policy, above, next_up))


def level_timers(
    hit_probability: FloatArray,
    next_down: FloatArray,
    rate: FloatArray,
    one_chance: BoolArray | bool,
) -> FloatArray:
    """Seconds a copy waits at a level: T_l = log(1 + h_l / h_(l-1)) / λ, and 0 where h_l = 0.

    Below the edge under MCD a copy has `one_chance` to move up: T_l = −log(1 − h_l / h_(l-1)) / λ.
    """
    used = hit_probability > 0
    ratio = np.divide(hit_probability, next_down, out=np.zeros_like(rate), where=used)
    sign = np.where(one_chance, -1.0, 1.0)
    seconds: FloatArray = sign * np.log1p(sign * ratio) / rate
    return seconds
