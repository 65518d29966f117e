"""A trace's requests in a temporary file, and their putting in order of time."""

import math
import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.workload.traces.source import Order
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.reading.refusal import Refusal

REQUEST = np.dtype([("time", "f8"), ("content", "i4"), ("edge", "i4")])
BLOCK = 20_000
# A request is logged as it ends, so logs step back a little. More than this is another cause.
_SLOW_REQUEST = 600


class Spool:
    """Once `arrange` has run, `span` is the seconds from the first request to the last."""

    def __init__(self) -> None:
        self.requests, self.span = 0, 0.0
        # Where each file's requests begin.
        self._starts: list[int] = []
        self._first = self._last = self._earliest = self._latest = math.nan
        self._ordered = True
        self.lifetimes: FloatArray | None = None
        self._file, self._lifetimes_file = self._temporary(), self._temporary()

    def _temporary(self) -> Any:
        file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this object.
        weakref.finalize(self, file.close)
        return file

    def begin_file(self) -> None:
        self._starts.append(self.requests)

    def add(self, times: FloatArray, contents: IntArray, edges: IntArray | int) -> None:
        if not len(times):
            return
        block = np.empty(len(times), REQUEST)
        block["time"], block["content"], block["edge"] = times, contents, edges
        if not self.requests:
            self._first = self._earliest = self._latest = times[0]
        self._ordered &= not (times[0] < self._last or (times[1:] < times[:-1]).any())
        self._earliest = min(self._earliest, times.min())
        self._latest = max(self._latest, times.max())
        self._last = times[-1]
        self.requests += len(block)
        self._file.write(block.view(np.uint8).data)

    def add_lifetimes(self, seconds: FloatArray) -> None:
        """For the requests that are added next. Earlier ones may have had none, and get NaN."""
        for at in range(self._lifetimes_file.tell() // seconds.itemsize, self.requests, BLOCK):
            self._lifetimes_file.write(np.full(min(BLOCK, self.requests - at), math.nan).data)
        self._lifetimes_file.write(np.ascontiguousarray(seconds).data)

    def settle_lifetimes(self, first: FloatArray) -> None:
        """Maps their file into memory. A request that has none is given its content's `first`."""
        self.add_lifetimes(np.zeros(0))
        self._lifetimes_file.flush()
        self.lifetimes = np.asarray(np.memmap(self._lifetimes_file, np.float64))
        for start in range(0, self.requests, BLOCK):
            own = self.lifetimes[start : start + BLOCK]
            np.copyto(own, first[self._read(start, BLOCK)["content"]], where=np.isnan(own))

    def blocks(self) -> Iterator[NDArray[Any]]:
        """With `time` from 0, and never stepping back."""
        timed, latest = self._latest > self._first, self._first
        for start in range(0, self.requests, BLOCK):
            block = self._read(start, BLOCK)
            if not self._ordered:
                block["time"] = np.maximum.accumulate(np.maximum(block["time"], latest))
                latest = block["time"][-1]
            block["time"] = block["time"] - self._first if timed else start + np.arange(len(block))
            yield block

    def arrange(self, order: Order, dated: bool) -> list[str]:
        """Gives notes. Only `dated` times are sorted unasked: a counter may have started again."""
        notes = []
        files = len(set(self._starts) - {self.requests})
        if not self._ordered:
            late, far, lateness = self._lateness()
            reach = self._latest - self._earliest
            newest_first = self._latest - self._first < self._first - self._last
            starts_late = self._first - self._earliest > max(reach / 10, 1)
            jumbled = newest_first or far >= max(10, self.requests / 50) or (dated and starts_late)
            if order == "time" or (order == "auto" and (files > 1 or (jumbled and dated))):
                self._sort(newest_first and files == 1)
                if files == 1:
                    notes.append(f"{late:,} requests were out of order; all were sorted by time")
            elif order == "auto" and jumbled:
                raise Refusal(
                    f"{late:,} requests are earlier than one before them, by up to {lateness:g} s",
                    "--trace-order time to sort it oldest first",
                    "--trace-order file",
                )
            else:
                notes.append(
                    f"{late:,} times step back, to at most {lateness:g} s behind; "
                    "requests keep their order, each at the latest time so far"
                )
        if files > 1:
            merged = order != "file" and self._latest > self._first
            notes.append(f"{files:,} files were {'merged by time' if merged else 'read in turn'}")
        if self._latest > self._first:
            self.span = float(self._latest - self._first)
            return [*notes, f"times span {self.span:g} s"]
        self.span = self.requests - 1.0
        cause = "no times" if math.isnan(self._first) else "all times are equal"
        return [*notes, f"{cause}: taken as one request a second"]

    def _read(self, start: int, count: int) -> NDArray[Any]:
        block = np.empty(min(count, self.requests - start), REQUEST)
        self._file.seek(start * REQUEST.itemsize)
        self._file.readinto(block.view(np.uint8).data)
        return block

    def _lateness(self) -> tuple[int, int, float]:
        """How many requests are earlier than one before them, how many by far, and by how much."""
        late = far = 0
        latest, most = self._first, 0.0
        limit = min((self._latest - self._earliest) / 4, _SLOW_REQUEST)
        for start in range(0, self.requests, BLOCK):
            times = self._read(start, BLOCK)["time"]
            moved = np.maximum.accumulate(np.maximum(times, latest))
            latest, behind = moved[-1], moved - times
            late, far = late + int((behind > 0).sum()), far + int((behind > max(limit, 2)).sum())
            most = max(most, behind.max())
        return late, far, most

    def _sort(self, newest_first: bool) -> None:
        """In memory. Requests at one time keep their order, and the older file's come first."""
        every = self._read(0, self.requests)
        times = every["time"]
        files = [slice(a, b) for a, b in pairwise([*self._starts, self.requests]) if a < b]
        files.sort(key=lambda own: (times[own].min(), times[own].max()))
        order = np.r_[tuple(files)][:: -1 if newest_first else 1]
        order = order[np.argsort(times[order], kind="stable")]
        if self.lifetimes is not None:
            self.lifetimes[:] = self.lifetimes[order]
        self._file.seek(0)
        for start in range(0, self.requests, BLOCK):
            self._file.write(every[order[start : start + BLOCK]].view(np.uint8).data)
        self._first, self._ordered = self._earliest, True
