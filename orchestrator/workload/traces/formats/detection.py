"""The formats of text, in the order in which they are tried."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from orchestrator.workload.traces.columns.cells import CLOCK, joined
from orchestrator.workload.traces.columns.id_column import WHOLE_LINES
from orchestrator.workload.traces.columns.table import Column, Table, named_for
from orchestrator.workload.traces.formats import headerless, ids, inference, logs, named, w3c
from orchestrator.workload.traces.formats.text import Formats, Text
from ttlnet.reading.formats import Format, find_format, most
from ttlnet.reading.refusal import Refusal
from ttlnet.textfile import Lines

_MESSAGE = re.compile(r"(^|[.@_])(log|message|msg|text_?payload|line|raw|body|original)$", re.I)
_MARKUP = re.compile(r"\s*<(?!\w+://)[?!a-zA-Z].{0,1000}>")

_LOGS: Formats = {"json": named.JSON, "ltsv": named.LTSV, **logs.FORMATS, "logfmt": named.LOGFMT}
FORMATS: Formats = {
    "w3c": Format(w3c.read_w3c, w3c.is_w3c),
    **_LOGS,
    "access-log": Format(inference.read_access_log, inference.is_access_log),
    "ids": Format(ids.read_ids, lambda text: not text.layout),
    # It passes a table with no header on to those that follow.
    "csv": Format(headerless.read_table, lambda text: text.layout),
    **headerless.FORMATS,
}


def tables_of(text: Text) -> Iterable[Table]:
    """A file with no lines has none. Raises ValueError where a guess could misread it."""
    file = text.file
    if not text.head:
        return []
    if file.pattern:
        return [logs.by_pattern(file.pattern, text)]
    name = find_format(FORMATS, text, file.format)
    is_guess = file.format == "auto" and not file.chosen and name not in _LOGS
    if is_guess and _MARKUP.match("".join(text.lines[:1])):
        raise Refusal("it is XML or HTML, not a trace", WHOLE_LINES)
    table = FORMATS[name].read(text)
    if "id" in file.chosen or not (column := _wrapped_log(table, text)):
        return chain([table], table.following)
    return tables_of(Text(_lines_in(table, column), replace(file, format="auto"), text.notes))


def _wrapped_log(table: Table, text: Text) -> Column | None:
    """The column in which Docker or a collector has put a log's lines without taking them apart."""
    ids = (column for column in table.columns if column.role in ("url", "id"))
    # A collector's own path never changes, and its own id never comes again.
    if table.fixed or any(1 < len(column.values) < len(column.cells) for column in ids):
        return None
    for column in table.columns:
        if _MESSAGE.search(column.heading):
            lines = Lines(1, "".join(cell.strip() + "\n" for cell in column.cells[:200]))
            if find_format(_LOGS, Text(iter([lines]), text.file, text.notes)):
                return column
    return None


def _lines_in(table: Table, column: Column) -> Iterator[Lines]:
    """Blank lines fill the gaps, so that each keeps its number."""
    # The collector's time goes before a line that has none of its own.
    times = [] if most(CLOCK.search, column.cells) else named_for("time", table.columns)[:1]
    for numbers, cells in table.read([each.place for each in (*times, column)]):
        if own := dict(zip(numbers.tolist(), joined(cells), strict=True)):
            every = range(min(own), max(own) + 1)
            lines = (own.get(number, "").strip().replace("\n", " ") + "\n" for number in every)
            yield Lines(every.start, "".join(lines).encode(errors="replace").decode())
