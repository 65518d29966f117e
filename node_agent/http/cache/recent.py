"""A little knowledge of URLs that are not held, in bounded memory."""

import time
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T")
_MOST_KEYS = 20_000


class Recent(Generic[T]):
    """It keeps hashes, so it is for hints alone: a wrong answer must cost no more than time."""

    def __init__(self, seconds: float = float("inf")) -> None:
        self._seconds = seconds
        self._values: OrderedDict[int, tuple[T, float]] = OrderedDict()

    def get(self, key: Hashable) -> T | None:
        found = self._values.get(hash(key))
        return found[0] if found and time.monotonic() < found[1] else None

    def set(self, key: Hashable, value: T) -> None:
        self._values[number := hash(key)] = value, time.monotonic() + self._seconds
        self._values.move_to_end(number)
        if len(self._values) > _MOST_KEYS:
            self._values.popitem(last=False)

    def discard(self, key: Hashable) -> None:
        self._values.pop(hash(key), None)
