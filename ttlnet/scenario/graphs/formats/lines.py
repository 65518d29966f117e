"""What the formats share: lines, words and tokens."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from ttlnet.errors import quoted
from ttlnet.reading.header import Line, Row
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.attributes import amount
from ttlnet.scenario.graphs.graph import MAX_LINKS, MAX_NODES

COMMENTS = ("#", "%", "//")
# How many lines a format is recognised by.
SAMPLE = 200
_MOST_LINES = MAX_LINKS + MAX_NODES
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\([^()]*\)(?!\S)|\S+)')
_REMARK = re.compile(r"\s#(?:\s|$)")


def every_line(text: str) -> Iterator[Line]:
    """Comments too, but no empty line, nor a spreadsheet's empty row."""
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        if line := line.strip().rstrip(",;\t "):
            yield number, line


def _data(text: str) -> Iterator[Line]:
    return (line for line in every_line(text) if not line[1].startswith(COMMENTS))


def first_lines(text: str, count: int = SAMPLE) -> list[str]:
    return [line for _, line in islice(_data(text[:1_000_000]), count)]


def starts_with(pattern: str) -> Callable[[str], object]:
    """Recognises a format by its first two lines that are no comments."""
    return lambda text: re.match(pattern, "\n".join(first_lines(text, 2)), re.M)


def lines_of(text: str) -> list[Line]:
    lines = list(islice(_data(text), _MOST_LINES + 1))
    if len(lines) > _MOST_LINES:
        raise ValueError(f"more than {_MOST_LINES:,} lines")
    return lines


def words_of(line: str) -> list[str]:
    """Split at spaces, but for those in quotes or brackets, and up to a closing comment."""
    if '"' in line or "(" in line:
        words = [plain or quoted.replace('""', '"') for quoted, plain in _WORD.findall(line)]
        return words[: words.index("#", 1)] if "#" in words[1:] else words
    return (_REMARK.split(line, 1)[0] if "#" in line else line).split()


def rows_of(text: str) -> list[Row]:
    return [(number, words_of(line)) for number, line in lines_of(text)]


def is_chained(table: Iterable[list[str]], first: int = 0) -> bool:
    """Some name stands in both of two columns, as it does for the ends of nearly any network."""
    pairs = [cells[first : first + 2] for cells in table if cells[first + 1 :]]
    return not {pair[0] for pair in pairs}.isdisjoint(pair[1] for pair in pairs)


def is_number(cell: str) -> bool:
    """Perhaps with a decimal comma, or a unit."""
    return not math.isnan(amount(cell.replace(",", "."))[0])


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal() and len(cell) < 19


def matches_of(text: str, pattern: re.Pattern[str], expected: str) -> list[re.Match[str]]:
    """Every line must fit, but for titles at the top."""
    matches = []
    for number, line in lines_of(text):
        if match := pattern.fullmatch(line):
            matches.append(match)
        elif matches or line[0].isdigit():
            raise Refusal(f"expected `{expected}`", line=number)
    return matches


def unexpected(token: re.Match[str] | None, cause: str = "") -> Refusal:
    """For formats of nested brackets. There is no token at the end of the text."""
    if not token:
        return Refusal("it ends before its brackets close")
    line = token.string.count("\n", 0, token.start()) + 1
    return Refusal(f"{cause}; got {quoted(token[0])}", line=line)


def check_count(declared: int, found: int, what: str) -> None:
    """A file that was cut short is still a graph, but for this."""
    if declared != found:
        raise ValueError(f"it declares {declared:,} {what}, but holds {found:,}")
