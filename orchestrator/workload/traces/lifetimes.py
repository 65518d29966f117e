"""How long each request's response stays fresh, where a trace says so."""

import math
import tempfile
import weakref
from collections.abc import Sequence

import numpy as np

from orchestrator.workload.traces.spool import BLOCK
from ttlnet.arrays import FloatArray


class Lifetimes:
    """One for each request of the spool, in a temporary file. NaN stands for one not yet known."""

    def __init__(self) -> None:
        self._first: dict[str, float] = {}
        self._latest: dict[str, float] = {}
        self._count = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this object.
        weakref.finalize(self, self._file.close)

    def carried(self, ids: Sequence[str], stated: FloatArray) -> FloatArray:
        """A row that states none has the latest that was stated for its content."""
        found, latest = stated.tolist(), self._latest
        for row, (name, seconds) in enumerate(zip(ids, found, strict=True)):
            if seconds >= 0:
                self._first.setdefault(name, seconds)
                latest[name] = seconds
            else:
                found[row] = latest.get(name, math.nan)
        return np.array(found)

    def add(self, start: int, seconds: FloatArray) -> None:
        """For the requests from number `start` on. Earlier files may have had none."""
        for at in range(self._count, start, BLOCK):
            self._file.write(np.full(min(BLOCK, start - at), math.nan).data)
        self._file.write(np.ascontiguousarray(seconds).data)
        self._count = start + len(seconds)

    def of_requests(self, count: int) -> FloatArray | None:
        """The file itself, mapped into memory. None if no row has stated a lifetime."""
        if not self._first:
            return None
        self.add(count, np.zeros(0))
        self._file.flush()
        return np.asarray(np.memmap(self._file, np.float64))

    def first_of(self, catalogue: Sequence[str]) -> FloatArray:
        """Each content's first lifetime, or NaN."""
        return np.fromiter((self._first.get(name, math.nan) for name in catalogue), float)
