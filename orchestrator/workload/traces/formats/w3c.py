"""Logs that name their columns in a `#Fields:` line: CloudFront's, IIS's and Zeek's."""

import re
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

from orchestrator.workload.traces.columns.table import Column, Table
from orchestrator.workload.traces.formats import delimited
from orchestrator.workload.traces.formats.text import Text
from orchestrator.workload.traces.notes import Notes
from ttlnet.textfile import Lines

_FIELDS = re.compile(r"#fields(?::[ \t]*|\t)([^,\n]+)$", re.I)


def is_w3c(text: Text) -> bool:
    return any(_FIELDS.match(line) for _, line in text.head)


def read_w3c(text: Text) -> Table:
    if not (first := next(tables := _tables(text), None)):
        raise ValueError("holds no requests" if is_w3c(text) else "a W3C log needs a #Fields line")
    return first._replace(following=tables)


def _tables(text: Text) -> Iterator[Table]:
    # IIS writes a #Fields line at each start, and another list when its settings change.
    for fields, run in groupby(_sections(text.chunks, text.notes), key=itemgetter(0)):
        rows = Text((lines for _, lines in run), text.file, text.notes)
        tabs = "\t" in rows.head[0][1].strip()
        layout = delimited.Layout("\t" if tabs else " ", len(fields), quotes=not tabs)
        found = delimited.table(rows.head, rows.chunks, layout, text.notes)
        columns = [Column(c.place, fields[c.place], c.cells) for c in found.columns]
        yield Table("a W3C log", columns, found.read, log=True, line=rows.head[0][0])


def _sections(chunks: Iterator[Lines], notes: Notes) -> Iterator[tuple[list[str], Lines]]:
    """The lines between directives, each lot after the fields that hold for it."""
    fields: list[str] = []
    for number, text in chunks:
        directives = text.startswith("#") or "\n#" in text
        for part in re.split(r"(?m)^(#.*\n)", text) if directives else [text]:
            if part.startswith("#"):
                fields = match[1].split() if (match := _FIELDS.match(part)) else fields
            elif fields and part.strip():
                yield fields, Lines(number, part)
            else:
                for line in (n for n, line in Lines(number, part).numbered() if line.strip()):
                    notes.broken(line, "no #Fields line comes before it")
            number += part.count("\n")
