"""What an event teaches a cache: its content's counts, its class, and the rates of all classes."""

import math

from ttlnet.compiled import kernel
from ttlnet.learning import hints, records
from ttlnet.learning.hints import octave, rough_log2, unpacked
from ttlnet.learning.kernels.ranking import EMPTY, INDEX, WORTH, rank
from ttlnet.learning.kernels.rates import count_step, expose, fit, start_row
from ttlnet.learning.records import BURSTS, COUNTS, GAPS, HOLDERS, Record, Records

# A count fades by e in a number of requests that is usually fixed. In very small caches and in
# large ones, it is so many for each copy held. A burst fades sooner.
LEAST_MEMORY, _USUAL_MEMORY = 10_000.0, 50_000.0
_SMALL_CACHE_MEMORY, _LARGE_CACHE_MEMORY = 500, 30
_LEAST_BURST, _BURST_PER_COPY = 300.0, 0.2
# The evidence for the rates fades by e in this many memories' worth of events.
_EVIDENCE = 2
# Events between two fits: at first, later on, and in a large cache for each copy.
_FIRST_FIT, _USUAL_FIT, _FIT_PER_COPY = 32, 32_768, 2
_LEAST_WEIGHT = 1e-12
_SLOWEST, _FASTEST = 1e-9, 1e9


@kernel
def _bits_set(mask: int) -> int:
    count = 0
    while mask:
        mask, count = mask & (mask - 1), count + 1
    return count


@kernel
def _count(state: Record, entry: Record, hint: int, is_request: bool) -> None:
    """Bring the counts up to now, with the requests that the sender kept to itself."""
    idle, hops = state.now - entry.last, hint & hints.MOST_HOPS
    if entry.row:
        entry.count *= math.exp(-idle / state.memory)
        fading = idle / max(_LEAST_BURST, _BURST_PER_COPY * state.held)
        entry.burst *= math.exp(-fading) if fading < 10 else 0.0
        if is_request:
            gap = 1 + rough_log2(idle + 1)
            entry.gap = (entry.gap + gap) / 2 if entry.gap else gap
    news = unpacked(hint, hints.UNTOLD) if hops else 1.0
    entry.count = max(entry.count + news, unpacked(hint, hints.COUNT))
    if state.cuts_echoes and entry.row and hops != entry.hops:
        # News goes on only with more hops than it came with, so none can go round a circle.
        if is_request and hops < entry.hops:
            entry.untold = 0
        elif not is_request and hops > entry.hops:
            news = 0.0
    entry.untold = min(entry.untold + news, entry.count)
    entry.burst += is_request
    if is_request or not entry.row:
        weight = max(state.discount**hops, _LEAST_WEIGHT)
        entry.weight += (
            (weight - entry.weight) / min(max(entry.count, 1), 8) if entry.row else weight
        )
        entry.hops = hops
    entry.last, entry.fresh_for = state.now, entry.expires - state.time


@kernel
def classify(state: Record, entry: Record, rows: Records, event: Record, is_request: bool) -> None:
    """Update an entry for an event, whose `hint` it reads, and give it its class's row."""
    hint = event.hint
    _count(state, entry, hint, is_request)
    held_nearer = bool(hint & hints.HELD_NEARER)
    if is_request:
        held_nearer |= entry.size <= unpacked(hint, hints.THRESHOLD)
        kind = records.KEPT_NEARER if held_nearer else records.PASSING
        kind, gap = kind if hint & hints.MOST_HOPS else records.FROM_USER, int(entry.gap)
    else:
        kind = records.LET_GO_BUT_HELD if held_nearer else records.LET_GO
        gap = 1 + (hint >> hints.AGE_SHIFT & 31)
    # Neighbours past the 32nd share bits, which only blurs this feature.
    sender = 1 << (event.source & 31)
    state.sources |= sender
    others = entry.holders & ~sender
    entry.holders = others | sender * held_nearer
    holders = 1 + (2 * _bits_set(others) >= _bits_set(state.sources) - 1) if others else 0
    burst = min(octave(1.414 * max(entry.burst, unpacked(hint, hints.BURST))), BURSTS - 1)
    enrol(state, entry, rows, kind, min(gap, GAPS - 1), holders, burst)


@kernel
def enrol(
    state: Record, entry: Record, rows: Records, kind: int, gap: int, holders: int, burst: int
) -> None:
    """Give an entry the row of the class with its count and these steps."""
    count = count_step(entry.count)
    number = (((kind * COUNTS + count) * GAPS + gap) * HOLDERS + holders) * BURSTS + burst
    if not state.row_of[number]:
        state.row_of[number], row = state.rows, rows[state.rows]
        state.rows += 1
        steps = row.steps
        steps[0], steps[1], steps[2], steps[3], steps[4] = kind, count, gap, holders, burst
        start_row(state, row)
    entry.row = state.row_of[number]


@kernel
def faded_count(state: Record, entry: Record) -> float:
    age = state.now - entry.last
    return float(entry.count * math.exp(-age / state.memory) if age else entry.count)


@kernel
def hint_for(state: Record, entry: Record, held_nearer: bool, terms: float) -> int:
    """What to tell the next cache, which then has heard of every request so far."""
    age, count = state.now - entry.last, faded_count(state, entry)
    untold, entry.untold = entry.untold, 0
    return int(
        min(entry.hops + 1, hints.MOST_HOPS)
        | hints.HELD_NEARER * held_nearer
        | min(octave(age + 1), 31) << hints.AGE_SHIFT
        | hints.packed(count, hints.COUNT)
        | hints.packed(untold, hints.UNTOLD)
        | hints.packed(entry.burst, hints.BURST)
        | hints.packed(terms, hints.THRESHOLD)
    )


@kernel
def refit(state: Record, entries: Records, rows: Records, tree: Records) -> None:
    """Learn from all events so far, and rank the copies afresh. Often at first, then seldom.

    A compact learner must not pause for long, so it fits more often and ranks a part each time.
    """
    # In a large table, one part stands for all, and a different one each time.
    size, leaves = len(entries) - 1, tree.shape[1] // 2
    usual = _USUAL_FIT if state.compact else max(_USUAL_FIT, _FIT_PER_COPY * state.held)
    part = min(size, 1 << octave(usual / 2))
    first, state.fits = state.fits * part % size, state.fits + 1
    for index in range(first, first + part):
        entry = entries[index if index < size else index - size]
        if entry.row:
            expose(state, rows[entry.row], entry, size / part)
    memory = min(max(_SMALL_CACHE_MEMORY * state.held, LEAST_MEMORY), _USUAL_MEMORY)
    state.memory = max(memory, _LARGE_CACHE_MEMORY * state.held)
    kept = math.exp((state.fitted_events - state.events) / (_EVIDENCE * state.memory))
    state.paced_requests = kept * state.paced_requests + state.now - state.fitted_now
    state.paced_seconds = kept * state.paced_seconds + state.time - state.fitted_time
    if state.paced_seconds > 0:
        state.pace = min(max(state.paced_requests / state.paced_seconds, _SLOWEST), _FASTEST)
    state.fitted_now, state.fitted_events, state.fitted_time = state.now, state.events, state.time
    fit(state, rows, kept)
    ranked = min(leaves, _USUAL_FIT) if state.compact else leaves
    first = state.fits * ranked % leaves
    for place in range(first, first + ranked):
        leaf = tree[WORTH, leaves + place if place < leaves else place]
        if leaf != EMPTY:
            rank(state, entries, rows, tree, leaf & INDEX)
    state.next_fit = state.events + min(_FIRST_FIT + state.events // 8, usual)
