"""Works out from a sample how a column writes its times, and reads them as seconds."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from itertools import repeat
from operator import sub
from string import ascii_lowercase
from typing import Literal, NamedTuple

import numpy as np

from orchestrator.workload.traces.columns.cells import each, filled, mostly, numbers, size_of
from orchestrator.workload.traces.columns.packed import by_value
from orchestrator.workload.traces.source import TraceFile
from ttlnet.arrays import FloatArray
from ttlnet.reading.header import NUMBER, spaced

_DAY = 86_400
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ticks": 1e7, "ns": 1e9}
_PER_SECOND |= {"minutes": 1 / 60, "hours": 1 / 3600, "days": 1 / _DAY}
_UNIT_NAMES = {
    "ms": "ms|millis|milliseconds?",
    "us": "[uµμ]s|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos?|nanoseconds?",
    "s": r"(?<![a-z])s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "hours?",
    "days": "days?",
}
_SHORT_UNITS = {"m": "minutes", "h": "hours", "d": "days"}
# The numbers that are dates of our times: from, to, their unit, and their zero in Unix time.
_EPOCHS = [
    (1.2e16, 1.4e16, "us", -11_644_473_600),  # Chrome
    (1.2e17, 1.4e17, "ticks", -11_644_473_600),  # Windows
    (6.2e17, 6.5e17, "ticks", -62_135_596_800),  # .NET
]
_EPOCHS += [(6e8 * rate, 4e9 * rate, unit, 0) for unit, rate in _PER_SECOND.items() if rate >= 1]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7}
_TIME_OF_DAY = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s?([AaPp][Mm])?"
    r"\s?([A-Z]{1,4}\b)?\s?(?:([-+])(\d\d):?(\d\d)?(?: [A-Z]{3,4})?)?"
)
_DATE_THEN_TIME = re.compile(r"(\d+/[A-Za-z]{3}/\d{4}|\d\d(?=:\d\d:\d\d:\d\d$)):")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)\.?(\d*))?)?)?$")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d(\d\d)?\b")
_MINUTES_AND_SECONDS = {f":{n // 60:02}:{n % 60:02}": n for n in range(3600)}
_UNIX_ZERO = datetime(1970, 1, 1)


class Clock(NamedTuple):
    """`read` gives NaN for what is no time. A `doubt` is its cause, and then its cures.

    A clock that lacks the day, or the year, starts again after each `period`.
    """

    kind: Literal["date", "day", "time of day", "number"]
    read: Callable[[Sequence[str]], FloatArray]
    unit: str = "s"
    doubt: tuple[str, ...] = ()
    period: float = 0


def clock_for(heading: str, column: Sequence[str], file: TraceFile) -> Clock | None:
    """None if the sample does not hold times."""
    if not (cells := filled(column)):
        return None
    if (form := file.time_format) is not None and form not in ("dmy", "mdy"):
        clock = Clock("date", partial(_read, lambda cell: _seconds(datetime.strptime(cell, form))))
    elif mostly(NUMBER.match, cells, 0.5):
        clock = _number_clock(heading, cells, file.time_unit)
    else:
        clock = _text_clock(cells, file.time_format)
    return clock if 2 * np.isfinite(clock.read(cells)).sum() >= len(cells) else None


def is_ordered(times: FloatArray) -> bool:
    """Whether they rise or fall as a clock does, give or take a slow request."""
    times = times[np.isfinite(times)]
    if len(times) < 8:
        return True
    steps = np.diff(times)
    if min((steps < 0).sum(), (steps > 0).sum()) <= len(times) // 25:
        return True
    ranks = np.unique(times, return_inverse=True)[1]
    return bool(abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > 0.8)


def _read(convert: Callable[[str], float], column: Sequence[str]) -> FloatArray:
    def or_nan(cell: str) -> float:
        try:
            return convert(cell)
        except (ValueError, OverflowError, re.error):
            return math.nan

    return by_value(lambda cells: np.fromiter(each(or_nan, cells), float, len(cells)), column)


def _number(cell: str) -> float:
    """Also with a decimal comma, or with thousands set apart."""
    if re.fullmatch(r"\d{1,3}(,\d{3}){2,}(\.\d*)?|\d{1,3},\d{3}\.\d*", cell):
        cell = cell.replace(",", "")
    elif re.fullmatch(r"\d{1,3}([. \xa0\u202f]\d{3}){2,}(,\d*)?|\d{1,3}\.\d{3},\d*", cell):
        cell = re.sub(r"[^\d,]", "", cell)
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _unit_named(heading: str) -> str:
    for unit, name in _UNIT_NAMES.items():
        if re.search(rf"(\b|_|time|stamp|ttl)({name})\W*$", spaced(heading).lower()):
            return unit
    return ""


def durations(heading: str, column: Sequence[str]) -> FloatArray:
    """Seconds, as from `90` or `1.5 min`. A blank gives a negative number, and other text NaN."""
    per_second = _PER_SECOND[_unit_named(heading) or "s"]

    def with_own_unit(cell: str) -> float:
        number, name = cell.rstrip(ascii_lowercase), cell.lstrip("0123456789., ")
        if unit := _SHORT_UNITS.get(name) or _unit_named(name):
            return _number(number.strip()) / _PER_SECOND[unit] * per_second
        return _number(cell) if math.isnan(whole := size_of(cell)) else whole

    return numbers(column, with_own_unit) / per_second


def _number_clock(heading: str, cells: list[str], unit: str) -> Clock:
    values = numbers(cells, _number)
    values = values[np.abs(values) < 1e100]
    low, middle = np.percentile(values, [10, 50]) if len(values) else (0.0, 0.0)
    told, dated = unit != "auto", re.search(r"(?i)(\b|_)(date|day)(\b|_)", spaced(heading))
    unit = unit if told else _unit_named(heading)
    doubt: tuple[str, ...] = ()
    if not unit and mostly(_is_compact, cells, 0.95):
        if middle < 1e8 and not dated:
            doubt = "may be dates or seconds", "--time-format %Y%m%d", "--time-unit s"
        return Clock("date" if middle > 1e8 else "day", partial(_read, _compact), doubt=doubt)
    # A heading may say seconds above Unix time in a finer unit.
    unit = "" if unit == "s" and not told and middle >= 1e11 else unit
    for least, most, own, zero in _EPOCHS:
        # A counter starts far below its middle, but so may ratings that were given over decades.
        is_close = low > 0.75 * middle or (low >= least and re.search("stamp|unix", heading, re.I))
        if least <= middle < most and is_close and unit in ("", own):
            # A far smaller number has been cut short, or is in another unit, or is an old date.
            earliest = middle / 100 if unit else middle / 3
            return Clock("date", partial(_scaled, own, zero, (earliest, middle * 3)), own)
    if not unit and 30_000 < middle < 60_000 and np.ptp(values) < 3000:
        if dated:
            unit = "days"
        elif (values % 1).any() and np.ptp(values) < 400:
            doubt = "may be a spreadsheet's days", "--time-unit days", "--time-unit s"
    finer = (own for own in ("ns", "us", "ms") if middle >= 1e8 * _PER_SECOND[own])
    unit = unit or next(finer, "s")
    return Clock("number", partial(_scaled, unit, 0, (-1e100, 1e100)), unit, doubt)


def _scaled(unit: str, zero: int, limits: tuple[float, float], column: Sequence[str]) -> FloatArray:
    values = numbers(column, _number)
    values[~((limits[0] < values) & (values < limits[1]))] = math.nan
    return values / _PER_SECOND[unit] + zero


def _compact(cell: str) -> float:
    if not (match := _COMPACT.match(cell)):
        raise ValueError
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    return _seconds(datetime(year, month, day, hour, minute, second)) + float(f"0.{match[7] or 0}")


def _is_compact(cell: str) -> bool:
    """As 20240301235958. Ten digits are Unix time, unless that lies far in the future."""
    digits = len(cell.partition(".")[0])
    fits = digits in (8, 12, 14, 17) or (digits == 10 and cell > "2")
    return fits and not math.isnan(_read(_compact, [cell])[0])


def _seconds(when: datetime) -> float:
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def _text_clock(cells: list[str], order: str | None) -> Clock:
    doubt: tuple[str, ...] = ()
    if not order and (dates := [match for cell in cells if (match := _YEAR_LAST.match(cell))]):
        order = "mdy" if any(int(date[3]) > 12 for date in dates) else "dmy"
        if all(date[2] != "." and max(int(date[1]), int(date[3])) <= 12 for date in dates):
            doubt = "may put the day or the month first", "--time-format dmy or mdy"
    read = partial(_read, partial(_written, order == "mdy"))
    if mostly(lambda cell: _TIME_OF_DAY.fullmatch(cell.strip("[]")), cells, 0.5):
        return Clock("time of day", read, period=_DAY)
    if mostly(re.compile(r"\d{4}-\d\d-\d\d").match, cells):
        read = partial(by_value, partial(_iso, read))
    elif mostly(re.compile(r"\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d").match, cells):
        read = partial(_read, _common_log)
    elif mostly(re.compile(r"[A-Za-z]{3} +\d+ [\d:.]+$").match, cells):
        return Clock("date", read, period=366 * _DAY)
    timed = mostly(re.compile(r":|\d[T ]\d{4}").search, cells, 0.1)
    return Clock("date" if timed else "day", read, doubt=doubt)


def _iso(otherwise: Callable[[Sequence[str]], FloatArray], column: Sequence[str]) -> FloatArray:
    """The quick way, for a column that is all ISO 8601, with zones or without."""
    try:
        # In a busy log, many lines share a time.
        busy = 2 * len(set(column[:100])) < len(column[:100])
        distinct = list(set(column)) if busy else column
        dates = list(map(datetime.fromisoformat, distinct))
        zero = _UNIX_ZERO.replace(tzinfo=UTC if dates and dates[0].tzinfo else None)
        seconds = map(timedelta.total_seconds, map(sub, dates, repeat(zero)))
        if busy:
            seconds = map(dict(zip(distinct, seconds, strict=True)).__getitem__, column)
        return np.fromiter(seconds, float, len(column))
    except (ValueError, TypeError):
        return otherwise(column)


def _common_log(cell: str) -> float:
    """The quick way for 01/Mar/2024:11:59:40 +0000, where an hour is worked out only once."""
    if len(cell) == 26 and (seconds := _MINUTES_AND_SECONDS.get(cell[14:20])) is not None:
        return _hour(cell[:14], cell[20:]) + seconds
    return _written(False, cell)


@lru_cache(maxsize=1024)
def _hour(start: str, zone: str) -> float:
    return _written(False, f"{start}:00:00{zone}")


def _written(month_first: bool, cell: str) -> float:
    """A date, a time of day, or both, in English words or in numbers."""
    cell = cell.strip("[]")
    if len(cell) > 64:
        raise ValueError
    if re.match(r"\d{8}[T ]\d|\d{4}-\d\d-\d\d[T ]\d\d(\d{4})?$", cell):
        return _seconds(datetime.fromisoformat(cell))
    start = date.end() if (date := _DATE_THEN_TIME.match(cell)) else 0
    if not (time := _TIME_OF_DAY.search(cell, start)):
        return _midnight(month_first, cell, needs_year=True)
    hour, minute, second, half, zone, sign, hours, minutes = time.groups()
    if int(hour) > 24 or int(minute) > 59 or (second or "") >= "61":
        raise ValueError
    clock = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    offset = (
        int(sign + "1") * (int(hours) + int(minutes or 0) / 60) if sign else _ZONES.get(zone, 0)
    )
    rest = f"{cell[: time.start()].removesuffix('T')} {cell[time.end() :]}".strip()
    seconds = 3600 * (clock - offset) + 60 * int(minute) + float((second or "0").replace(",", "."))
    return seconds + (_midnight(month_first, rest, needs_year=False) if rest else 0)


@lru_cache(maxsize=1024)
def _midnight(month_first: bool, text: str, needs_year: bool) -> float:
    text = re.sub(
        r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat\b", "", text.lower()
    )
    words, digits = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    if re.search(r"[^\w\s,./:@-]|^/", text) or len(words) > 1:
        raise ValueError
    if not needs_year and not words and len(digits) == 1 and len(digits[0]) == 2:
        return _DAY * int(digits[0])  # The day of the month, as in the logs of the 1990s.
    if words:
        if len(digits) == 1 and not needs_year:
            digits.append("2000")  # Syslog has no year. A leap year takes every date.
        digits.insert(1, str(_MONTHS.index(words[0][:3]) + 1))
    first, second, third = digits
    year, month, day = (first, second, third) if len(first) == 4 else (third, second, first)
    if month_first and len(first) < 4 and not words:
        month, day = day, month
    if len(year) not in (2, 4):
        raise ValueError
    century = 0 if len(year) == 4 else 2000 if year < "70" else 1900
    return _seconds(datetime(century + int(year), int(month), int(day)))
