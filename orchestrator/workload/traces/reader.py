"""Reads a trace once, into a compact temporary file, so memory grows only with its contents."""

import os
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.workload.traces.source import Progress, TraceFile
from ttlnet.arrays import IntArray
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
        self, file: TraceFile, edges: Collection[str] | None = None, progress: Progress = None
    ) -> None:
        # A command that reads no trace need not load the formats.
        from orchestrator.workload.traces.reading import Reading

        self.name = os.fspath(file.path)
        reading = Reading(file, edges, progress)
        self._spool, catalogue = reading.spool, reading.catalogue
        with refusing(self.name):
            reading.read_all()
            self.catalogue, self.edges = catalogue.names(), list(catalogue.edges)
            self.requests = self._spool.requests
            counts = f"{self.requests:,} requests for {len(self.catalogue):,} contents"
            self.notes = [f"{counts}; {' | '.join(reading.descriptions)}"]
            self.notes += reading.notes.sentences()
            self.sizes, self.bytes = self._settled(catalogue.largest[: len(self.catalogue)])
            if first := catalogue.first_lifetimes:
                seconds = (first.get(name, np.inf) for name in self.catalogue)
                self._spool.settle_lifetimes(np.fromiter(seconds, float))
            self.notes += self._spool.arrange(file.order, dated=reading.clocks == {"dates"})
        if first and (unseen := sum(name not in first for name in self.catalogue)):
            self.notes.append(f"{unseen:,} contents never show a lifetime, and never expire")
        self.span, self.lifetimes = self._spool.span, self._spool.lifetimes
        if self.requests >= 20 and len(self.catalogue) > 0.95 * self.requests:
            self.notes.append(
                "warning: nearly every request is for a new content, so no cache can help; "
                f"is {quoted(self.catalogue[0])} what an id should look like?"
            )

    def blocks(self) -> Iterator[NDArray[Any]]:
        """The requests in order, with `time` from 0 and never stepping back."""
        return self._spool.blocks()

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
