"""CSV and its kin: finds the delimiter and the header, and splits the rows."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from orchestrator.workload.traces.bulk.delimited import split_rows
from orchestrator.workload.traces.bulk.spans import in_bulk
from orchestrator.workload.traces.columns.headings import role_of
from orchestrator.workload.traces.columns.packed import values_of
from orchestrator.workload.traces.notes import COMMENT, Notes
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.table import Batch, Table, by_column
from ttlnet.errors import printable
from ttlnet.reading.header import (
    Cells,
    Evidence,
    Line,
    Row,
    find_header,
    stands_over_data,
    usual_width,
)
from ttlnet.reading.refusal import Refusal
from ttlnet.textfile import Lines

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"#(?:$|[#\s]|\w+:? )|// |[-*=_][-*=_+]*$|(?=.*---)[-+|: ]++$")
_MAY_BE_COMMENT = re.compile(r"\n(?:[#*=_+|]|//|-\D)")
_SHAPE_ROWS, _MOST_COLUMNS = 200, 5000


class Layout(NamedTuple):
    """The rows start after line `skip`. With `ragged`, they may leave out their last cells."""

    delimiter: str
    width: int
    header: list[str] | None = None
    skip: int = 0
    ragged: bool = False
    quotes: bool = True

    def widths(self, wanted: list[int]) -> range:
        """The numbers of cells that a row may have, if these columns are to be read."""
        return range(max(wanted) + 1 if self.ragged else self.width, self.width + 1)


def layout_of(lines: list[Line], file: TraceFile, tabular: bool) -> Layout | None:
    """None if no delimiter splits most lines, unless the file is known to be `tabular`."""
    head = [pair for pair in lines[:_SHAPE_ROWS] if not _COMMENT.match(pair[1])]
    names = {name for choice in file.chosen.values() for name in [choice, *choice.split("+")]}
    found = []
    for delimiter in _DELIMITERS:
        # Lines that only end in a tab or a space are still one id each.
        if 2 * sum(delimiter in line.strip() for _, line in head) > len(head):
            rows = _sample(head, Layout(delimiter, 0))
            if widths := Counter(len(cells) for _, cells in rows if len(cells) > 1):
                width, alike = widths.most_common(1)[0]
                if width > _MOST_COLUMNS:
                    raise ValueError(f"a line has {width:,} columns; write one request a line")
                layout = _with_header(Layout(delimiter, width), rows, lines, names)
                known = sum(bool(role_of(name)) for name in layout.header or ())
                # Cells often hold spaces, sometimes a semicolon or a comma, and never a tab.
                likely = {"\t": math.inf, " ": 0}.get(delimiter, width)
                found.append(((known, alike, likely), layout))
    if found:
        return max(found, key=lambda each: each[0])[1]
    if not tabular:
        return None
    return _with_header(Layout(",", 1), _sample(head, Layout(",", 0)), lines, names)


def _sample(head: Iterable[tuple[int, str]], layout: Layout) -> list[Row]:
    """Line by line, so that one bad quote spoils no more. The full read names it."""
    rows = []
    for number, line in head:
        try:
            cells = [cell.strip() for cell in next(_reader([line], layout), [])]
        except csv.Error:
            continue
        if any(cells):
            rows.append((number, cells))
    return rows


def _reader(lines: Iterable[str], layout: Layout) -> Any:
    return csv.reader(
        (line.strip() for line in lines) if layout.delimiter == " " else lines,
        delimiter=layout.delimiter,
        quoting=csv.QUOTE_MINIMAL if layout.quotes else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=True,
    )


def _with_header(layout: Layout, rows: list[Row], lines: list[Line], names: set[str]) -> Layout:
    """`names` are the columns that the user has asked for."""
    if header := find_header(rows, lines, partial(_weigh, names)):
        layout = Layout(layout.delimiter, len(header[1]), header[1], header[0])
    short = [len(cells) < layout.width for number, cells in rows if number > layout.skip]
    # One short row is damage. Many are a habit of the program that wrote them.
    return layout._replace(ragged=sum(short) > max(1, len(short) / 10))


def _weigh(names: set[str], cells: list[str], others: Cells) -> Evidence:
    known = sum(bool(cell in names or role_of(cell)) for cell in cells)
    # A word that comes again further down is data.
    if len(cells) == 1 and cells in others:
        return Evidence.AGAINST
    if 2 * known >= len(cells) > 1 and (known == len(cells) or stands_over_data(cells, others)):
        return Evidence.SURE
    fits = not others or len(cells) == usual_width(others)
    return Evidence.SOME if known > 1 or (known and fits) else Evidence.NONE


def table(lines: list[Line], chunks: Iterable[Lines], layout: Layout, notes: Notes) -> Table:
    head = Lines(1, "".join(line + "\n" for number, line in lines if number > layout.skip))
    found, _ = _rows(head, layout, Notes(skip_bad_lines=True), last=True)
    rows = [cells for _, cells in found if cells != layout.header]
    rows = [cells for cells in rows if layout.ragged or len(cells) >= layout.width]
    return Table(
        f"header on line {layout.skip}" if layout.header else "",
        layout.header or [""] * layout.width,
        by_column(rows, range(layout.width)),
        lambda wanted: batches(chunks, layout, wanted, notes),
        {},
    )


def batches(
    chunks: Iterable[Lines], layout: Layout, wanted: list[int], notes: Notes
) -> Iterator[Batch]:
    # A quoted cell may go on in the next chunk.
    unfinished: Lines | None = None

    def quickly(chunk: Lines) -> Batch | None:
        return None if unfinished else _bulk(chunk, layout, wanted)

    for chunk in in_bulk(chunks, quickly):
        if isinstance(chunk, Batch):
            yield chunk
            continue
        if unfinished:
            chunk = Lines(unfinished.first, unfinished.text + chunk.text)
        elif chunk.first <= layout.skip:
            chunk = chunk.after(layout.skip)
        if not unfinished and (batch := _regular(chunk, layout, wanted)):
            yield batch
        else:
            rows, unfinished = _rows(chunk, layout, notes, last=False)
            yield _checked(rows, layout, wanted, notes)
    if unfinished:
        yield _checked(_rows(unfinished, layout, notes, last=True)[0], layout, wanted, notes)


def _bulk(chunk: Lines, layout: Layout, wanted: list[int]) -> Batch | None:
    text = chunk.text
    if chunk.first <= layout.skip or '"' in text or _MAY_BE_COMMENT.search("\n" + text):
        return None
    batch = split_rows(chunk, layout.delimiter, layout.widths(wanted), wanted)
    return batch if batch and _are_ids(batch.cells[wanted[0]], layout) else None


def _are_ids(cells: Sequence[str], layout: Layout) -> bool:
    """None is blank, or part of a header that comes again."""
    return {"", *(layout.header or ())}.isdisjoint(values_of(cells))


def _regular(chunk: Lines, layout: Layout, wanted: list[int]) -> Batch | None:
    """The quick way, for a chunk in which each line is one row, and all have the same width."""
    text, delimiter = chunk.text, layout.delimiter
    if not text or _MAY_BE_COMMENT.search("\n" + text):
        return None
    count, widths = text.count("\n"), layout.widths(wanted)
    if layout.quotes and '"' in text:
        try:
            rows = list(_reader(text.split("\n")[:-1], layout))
        except csv.Error:
            return None
        if len(rows) != count or not all(n in widths for n in set(map(len, rows))):
            return None
        columns = [[row[column] for row in rows] for column in wanted]
    else:
        if delimiter == " " and ("  " in text or " \n" in text or "\n " in "\n" + text):
            text = re.sub(" +", " ", text).replace(" \n", "\n").replace("\n ", "\n").lstrip(" ")
        # Each line feed becomes a cell, which shows whether the rows are alike.
        cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
        width = cells.index("\n")
        alike = len(cells) == count * (width + 1) and cells[width :: width + 1].count("\n") == count
        if not (alike and width in widths):
            return None
        columns = [cells[column :: width + 1] for column in wanted]
    if not text.isascii() or any(space in text for space in " \t" if space != delimiter):
        columns = [list(map(str.strip, column)) for column in columns]
    if not _are_ids(columns[0], layout):
        return None
    return Batch(chunk.first + np.arange(count), dict(zip(wanted, columns, strict=True)))


def _rows(chunk: Lines, layout: Layout, notes: Notes, last: bool) -> tuple[list[Row], Lines | None]:
    """The rows that are not blank, and the lines of one that the chunk leaves unfinished."""
    lines = [line + "\n" for _, line in chunk.numbered()]
    rows, start = [], 0
    while start < len(lines):
        number, line, used = chunk.first + start, lines[start], 1
        if _COMMENT.match(line):
            notes.add(COMMENT, number)
        elif line.strip():
            reader = _reader(map(lines.__getitem__, range(start, len(lines))), layout)
            try:
                if any(cells := [cell.strip() for cell in next(reader)]):
                    rows.append((number, cells))
                used = reader.line_num
            except csv.Error as error:
                if not last and "unexpected end" in str(error):
                    return rows, Lines(number, "".join(lines[start:]))
                notes.broken(number, f"not valid CSV: {printable(str(error))}")
        start += used
    return rows, None


def _is_other_header(cells: list[str], layout: Layout) -> bool:
    if not layout.header or cells[: layout.width] == layout.header:
        return False
    shared = set(filter(None, cells)).intersection(layout.header)
    return len(shared) > 1 and 2 * len(shared) >= len(cells)


def _checked(rows: list[Row], layout: Layout, wanted: list[int], notes: Notes) -> Batch:
    least = layout.widths(wanted).start
    kept = {}
    for number, cells in rows:
        if _is_other_header(cells, layout):
            cause = "the header changes; cut the file in two here, and give both parts"
            raise Refusal(cause, line=number)
        if len(cells) < least or any(cells[layout.width :]):
            if cells[0].startswith("#"):
                notes.add(COMMENT, number)
            else:
                notes.broken(number, f"{len(cells)} columns, where other lines have {layout.width}")
        elif cells == layout.header:
            notes.add("repeat the header, and were left out", number)
        else:
            kept[number] = cells
    columns = by_column(list(kept.values()), wanted)
    return Batch(np.fromiter(kept, np.int64), dict(zip(wanted, columns, strict=True)))
