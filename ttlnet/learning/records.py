"""The learner's data, as numpy records that compiled code reads in place. It needs no numba.

Ages are counted in the cache's own requests. See docs/background/online.md.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

# What an event asks of a cache.
REQUEST = 0  # Serve it, or pass it on and perhaps keep the response.
NOTICE = 1  # A nearer cache has let a copy go.
OFFER = 2  # The same, and the body is there for the taking.
# The parts of those, for callers that must wait between them.
HIT = 3  # A request that was served from here.
PEEK = 4  # Only give the hint that a miss would carry.
FETCHED = 5  # The response to a miss.
ASK = 6  # An offer whose body, if wanted, comes later.
BODY = 7  # That body.
FORGET = 8
SHRINK = 9  # Come down to the capacity.
RENEW = 10  # A held copy has a new lifetime, and there was no request.

# The flags of an answer.
SERVED, WANTED, ADMITTED, HELD, RENEWED = 1, 2, 4, 8, 16

# `route` is where a copy goes when it leaves, and `source` the neighbour that the event came from.
# `position` orders a window's events. `worth` is what a hit at this cache saves, `lifetime` the
# seconds for which a copy stays fresh, and `stale_share` the share of a hit that it saves then.
# A worth of 0 means the last one given, or 1; and a lifetime of 0 means for ever.
EVENT = np.dtype(
    [(name, "<i8") for name in ("key", "size", "hint")]
    + [("time", "<f8")]
    + [(name, "<i4") for name in ("position", "route", "source", "action")]
    + [("worth", "<f4"), ("stale_share", "<f4"), ("lifetime", "<f8")]
)
# What stand for a worth, and for a lifetime, that truly are 0.
LEAST_WORTH, ALREADY_STALE = 1e-9, -1.0
MOST_WORTH = 1e30
# The `source` of the events that a cache sends because its own copy has left.
EVICTED = -1
ANSWER = np.dtype([("used", "i8"), ("held", "i4"), ("flags", "i4")])

# Band b holds the ages from 2^b up, and band 0 those from 0.
BANDS = 28
EDGES = np.append(0, 2.0 ** np.arange(1, BANDS + 1))

# A class is a kind of last event, and a step of each of four features.
FROM_USER, PASSING, KEPT_NEARER, LET_GO, LET_GO_BUT_HELD = range(5)
KINDS, COUNTS, GAPS, HOLDERS, BURSTS = STEPS = (5, 24, 22, 3, 8)
FEATURES, MOST_STEPS = len(STEPS), max(STEPS)

# μ has a cell for whether a nearer cache still holds the copy, its count, and its size.
PRICED_COUNTS, PRICED_SIZES = 16, 32
PRICE_CELLS = 2 * PRICED_COUNTS * PRICED_SIZES
UNKNOWN = -1.0
# The hits that a hand-off of mean size must earn, where the scenario does not say.
LINK_PRICE = 0.05
# The same for a write to a disk.
WRITE_PRICE = 0.25

# A content that the cache remembers. `row` is 0 in an empty entry, and `leaf` unless it is held.
# `count` fades slowly and `burst` quickly; `untold` is the part of the count that the next cache
# has not heard of. `gap` is the recent mean of log₂(requests between two of its own).
# `fresh_for` is the seconds from its last event until it `expires`, and `stale_share` is in parts
# of WHOLE_SHARE. `reach` is the table's own. A disk needs millions, so each field is small.
ENTRY = np.dtype(
    [(name, "i8") for name in ("key", "last", "size")]
    + [("expires", "f8")]
    + [(name, "f4") for name in ("count", "burst", "untold", "gap", "weight", "worth", "fresh_for")]
    + [("leaf", "i4"), ("route", "i4"), ("holders", "u4")]
    + [("row", "i4"), ("reach", "i2"), ("hops", "i1"), ("stale_share", "u1")]
)
WHOLE_SHARE = 255

# What is known of one class, by band. `worth` is at each band's start, and `chance` is that of the
# next request coming within it. `gain` is the band's own value for the time held. `ended` is
# exposure still to be spread: see `rates.expose`.
ROW = np.dtype(
    [("worth", "f8", BANDS + 1)]
    + [(name, "f4", BANDS) for name in ("hits", "exposure", "ended", "rate", "chance", "gain")]
    + [("steps", "i1", FEATURES)],
    align=True,
)

# `outer` is the next cache's row of μ, or -1 for the origin. `price` is the link's.
ROUTE = np.dtype([("price", "f8"), ("outer", "i8")])

# A held copy. `timer` is an age, `chance` that of a hit by then, and `rate` its present one.
COPY = np.dtype(
    [("key", "i8"), ("size", "i8"), ("route", "i8"), ("count_step", "i8")]
    + [(name, "f8") for name in ("timer", "chance", "rate", "weight", "expires")]
)

_GROUPS = (KINDS, MOST_STEPS + 2, BANDS)
STATE = np.dtype(
    # The settings. A β-fair utility has `power` β. `outer_weight` is Σψ^k over the caches beyond.
    [(name, "f8") for name in ("capacity", "discount", "power", "outer_weight", "write_price")]
    + [(name, "?") for name in ("in_bytes", "per_byte", "hands_off", "is_log1p", "by_rate")]
    + [(name, "?") for name in ("compact", "cuts_echoes", "has_lifetimes")]
    # `now` counts requests, `known` entries, and `sent` the events for the next caches so far.
    # `sources` has a bit for each nearer neighbour.
    + [
        (name, "i8")
        for name in ("now", "events", "used", "held", "known", "rows", "sources", "sent")
    ]
    # When due copies were last ranked, and the room given to new ones since; and ever.
    + [(name, "i8") for name in ("swept", "admitted", "written")]
    # The first unused leaf of the tree.
    + [("spare", "i8")]
    + [(name, "i8") for name in ("fits", "next_fit", "fitted_now", "fitted_events")]
    # `price` is ν, `dearest` the most that a copy was lately worth as it left, and `memory` the
    # requests in which a count fades by e. `pace` is requests a second.
    + [(name, "f8") for name in ("price", "dearest", "memory", "mean_size", "mean_weight")]
    # `mean_gap` is the seconds between two requests, of late, and `asked` the time of the last.
    + [(name, "f8") for name in ("mean_worth", "mean_gap", "asked")]
    + [(name, "f8") for name in ("time", "fitted_time", "paced_requests", "paced_seconds", "pace")]
    + [("earns", "f8", PRICE_CELLS), ("offers", "f4", PRICE_CELLS)]
    + [("row_of", "u2", int(np.prod(STEPS))), ("prior", "f4", (COUNTS, BANDS))]
    + [("factor", "f4", (FEATURES, *_GROUPS))]
    # Room to work in, since kernels cannot allocate.
    + [(name, "f4", _GROUPS) for name in ("seen", "expected", "change")]
    + [("scratch", "f8", (5, BANDS))],
    align=True,
)
