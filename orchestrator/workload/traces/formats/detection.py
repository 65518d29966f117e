"""Finds the format of a file of text."""

import re
from collections.abc import Iterator
from dataclasses import replace

from orchestrator.workload.traces.columns.cells import CLOCK
from orchestrator.workload.traces.columns.headings import named_for, role_of
from orchestrator.workload.traces.columns.time_column import joined
from orchestrator.workload.traces.formats import delimited, ids, logs, named, w3c
from orchestrator.workload.traces.formats.headerless import recognised
from orchestrator.workload.traces.formats.inference import inferred_pattern
from orchestrator.workload.traces.notes import Notes
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.table import Table, Text, most, text_of
from ttlnet.errors import printable, quoted
from ttlnet.textfile import Lines

_ACCESS_LOG = re.compile(r'\[\d+/\w{3}/\d{4}:|[A-Z]{3} \S+ HTTP/\d|"(GET|HEAD) /')
_MESSAGE = re.compile(r"(^|[.@_])(log|message|msg|text_?payload|line|raw|body|original)$", re.I)


def table_of(name: str, chunks: Iterator[Lines], file: TraceFile, notes: Notes) -> Table | None:
    """None for a file with no lines. Raises ValueError where a guess could misread it."""
    table = _plain_table(name, text_of(chunks), file, notes)
    if (
        table
        and "id" not in file.chosen
        and not file.pattern
        and (column := _wrapped_log(table)) is not None
    ):
        inner = text_of(_lines_in(table, column))
        return _plain_table("", inner, replace(file, format="auto"), notes)
    return table


def _wrapped_log(table: Table) -> int | None:
    """The column in which Docker or a collector has put a log's lines without taking them apart."""
    roles = [role_of(heading) for heading in table.headings]
    named_ids = (
        cells for role, cells in zip(roles, table.sample, strict=True) if role in ("url", "id")
    )
    # A collector's own path never changes, and its own id never comes again.
    if table.fixed or any(1 < len(set(cells)) < len(cells) for cells in named_ids):
        return None
    for column, heading in enumerate(table.headings):
        lines = [cell.strip() for cell in table.sample[column][:200]]
        if _MESSAGE.search(heading) and (logs.is_log(lines) or named.syntax_of(lines)):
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


def _plain_table(name: str, text: Text, file: TraceFile, notes: Notes) -> Table | None:
    form = file.format
    if not text.head:
        return None
    if file.pattern:
        return logs.by_pattern(text, file.pattern, notes)
    if form == "ids":
        return ids.table(text, file, notes)
    if form == "w3c" or (form == "auto" and w3c.is_w3c(text)):
        return w3c.table(text, notes)
    if form in ("auto", "json") and (table := named.table(text, notes, form == "json")):
        return table
    # To number the columns of a log is to split it at its spaces.
    numbered = any(file.chosen.get(role, "")[:1].isdecimal() for role in ("id", "time", "edge"))
    may_be_log = form not in ("csv", "arc") and not (numbered and form == "auto")
    if may_be_log and (table := logs.table(text, form, notes)):
        return table
    return _table_or_ids(name, text, file, notes)


def _table_or_ids(name: str, text: Text, file: TraceFile, notes: Notes) -> Table:
    first = (text.lines or [""])[0].lstrip()
    if (
        file.format == "auto"
        and re.match(r"<(?!\w+://)[?!a-zA-Z].*>", first[:1000])
        and not file.chosen
    ):
        raise ValueError("it is XML or HTML, not a trace; or pass --trace-format ids")
    tabular = file.format in ("csv", "arc") or bool(
        file.chosen or re.search(r"\.[ct]sv(\.|$)", name, re.I)
    )
    layout = delimited.layout_of(text, file, tabular)
    in_columns = file.chosen or (layout and _is_split(layout, text.lines))
    if not in_columns and most(_ACCESS_LOG.search, text.lines):
        if file.format == "auto" and (pattern := inferred_pattern(text.lines, file)):
            notes.say(f"its format was worked out as --trace-pattern '{printable(pattern)}'")
            return logs.by_pattern(text, pattern, notes)
        raise ValueError(
            f"it is an access log in a format that is not built in: {quoted(first)}. "
            "Pass its nginx or Apache format string as --trace-pattern"
        )
    if not layout:
        return ids.table(text, file, notes)
    table = delimited.table(text, layout, notes)
    return table if layout.header else recognised(table, layout.delimiter, file, notes)


def _is_split(layout: delimited.Layout, lines: list[str]) -> bool:
    """Whether a log's fields are in columns. A user agent has commas and semicolons too."""
    if layout.header or layout.delimiter in "\t|":
        return True
    request = r"([A-Z]+ )?(/|http)\S*( HTTP/[\d.]+)?"
    cell = re.compile(rf'(^|{layout.delimiter}) ?"?{request}"?({layout.delimiter}|$)')
    return layout.delimiter != " " and most(cell.search, lines)
