"""Finds a table's header. What a heading looks like is for each reader to weigh."""

import re
from collections import Counter
from collections.abc import Callable
from enum import Enum

# A line's number, and its text or its cells.
Line = tuple[int, str]
Row = tuple[int, list[str]]
Cells = list[list[str]]

NUMBER = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?$")
URL = re.compile(r"/|[a-z][a-z0-9]{1,5}://")
# A header may stand this far down.
TITLE_LINES = 10
_DATA = re.compile(rf"{NUMBER.pattern}|{URL.pattern}|\[?\d+[-/.:]\w+[-/.:]\d")
_WITH_UNIT = re.compile(r"\d[\d.,]* ?[a-zA-Z/]{1,6}$")

# That a row is a header. NONE leaves it to the data below, and only SURE counts in a comment.
Evidence = Enum("Evidence", ["AGAINST", "NONE", "SOME", "SURE"])


def find_header(
    rows: list[Row], comments: list[Line], weigh: Callable[[list[str], Cells], Evidence]
) -> Row | None:
    """The first full row, or a sure header among titles, or else the nearest comment above.

    `weigh` is given a row's cells, and those of all the other rows.
    """
    if not rows:
        return None
    table = [cells for _, cells in rows]
    width, is_first = usual_width(table), True
    for index, cells in enumerate(table[:TITLE_LINES]):
        others = table[:index] + table[index + 1 :]
        if not any(_where_data(cells)):
            evidence = weigh(cells, others)
            is_wide = len(cells) == width and sum(map(bool, cells)) >= min(width, 2)
            if evidence is Evidence.NONE and is_wide and is_over_data(cells, table[index:]):
                evidence = Evidence.SOME
            if evidence is Evidence.SURE or (evidence is Evidence.SOME and is_first):
                return rows[index]
        elif _where_data(cells) == _where_data(table[-1]):
            break
        # A title fills fewer cells than a row, or has several words where a row has one.
        if len(cells) == width and all(cells) and (width > 1 or " " not in cells[0]):
            is_first = False
    for number, line in reversed([line for line in comments[:50] if line[0] < rows[0][0]]):
        line = re.sub(r"^[#%/\s]+(\w+: )?", "", line[:10_000]).strip()
        for gap in r"\t", ";", r"\|", ",", r"[\s,]+":
            cells = [cell.strip(' "') for cell in re.split(rf"{gap}(?![^\[(]*[\])])", line)]
            if len(cells) == width and weigh(cells, table) is Evidence.SURE:
                return number, cells
    return None


def usual_width(table: Cells) -> int:
    """Of equally common widths, the one further down."""
    return Counter(map(len, reversed(table))).most_common(1)[0][0] if table else 0


def is_over_data(cells: list[str], table: Cells) -> bool:
    """Whether one of its words heads a column of numbers, URLs or dates."""
    width = usual_width(table)
    below = table[table.index(cells) :] if cells in table else table
    columns = zip(*(row for row in below if len(row) == width and row != cells), strict=True)
    for heading, column in zip(cells, columns, strict=False):
        values = set(column) - {"", "-"}
        if heading and values and all(_DATA.match(x) or _WITH_UNIT.match(x) for x in values):
            return True
    return False


def spaced(name: str) -> str:
    """Parts the words of a name such as `linkDelay`."""
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", name)


def _where_data(cells: list[str]) -> list[bool]:
    return [bool(_DATA.match(cell)) for cell in cells]
