"""How well a copy is doing, in 16 bits that can be saved with it; and taking copies back.

The upper byte is the copy's count and the lower its age, each as a logarithm. 0 means unknown.
"""

from ttlnet.compiled import kernel
from ttlnet.learning import records
from ttlnet.learning.hints import rough_log2
from ttlnet.learning.kernels.classes import enrol, faded_count
from ttlnet.learning.kernels.freshness import renew
from ttlnet.learning.kernels.ranking import room_of
from ttlnet.learning.kernels.table import clear, expect, find, place_for
from ttlnet.learning.records import Record, Records

_STEPS_PER_OCTAVE = 8
_AHEAD = 8


@kernel
def _code(value: float) -> int:
    return min(int(_STEPS_PER_OCTAVE * rough_log2(max(value, 1.0)) + 0.5), 254) + 1


@kernel
def _value(code: int) -> float:
    octaves, steps = divmod(max(code - 1, 0), _STEPS_PER_OCTAVE)
    return (1 << octaves) * (1 + steps / _STEPS_PER_OCTAVE)


@kernel
def tell(states: Records, entries: Records, keys: Records, standings: Records) -> None:
    state = states[0]
    for number in range(len(keys)):
        expect(entries, keys[min(number + _AHEAD, len(keys) - 1)])
        index, standings[number] = find(entries, keys[number]), 0
        if index >= 0:
            entry = entries[index]
            count, age = faded_count(state, entry), state.now - entry.last
            standings[number] = _code(count) << 8 | _code(age + 1)


@kernel
def _age(standing: int, newer: int) -> int:
    """A copy without a standing is as old as there are copies after it."""
    return int(_value(standing & 255)) - 1 if standing else newer


@kernel
def _note_means(state: Record, entry: Record) -> None:
    share = 1 / state.held
    state.mean_size += share * (entry.size - state.mean_size)
    state.mean_worth += share * (entry.worth - state.mean_worth)
    state.mean_weight = 1


@kernel
def take_back(
    states: Records, entries: Records, rows: Records, copies: Records, standings: Records
) -> int:
    """Put copies, given as events, in a table that has room. They are then still to be ranked.

    Gives how many it has done: it stops early if `rows` must grow.
    """
    state = states[0]
    if not state.held:
        for number in range(len(copies)):
            state.now = max(state.now, _age(standings[number], len(copies) - 1 - number))
        state.fitted_now = state.swept = state.now
    for number in range(len(copies)):
        copy, standing = copies[number], standings[number]
        expect(entries, copies[min(number + _AHEAD, len(copies) - 1)].key)
        if state.rows == len(rows):
            return number
        entry, state.time = entries[place_for(state, entries, copy.key)], copy.time
        state.known += not entry.row
        clear(state, entry, copy.key)
        entry.size, entry.worth = copy.size, copy.worth
        entry.count, entry.weight, entry.hops = _value(standing >> 8), 1, 0
        entry.last = state.now - _age(standing, len(copies) - 1 - number)
        renew(state, entry, copy)
        enrol(state, entry, rows, records.FROM_USER, 0, 0, 0)
        entry.leaf = 1
        state.held += 1
        state.used += room_of(state, entry)
        state.written += room_of(state, entry)
        _note_means(state, entry)
    return len(copies)
