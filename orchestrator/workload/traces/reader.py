"""Reads a trace once, into a compact temporary file, so memory grows only with its contents."""

import os
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.workload.traces.source import TraceFile
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import quoted
from ttlnet.reading.refusal import refusing


class Trace:
    """`edges` are the caches at which a request may enter; None allows any. Raises InputError.

    A request's `content` and `edge` index `catalogue` and `edges`, where "" stands for no edge.
    `sizes` has each content's largest size in bytes, at least 1; None if the trace gives none.
    `bytes` adds up those that the trace gives. `notes` tell the user how the file was read.

    `lifetimes` has the seconds for which each request's response stays fresh, in the order of
    `blocks`; None if the trace gives none. 0 is never fresh, and infinity never expires.
    """

    def __init__(
        self,
        file: TraceFile,
        edges: Collection[str] | None = None,
        progress: Callable[[str, str], None] | None = None,
    ) -> None:
        # A command that reads no trace need not load the formats.
        from orchestrator.workload.traces.reading import Reading

        self.name = os.fspath(file.path)
        reading = Reading(file, edges, progress)
        self._spool = reading.spool
        with refusing(self.name):
            reading.read_all()
            self.catalogue = reading.catalogue()
            self.requests, self.edges = self._spool.requests, list(reading.edges)
            self.notes = [
                f"{self.requests:,} requests for {len(self.catalogue):,} contents; "
                + " | ".join(reading.descriptions),
                *reading.notes.sentences(),
            ]
            self.sizes, self.bytes = self._settled(reading.largest[: len(self.catalogue)])
            self.lifetimes = reading.lifetimes.of_requests(self.requests)
            dated = reading.clocks == {"dates"}
            self.notes += self._spool.arrange(file.order, dated, beside=self.lifetimes)
        if self.lifetimes is not None:
            self._fill_in(self.lifetimes, reading.lifetimes.first_of(self.catalogue))
        self.span = self._spool.span
        if self.requests >= 20 and len(self.catalogue) > 0.95 * self.requests:
            self.notes.append(
                "warning: nearly every request is for a new content, so no cache can help; "
                f"is {quoted(self.catalogue[0])} what an id should look like?"
            )

    def blocks(self) -> Iterator[NDArray[Any]]:
        """The requests in order, with `time` from 0 and never stepping back."""
        return self._spool.blocks()

    def _fill_in(self, lifetimes: FloatArray, first: FloatArray) -> None:
        """A request that comes before its content's first lifetime is given that one."""
        if unseen := int(np.isnan(first).sum()):
            self.notes.append(f"{unseen:,} contents never show a lifetime, and never expire")
        first, start = np.where(np.isnan(first), np.inf, first), 0
        for block in self.blocks():
            own = lifetimes[start : start + len(block)]
            np.copyto(own, first[block["content"]], where=np.isnan(own))
            start += len(block)

    def _settled(self, largest: IntArray) -> tuple[IntArray | None, int | None]:
        seen = largest[largest >= 0]
        if not seen.any():
            return None, None
        median = int(np.median(seen[seen > 0]))
        if unseen := len(largest) - len(seen):
            self.notes.append(
                f"{unseen:,} contents never show a size, and are given the median, {median:,} bytes"
            )
        return np.maximum(np.where(largest < 0, median, largest), 1), int(seen.sum(dtype=float))
