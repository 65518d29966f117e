"""The formats of text, in the order in which they are tried."""

import re
from collections.abc import Iterator
from dataclasses import replace

from orchestrator.workload.traces.columns.cells import CLOCK
from orchestrator.workload.traces.columns.headings import named_for, role_of
from orchestrator.workload.traces.columns.id_column import WHOLE_LINES
from orchestrator.workload.traces.columns.time_column import joined
from orchestrator.workload.traces.formats import headerless, ids, inference, logs, named, w3c
from orchestrator.workload.traces.formats.text import Formats, Text
from orchestrator.workload.traces.table import Table
from ttlnet.reading.formats import Format, find_format, most
from ttlnet.reading.refusal import Refusal
from ttlnet.textfile import Lines

_MESSAGE = re.compile(r"(^|[.@_])(log|message|msg|text_?payload|line|raw|body|original)$", re.I)
_MARKUP = re.compile(r"\s*<(?!\w+://)[?!a-zA-Z].{0,1000}>")

_LOGS: Formats = {
    "json": Format(named.read_json, named.is_json),
    "ltsv": Format(named.read_ltsv, named.is_ltsv),
    **logs.FORMATS,
    "logfmt": Format(named.read_logfmt, named.is_logfmt),
}
FORMATS: Formats = {
    "w3c": Format(w3c.read_w3c, w3c.is_w3c),
    **_LOGS,
    "access-log": Format(inference.read_access_log, inference.is_access_log),
    "ids": Format(ids.read_ids, lambda text: not text.layout),
    # It passes a table with no header on to those that follow.
    "csv": Format(headerless.read_table, lambda text: text.layout),
    **headerless.FORMATS,
}


def table_of(text: Text) -> Table | None:
    """None for a file with no lines. Raises ValueError where a guess could misread it."""
    file = text.file
    if not text.head:
        return None
    if file.pattern:
        return logs.by_pattern(file.pattern, text)
    name = find_format(FORMATS, text, file.format)
    is_guess = file.format == "auto" and not file.chosen and name not in _LOGS
    if is_guess and _MARKUP.match("".join(text.lines[:1])):
        raise Refusal("it is XML or HTML, not a trace", WHOLE_LINES)
    table = FORMATS[name].read(text)
    if "id" in file.chosen or (column := _wrapped_log(table, text)) is None:
        return table
    return table_of(Text(_lines_in(table, column), replace(file, format="auto"), text.notes))


def _wrapped_log(table: Table, text: Text) -> int | None:
    """The column in which Docker or a collector has put a log's lines without taking them apart."""
    roles = [role_of(heading) for heading in table.headings]
    named_ids = (
        cells for role, cells in zip(roles, table.sample, strict=True) if role in ("url", "id")
    )
    # A collector's own path never changes, and its own id never comes again.
    if table.fixed or any(1 < len(set(cells)) < len(cells) for cells in named_ids):
        return None
    for column, heading in enumerate(table.headings):
        if _MESSAGE.search(heading):
            lines = Lines(1, "".join(cell.strip() + "\n" for cell in table.sample[column][:200]))
            if find_format(_LOGS, Text(iter([lines]), text.file, text.notes)):
                return column
    return None


def _lines_in(table: Table, column: int) -> Iterator[Lines]:
    """Blank lines fill the gaps, so that each keeps its number."""
    times = named_for(table.headings, list(range(len(table.headings))), "time")[:1]
    # The collector's time goes before a line that has none of its own.
    wanted = [column] if most(CLOCK.search, table.sample[column]) else [*times, column]
    for numbers, cells in table.read(wanted):
        if own := dict(zip(numbers.tolist(), joined([cells[c] for c in wanted]), strict=True)):
            every = range(min(own), max(own) + 1)
            lines = (own.get(number, "").strip().replace("\n", " ") + "\n" for number in every)
            yield Lines(every.start, "".join(lines).encode(errors="replace").decode())
