"""What every format but the binary ones is turned into: named columns of text."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ttlnet.arrays import IntArray
from ttlnet.errors import quoted
from ttlnet.reading.refusal import Refusal, listed

SAMPLE_ROWS = 1000
# The columns that serve each purpose. Several are joined, or added up.
Roles = dict[str, tuple[int, ...]]


class Batch(NamedTuple):
    """Some rows: the line of each, and their cells by column."""

    lines: IntArray
    cells: Mapping[int, Sequence[str]]


class Table(NamedTuple):
    """`sample` has the first rows, by column. `read` takes the columns wanted, and runs once.

    `kind` names the format, and `roles` are those that it settles. A heading may be "". In a `log`,
    a line with no id is about something else; elsewhere it is broken. A `fixed` format has no
    columns that a user need hear of. Where a file's fields change, `following` gives the table
    that starts there, at its `line`, once this one has been read.
    """

    kind: str
    headings: list[str]
    sample: list[list[str]]
    read: Callable[[list[int]], Iterator[Batch]]
    roles: Roles
    log: bool = False
    fixed: bool = False
    following: Callable[[], "Table | None"] = lambda: None
    line: int = 1

    def which(self, role: str, columns: Iterable[int], *other_cures: str) -> Refusal:
        """Asks which of these columns has the role. One with no heading shows its first cell."""
        titles = (
            self.title(c) if any(self.headings) else f"{c + 1} ({quoted(self.sample[c][0])})"
            for c in columns
        )
        question = f"which column is the {role}?"
        if not any(self.headings):
            question = f"it is a table with no header: {question}"
        elif self.log:
            question = f"it is {self.kind}, but {question}"
        return Refusal(question, f"--{role}-column with one of {listed(titles)}", *other_cures)

    def whether(self, role: str, column: int, question: str) -> Refusal:
        """Asks if this column has the role."""
        title = self.title(column)
        cures = f"--{role}-column {title} if so", f"else --{role}-column none"
        return Refusal(question.format(f"column {title}"), *cures)

    def title(self, *columns: int) -> str:
        names = [self.headings[column] or column + 1 for column in columns]
        return " + ".join(quoted(name) if isinstance(name, str) else str(name) for name in names)


def by_column(rows: Sequence[Sequence[str]], columns: Iterable[int]) -> list[list[str]]:
    """A short row is filled up with blanks."""
    return [[row[column] if column < len(row) else "" for row in rows] for column in columns]
