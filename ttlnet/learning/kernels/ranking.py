"""What each copy is worth, and a tournament tree that finds the least.

The tree has two rows, whose second halves are leaves, one for each copy. In WORTH, each node is
the lesser of its two children, and node 1 the root. A value there is the upper half of a float's
bits above the entry's index, so the root names the copy of least worth. A worth changes with age,
so DUE has the time to look at a leaf again. An unused leaf has EMPTY plus the next such leaf.
The first half of DUE has, for each leaf, the bits of the second at which its copy goes stale.
"""

import numpy as np

from ttlnet.compiled import kernel
from ttlnet.learning.kernels.freshness import is_fresh, share_saved, stale_age, stale_share
from ttlnet.learning.kernels.rates import band, count_step, eagerness, horizon_of
from ttlnet.learning.records import BANDS, EDGES, Record, Records

WORTH, DUE = range(2)
# The bits of infinity.
EMPTY = 0x7FF << 52
INDEX = 2**32 - 1
# A copy is due once it is worth less than this many times the dearest that lately left, and this
# many times what it was. One that is about to leave is ranked again if it has risen so much.
_NEAR, _FALLEN, _RISEN = 1.1, 0.8, 1.05
# Due copies are looked for after this many requests for each copy, or once this share of the room
# has gone to new ones. That bounds the room which they can hold too long.
_SWEEP_WAIT, _SWEEP_ROOM = 1 / 4, 1 / 128
# So as not to pause for long, a compact learner ranks only so many again in one sweep, or search.
_MOST_SWEPT, _MOST_SEARCHED = 16_384, 64


@kernel
def room_of(state: Record, entry: Record) -> int:
    return int(entry.size) if state.in_bytes else 1


@kernel
def scale_of(state: Record, entry: Record) -> float:
    """Its worth for a unit of room, as a multiple of its class's worth."""
    value = entry.weight * (float(entry.size) if state.per_byte else 1.0) * entry.worth
    return float(eagerness(entry) * value / room_of(state, entry))


@kernel
def _at_age(row: Record, age: int) -> float:
    b = band(age)
    part = min((age - EDGES[b]) / (EDGES[b + 1] - EDGES[b]), 1.0)
    return float(row.worth[b] * (1 - part) + row.worth[b + 1] * part)


@kernel
def _class_worth(state: Record, row: Record, entry: Record) -> float:
    """Its class's worth at its age, less what it will not be fresh for."""
    age = state.now - entry.last
    worth = _at_age(row, age)
    if entry.expires == np.inf:
        return worth
    if not is_fresh(state, entry):
        return worth * stale_share(entry)
    last = band(int(min(stale_age(state, entry), EDGES[BANDS])))
    if row.worth[last + 1] < worth:
        return worth
    # The worth rests on requests that will come too late.
    best = worth * stale_share(entry)
    for b in range(band(age), last + 1):
        best = max(best, row.gain[b])
    return min(best, worth)


@kernel
def worth_of(state: Record, row: Record, entry: Record) -> float:
    return _class_worth(state, row, entry) * scale_of(state, entry)


@kernel
def _set(nodes: Records, index: int, value: int) -> None:
    while index and nodes[index] != value:
        nodes[index] = value
        value = min(value, nodes[index ^ 1])
        index >>= 1


@kernel
def unrank(entry: Record, tree: Records) -> None:
    _set(tree[WORTH], entry.leaf, EMPTY)
    tree[DUE, entry.leaf] = tree[DUE, entry.leaf - tree.shape[1] // 2] = EMPTY


@kernel
def take_leaf(state: Record, entry: Record, tree: Records) -> None:
    entry.leaf, state.spare = state.spare, tree[DUE, state.spare] - EMPTY


@kernel
def free_leaf(state: Record, entry: Record, tree: Records) -> None:
    unrank(entry, tree)
    tree[DUE, entry.leaf] = EMPTY + state.spare
    state.spare, entry.leaf = entry.leaf, 0


@kernel
def lowest_worth(tree: Records) -> float:
    """As it was when last ranked; infinite if there is no copy."""
    return float(np.int64(tree[WORTH, 1] & ~INDEX).view(np.float64))


@kernel
def rank(state: Record, entries: Records, rows: Records, tree: Records, index: int) -> None:
    entry = entries[index]
    row = rows[entry.row]
    age, scale = state.now - entry.last, scale_of(state, entry)
    worth = _class_worth(state, row, entry)
    near = min(_NEAR * state.dearest / scale, _FALLEN * worth) / share_saved(state, entry)
    b = band(age) + 1
    while b < BANDS and row.worth[b + 1] > near:
        b += 1
    bits = int(np.float64(worth * scale).view(np.int64))
    _set(tree[WORTH], entry.leaf, bits & ~INDEX | index)
    tree[DUE, entry.leaf] = entry.last + (1 << b) if b < BANDS else EMPTY
    if state.has_lifetimes:
        expires = entry.expires if is_fresh(state, entry) else np.inf
        tree[DUE, entry.leaf - tree.shape[1] // 2] = np.float64(expires).view(np.int64)


@kernel
def rank_all(states: Records, entries: Records, rows: Records, tree: Records) -> None:
    """Give every copy a leaf of an empty tree."""
    leaf = tree.shape[1] // 2
    for index in range(len(entries) - 1):
        if entries[index].leaf:
            entries[index].leaf, leaf = leaf, leaf + 1
            rank(states[0], entries, rows, tree, index)
    states[0].spare = leaf


@kernel
def _sweep(state: Record, entries: Records, rows: Records, tree: Records) -> None:
    """Rank again the copies that are due, and those that have gone stale."""
    now, time, due, leaves = state.now, state.time, tree[DUE], tree.shape[1] // 2
    left = _MOST_SWEPT if state.compact else 2 * leaves
    for leaf in range(leaves, 2 * leaves):
        if due[np.uint64(leaf)] <= now and left:
            rank(state, entries, rows, tree, tree[WORTH, leaf] & INDEX)
            left -= 1
    for place in range(leaves if state.has_lifetimes else 0):
        if np.int64(due[np.uint64(place)]).view(np.float64) <= time and left:
            rank(state, entries, rows, tree, tree[WORTH, leaves + place] & INDEX)
            left -= 1
    if left:
        state.swept, state.admitted = now, 0


@kernel
def least(state: Record, entries: Records, rows: Records, tree: Records, limit: float) -> int:
    """The entry of least worth, which the root then has; or -1 if none is below `limit`."""
    waited, searched = state.now - state.swept, 0
    if waited > _SWEEP_WAIT * state.held or state.admitted > _SWEEP_ROOM * state.capacity:
        _sweep(state, entries, rows, tree)
    while lowest_worth(tree) < limit:
        index = int(tree[WORTH, 1] & INDEX)
        worth = worth_of(state, rows[entries[index].row], entries[index])
        if worth <= _RISEN * lowest_worth(tree):
            return index
        if state.compact and searched == _MOST_SEARCHED:
            return index if worth < limit else -1
        rank(state, entries, rows, tree, index)
        searched += 1
    return -1


@kernel
def prospects(state: Record, row: Record, entry: Record, horizon: float) -> tuple[float, float]:
    """For a new copy: the chance of a hit before its timer ends, or that age; and that chance less
    the hits that it displaces meanwhile. A hit counts by the share of it that is saved.
    """
    floor, stale = state.price / scale_of(state, entry), stale_age(state, entry)
    chance = gain = 0.0
    for b in range(BANDS):
        width = EDGES[b + 1] - EDGES[b]
        fresh = min(max((stale - EDGES[b]) / width, 0.0), 1.0)
        worth = (row.worth[b] + row.worth[b + 1]) / 2
        if worth <= floor or EDGES[b] >= horizon:
            break
        within = row.chance[b] * min((horizon - EDGES[b]) / width, 1.0)
        chance += within * fresh
        gain += within * fresh * (1 - floor / worth)
        if fresh < 1 and stale_share(entry) * worth > floor:
            chance += within * (1 - fresh) * stale_share(entry)
            gain += within * (1 - fresh) * (stale_share(entry) - floor / worth)
    return chance, gain


@kernel
def per_mean_body(state: Record, entry: Record, hits: float) -> float:
    """Its hits in the unit of a price: hits of mean worth, for each body of mean size."""
    hits *= entry.worth / state.mean_worth
    return float(hits if state.per_byte else hits * (max(state.mean_size, 1.0) / entry.size))


@kernel
def earns_its_write(state: Record, row: Record, entry: Record) -> bool:
    """Whether to write it now, or to wait for its next request.

    Waiting loses that hit. It saves the write only if the request never comes, in time.
    """
    if not state.write_price or state.written + room_of(state, entry) <= state.capacity:
        return True
    chance, gain = prospects(state, row, entry, state.memory)
    return bool(per_mean_body(state, entry, gain) > state.write_price * (1 - chance))


@kernel
def describe(
    states: Records, entries: Records, rows: Records, held: Records, copies: Records
) -> None:
    """Fill in a copy for each index of `held`. A timer is the age at which worth falls to ν."""
    state = states[0]
    for index in range(len(held)):
        entry, copy = entries[held[index]], copies[index]
        row, floor = rows[entry.row], state.price / scale_of(state, entry)
        copy.key, copy.size, copy.route = entry.key, entry.size, entry.route
        copy.expires = entry.expires
        copy.count_step, copy.weight = count_step(entry.count), entry.weight
        # The learnt rate knows what nearer caches serve, and the count what lasts.
        learnt = row.rate[band(state.now - entry.last)] * eagerness(entry)
        copy.rate = min(learnt, max(entry.count, 1) / horizon_of(state))
        copy.timer, copy.chance = np.inf, 0.0
        for b in range(BANDS):
            start, end = row.worth[b], row.worth[b + 1]
            if end <= floor:
                part = (start - floor) / (start - end) if start > floor else 0.0
                copy.timer = EDGES[b] + part * (EDGES[b + 1] - EDGES[b])
                copy.chance += part * row.chance[b]
                break
            copy.chance += row.chance[b]
