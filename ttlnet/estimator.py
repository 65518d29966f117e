"""What an edge learns from its requests in online mode. See docs/online.md.

One rate for each content would be too slow for real traces, where a content that was just asked for
is likely to be asked for again. So requests are put in classes by their content's recent count, and
each class's rate is learnt as a function of age, the time since that request. A cell is one class
at one band of ages. Arrays of cells are (CLASSES, BANDS).
"""

import numpy as np

from ttlnet.arrays import FloatArray, IntArray, locate

CLASSES = 40
# The highest count in each class. Class 0 is a content's first request.
CLASS_TOPS = 2 ** (np.arange(CLASSES) / 3)
# From a microsecond to decades, so that no trace needs its own.
_BAND_ENDS = 1e-6 * 2.0 ** np.arange(51)
_BAND_STARTS = np.append(0, _BAND_ENDS[:-1])
_WIDTHS = _BAND_ENDS - _BAND_STARTS
BANDS = len(_BAND_ENDS)
CELLS = CLASSES * BANDS


class Estimator:
    """Remembers at most `memory` contents, and forgets by a factor e in `memory` requests."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self.content, self.kind = np.zeros((2, 0), np.int64)
        self._count, self._last = np.zeros((2, 0))
        self._requests, self._exposure = np.zeros((2, CLASSES, BANDS))
        self._elapsed = 0.0

    def observe(self, time: FloatArray, content: IntArray, start: float, end: float) -> IntArray:
        """Take in the requests from `start` to `end`. Each one's class uses no later request."""
        order = np.argsort(content, kind="stable")
        time, content = time[order], content[order]
        first = np.diff(content, prepend=-1) != 0
        last = np.roll(first, -1)
        row = locate(self.content, content)
        known = row < len(self.content)

        # Counts that fade with each request of the demand, summed within each content's run.
        weight = np.exp(order / self._memory)
        total = np.cumsum(weight)
        carried = np.append(self._count, 0)[row] - total + weight
        count = (total + carried[first][np.cumsum(first) - 1]) / weight
        kind = np.searchsorted(CLASS_TOPS[:-1], count - 1e-6)

        fade = np.exp(-len(time) / self._memory)
        self._requests *= fade
        self._exposure *= fade
        self._elapsed = self._elapsed * fade + end - start
        repeat = known | ~first
        earlier_kind = np.where(first, np.append(self.kind, 0)[row], np.roll(kind, 1))[repeat]
        earlier_time = np.where(first, np.append(self._last, 0)[row], np.roll(time, 1))[repeat]
        age = (time[repeat] - earlier_time).clip(_BAND_ENDS[0])
        np.add.at(self._requests, (earlier_kind, _band(age)), 1)
        self._expose(earlier_kind, start - earlier_time, age)

        idle = np.ones(len(self.content), np.bool_)
        idle[row[known]] = False
        self.content = np.append(self.content[idle], content[last])
        self.kind = np.append(self.kind[idle], kind[last])
        self._last = np.append(self._last[idle], time[last])
        self._count = np.append(self._count[idle], (count * weight)[last]) * fade
        self._expose(self.kind, start - self._last, end - self._last)
        if len(self.content) > self._memory:
            kept = np.argsort(self._count, kind="stable")[-self._memory :]
            self.content, self.kind = self.content[kept], self.kind[kept]
            self._last, self._count = self._last[kept], self._count[kept]
        in_order: IntArray = kind[np.argsort(order)]
        return in_order

    def _expose(self, kind: IntArray, youngest: FloatArray, oldest: FloatArray) -> None:
        """Add the seconds that contents spent in each cell between two ages."""
        for age, sign in (oldest, 1), (youngest, -1):
            age = age.clip(0, _BAND_ENDS[-1])
            band = _band(age)
            reached = np.bincount(kind * BANDS + band, minlength=CELLS).reshape(CLASSES, BANDS)
            part = np.bincount(kind * BANDS + band, age - _BAND_STARTS[band], CELLS)
            passed = reached.sum(axis=1, keepdims=True) - reached.cumsum(axis=1)
            self._exposure += sign * (passed * _WIDTHS + part.reshape(CLASSES, BANDS))

    def cells(self) -> tuple[FloatArray, FloatArray]:
        """Each cell's requests a second for one content, and its mean number of contents."""
        exposure = np.where(self._exposure > 1e-9 * _WIDTHS, self._exposure, 0)
        # A timer can only keep the young and drop the old, so rates are fitted to fall with age.
        requests, seconds = (
            np.pad(x.cumsum(1), ((0, 0), (1, 0))) for x in (self._requests, exposure)
        )
        spans = seconds[:, None, 1:] - seconds[:, :-1, None]
        counts = requests[:, None, 1:] - requests[:, :-1, None]
        pooled = np.divide(counts, spans, out=np.zeros_like(spans), where=spans > 0)
        best = np.maximum.accumulate(pooled[:, :, ::-1], axis=2)[:, :, ::-1]
        rate = np.where(np.tri(BANDS, dtype=bool).T, best, np.inf).min(axis=1)
        elapsed = max(self._elapsed, _BAND_ENDS[0])
        return rate.clip(1e-3 / elapsed, 1 / _BAND_ENDS[0]), exposure / elapsed


def _band(age: FloatArray) -> IntArray:
    return np.searchsorted(_BAND_ENDS[:-1], age)


def deadlines(size: FloatArray, share: FloatArray) -> FloatArray:
    """For each class, the age up to which its contents fill as much room as `share` of each cell.

    A class that nothing is known of yet takes the deadline of the one below.
    """
    younger = size.cumsum(axis=1) - size
    room = (size * share.clip(0, 1)).sum(axis=1, keepdims=True)
    filled = np.divide(room - younger, size, out=1.0 * (room > younger + 1e-9), where=size > 0)
    seconds = filled.clip(0, 1) @ _WIDTHS
    known: IntArray = np.maximum.accumulate(np.where(size.any(axis=1), np.arange(CLASSES), 0))
    deadline: FloatArray = seconds[known]
    return deadline
