"""The two failures that reach a user as a message instead of a traceback."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice
from json import dumps


class InputError(ValueError):
    """A scenario, trace or option is wrong. The command exits 2."""


class RunError(RuntimeError):
    """The input was fine, but a broker, an agent or the disk failed. The command exits 1."""


def quoted(text: str) -> str:
    """A user's text, made fit for one line of a message."""
    return printable(dumps(text if len(text) <= 60 else text[:57] + "...", ensure_ascii=False))


def printable(text: str) -> str:
    """Escape whatever could forge a log line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """The tail of an error message: the nearest known name, or else the first few."""
    names = list(known)
    if close := get_close_matches(wrong, names, n=1):
        return f"; did you mean {quoted(close[0])}?"
    return f"; known: {listed(map(quoted, names), 10)}"


def listed(names: Iterable[str], limit: int = 40) -> str:
    """As in "a, b, ..."."""
    first = list(islice(names, limit + 1))
    if len(first) > limit:
        first[limit] = "..."
    return ", ".join(first)


def listed_and_counted(names: Sequence[str], limit: int) -> str:
    """As in "a, b and 3 more"."""
    first = ", ".join(names[:limit])
    return f"{first} and {len(names) - limit:,} more" if len(names) > limit else first
