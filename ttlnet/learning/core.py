"""One cache's learner, for events in bulk. It does no I/O, and reads no clock."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from ttlnet.arrays import FloatArray, IntArray
from ttlnet.learning import records
from ttlnet.learning.kernels.classes import LEAST_MEMORY
from ttlnet.learning.kernels.placement import LEAST_KNOWN, apply, table_is_small
from ttlnet.learning.kernels.ranking import DUE, EMPTY, INDEX, WORTH, describe, rank_all
from ttlnet.learning.kernels.standings import take_back, tell
from ttlnet.learning.kernels.table import holds, rehash
from ttlnet.learning.records import PRICE_CELLS, UNKNOWN, Records
from ttlnet.scenario.format import Utility

_FIRST_SIZE = 64
# How many copies stand for all in the timers that are reported.
_SAMPLE = 256
# A compact learner's entries for each leaf of its tree, and how both grow once they are large.
_ENTRIES_PER_LEAF, _COMPACT_GROWTH = 1.5, 1.1


class Settings(NamedTuple):
    """`beyond` caches lie toward the origin. Requests have `steady_rates` if they are Poisson.

    A `compact` learner remembers less, so as to hold millions of copies. One that `cuts_echoes`
    is safe on a circle of paths, with no need for its caller to know of the circle.
    """

    capacity: float
    in_bytes: bool
    utility: Utility
    discount: float = 1.0
    hands_off: bool = True
    beyond: int = 0
    steady_rates: bool = False
    write_price: float = 0.0
    compact: bool = False
    cuts_echoes: bool = False


class Core:
    """Route 0 leads to the origin. `state` is a record of `records.STATE`."""

    def __init__(self) -> None:
        self._states = np.zeros(1, records.STATE)
        self._entries = _empty_table(_FIRST_SIZE)
        self._rows = np.zeros(_FIRST_SIZE, records.ROW)
        self._tree = _empty_tree(_FIRST_SIZE)
        self._routes = np.array([(0.0, -1)], records.ROUTE)
        self._prices = np.zeros((0, PRICE_CELLS))
        state = self.state
        state["rows"], state["memory"] = 1, LEAST_MEMORY
        state["factor"], state["earns"] = 1, UNKNOWN
        state["spare"], state["mean_worth"] = _FIRST_SIZE, 1

    @property
    def state(self) -> records.Record:
        return self._states[0]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @staticmethod
    @cache
    def load() -> None:
        """Compile or load every kernel now, so that no later call pauses."""
        core = Core()
        core.configure(Settings(1, False, Utility()))
        events = np.zeros(_FIRST_SIZE, records.EVENT)
        events["key"], events["size"], events["worth"] = np.arange(len(events)), 1, 1
        core.restore(events[:2], core.standings(events["key"][:2]))
        core.apply(events)
        core.copies()
        core.holds(0)

    def configure(self, settings: Settings) -> None:
        """A smaller capacity takes effect at the next event, which must be a SHRINK."""
        state, utility = self.state, settings.utility
        if settings.capacity > state["capacity"]:
            state["price"] = 0
        for name in settings._fields:
            if name in state.dtype.names:
                state[name] = getattr(settings, name)
        state["per_byte"] = utility.per == "byte"
        state["outer_weight"] = sum(settings.discount ** (k + 1) for k in range(settings.beyond))
        # Real traffic has no steady rates, which the default would square. See departures.md.
        if settings.steady_rates or (utility.kind, utility.weight) != ("log1p", "rate"):
            state["is_log1p"], state["by_rate"] = utility.beta is None, utility.weight == "rate"
            state["power"] = utility.beta or 0

    def set_routes(self, routes: Mapping[int, tuple[float, int]]) -> None:
        """By route: its link's price, and its next cache's number or -1. Others lead nowhere."""
        count = max(max(routes, default=0) + 1, len(self._routes))
        self._routes = self._routes[:1].repeat(count)
        self._routes[list(routes)] = list(routes.values())
        missing = max(self._routes["outer"].max() + 1 - len(self._prices), 0)
        self._prices = np.vstack([self._prices, np.full((missing, PRICE_CELLS), UNKNOWN)])

    def prices(self) -> FloatArray:
        """μ: the hits that a hand-off of each cell would earn, for each mean body moved."""
        return np.array(self.state["earns"]).clip(UNKNOWN, 1e9)

    def take_prices(self, outer: int, prices: FloatArray) -> None:
        self._prices[outer] = prices

    def apply(self, events: Records) -> tuple[Records, Records]:
        """An answer for each event, and the events for the next caches, in order."""
        answers = np.empty(len(events), records.ANSWER)
        out = np.empty(self.most_sent(len(events)), records.EVENT)
        return answers, out[: self.apply_into(events, len(events), answers, out)]

    def most_sent(self, events: int) -> int:
        return 2 * events + int(self.state["held"]) + 1

    def apply_into(self, events: Records, count: int, answers: Records, out: Records) -> int:
        """`apply` for the first `count` events. Gives how many of `most_sent` are in `out`."""
        done = 0
        while True:
            arrays = self._states, self._entries, self._rows, self._tree, self._routes
            done, sent = apply(*arrays, self._prices, events, answers, out, done, count)
            if done == count:
                return sent
            self._grow()

    def holds(self, key: int) -> bool:
        return holds(self._entries, key)

    def standings(self, keys: IntArray) -> Records:
        """How well each content is doing, in 16 bits; 0 if it is not known."""
        standings = np.empty(len(keys), np.uint16)
        tell(self._states, self._entries, np.array(keys, np.int64), standings)
        return standings

    def restore(self, copies: Records, standings: Records) -> IntArray:
        """Hold these copies, given as events, from the start. Gives the keys that do not fit."""
        state = self.state
        if state["known"]:
            raise ValueError("copies can be restored only before the first event")
        keys = np.sort(copies["key"])
        if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
            raise ValueError(f"the key {repeated[0]} is there twice")
        leaves = max(int(len(copies) * _COMPACT_GROWTH), _FIRST_SIZE)
        self._entries = _empty_table(int(_ENTRIES_PER_LEAF * leaves))
        done = 0
        while True:
            arrays = self._states, self._entries, self._rows
            done += take_back(*arrays, copies[done:], standings[done:])
            if done == len(copies):
                break
            self._grow()
        self._rank_afresh(leaves)
        shrink = np.zeros(1, records.EVENT)
        shrink["action"], shrink["time"] = records.SHRINK, state["time"]
        return np.array(self.apply(shrink)[1]["key"])

    def copies(self, most: int | None = None) -> Records:
        """The held copies, as `records.COPY`: all of them, or a sample of about `most`."""
        leaves = self._tree[WORTH, self._tree.shape[1] // 2 :]
        leaves = leaves[:: 1 + self.state["held"] // most] if most else leaves
        held = leaves[leaves != EMPTY] & INDEX
        copies = np.empty(len(held), records.COPY)
        describe(self._states, self._entries, self._rows, held, copies)
        return copies

    def expiring(self) -> Records:
        """The held copies that have a lifetime."""
        copies = self.copies() if self.state["has_lifetimes"] else np.empty(0, records.COPY)
        return copies.compress(copies["expires"] < np.inf)

    def cache_price(self, pace: float) -> float:
        """ν, at `pace` requests a second: what one more unit of room would gain in a second.

        That is in hits, or their bytes, or the utility's own unit; and without the discount.
        """
        state = self.state
        if not (pace and state["mean_weight"]):
            return 0.0
        exponent = 1 + state["by_rate"] - state["power"]
        return float(state["price"] / state["mean_weight"] * pace**exponent)

    def timers(self, pace: float) -> dict[int, float]:
        """The median timer in seconds of the copies with each count, 1, 2, 4, ..., if it ends."""
        copies = self.copies(_SAMPLE)
        order = np.lexsort((copies["timer"], copies["count_step"]))
        steps, first, count = np.unique(
            copies["count_step"][order], return_index=True, return_counts=True
        )
        medians = zip(
            steps.tolist(), copies["timer"][order[first + count // 2]].tolist(), strict=True
        )
        return {1 << step: timer / pace for step, timer in medians if pace and timer < np.inf}

    def _grow(self) -> None:
        state = self.state
        if state["rows"] == len(self._rows):
            rows, self._rows = self._rows, np.zeros(2 * len(self._rows), records.ROW)
            self._rows[: len(rows)] = rows
            return
        size, leaves = len(self._entries) - 1, self._tree.shape[1] // 2
        wanted = 2 * size if table_is_small(state, size) else size
        if state["held"] == leaves:
            is_large = state["compact"] and _ENTRIES_PER_LEAF * 2 * leaves > LEAST_KNOWN
            leaves = int(leaves * _COMPACT_GROWTH) if is_large else 2 * leaves
        if state["compact"]:
            wanted = max(min(wanted, LEAST_KNOWN), int(_ENTRIES_PER_LEAF * leaves))
        if wanted > size:
            entries, self._entries = self._entries, _empty_table(wanted)
            rehash(entries, self._entries)
        self._rank_afresh(leaves)

    def _rank_afresh(self, leaves: int) -> None:
        self._tree = _empty_tree(leaves)
        rank_all(self._states, self._entries, self._rows, self._tree)


def _empty_table(size: int) -> Records:
    return np.zeros(size + 1, records.ENTRY)


def _empty_tree(leaves: int) -> Records:
    tree = np.full((2, 2 * leaves), EMPTY)
    tree[DUE, leaves:] += np.arange(leaves, 2 * leaves) + 1
    return tree
