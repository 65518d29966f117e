"""Sizes and lifetimes that are drawn for contents. A content's depend only on its name."""

import fnmatch
import re
import zlib
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Annotated, Literal, Self
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ttlnet.arrays import BoolArray, FloatArray, IntArray
from ttlnet.scenario.values import FAIL_FAST, ContentName, Duration, Number, Section, Size, Whole

_SHAPES = {"lognormal": "sigma", "pareto": "alpha"}
_BLOCK = 1 << 16


class SizeLaw(Section):
    """Half of the contents are under `median` bytes. Sizes are clipped to `min` and `max`."""

    kind: Literal["lognormal", "pareto", "constant"] = "lognormal"
    median: Size
    sigma: Annotated[Number, Field(le=10)] | None = None
    alpha: Annotated[Number, Field(ge=0.1)] | None = None
    min: Size = 1
    max: Size = 10**12
    seed: Annotated[Whole, Field(ge=0, le=2**32 - 1)] = 0

    @model_validator(mode="after")
    def _has_its_own_shape(self) -> Self:
        for kind, shape in _SHAPES.items():
            if (getattr(self, shape) is None) == (self.kind == kind):
                raise ValueError(f"`{shape}` goes with kind {kind}, which needs it")
        if not self.min <= self.median <= self.max:
            raise ValueError("`median` must lie from `min` to `max`")
        return self

    def draw(self, names: Sequence[str]) -> IntArray:
        sizes, rest = np.full(len(names), self.median, np.int64), iter(names)
        if self.kind != "constant":
            for start in range(0, len(names), _BLOCK):
                sizes[start : start + _BLOCK] = self._drawn(islice(rest, _BLOCK))
        return sizes

    def _drawn(self, names: Iterable[str]) -> FloatArray:
        keys = _keys(names)
        first, second = (_uniform(keys + np.uint64(self.seed << 32), n) for n in (1, 2))
        factor = np.ones(len(keys))
        if self.sigma is not None:
            normal = np.sqrt(-2 * np.log(first)) * np.cos(2 * np.pi * second)
            factor = np.exp(self.sigma * normal)
        elif self.alpha is not None:
            factor = (2 * first) ** (-1 / self.alpha)
        return np.clip(self.median * factor, self.min, self.max).round()


class Lifetime(Section):
    """For the `contents` that match, in which * is any text; and of those, a random `share`."""

    lifetime: Duration
    contents: Annotated[list[ContentName], FAIL_FAST] = Field(["*"], min_length=1, max_length=1000)
    share: Annotated[Number, Field(le=1)] = 1.0

    def applies_to(self, names: Sequence[str], number: int) -> BoolArray:
        """`number` is its place in the list, so that each draws its own share."""
        # Only * is special: a URL may well hold ? or [.
        patterns = (re.sub(r"[?[]", r"[\g<0>]", normalize("NFC", each)) for each in self.contents)
        matches = re.compile("|".join(map(fnmatch.translate, patterns))).match
        named = np.fromiter((bool(matches(normalize("NFC", n))) for n in names), bool, len(names))
        applies: BoolArray = named & (_uniform(_keys(names), 3 + number) < self.share)
        return applies


def _keys(names: Iterable[str]) -> NDArray[np.uint64]:
    return np.fromiter((zlib.crc32(name.encode(errors="replace")) for name in names), np.uint64)


def _uniform(keys: NDArray[np.uint64], stream: int) -> FloatArray:
    """Between 0 and 1, by SplitMix64. numpy's generators cannot take a seed for each element."""
    mixed = keys + np.uint64(stream * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return ((mixed >> np.uint64(12)).astype(np.float64) + 0.5) / 2**52
