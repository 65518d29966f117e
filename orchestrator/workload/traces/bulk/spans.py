"""Many lines as bytes, from which columns are cut."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from orchestrator.workload.traces.table import Batch
from ttlnet.arrays import IntArray
from ttlnet.textfile import Lines

# A shorter file is read before Arrow would have loaded.
FIRST_CHUNKS = 24
_CHUNKS_AT_ONCE = 16


def in_bulk(
    chunks: Iterable[Lines], read: Callable[[Lines], Batch | None]
) -> Iterator[Lines | Batch]:
    """What `read` makes of several chunks at once, or the chunks themselves where it declines."""
    rest = iter(chunks)
    yield from islice(rest, FIRST_CHUNKS)
    while group := list(islice(rest, _CHUNKS_AT_ONCE)):
        whole = Lines(group[0].first, "".join(chunk.text for chunk in group))
        # Lines keep their numbers only if none between the chunks was taken out.
        batch = read(whole) if whole.end == group[-1].end else None
        yield from [batch] if batch else group


class Spans:
    def __init__(self, text: str) -> None:
        self.bytes = np.frombuffer(text.encode(), np.uint8)

    def places(self, character: str) -> IntArray:
        return np.flatnonzero(self.bytes == ord(character))

    def cut(self, starts: IntArray, ends: IntArray, others: Sequence[str] = ()) -> Any:
        """An Arrow array of these spans, which must be in order, followed by `others`."""
        import pyarrow

        edges = np.column_stack([starts, ends]).ravel()
        buffers = [None, pyarrow.py_buffer(edges), pyarrow.py_buffer(self.bytes)]
        with_gaps = pyarrow.Array.from_buffers(pyarrow.large_string(), len(edges) - 1, buffers)
        cells = with_gaps.take(np.arange(0, len(edges), 2))
        return (
            pyarrow.concat_arrays([cells, pyarrow.array(others, cells.type)]) if others else cells
        )
