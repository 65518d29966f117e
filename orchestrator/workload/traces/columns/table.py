"""What every format but the binary ones is turned into: named columns of text."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from orchestrator.workload.traces.columns.cells import REQUEST_LINE, filled, mostly
from orchestrator.workload.traces.columns.headings import meaning
from ttlnet.arrays import IntArray
from ttlnet.errors import listed, quoted
from ttlnet.reading.header import URL
from ttlnet.reading.refusal import Refusal

SAMPLE_ROWS = 1000


class Column:
    """`cells` are its first. Its heading may be "", or name a `role`, the best at `rank` 0."""

    def __init__(self, place: int, heading: str, cells: list[str]) -> None:
        self.place, self.heading, self.cells = place, heading, cells
        self.role, self.rank = meaning(heading)
        self.title = quoted(heading) if heading else str(place + 1)
        self.values, self.filled = set(cells), filled(cells)
        self.varies = len(self.values) > 1

    def matches(self, pattern: str | re.Pattern[str], share: float = 0.8) -> bool:
        return mostly(re.compile(pattern).match, self.filled, share)

    def whether(self, role: str, question: str) -> Refusal:
        """Asks if it has the role."""
        cures = f"--{role}-column {self.title} if so", f"else --{role}-column none"
        return Refusal(question.format(f"column {self.title}"), *cures)

    @cached_property
    def holds_urls(self) -> bool:
        return self.matches(URL) or self.holds_request_lines

    @cached_property
    def holds_request_lines(self) -> bool:
        def is_one(cell: str) -> bool:
            match = REQUEST_LINE.match(cell)
            return bool(match and (URL.match(match[2]) or " HTTP/" in cell))

        return mostly(is_one, self.filled, 0.5)

    @cached_property
    def has_thousands_points(self) -> bool:
        """Bytes are whole, so 49.504 among its like is 49504."""
        has_point = any("." in cell and not cell.endswith(".000") for cell in self.values)
        return has_point and self.matches(r"0$|[1-9]\d{0,2}(\.\d{3})*$", 0.98)


Columns = list[Column]
# The columns that serve each purpose. Several are joined, or added up.
Roles = dict[str, Columns]
Places = dict[str, tuple[int, ...]]


class Batch(NamedTuple):
    """Some rows: the line of each, and the cells of each column that was wanted."""

    lines: IntArray
    cells: Sequence[Sequence[str]]


class Table(NamedTuple):
    """`read` takes the places of the columns wanted, and runs once.

    `kind` names the format, and `places` are those of the roles that it settles. In a `log`,
    a line with no id is about something else; elsewhere it is broken. A `fixed` format has no
    columns that a user need hear of. Where a file's fields change, `following` has the further
    tables, each from its `line`. One must be read before the next is taken.
    """

    kind: str
    columns: Columns
    read: Callable[[list[int]], Iterator[Batch]]
    places: Places = {}  # noqa: RUF012 - it is never changed.
    log: bool = False
    fixed: bool = False
    following: Iterable["Table"] = ()
    line: int = 1

    @property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    def at(self, places: Places) -> Roles:
        return {role: [self.columns[place] for place in own] for role, own in places.items()}

    def unused(self, roles: Roles) -> Columns:
        return [c for c in self.columns if not any(c in own for own in roles.values())]

    def which(self, role: str, columns: Columns, *other_cures: str) -> Refusal:
        """Asks which of these columns has the role. One with no heading shows its first cell."""
        question, titles = f"which column is the {role}?", [column.title for column in columns]
        if not any(self.headings):
            question = f"it is a table with no header: {question}"
            titles = [f"{column.title} ({quoted(column.cells[0])})" for column in columns]
        elif self.log:
            question = f"it is {self.kind}, but {question}"
        return Refusal(question, f"--{role}-column with one of {listed(titles)}", *other_cures)


def title(columns: Columns) -> str:
    return " + ".join(column.title for column in columns)


def named_for(role: str, columns: Columns) -> Columns:
    """Those whose heading names the role, the best first."""
    return sorted((c for c in columns if c.role == role), key=lambda column: column.rank)


def by_column(rows: Sequence[Sequence[str]], places: Iterable[int]) -> list[list[str]]:
    """A short row is filled up with blanks."""
    return [[row[place] if place < len(row) else "" for row in rows] for place in places]


def columns_of(headings: list[str], rows: Sequence[Sequence[str]]) -> Columns:
    places = range(len(headings))
    return list(map(Column, places, headings, by_column(rows, places)))
