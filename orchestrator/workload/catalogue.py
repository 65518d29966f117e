"""Numbers the contents that a scenario names, in the order that they first appear.

A Zipf law's contents are a run of whole numbers. They are held as such, and named only on demand.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, overload
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from ttlnet.arrays import IntArray
from ttlnet.scenario.format import Demand, Scenario, Zipf

# Up to here a catalogue is a plain list, which is quicker to index.
_MOST_LISTED = 1_000_000
_BLOCK = 1 << 16


class _Cells:
    """A cell for every possible content: first the laws' runs of numbers, then other names."""

    def __init__(self, laws: Iterable[Zipf]) -> None:
        self._firsts: list[int] = []
        # Each run's first cell, and then the first cell past the runs.
        self._starts = [0]
        self._names: list[str] = []
        self._by_name: dict[str, int] = {}
        end = -1
        for first, count in sorted({(law.first, law.contents) for law in laws}):
            if first > end:
                self._firsts.append(end := first)
                self._starts.append(self._starts[-1])
            self._starts[-1] += max(first + count - end, 0)
            end = max(end, first + count)
        self._most_digits = len(str(end))

    def __len__(self) -> int:
        return self._starts[-1] + len(self._names)

    def of_number(self, number: int) -> int:
        """-1 outside the runs."""
        if (run := bisect_right(self._firsts, number) - 1) < 0:
            return -1
        cell = self._starts[run] + number - self._firsts[run]
        return cell if cell < self._starts[run + 1] else -1

    def of_name(self, name: str, key: str) -> int:
        """Names with one `key` share a cell, which keeps the first of them."""
        is_number = name.isdecimal() and len(name) <= self._most_digits and str(int(name)) == name
        if is_number and (cell := self.of_number(int(name))) >= 0:
            return cell
        if key not in self._by_name:
            self._by_name[key] = len(self)
            self._names.append(name)
        return self._by_name[key]

    def name(self, cell: int) -> str:
        if cell >= self._starts[-1]:
            return self._names[cell - self._starts[-1]]
        run = bisect_right(self._starts, cell) - 1
        return str(self._firsts[run] + cell - self._starts[run])


@dataclass(frozen=True, eq=False)
class _Catalogue(Sequence[str]):
    cells: _Cells
    order: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.order)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return list(map(self.cells.name, self.order[index].tolist()))
        return self.cells.name(int(self.order[index]))

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _BLOCK):
            yield from self[start : start + _BLOCK]


class Numbered(NamedTuple):
    """The names so far, and some demands' contents as indices into them. A law's are by rank."""

    catalogue: Sequence[str]
    contents: dict[int, IntArray]


class Numbering:
    """One catalogue for a scenario's demands, which come `first`, and for those of its events."""

    def __init__(self, scenario: Scenario) -> None:
        laws = [demand.zipf for demand in scenario.demands] + [e.zipf for e in scenario.events]
        self._cells = _Cells(filter(None, laws))
        self._known: dict[Zipf | int, IntArray] = {}
        self._index = np.full(len(self._cells), -1, np.int32)
        self._order = [np.zeros(0, np.int32)]
        self._count = 0
        self.first = self.of(dict(enumerate(scenario.demands)))

    def of(self, demands: Mapping[int, Demand]) -> Numbered:
        """Demands with one law share an array, and so do a topology's, which share `rates`."""
        contents = {}
        for index, demand in demands.items():
            law, names = demand.zipf, demand.rates or ()
            if (key := law or id(demand.rates)) not in self._known:
                self._known[key] = self._of_law(law) if law else self._of_names(names)
            contents[index] = self._known[key]
        self._order = [np.concatenate(self._order)]
        catalogue = _Catalogue(self._cells, self._order[0])
        return Numbered(catalogue if len(catalogue) > _MOST_LISTED else catalogue[:], contents)

    def _of_law(self, law: Zipf) -> IntArray:
        cells = law.offsets().astype(np.int32)
        cells += self._cells.of_number(law.first)
        return self._numbered(cells)

    def _of_names(self, names: Collection[str]) -> IntArray:
        keys: Collection[str] = [normalize("NFC", name) for name in names]
        if len(set(keys)) < len(keys):
            # Whoever lists two spellings side by side means two contents.
            keys = names
        cells = np.fromiter(map(self._cells.of_name, names, keys), np.int32, len(names))
        if (short := len(self._cells) - len(self._index)) > 0:
            more = np.full(max(short, len(self._index) // 4), -1, np.int32)
            self._index = np.concatenate([self._index, more])
        return self._numbered(cells)

    def _numbered(self, cells: NDArray[np.int32]) -> IntArray:
        self._order.append(new := cells[self._index[cells] < 0])
        self._index[new] = np.arange(self._count, self._count + len(new), dtype=np.int32)
        self._count += len(new)
        return self._index[cells].astype(np.int64)
