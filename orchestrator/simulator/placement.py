"""Which of the caches that missed keep a copy, under a policy with a fixed size."""

import math
from typing import NamedTuple

from ttlnet.errors import InputError, quoted, suggestion

# ProbCache's target time window, as in its paper.
_WINDOW = 10.0


class Placement(NamedTuple):
    """A copy is offered to every cache that missed, or only to the last; each may decline it.

    It is kept with `probability`, or as ProbCache says if `window` is not 0.
    """

    everywhere: bool = True
    probability: float = 1.0
    window: float = 0.0


def parse_placement(text: str, flag: str = "--placement") -> Placement:
    # `owner` is `lce` on a network whose members are barred from each other's contents.
    if text in ("lce", "lcd", "owner"):
        return Placement(everywhere=text != "lcd")
    name, equals, value = text.partition("=")
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if name == "prob":
        if not 0 <= number <= 1:
            raise InputError(f"{flag}: expected prob=P, with P from 0 to 1; got {quoted(text)}")
        return Placement(probability=number)
    if name == "probcache":
        if equals and not 0 < number < math.inf:
            raise InputError(f"{flag}: expected probcache=T, with T above 0; got {quoted(text)}")
        return Placement(window=number if equals else _WINDOW)
    known = ["lce", "lcd", "owner", "prob=P", "probcache"]
    raise InputError(f"{flag}: no placement {quoted(text)}{suggestion(text, known)}")
