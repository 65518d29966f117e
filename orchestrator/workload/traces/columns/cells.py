"""What a trace's cells say: URLs, hosts, methods and sizes. A column is a list of text."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from orchestrator.workload.traces.columns.packed import Packed, by_value
from ttlnet.arrays import FloatArray
from ttlnet.reading.header import spaced
from ttlnet.scenario.units import BYTES

T = TypeVar("T")
BLANK = frozenset(["", "-", "null", "NULL", "None", "NA", "N/A", "n/a", "NaN", "nan", "\\N"])
REQUEST_LINE = re.compile(r"([A-Z_-]{3,}) (.+?)(?: HTTP/[\d.]+)?$", re.S)
ADDRESS = re.compile(r"(\d+(\.\d+){3}(:\d+)?|[\da-f]*:[\da-f]*:[\da-f:.]*),?$", re.I)
HOST_NAME = re.compile(r"([\w-]+\.)+[a-z][a-z0-9-]+(:\d+)?$|localhost(:\d+)?$", re.I)
CLOCK = re.compile(r"\d\d:\d\d:\d\d|\b1\d{9}")
LARGEST_SIZE = 1e15
STATUSES = {"200", "204", "206", "301", "302", "304", "400", "403", "404", "500", "502", "503"}

# As in REST.GET.OBJECT, LEASE_GET and cache_get.
_PREFIX = re.compile(r"^(REST\.|WEBSITE\.|LEASE_|(?i:cache[_. ]))")
_READS = re.compile(r"(get|read)(?![a-z]{3})|(head|r|rs|h?mget|hget|hgetall|gats?|lookup|fetch)$")
_OTHERS = re.compile(
    r"(post|put|patch|delete|connect|options|trace|purge|ban|pri|none|icp|propfind|proppatch|mkcol"
    r"|copy|move|lock|unlock|report|[mh]?set|setex|setnx|add|replace|cas|append|prepend|incr|decr"
    r"|incrby|decrby|touch|expire|h?del|remove|insert|update|write|trim|discard|flush|list)(?![a-z])"
    r"|(w|ws|save|hmset|psetex|pexpire|unlink|[lr]push|[sz]add|[sz]rem|hincrby)$"
)
_GROUPED = re.compile(
    r"[1-9]\d{0,2}([, '\u2019\xa0\u202f]\d{3})+(\.0+)?$|[1-9]\d{0,2}(\.\d{3}){2,}$"
)
_BYTES = BYTES | {"": 1, "bytes": 1}


def each(convert: Callable[[str], T], column: Sequence[str]) -> Iterator[T]:
    """Like `map`, but converts a value that recurs only once."""
    return map({cell: convert(cell) for cell in set(column)}.__getitem__, column)


def numbers(column: Sequence[str], otherwise: Callable[[str], float]) -> FloatArray:
    """Quick where every cell is a plain number, or the dash that logs write for none."""
    if isinstance(column, Packed):
        try:
            return column.numbers()
        except ValueError:
            return by_value(lambda values: numbers(values, otherwise), column)
    text = " ".join(column).encode(errors="replace")
    rest = text.translate(None, b"0123456789")
    dashes = column.count("-") if b"-" in rest else 0
    if rest.count(b" ") == len(column) - 1 == len(rest) - dashes and text.strip():
        whole = np.fromstring(text.replace(b"-", b"-1"), np.int64, sep=" ")
        # A blank cell gives no number, and one that is too large gives the largest.
        if len(whole) == len(column) and whole.max() < 2**62:
            return np.where(whole < 0, otherwise("-"), whole.astype(float))
    with suppress(ValueError):
        return np.fromiter(map(float, column), float, len(column))
    return np.fromiter(each(otherwise, column), float, len(column))


def joined(columns: Sequence[Sequence[str]]) -> Sequence[str]:
    return columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))


def filled(column: Sequence[str]) -> list[str]:
    return [cell for cell in column if cell not in BLANK]


def mostly(test: Callable[[str], object], column: Sequence[str], share: float = 0.8) -> bool:
    """Of the cells that are not blank."""
    cells = filled(column)
    return bool(cells) and sum(map(bool, each(test, cells))) >= share * len(cells)


def is_read(method: str) -> bool | None:
    """None for an operation that is not known."""
    word = _PREFIX.sub("", spaced(method)).lower()
    return True if _READS.match(word) else False if _OTHERS.match(word) else None


def holds_methods(heading: str, column: Sequence[str]) -> bool:
    codes = legend(heading)
    values = [cell for cell in filled([codes.get(c, c) for c in column]) if " " not in cell]
    return any(map(is_read, set(values))) and mostly(lambda cell: is_read(cell) is not None, values)


def legend(heading: str) -> dict[str, str]:
    """The methods that codes stand for, under a heading like "is_write" or "op [Put:0, Get:1]"."""
    if flag := re.fullmatch("(?:is.?)?(read|write)", heading.lower()):
        opposite = "write" if flag[1] == "read" else "read"
        yes, no = ("1", "true", "True", "TRUE"), ("0", "false", "False", "FALSE")
        return dict.fromkeys(yes, flag[1]) | dict.fromkeys(no, opposite)
    pairs = re.findall(r"(\w+) ?[:=] ?(\w+)", heading)
    return {min(pair): max(pair) for pair in pairs if min(pair).isdecimal()}


def size_unit(heading: str) -> int:
    unit = re.search(r"(?:[\W_]|size)([kmgt]i?b)\W*$", heading.lower())
    return _BYTES[unit[1]] if unit else 1


def size_of(cell: str) -> float:
    """−1 for a blank, and NaN for what is no size."""
    if cell.isdecimal():
        return float(cell)
    if cell in BLANK:
        return -1
    if _GROUPED.match(cell):
        return float(re.sub(r"\D", "", re.sub(r"\.0{1,2}$", "", cell)))
    match = re.fullmatch(r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?) ?([a-z]*)", cell.lower())
    if not match or match[2] not in _BYTES:
        return math.nan
    size = float(match[1]) * _BYTES[match[2]]
    return float(np.rint(size)) if match[2] else size


def site(host: str) -> str:
    """The same for every spelling of a virtual host."""
    name = "" if host in BLANK else host.lower().strip('"[]')
    return re.sub(r"\.?(:80|:443)?$", "", name, count=1)


def explains(keys: Sequence[object], values: Sequence[str]) -> float | None:
    """How often a key comes again with the value that it last had. None if no key comes again."""
    last: dict[object, str] = {}
    same = []
    for key, value in zip(keys, values, strict=True):
        if key in last:
            same.append(last[key] == value)
        last[key] = value
    return sum(same) / len(same) if same else None


def sizes_among(ids: Sequence[object], columns: dict[T, list[str]]) -> list[T]:
    """The columns of whole numbers that differ between contents, and mostly stay for each."""
    totals = {
        place: numbers(filled(column), size_of).sum()
        for place, column in columns.items()
        if mostly(re.compile(r"\d{1,15}(\.0)?$").match, column, 1) and len(set(column)) > 2
        if not mostly(STATUSES.__contains__, column) and (explains(ids, column) or 0) > 0.6
        if Counter(column).most_common(1)[0][1] < 0.6 * len(column)
    }
    # A request's own length stays too, but is far smaller.
    return [place for place, total in totals.items() if 2 * total > max(totals.values())]
