"""The contents that a cache remembers: a hash table that forgets the least requested.

A key lives at its home, or up to that entry's `reach` past it. The last entry is outside the table,
for trying an event out.
"""

import numpy as np

from ttlnet.compiled import kernel
from ttlnet.learning.hints import rough_log2
from ttlnet.learning.records import Record, Records
from ttlnet.prefetch import prefetch

# How many entries a new content looks through for an empty one; fewer once there are few.
_CHOICES, _CHOICES_WHEN_FULL, _FULL = 32, 4, 0.8
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _home(entries: Records, key: int) -> int:
    mixed = np.uint64(key) * _GOLDEN
    mixed = ((mixed ^ (mixed >> np.uint64(32))) * _GOLDEN) >> np.uint64(32)
    return int(np.int64(np.uint32(mixed) % np.uint32(len(entries) - 1)))


@kernel
def _wrapped(entries: Records, index: int) -> int:
    size = len(entries) - 1
    return index if index < size else index - size


@kernel
def expect(entries: Records, key: int) -> None:
    """Have the processor fetch the entries that a search for this key will read."""
    home = _home(entries, key)
    for distance in range(_CHOICES_WHEN_FULL + 1):
        prefetch(entries, _wrapped(entries, home + distance))


@kernel
def find(entries: Records, key: int) -> int:
    """Its index, or -1."""
    home = _home(entries, key)
    for distance in range(entries[home].reach):
        index = _wrapped(entries, home + distance)
        if entries[index].key == key:
            return index
    return -1


@kernel
def holds(entries: Records, key: int) -> bool:
    index = find(entries, key)
    return bool(index >= 0 and entries[index].leaf != 0)


@kernel
def clear(state: Record, entry: Record, key: int) -> None:
    entry.key, entry.size = key, max(int(min(state.mean_size, 1e18)), 1)
    entry.row = entry.leaf = entry.route = entry.holders = entry.stale_share = 0
    entry.count = entry.burst = entry.untold = entry.gap = entry.weight = 0
    entry.worth, entry.expires, entry.fresh_for = 1, np.inf, np.inf


@kernel
def place_for(state: Record, entries: Records, key: int) -> int:
    """An empty entry near the key's home, or else the one there that can best be forgotten."""
    home = _home(entries, key)
    choices = _CHOICES if state.known < _FULL * (len(entries) - 2) else _CHOICES_WHEN_FULL
    best, lowest, distance = -1, np.inf, 0
    octaves_lost = 1.44 / state.memory
    while distance < choices or best < 0:
        entry = entries[_wrapped(entries, home + distance)]
        if not entry.row:
            best = distance
            break
        count = rough_log2(entry.count) - (state.now - entry.last) * octaves_lost
        if count < lowest and not entry.leaf:
            best, lowest = distance, count
        distance += 1
    entries[home].reach = max(entries[home].reach, best + 1)
    return _wrapped(entries, home + best)


@kernel
def rehash(old: Records, entries: Records) -> None:
    """Move every entry to a larger, empty table."""
    for entry in old[:-1]:
        if entry.row:
            home, distance = _home(entries, entry.key), 0
            while entries[_wrapped(entries, home + distance)].row:
                distance += 1
            index = _wrapped(entries, home + distance)
            entry.reach = entries[index].reach
            entries[index] = entry
            entries[home].reach = max(entries[home].reach, distance + 1)
