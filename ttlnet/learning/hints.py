"""What a cache tells the next one of a content, packed into 63 bits.

Any value is safe to take in. From the lowest bit up: the hops from the user (5), whether a nearer
cache holds a copy (1), the band of the copy's age (5), and four amounts of 12 bits each.
"""

import numpy as np

from ttlnet.arrays import BoolArray, IntArray
from ttlnet.compiled import kernel

MOST_HOPS = 31
HELD_NEARER = 1 << 5
AGE_SHIFT = 6
# THRESHOLD is, for a request, the largest response that a nearer cache would keep; for a hand-off,
# the link's price.
COUNT, UNTOLD, BURST, THRESHOLD = 11, 23, 35, 47

# An amount is a float32 cut to 6 bits of exponent, from 2^-20, and 6 of mantissa.
_DROPPED, _BIAS, _TOP = 17, (127 - 20) << 6, 4095
_ONE = 1 << 23


@kernel
def _bits(value: float) -> int:
    return int(np.int64(np.float32(value).view(np.int32)))


@kernel
def packed(amount: float, shift: int) -> int:
    code = ((_bits(amount) + (1 << (_DROPPED - 1))) >> _DROPPED) - _BIAS
    return min(max(code, 0), _TOP) << shift


@kernel
def unpacked(hint: int, shift: int) -> float:
    code = (hint >> shift) & _TOP
    return float(np.int32((code + _BIAS) << _DROPPED).view(np.float32)) if code else 0.0


def without_counts(hints: IntArray, is_request: BoolArray) -> IntArray:
    """Each then tells of its own event alone."""
    bare: IntArray = hints & ~(_TOP << COUNT | _TOP << UNTOLD)
    return bare | is_request * packed(1.0, UNTOLD)


@kernel
def octave(value: float) -> int:
    """⌊log₂ value⌋, or 0 below 1."""
    return max((_bits(value) >> 23) - 127, 0)


@kernel
def rough_log2(value: float) -> float:
    """Exact at powers of two, and straight between them."""
    return _bits(value) / _ONE - 127
