"""The learner's loop over events: what is kept, what leaves, and what is handed off."""

import numpy as np

from ttlnet.compiled import kernel
from ttlnet.learning import hints, records
from ttlnet.learning.hints import unpacked
from ttlnet.learning.kernels.classes import classify, hint_for, refit
from ttlnet.learning.kernels.freshness import is_fresh, renew, share_saved, stale_share
from ttlnet.learning.kernels.hand_offs import address, is_wanted, let_go, passes_on
from ttlnet.learning.kernels.ranking import (
    INDEX,
    WORTH,
    earns_its_write,
    free_leaf,
    least,
    lowest_worth,
    rank,
    room_of,
    take_leaf,
    unrank,
    worth_of,
)
from ttlnet.learning.kernels.rates import band, expose
from ttlnet.learning.kernels.table import clear, expect, find, place_for
from ttlnet.learning.records import Record, Records

# The table has room for this many contents for each copy held, and for this many at least.
_KNOWN_PER_COPY, LEAST_KNOWN = 8, 65_536
# ν follows the last so many evictions, the means so many requests, and the pace so many.
_EVICTIONS, _REQUESTS, _PACED = 50, 10_000, 1_000
# How many events early an entry is fetched from memory.
_AHEAD = 4


@kernel
def table_is_small(state: Record, size: int) -> bool:
    """Past the least size, a compact learner's table grows only with its tree."""
    wanted = max(LEAST_KNOWN, 0 if state.compact else _KNOWN_PER_COPY * state.held)
    return bool(2 * state.known >= size and size < wanted)


@kernel
def _release(state: Record, entry: Record, tree: Records) -> None:
    free_leaf(state, entry, tree)
    state.held -= 1
    state.used -= room_of(state, entry)


@kernel
def _admit(state: Record, entries: Records, rows: Records, tree: Records, index: int) -> None:
    take_leaf(state, entries[index], tree)
    room = room_of(state, entries[index])
    state.held += 1
    state.used += room
    state.admitted += room
    state.written += room
    rank(state, entries, rows, tree, index)


@kernel
def _evict(
    state: Record,
    entry: Record,
    tree: Records,
    routes: Records,
    prices: Records,
    cause: Record,
    out: Records,
) -> None:
    _release(state, entry, tree)
    sent = out[state.sent]
    state.sent += 1
    address(state, sent, entry, cause, records.NOTICE)
    let_go(state, entry, routes, prices, sent, True)
    sent.source = records.EVICTED


@kernel
def _make_room(
    state: Record,
    entries: Records,
    rows: Records,
    tree: Records,
    out: Records,
    room: int,
    worth: float,
) -> int:
    """Choose copies of less than `worth` that free `room`, and list their entries in `out`.

    Gives their number; or -1, with all as it was, if there are not enough.
    """
    excess, count, dearest = state.used + room - state.capacity, 0, 0.0
    while excess > 0:
        index = least(state, entries, rows, tree, worth)
        if index < 0:
            break
        dearest = lowest_worth(tree)
        unrank(entries[index], tree)
        excess -= room_of(state, entries[index])
        out[state.sent + count].key = index
        count += 1
    if excess > 0:
        for place in range(state.sent, state.sent + count):
            rank(state, entries, rows, tree, out[place].key)
    elif count:
        state.dearest = max(state.dearest * (1 - 0.5 / (state.held + 20)), dearest)
    if count or excess > 0:
        # The least that stays, which may be the newcomer.
        margin = lowest_worth(tree)
        if margin < np.inf and not is_fresh(state, entries[tree[WORTH, 1] & INDEX]):
            # Stale copies only wait to be replaced, and tell nothing of what room is worth.
            margin = max(margin, state.dearest)
        margin = margin if excess > 0 else min(margin, worth)
        if not state.price and margin < np.inf:
            state.price = margin
        elif margin < np.inf:
            # Near enough a geometric mean, which a few worthless copies do not pull to 0.
            state.price *= 1 + 2 * (margin - state.price) / (margin + state.price) / _EVICTIONS
    elif 2 * state.used < state.capacity:
        # With room to spare, as after a purge, room costs nothing.
        state.price *= 1 - 1 / _EVICTIONS if state.price > 1e-200 else 0.0
    return -1 if excess > 0 else count


@kernel
def _forecast(state: Record, entries: Records, rows: Records, event: Record, index: int) -> int:
    """The hint for a miss of unknown size, with the largest size that would be kept."""
    entry = entries[-1]
    if index >= 0:
        entries[-1] = entries[index]
    else:
        clear(state, entry, event.key)
        entry.worth = state.mean_worth
    _take_terms(state, entry, event)
    classify(state, entry, rows, event, True)
    worth, largest = worth_of(state, rows[entry.row], entry), np.inf
    if state.in_bytes and not state.per_byte and state.price:
        largest = entry.size * worth / state.price
    elif worth <= state.price:
        largest = 0.0
    if state.in_bytes:
        largest = min(max(largest, state.capacity - state.used), state.capacity)
    elif state.capacity < 1:
        largest = 0.0
    return hint_for(state, entry, False, max(largest, unpacked(event.hint, hints.THRESHOLD)))


@kernel
def _take_worth(entry: Record, event: Record) -> None:
    if event.worth > 0:
        entry.worth = min(max(event.worth, records.LEAST_WORTH), records.MOST_WORTH)


@kernel
def _take_terms(state: Record, entry: Record, event: Record) -> None:
    _take_worth(entry, event)
    renew(state, entry, event)


@kernel
def _must_refetch(state: Record, entry: Record, action: int) -> bool:
    return action == records.FETCHED or (action == records.REQUEST and not is_fresh(state, entry))


@kernel
def _note_request(state: Record, entry: Record, knows_worth: bool) -> None:
    share = 1 / min(state.now, _REQUESTS)
    state.mean_size += share * (entry.size - state.mean_size)
    state.mean_weight += share * (entry.weight - state.mean_weight)
    if knows_worth:
        state.mean_worth += share * (entry.worth - state.mean_worth)
    if state.events > 1:
        gap = max(state.time - state.asked, 0.0)
        state.mean_gap += (gap - state.mean_gap) / min(state.events - 1, _PACED)
    state.asked = state.time


@kernel
def _learn(
    state: Record, entries: Records, rows: Records, tree: Records, event: Record, index: int
) -> int:
    """Take in an event for the entry at `index`, or -1 if there is none. Gives the index."""
    action = event.action
    is_request = action == records.REQUEST or action == records.HIT or action == records.FETCHED
    state.events += 1
    state.now += is_request
    is_new = index < 0
    if is_new:
        index = place_for(state, entries, event.key)
    entry = entries[index]
    if entry.row:
        expose(state, rows[entry.row], entry, 1.0)
    else:
        state.known += 1
    if is_new:
        clear(state, entry, event.key)
    elif is_request:
        saved = share_saved(state, entry)
        if action == records.FETCHED and entry.leaf and entry.expires < np.inf:
            saved = stale_share(entry)
        rows[entry.row].hits[band(state.now - entry.last - 1)] += saved
    # What a nearer cache lets go does not replace the copy here.
    if action != records.HIT and (not entry.leaf or _must_refetch(state, entry, action)):
        _take_terms(state, entry, event)
    elif is_request:
        _take_worth(entry, event)
    if action != records.HIT:
        entry.route = event.route
        entry.size = entry.size if entry.leaf else max(event.size, 1)
    classify(state, entry, rows, event, is_request)
    if is_request:
        _note_request(state, entry, action != records.HIT or entry.leaf != 0)
    if entry.leaf:
        rank(state, entries, rows, tree, index)
    return index


@kernel
def apply(
    states: Records,
    entries: Records,
    rows: Records,
    tree: Records,
    routes: Records,
    prices: Records,
    events: Records,
    answers: Records,
    out: Records,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Answer the events from `start`, and add to `out` those for the next caches.

    Gives where it stopped, which is before `stop` when an array must grow, and `out`'s length.
    """
    state = states[0]
    if not start:
        state.sent = 0
    for number in range(start, stop):
        if (
            table_is_small(state, len(entries) - 1)
            or state.rows == len(rows)
            or 2 * state.held == tree.shape[1]
        ):
            return number, state.sent
        expect(entries, events[min(number + _AHEAD, stop - 1)].key)
        event, flags = events[number], 0
        action, state.time = event.action, event.time
        if state.events >= state.next_fit:
            refit(state, entries, rows, tree)
        index = -1 if action == records.SHRINK else find(entries, event.key)
        has_body, was_fresh = action == records.FETCHED or action == records.BODY, True
        if index >= 0 and entries[index].leaf:
            was_fresh = is_fresh(state, entries[index])
            if action == records.FORGET or (has_body and event.size != entries[index].size):
                _release(state, entries[index], tree)
            elif action == records.RENEW:
                _take_terms(state, entries[index], event)
                rank(state, entries, rows, tree, index)
        if action == records.PEEK:
            out[state.sent].hint = _forecast(state, entries, rows, event, index)
            state.sent += 1
        elif action < records.BODY or (action == records.BODY and index < 0):
            index = _learn(state, entries, rows, tree, event, index)
        elif action == records.BODY and not entries[index].leaf:
            _take_terms(state, entries[index], event)

        # A miss goes on before the copies that it evicts, so its place in `out` is set aside.
        entry, forward, arrives = entries[index], -1, False
        if action == records.PEEK or action > records.BODY:
            pass
        elif entry.leaf and action != records.REQUEST:
            flags = records.HELD | records.RENEWED * (action == records.FETCHED)
        elif entry.leaf and was_fresh:
            flags = records.HELD | records.SERVED
        elif action == records.REQUEST:
            # A stale copy is renewed where it is.
            flags = (records.HELD | records.RENEWED) * (entry.leaf != 0)
            forward, arrives = state.sent, not entry.leaf
            state.sent += 1
        elif has_body:
            entry.size, entry.route, arrives = max(event.size, 1), event.route, True
            entry.untold *= action == records.BODY
        elif action != records.HIT:
            wanted = is_wanted(state, rows[entry.row], entry, routes, prices, event.hint)
            flags = records.WANTED * (wanted and action != records.NOTICE)
            arrives = wanted and action == records.OFFER

        room, worth, leaving, fits = 0, np.inf, -1, False
        if arrives:
            room, worth = room_of(state, entry), worth_of(state, rows[entry.row], entry)
            fits = room <= state.capacity and earns_its_write(state, rows[entry.row], entry)
        if action == records.SHRINK or fits:
            leaving = _make_room(state, entries, rows, tree, out, room, worth)
        for _ in range(leaving):
            _evict(state, entries[out[state.sent].key], tree, routes, prices, event, out)
        if arrives and leaving >= 0:
            _admit(state, entries, rows, tree, index)
            flags |= records.ADMITTED | records.HELD

        if forward >= 0:
            address(state, out[forward], entry, event, records.REQUEST)
            out[forward].lifetime = event.lifetime
            held_nearer = entry.leaf != 0 or bool(event.hint & hints.HELD_NEARER)
            out[forward].hint = hint_for(state, entry, held_nearer, 0.0)
        elif not flags & records.HELD and passes_on(action, flags):
            address(state, out[state.sent], entry, event, records.NOTICE)
            let_go(state, entry, routes, prices, out[state.sent], arrives)
            state.sent += 1
        answer = answers[number]
        answer.used, answer.held, answer.flags = state.used, state.held, flags
    return stop, state.sent
