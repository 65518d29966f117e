"""Answers that are worked out once, since most requests repeat most of what others have said."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Memo(dict[bytes, T]):
    """`memo[text]` is `work(text)`. It starts afresh after `room` bytes' worth of texts.

    Unlike `lru_cache` it is bounded in bytes, and a lookup makes no call.
    """

    def __init__(self, work: Callable[[bytes], T], room: int) -> None:
        self._work, self._room, self._used = work, room, 0

    def __missing__(self, text: bytes) -> T:
        value = self._work(text)
        self._used += (size := len(text) + 100)
        if self._used > self._room:
            self.clear()
            self._used = size
        self[text] = value
        return value
