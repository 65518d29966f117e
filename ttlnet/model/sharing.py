"""Flows of one content share one stored copy: what that does to a cache's occupancy."""

import math

import numpy as np

from ttlnet.arrays import BoolArray, FloatArray, IntArray
from ttlnet.model.roots import least_that_fits

# A sum of many probabilities may pass a capacity by this share through rounding alone.
ROUNDING = 1e-14

# A content held at exactly 1 is never trimmed; one at this value gives way after all the others.
ALMOST_ONE = 1 - 1e-9


class Sharing:
    """A cache's slots, grouped by content. Arrays are (slots,) unless said otherwise.

    `room` is how much of the capacity each slot's content takes; without it, 1.
    """

    def __init__(self, content_ids: IntArray, room: FloatArray | None = None) -> None:
        _, self.content, counts = np.unique(content_ids, return_inverse=True, return_counts=True)
        self.contents = len(counts)
        self.shared: BoolArray = counts[self.content] > 1
        order = np.argsort(self.content, kind="stable")
        row = np.empty_like(self.content)
        row[order] = np.arange(len(order)) - (np.cumsum(counts) - counts)[self.content[order]]
        self._cell = row * self.contents + self.content
        self._shape = (int(counts.max(initial=1)), self.contents)
        # Where no cell is blank, each one's slot: taking is quicker than placing.
        self._slot: IntArray | None = None
        if math.prod(self._shape) == len(order):
            self._slot = np.argsort(self._cell).reshape(self._shape)
        # Visits that list the same contents in the same order are a table already.
        self._in_order = self._slot is not None and bool((np.diff(self._cell) == 1).all())
        self.sized = room is not None
        self.slot_room: FloatArray | float = 1.0 if room is None else room
        # By content.
        self.room: FloatArray | float = 1.0 if room is None else self.table(room)[0]

    def table(self, values: FloatArray, blank: float = 0.0) -> FloatArray:
        """The slots' values with one column per content: (most slots of a content, contents).

        It may be a view of `values`.
        """
        if self._in_order:
            return values.reshape(self._shape)
        if self._slot is not None:
            return values.take(self._slot)
        table = np.full(self._shape, blank)
        table.ravel()[self._cell] = values
        return table

    def total(self, values: FloatArray) -> FloatArray:
        """The sum over each content's slots: (contents,)."""
        return np.bincount(self.content, values, self.contents).astype(np.float64, copy=False)

    def shares(self, pull: FloatArray) -> FloatArray:
        """Each slot's part of its content's pull; equal parts where there is none."""
        if self._shape[0] == 1:
            return np.ones_like(pull)
        if not (pulled := self.total(pull) > 0).all():
            pull = np.where(pulled[self.content], pull, 1.0)
        return pull / self.total(pull)[self.content]

    def presence(self, hit_probability: FloatArray) -> FloatArray:
        """The chance that each content is stored, 1 − Π(1 − h): (contents,)."""
        if self._shape[0] == 1:
            return self.total(hit_probability)
        stored: FloatArray = 1 - self.table(1 - hit_probability, blank=1.0).prod(axis=0)
        return stored

    def room_for(self, presence: FloatArray) -> float:
        """The mean room that contents take, from the chance that each is stored: (contents,)."""
        return float((presence * self.room if self.sized else presence).sum())

    def occupancy(self, hit_probability: FloatArray) -> float:
        """The mean number of contents, or of bytes, stored."""
        return self.room_for(self.presence(hit_probability))

    def relaxed_occupancy(self, hit_probability: FloatArray) -> float:
        """The occupancy if a content took up only its largest h."""
        return self.room_for(self.table(hit_probability).max(axis=0))

    def alone(self, hit_probability: FloatArray) -> FloatArray:
        """The chance that no other flow holds a slot's content here, Π_others(1 − h)."""
        absent = self.table(1 - hit_probability, blank=1.0)
        others = np.ones_like(absent)
        others[1:] = np.cumprod(absent[:-1], axis=0)
        others[:-1] *= np.cumprod(absent[:0:-1], axis=0)[::-1]
        return np.take(others.ravel(), self._cell)

    def trim(
        self, hit_probability: FloatArray, capacity: float, floor: FloatArray | float = 0.0
    ) -> FloatArray:
        """Shrink the slots, no lower than `floor`, until the cache fits.

        A content shrinks less the nearer its largest h is to 1, and not at all at 1: shared
        slots there would lose much and free little.
        """
        untrimmed: FloatArray = np.maximum(hit_probability, floor)
        if self.occupancy(untrimmed) <= capacity * (1 + ROUNDING):
            return untrimmed
        give = 1 - self.table(hit_probability).max(axis=0)[self.content]

        def trimmed(strength: float) -> FloatArray:
            shrunk: FloatArray = np.maximum(hit_probability / (1 + strength * give), floor)
            return shrunk

        return trimmed(
            least_that_fits(lambda x: self.occupancy(trimmed(x)), capacity, guess=0.1, factor=8.0)
        )
