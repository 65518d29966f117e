"""What a trace names: its contents, with their sizes and lifetimes, and its edges."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import count
from typing import Any

import numpy as np

from orchestrator.workload.traces.columns.packed import by_value
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import quoted, suggestion
from ttlnet.scenario.names import spelling_among

_MOST_ROWS = 1 << 22


class Catalogue:
    """Numbers each in order of first appearance. `edges` are the only ones allowed, if given."""

    def __init__(self, edges: Collection[str] | None) -> None:
        self.texts: dict[str, int] = defaultdict(count().__next__)
        self.numbering: Any = None
        self.edges = {edge: number for number, edge in enumerate(["", *(edges or ())])}
        self._any_edge, self._spelled = edges is None, spelling_among(self.edges)
        self._recent, self.largest = np.zeros((1024, 2), np.int64), np.zeros(0, np.int64)
        self.first_lifetimes: dict[str, float] = {}
        self._latest_lifetimes: dict[str, float] = {}

    def names(self) -> Sequence[str]:
        return self.numbering.names() if self.numbering else list(self.texts)

    def number(self, ids: Any, sizes: IntArray) -> IntArray:
        """`ids` are a column of text, or an array. Each content keeps its largest size."""
        if isinstance(ids, np.ndarray):
            # Only a binary trace waits for Numba to load.
            from orchestrator.workload.traces.numbering import Numbering

            self.numbering = self.numbering or Numbering()
            contents: IntArray = self.numbering.number(ids)
        else:
            contents = by_value(self._number, ids)
        if (most := int(contents.max(initial=-1))) >= len(self.largest):
            self.largest = np.append(self.largest, np.full(most + 1, -1))
        np.maximum.at(self.largest, contents, sizes)
        return contents

    def _number(self, ids: Sequence[str]) -> IntArray:
        """A large dictionary waits for memory at each look-up, so a table stands before it.

        Each row is a 64-bit hash and its number. Among ten million ids, the chance that any two are
        taken for one is under 3 in a million.
        """
        if len(self._recent) < min(2 * len(self.texts), _MOST_ROWS):
            # A row is found by the hash's last bits, so it is right in one of the copies.
            self._recent = np.tile(self._recent, (4, 1))
        hashes = np.fromiter(map(hash, ids), np.int64, len(ids))
        rows = hashes & (len(self._recent) - 1)
        known, numbers = self._recent.take(rows, axis=0).T
        missed = np.flatnonzero(known != hashes)
        numbers[missed] = [self.texts[ids[index]] for index in missed.tolist()]
        self._recent[rows[missed]] = np.column_stack([hashes[missed], numbers[missed]])
        return np.ascontiguousarray(numbers)

    def edge(self, name: str) -> int | str:
        """Its number, or why it is none."""
        edges, name = self.edges, self._spelled(name)
        if name in edges or self._any_edge:
            return edges.setdefault(name, len(edges))
        # Our own CSV files guard a name that looks like a formula.
        if name.startswith("'") and (bare := self._spelled(name[1:])) in edges:
            return edges[bare]
        return f"no path starts at {quoted(name)}{suggestion(name, list(edges)[1:])}"

    def lifetimes(self, ids: Sequence[str], stated: FloatArray) -> FloatArray:
        """A row that states none has the latest that was stated for its content, or NaN."""
        found, latest = stated.tolist(), self._latest_lifetimes
        for row, (name, seconds) in enumerate(zip(ids, found, strict=True)):
            if seconds >= 0:
                self.first_lifetimes.setdefault(name, seconds)
                latest[name] = seconds
            else:
                found[row] = latest.get(name, math.nan)
        return np.array(found)
