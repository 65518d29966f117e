"""How much of a member's room goes to its siblings' contents. It moves until the two ν agree."""

import math

from node_agent.replay.partition import Partition

FIRST_SHARE = 1 / 8
_LEAST, _MOST = 0.005, 0.9
# A round multiplies the odds of the share by the ratio of the two ν to this power, within a limit.
_POWER, _MOST_STEP = 0.2, 0.15
# A share that holds nothing has no ν to go by, so it creeps back up to try again.
_CREEP = 0.02
_TINY = 1e-300


def next_share(share: float, siblings: Partition, own: Partition) -> float:
    if not siblings.core.state["held"]:
        step = _CREEP if share < FIRST_SHARE else 0.0
    else:
        theirs, ours = (math.log(each.cache_price + _TINY) for each in (siblings, own))
        step = min(max(_POWER * (theirs - ours), -_MOST_STEP), _MOST_STEP)
        # ν is from when a partition was last full. It gets no more until it has used what it has.
        if not (_is_full(siblings, spare=0.2) if step > 0 else _is_full(own, spare=0.05)):
            step = 0.0
    odds = share / (1 - share) * math.exp(step)
    return min(max(odds / (1 + odds), _LEAST), _MOST)


def _is_full(partition: Partition, spare: float) -> bool:
    state = partition.core.state
    return bool(state["used"] + 1 >= (1 - spare) * state["capacity"])
