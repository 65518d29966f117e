"""Array types, and their form inside a message: raw little-endian bytes."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def locate(known: IntArray, wanted: IntArray) -> IntArray:
    """The index in `known` of each wanted value, or len(known) where it is missing."""
    # Contents are numbered densely, so a table usually beats sorting.
    if (top := max(known.max(initial=0), wanted.max(initial=0))) < 8 * (len(known) + len(wanted)):
        table = np.full(top + 1, len(known))
        table[known] = np.arange(len(known))
        return table[wanted]
    order = np.append(np.argsort(known, kind="stable"), len(known))
    index = order[np.searchsorted(known, wanted, sorter=order[:-1])]
    return np.where(np.append(known, -1)[index] == wanted, index, len(known))


def _floats(value: Any) -> FloatArray:
    # What this process made itself is not checked again.
    if isinstance(value, np.ndarray):
        return value
    if not isinstance(value, bytes) or not np.isfinite(array := np.frombuffer(value, "<f8")).all():
        raise ValueError("expected an array of finite numbers")
    return array


def _indices(value: Any) -> IntArray:
    array = np.frombuffer(value, "<u4").astype(np.int64) if isinstance(value, bytes) else value
    if not isinstance(array, np.ndarray):
        raise ValueError("expected an array of indices")
    return array


Floats = Annotated[
    FloatArray, PlainValidator(_floats), PlainSerializer(lambda a: a.astype("<f8").tobytes())
]
Indices = Annotated[
    IntArray, PlainValidator(_indices), PlainSerializer(lambda a: a.astype("<u4").tobytes())
]
