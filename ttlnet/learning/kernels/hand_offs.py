"""Hand-offs: offering a copy that leaves to the next cache, and pricing one that is offered."""

import numpy as np

from ttlnet.compiled import kernel
from ttlnet.learning import hints, records
from ttlnet.learning.hints import octave, unpacked
from ttlnet.learning.kernels.classes import hint_for
from ttlnet.learning.kernels.freshness import is_fresh, lifetime_left, share_saved
from ttlnet.learning.kernels.ranking import per_mean_body, prospects, room_of
from ttlnet.learning.kernels.rates import count_step
from ttlnet.learning.records import PRICED_COUNTS, PRICED_SIZES, Record, Records

# Each cell of μ follows the last so many copies that were let go.
_OFFERS = 50


@kernel
def _price_cell(hint: int, size: int) -> int:
    count = min(count_step(unpacked(hint, hints.COUNT)), PRICED_COUNTS - 1)
    row = PRICED_COUNTS * bool(hint & hints.HELD_NEARER) + count
    return row * PRICED_SIZES + min(octave(size), PRICED_SIZES - 1)


@kernel
def address(state: Record, sent: Record, entry: Record, cause: Record, action: int) -> None:
    sent.key, sent.size, sent.route, sent.action = entry.key, entry.size, entry.route, action
    sent.time, sent.position, sent.source = cause.time, cause.position, 0
    sent.worth, sent.lifetime = 0, lifetime_left(state, entry)
    sent.stale_share = entry.stale_share / records.WHOLE_SHARE


@kernel
def let_go(
    state: Record, entry: Record, routes: Records, prices: Records, sent: Record, has_body: bool
) -> None:
    """Make `sent` an offer, if the next cache's μ pays for the link or is not yet known."""
    route = routes[entry.route]
    sent.hint = hint_for(state, entry, entry.holders != 0, route.price)
    if has_body and state.hands_off and route.outer >= 0:
        earns = prices[route.outer, _price_cell(sent.hint, entry.size)]
        share = share_saved(state, entry)
        if earns == records.UNKNOWN:
            pays = is_fresh(state, entry) or share > route.price
        else:
            pays = earns * share > route.price
        if pays:
            sent.action = records.OFFER


@kernel
def is_wanted(
    state: Record, row: Record, entry: Record, routes: Records, prices: Records, hint: int
) -> bool:
    """Whether a copy that a nearer cache lets go would pay for its link. So μ is learnt."""
    earns = 0.0
    if room_of(state, entry) <= state.capacity:
        earns = per_mean_body(state, entry, prospects(state, row, entry, np.inf)[1])
    route, cell = routes[entry.route], _price_cell(hint, entry.size)
    if route.outer >= 0:
        # It may pay to pass it on, so a small cache does not block the path.
        earns = max(earns, prices[route.outer, cell] * share_saved(state, entry) - route.price)
    if is_fresh(state, entry):
        state.offers[cell] = min(state.offers[cell] + 1, _OFFERS)
        state.earns[cell] += (earns - state.earns[cell]) / state.offers[cell]
    return earns > unpacked(hint, hints.THRESHOLD)


@kernel
def passes_on(action: int, flags: int) -> bool:
    """Whether the next cache must hear of a hand-off that this one has not kept."""
    if action == records.ASK:
        return not flags & records.WANTED
    return action == records.NOTICE or action == records.OFFER or action == records.BODY
