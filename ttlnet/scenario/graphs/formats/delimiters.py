"""Finds what separates the cells of an edge list, whose names may hold spaces or commas."""

import csv
import re
from collections.abc import Callable
from functools import partial

from ttlnet.reading.header import TITLE_LINES, Cells
from ttlnet.scenario.graphs.formats.edge_header import named_ends
from ttlnet.scenario.graphs.formats.lines import is_chained, is_number, words_of

Split = Callable[[str], list[str]]

_MARKS = "\t;|,"
_ARROWS = ("-", "--", "->", "<->", "=>")
_NAME = r"""['"]?([^\s'"()\[\]{},;:<>|-][^\t'"()\[\]{},;:<>|]{0,200}?)['"]?"""
_LENGTH = r"(\d[\d.]*\w*)"
# Links as they are written by hand, or printed by a program: `(a, b, 2),`, `a -> b: 2`, `a-b`.
_NOTATIONS = [
    rf"(?:- )?[(\[]{_NAME}, ?{_NAME}(?:, ?{_LENGTH})?[)\]]",
    rf"{_NAME}(?: ?<?[-=]{{1,2}}> ?| -{{1,2}} ){_NAME}(?: ?: ?{_LENGTH})?",
    rf"(\w+)[-:](\w+)(?:: ?{_LENGTH})?",
    rf"([\w.-]+) ([\w.-]+): ?{_LENGTH}",
]
# Columns that are lined up with two spaces or more.
_GAP = re.compile(r"\s{2,}")


def _at(mark: str, line: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(mark)]
    return [c.strip() for c in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]


def _at_tabs(line: str) -> list[str]:
    """Several tabs in a row line the columns up."""
    return list(filter(None, _at("\t", line)))


def _at_spaces(line: str) -> list[str]:
    cells = words_of(line)
    return cells[:1] + cells[2:] if cells[1:2] and cells[1] in _ARROWS else cells


def _mostly(rows: Cells, holds: Callable[[list[str]], bool]) -> bool:
    return 2 * sum(map(holds, rows)) > len(rows)


def _is_link(cells: list[str]) -> bool:
    if len(cells) != 2 and not (len(cells) == 3 and is_number(cells[2])):
        return False
    return all(name and name == name.strip(_MARKS) for name in cells[:2])


def notation_of(lines: list[str]) -> Split | None:
    """How to split lines that are all in one of the notations."""
    for notation in map(re.compile, _NOTATIONS):
        if all(map(notation.fullmatch, lines)):
            split = partial(_by_notation, notation)
            # In `a -> b 2` the last word is a length, and as part of a name it makes no chain.
            return split if is_chained(map(split, lines)) else None
    return None


def _by_notation(notation: re.Pattern[str], line: str) -> list[str]:
    match = notation.fullmatch(line)
    return [cell.strip() for cell in match.groups() if cell] if match else [line]


def splitter(lines: list[str]) -> Split:
    """`lines` are the file's first."""
    if split := notation_of(lines):
        return split
    # Rocketfuel's names are like `Perth,+Australia`.
    has_places = any(re.search(r",\+[^\W\d]", line) for line in lines)
    splits: dict[str, Split] = {m: partial(_at, m) for m in _MARKS if m != "," or not has_places}
    tables = {mark: list(map(split, lines)) for mark, split in splits.items()}
    tables = {m: rows for m, rows in tables.items() if _mostly(rows, lambda cells: len(cells) > 1)}
    for mark, rows in tables.items():
        if any(named_ends(cells) for cells in rows[:TITLE_LINES]):
            is_padded = mark == "\t" and "\t\t" in lines[0]
            return _at_tabs if is_padded else splits[mark]
    spaced = list(map(_at_spaces, lines))
    if not tables:
        gaps_fit = all(_is_link(_GAP.split(line)) for line in lines[1:])
        return _GAP.split if gaps_fit and not all(map(_is_link, spaced[1:])) else _at_spaces
    if named_ends(spaced[0]) and set(_MARKS[1:]).isdisjoint("".join(spaced[0])):
        return _at_spaces
    mark = next((m for m, rows in tables.items() if _mostly(rows, _is_link)), next(iter(tables)))
    if _spaces_fit_better(spaced, tables[mark], mark):
        return _at_spaces
    is_padded = mark == "\t" and max(map(len, tables[mark])) > len(_at_tabs(lines[0]))
    return _at_tabs if is_padded else splits[mark]


def _spaces_fit_better(spaced: Cells, marked: Cells, mark: str) -> bool:
    """`New York,Boston` splits at its comma, but `a b 1,5` and `0,0 0,1` at their spaces."""
    if not _mostly(spaced, _is_link):
        return False
    marks_fit = _mostly(marked, _is_link)
    if marks_fit and is_chained(marked):
        return False
    if is_chained(spaced):
        return True
    if not _mostly(spaced, lambda cells: len(cells) == 3):
        return False
    in_names = any(mark in name for cells in spaced for name in cells[:2])
    merges_links = len({tuple(c[:2]) for c in spaced}) < len({tuple(c[:2]) for c in marked})
    return not (marks_fit and (in_names or merges_links))
