"""Which member of a pool owns a content, by rendezvous hashing (Thaler and Ravishankar).

Each member has a score for each content, and the highest owns it. A score depends on those two
alone, so a member that comes or goes moves only its own share.
"""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Any, TypeVar
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from ttlnet.arrays import IntArray

Bits = TypeVar("Bits", int, NDArray[Any])
_64_BITS = 2**64 - 1


def number_of(name: str) -> int:
    """63 bits that stand for a name, in every process and on every machine."""
    text = normalize("NFC", name).encode(errors="surrogatepass")
    return int.from_bytes(blake2b(text, digest_size=8).digest()) >> 1


def _mixed(bits: Bits) -> Bits:
    """SplitMix64's finaliser. It is one to one, so two members never tie."""
    bits = ((bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9) & _64_BITS
    bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & _64_BITS
    mixed: Bits = bits ^ (bits >> 31)
    return mixed


class Rendezvous:
    """A content is any number from 0 to 2⁶³ − 1. The order of the `members` does not matter."""

    def __init__(self, members: Iterable[str]) -> None:
        self._seeds = {member: number_of(member) for member in members}
        self.members = list(self._seeds)
        if not self.members:
            raise ValueError("a pool needs a member")

    def owner(self, content: int) -> str:
        owner, best = "", -1
        for member, seed in self._seeds.items():
            if (score := _mixed(content ^ seed)) > best:
                owner, best = member, score
        return owner

    def order(self, content: int) -> list[str]:
        """The owner, and then each member that would own it if those before were gone."""
        return sorted(self.members, key=lambda member: -_mixed(content ^ self._seeds[member]))

    def owners(self, contents: IntArray) -> IntArray:
        """Each one's owner, as an index into `members`."""
        bits = contents.astype(np.uint64)
        owners, best = np.zeros(len(bits), np.int64), np.zeros_like(bits)
        for index, seed in enumerate(self._seeds.values()):
            score = _mixed(bits ^ np.uint64(seed))
            owners[score > best] = index
            np.maximum(best, score, out=best)
        return owners
