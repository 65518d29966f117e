"""A trace of text, as its formats see it."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice

from orchestrator.workload.traces.columns.table import SAMPLE_ROWS, Table
from orchestrator.workload.traces.formats import delimited
from orchestrator.workload.traces.notes import Notes
from orchestrator.workload.traces.source import TraceFile
from ttlnet.reading.formats import Format
from ttlnet.reading.header import Line
from ttlnet.textfile import Lines


class Text:
    """`head` has the first lines that are not blank, and `lines` those that are no comments."""

    def __init__(
        self, chunks: Iterator[Lines], file: TraceFile, notes: Notes, name: str = ""
    ) -> None:
        seen: list[Lines] = []

        def numbered() -> Iterator[Line]:
            for chunk in chunks:
                seen.append(chunk)
                yield from (pair for pair in chunk.numbered() if pair[1].strip())

        self.head = list(islice(numbered(), SAMPLE_ROWS))
        self.lines = [line for _, line in self.head if not line.startswith("#")]
        self.chunks: Iterator[Lines] = chain(iter(seen), chunks)
        self.file, self.notes, self.name = file, notes, name

    @cached_property
    def layout(self) -> delimited.Layout | None:
        """None if no delimiter splits most lines, unless the file is known to be a table."""
        is_table = self.file.format != "auto" or re.search(r"\.[ct]sv(\.|$)", self.name, re.I)
        return delimited.layout_of(self.head, self.file, bool(is_table or self.file.chosen))

    @cached_property
    def table(self) -> Table:
        assert self.layout
        return delimited.table(self.head, self.chunks, self.layout, self.notes)


Formats = dict[str, Format[Text, Table]]
