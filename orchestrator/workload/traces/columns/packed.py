"""A column of text in one Arrow array, which is worked on without a string for each cell."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttlnet.arrays import BoolArray, FloatArray, IntArray


class Packed(Sequence[str]):
    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, index: Any) -> Any:
        return self._cells[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    @cached_property
    def coded(self) -> tuple[list[str], IntArray]:
        """Its values in order of first appearance, and each cell's place among them."""
        coded = self._array.dictionary_encode()
        return coded.dictionary.to_numpy(zero_copy_only=False).tolist(), coded.indices.to_numpy()

    def numbers(self) -> FloatArray:
        """Raises ValueError unless every cell is a plain number."""
        return np.array(self._array.cast("float64"))

    def only(self, kept: BoolArray) -> "Packed":
        return self if kept.all() else Packed(self._array.take(np.flatnonzero(kept)))

    def stripped(self) -> "Packed":
        from pyarrow import compute

        return Packed(compute.utf8_trim_whitespace(self._array))

    @cached_property
    def _cells(self) -> list[str]:
        return list(self._array.to_numpy(zero_copy_only=False))


def values_of(column: Sequence[str]) -> Sequence[str]:
    """Every value at least once."""
    return column.coded[0] if isinstance(column, Packed) else column


def by_value(convert: Callable[[Sequence[str]], Any], column: Sequence[str]) -> NDArray[Any]:
    """`convert(column)`, where that treats each cell alone."""
    found = np.asarray(convert(values_of(column)))
    return found.take(column.coded[1]) if isinstance(column, Packed) else found
