"""Tells a table's clock from its durations and its other dates."""

import re
from collections.abc import Sequence

import numpy as np

from orchestrator.workload.traces.columns.cells import filled, mostly
from orchestrator.workload.traces.columns.headings import named_for, role_of
from orchestrator.workload.traces.columns.times import Clock, clock_for, is_ordered
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.table import Table
from ttlnet.arrays import FloatArray
from ttlnet.errors import quoted
from ttlnet.reading.refusal import Refusal

_TIMELIKE = re.compile(
    r"time|date|stamp|clock|epoch|when|arriv|tick|elapsed|^day|hour"
    r"|[_ ]at$|^ts_|_(ts|[mun]?s|secs?)$",
    re.I,
)
_OTHER_DATE = re.compile(r"expir|modif|stale|birth|publish|releas|upload|since|header", re.I)
_DURATION = re.compile(
    r"durat|laten|taken|resp|upstream|byte|ttl|timeout|wait|delay|inter.?arriv|delta|process", re.I
)
# Two clocks that differ by less tell of one request's start and end.
_SAME_CLOCK = 600
_NO_CLOCK = "are neither numbers nor dates", "--time-format", "--time-column none"
_DATE_PARTS = {
    "year": "%Y",
    "month": "%m",
    "day": "%d",
    "hour": "%H",
    "minute": "%M",
    "second": "%S",
}


def joined(columns: Sequence[Sequence[str]]) -> Sequence[str]:
    return columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))


def clock_of(table: Table, columns: tuple[int, ...], file: TraceFile) -> Clock:
    """Raises ValueError unless it is certain."""
    sample = joined([table.sample[column] for column in columns])
    clock = clock_for(table.headings[columns[0]], filled(sample) or ["0"], file)
    if clock and not clock.doubt:
        return clock
    example = quoted("".join(filled(sample)[:1]))
    cause, *cures = clock.doubt if clock else _NO_CLOCK
    raise Refusal(
        f"the times in column {table.title(*columns)}, such as {example}, {cause}", *cures
    )


def _spread(times: FloatArray) -> float:
    known = times[np.isfinite(times)]
    return float(np.ptp(known)) if len(known) else 0.0


def time_columns(table: Table, free: list[int], file: TraceFile) -> tuple[int, ...]:
    """A full date wins, then a day with a time of day, and then numbers that rise."""
    headings = table.headings
    named = named_for(headings, free, "time")
    others = [c for c in free if not role_of(headings[c]) and not _OTHER_DATE.search(headings[c])]
    clocks = {
        column: clock
        for column in named + others
        if (clock := clock_for(headings[column], table.sample[column][:200], file))
    }
    times = {column: clock.read(table.sample[column]) for column, clock in clocks.items()}

    def of_kind(kind: str) -> list[int]:
        return [
            column
            for column, clock in clocks.items()
            if clock.kind == kind and (kind == "date" or not _DURATION.search(headings[column]))
            if column in named or is_likely(column, kind)
        ]

    def is_likely(column: int, kind: str) -> bool:
        timelike = bool(_TIMELIKE.search(headings[column]))
        if kind != "number" and not mostly(re.compile(r"[\d.,e+]+$").match, table.sample[column]):
            return True
        steady = is_ordered(times[column]) and _spread(times[column]) < 1e8
        return timelike and runs(column) if kind == "number" else timelike or steady

    def runs(column: int) -> bool:
        return len(times[column]) > 7 and is_ordered(times[column]) and _spread(times[column]) > 0

    days, counters = of_kind("day"), of_kind("number")
    six_digits = [c for c in counters if mostly(re.compile(r"\d{6}$").match, table.sample[c], 1)]
    hours = of_kind("time of day") + (six_digits if days else [])
    dates = of_kind("date")
    if days and hours and not set(dates) & set(named):
        return days[0], hours[0]
    rising = [column for column in counters if is_ordered(times[column])]
    if dates:
        # A column that stands still, or goes up and down, gives way to one that runs.
        running = [column for column in dates + rising if runs(column)]
        best = (
            [c for c in running if c in named]
            or [c for c in dates if c in named + running]
            or dates
        )
        gaps = (times[column] - times[best[0]] for column in best[1:] if column in dates)
        if best[0] in dates and any(_spread(gap) > _SAME_CLOCK for gap in gaps):
            raise table.which("time", best, "none")
        return (next((column for column in best if column in dates), best[0]),)
    # A day that stands still gives way to seconds that rise, unless they may be 1159 for 11:59.
    if days and not any(_spread(times[column]) for column in days):
        seconds = [c for c in rising if c in named and (np.diff(times[c]) >= 0).all()]
        if any(
            (times[c] % 100 >= 60).any() or (times[c] % 1).any() or times[c][0] == 0
            for c in seconds
        ):
            days = []
    if len(best := hours[:1] or days + ([c for c in rising if c in named] or rising)) > 1:
        raise table.which("time", best, "none")
    if best and headings[best[0]].lower() in _DATE_PARTS:
        parts = [heading for part in _DATE_PARTS for heading in headings if heading.lower() == part]
        if parts[-1] != headings[best[0]]:
            form = " ".join(_DATE_PARTS[part.lower()] for part in parts)
            cure = f"--time-column {'+'.join(parts)} --time-format '{form}'"
            raise Refusal("its times are in parts", cure)
    if not best and counters:
        question = "{} goes up and down, like a duration; is it the clock?"
        raise table.whether("time", counters[0], question)
    # Times that cannot be read must be asked about, and not passed over.
    return tuple(best or [c for c in named if c not in clocks and filled(table.sample[c])][:1])
