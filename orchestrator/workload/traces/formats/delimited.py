"""CSV and its kin: finds the delimiter and the header, and splits the rows."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from orchestrator.workload.traces.bulk import in_bulk, split_rows
from orchestrator.workload.traces.columns.headings import role_of
from orchestrator.workload.traces.columns.packed import Packed, values_of
from orchestrator.workload.traces.columns.table import Batch, Table, by_column, columns_of
from orchestrator.workload.traces.notes import COMMENT, Notes
from orchestrator.workload.traces.source import TraceFile
from ttlnet.errors import printable
from ttlnet.reading import header
from ttlnet.reading.header import Cells, Evidence, Line, Row
from ttlnet.reading.refusal import Refusal
from ttlnet.textfile import Lines

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"#(?:$|[#\s]|\w+:? )|// |[-*=_][-*=_+]*$|(?=.*---)[-+|: ]++$")
_MAY_BE_COMMENT = re.compile(r"\n(?:[#*=_+|]|//|-\D)")
_SHAPE_ROWS, _MOST_COLUMNS = 200, 5000
# Gives the wanted columns of a text, by its delimiter.
Split = Callable[[str, str, list[int]], list[Sequence[str]]]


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
            rows = _sample(head, delimiter)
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
    return _with_header(Layout(",", 1), _sample(head, ","), lines, names) if tabular else None


def _sample(head: list[Line], delimiter: str) -> list[Row]:
    """Line by line, so that one bad quote spoils no more. The full read names it."""
    layout, unheard = Layout(delimiter, 0), Notes(skip_bad_lines=True)
    return [row for n, line in head for row in _rows(Lines(n, line + "\n"), layout, unheard)[0]]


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
    if found := header.find_header(rows, lines, partial(_weigh, names)):
        layout = Layout(layout.delimiter, len(found[1]), found[1], found[0])
    short = [len(cells) < layout.width for number, cells in rows if number > layout.skip]
    # One short row is damage. Many are a habit of the program that wrote them.
    return layout._replace(ragged=sum(short) > max(1, len(short) / 10))


def _weigh(names: set[str], cells: list[str], others: Cells) -> Evidence:
    known = sum(bool(cell in names or role_of(cell)) for cell in cells)
    # A word that comes again further down is data.
    if len(cells) == 1 and cells in others:
        return Evidence.AGAINST
    if 2 * known >= len(cells) > 1 and (known == len(cells) or header.is_over_data(cells, others)):
        return Evidence.SURE
    fits = not others or len(cells) == header.usual_width(others)
    return Evidence.SOME if known > 1 or (known and fits) else Evidence.NONE


def table(lines: list[Line], chunks: Iterable[Lines], layout: Layout, notes: Notes) -> Table:
    head = Lines(1, "".join(line + "\n" for number, line in lines if number > layout.skip))
    found, _ = _rows(head, layout, Notes(skip_bad_lines=True))
    rows = [cells for _, cells in found if cells != layout.header]
    rows = [cells for cells in rows if layout.ragged or len(cells) >= layout.width]
    columns = columns_of(layout.header or [""] * layout.width, rows)
    kind = f"header on line {layout.skip}" if layout.header else ""
    return Table(kind, columns, partial(_read, chunks, layout, notes))


def _read(
    chunks: Iterable[Lines], layout: Layout, notes: Notes, wanted: list[int]
) -> Iterator[Batch]:
    # A quoted cell may go on in the next chunk.
    unfinished: Lines | None = None

    def quickly(chunk: Lines) -> Batch | None:
        has_quotes = unfinished or '"' in chunk.text
        return None if has_quotes else _regular(chunk, layout, wanted, split_rows)

    def plainly(chunk: Lines) -> Batch:
        nonlocal unfinished
        if not unfinished and (batch := _regular(chunk, layout, wanted, _split)):
            return batch
        if unfinished:
            chunk = Lines(unfinished.first, unfinished.text + chunk.text)
        rows, unfinished = _rows(chunk, layout, notes, last=False)
        return _checked(rows, layout, wanted, notes)

    below = (chunk.after(layout.skip) if chunk.first <= layout.skip else chunk for chunk in chunks)
    yield from in_bulk(below, quickly, plainly)
    if unfinished:
        yield _checked(_rows(unfinished, layout, notes)[0], layout, wanted, notes)


def _regular(chunk: Lines, layout: Layout, wanted: list[int], split: Split) -> Batch | None:
    """The quick way, for a chunk in which each line is one row, and all have the same width."""
    text, delimiter, widths = chunk.text, layout.delimiter, layout.widths(wanted)
    if not text or _MAY_BE_COMMENT.search("\n" + text):
        return None
    try:
        if layout.quotes and '"' in text:
            rows = list(_reader(lines := text.split("\n")[:-1], layout))
            if len(rows) != len(lines) or not all(n in widths for n in set(map(len, rows))):
                return None
            columns: list[Sequence[str]] = [[row[place] for row in rows] for place in wanted]
        else:
            if delimiter == " " and "  " in " " + text.replace("\n", " "):
                text = re.sub(" +", " ", text).replace(" \n", "\n").replace("\n ", "\n").lstrip(" ")
            if text.count(delimiter, 0, text.index("\n")) + 1 not in widths:
                return None
            columns = split(text, delimiter, wanted)
    except (csv.Error, ValueError):
        return None
    if not text.isascii() or any(space in text for space in " \t" if space != delimiter):
        columns = [c.stripped() if isinstance(c, Packed) else [*map(str.strip, c)] for c in columns]
    # No id may be blank, or part of a header that comes again.
    are_ids = {"", *(layout.header or ())}.isdisjoint(values_of(columns[0]))
    return Batch(chunk.first + np.arange(len(columns[0])), columns) if are_ids else None


def _split(text: str, delimiter: str, wanted: list[int]) -> list[Sequence[str]]:
    """As `split_rows`. Each line feed becomes a cell, which shows whether the rows are alike."""
    cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
    step, count = cells.index("\n") + 1, text.count("\n")
    if len(cells) != count * step or cells[step - 1 :: step].count("\n") != count:
        raise ValueError
    return [cells[place::step] for place in wanted]


def _rows(
    chunk: Lines, layout: Layout, notes: Notes, last: bool = True
) -> tuple[list[Row], Lines | None]:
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


def _checked(rows: list[Row], layout: Layout, wanted: list[int], notes: Notes) -> Batch:
    least, headings, kept = layout.widths(wanted).start, set(layout.header or ()) - {""}, {}
    for number, cells in rows:
        shared = len(headings.intersection(cells))
        if shared > 1 and 2 * shared >= len(cells) and cells[: layout.width] != layout.header:
            cause = "the header changes; cut the file in two here, and give both parts"
            raise Refusal(cause, line=number)
        if cells == layout.header:
            notes.add("repeat the header, and were left out", number)
        elif len(cells) >= least and not any(cells[layout.width :]):
            kept[number] = cells
        elif cells[0].startswith("#"):
            notes.add(COMMENT, number)
        else:
            notes.broken(number, f"{len(cells)} columns, where other lines have {layout.width}")
    return Batch(np.fromiter(kept, np.int64), by_column(list(kept.values()), wanted))
