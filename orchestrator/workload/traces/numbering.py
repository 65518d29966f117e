"""Numbers a binary trace's ids in order of first appearance, at the speed of the disk."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttlnet.arrays import IntArray
from ttlnet.compiled import kernel
from ttlnet.prefetch import prefetch

Ids = NDArray[np.uint64]
_AHEAD = 12


class _Names(Sequence[str]):
    """Ids as text, made only when asked for."""

    def __init__(self, ids: Ids) -> None:
        self._ids = ids

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, index: Any) -> Any:
        return self._ids[index].astype(str).tolist()


class Numbering:
    """A hash table with open addressing. Each row is an id and its number plus one."""

    def __init__(self) -> None:
        self.count = 0
        self._table = np.zeros((1, 2), np.uint64)

    def number(self, ids: Ids) -> IntArray:
        if 2 * (self.count + len(ids)) > len(self._table):
            known = self.ids()
            self._table = np.zeros((2 ** (2 * (self.count + len(ids))).bit_length(), 2), np.uint64)
            _number(self._table, 0, known, np.zeros(len(known), np.int64))
        numbers = np.zeros(len(ids), np.int64)
        self.count = _number(self._table, self.count, np.ascontiguousarray(ids), numbers)
        return numbers

    def names(self) -> Sequence[str]:
        return _Names(self.ids())

    def ids(self) -> Ids:
        """In the order of their numbers."""
        ids = np.zeros(self.count + 1, np.uint64)
        ids[self._table[:, 1].astype(np.int64)] = self._table[:, 0]
        return ids[1:]


@kernel
def _hashed(content: np.uint64) -> int:
    return int(np.int64((content * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)))


@kernel
def _number(table: Ids, count: int, ids: Ids, numbers: IntArray) -> int:
    mask = len(table) - 1
    for index in range(len(ids)):
        prefetch(table[_hashed(ids[min(index + _AHEAD, len(ids) - 1)]) & mask], 0)
        row = _hashed(ids[index]) & mask
        while table[row, 1] and table[row, 0] != ids[index]:
            row = (row + 1) & mask
        if not table[row, 1]:
            count += 1
            table[row, 0], table[row, 1] = ids[index], count
        numbers[index] = np.int64(table[row, 1]) - 1
    return count
