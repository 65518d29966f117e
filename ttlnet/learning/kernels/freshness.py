"""How a lifetime, which is in seconds, bears on a copy's worth, which is by age in requests.

A content that is not held has a lifetime too: that of the copy which could have been.
"""

import numpy as np

from ttlnet.compiled import kernel
from ttlnet.learning.records import ALREADY_STALE, WHOLE_SHARE, Record

# Copies that save nothing are still ranked among themselves.
_LEAST_SHARE = 1e-9


@kernel
def renew(state: Record, entry: Record, event: Record) -> None:
    """Start the event's lifetime."""
    entry.expires = np.inf
    if event.lifetime:
        entry.expires = state.time + (event.lifetime if event.lifetime > 0 else 0.0)
    share = min(event.stale_share, 1.0) if event.stale_share > 0 else 0.0
    entry.stale_share = int(np.ceil(WHOLE_SHARE * share))
    entry.fresh_for = entry.expires - state.time
    state.has_lifetimes |= entry.expires < np.inf


@kernel
def is_fresh(state: Record, entry: Record) -> bool:
    return bool(state.time < entry.expires)


@kernel
def stale_share(entry: Record) -> float:
    return float(max(entry.stale_share / WHOLE_SHARE, _LEAST_SHARE))


@kernel
def share_saved(state: Record, entry: Record) -> float:
    """The share of a hit that the copy would save now."""
    return 1.0 if is_fresh(state, entry) else stale_share(entry)


@kernel
def lifetime_left(state: Record, entry: Record) -> float:
    return float(entry.expires - state.time) if is_fresh(state, entry) else ALREADY_STALE


@kernel
def stale_age(state: Record, entry: Record) -> float:
    """The age at which it goes stale, at the recent pace; or went stale, at the pace since."""
    age, left = state.now - entry.last, entry.expires - state.time
    if left > 0:
        return float(age + left / state.mean_gap) if state.mean_gap > 0 else np.inf
    return float(age * entry.fresh_for / (entry.fresh_for - left)) if entry.fresh_for > 0 else 0.0
