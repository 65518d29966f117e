"""What every format but the binary ones is turned into: named columns of text."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

from ttlnet.arrays import IntArray
from ttlnet.errors import quoted
from ttlnet.textfile import Lines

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

    def title(self, *columns: int) -> str:
        names = [self.headings[column] or column + 1 for column in columns]
        return " + ".join(quoted(name) if isinstance(name, str) else str(name) for name in names)


class Text(NamedTuple):
    """A file's first lines that are not blank, with their numbers, and the whole of it."""

    head: list[tuple[int, str]]
    chunks: Iterator[Lines]

    @property
    def lines(self) -> list[str]:
        """The head, without its comments."""
        return [line for _, line in self.head if not line.startswith("#")]


def text_of(chunks: Iterator[Lines]) -> Text:
    seen: list[Lines] = []

    def numbered() -> Iterator[tuple[int, str]]:
        for chunk in chunks:
            seen.append(chunk)
            yield from (pair for pair in chunk.numbered() if pair[1].strip())

    head = list(islice(numbered(), SAMPLE_ROWS))
    return Text(head, chain(iter(seen), chunks))


def by_column(rows: Sequence[Sequence[str]], columns: Iterable[int]) -> list[list[str]]:
    """A short row is filled up with blanks."""
    return [[row[column] if column < len(row) else "" for row in rows] for column in columns]


def most(test: Callable[[str], object], lines: Sequence[str]) -> bool:
    return 2 * sum(bool(test(line)) for line in lines) >= max(len(lines), 1)


def listed(names: Iterable[str], limit: int = 40) -> str:
    first = list(islice(names, limit + 1))
    return ", ".join(first[:limit]) + ", ..." * (len(first) > limit)
