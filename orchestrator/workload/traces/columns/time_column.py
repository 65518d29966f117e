"""Tells a table's clock from its durations and its other dates."""

import re

import numpy as np

from orchestrator.workload.traces.columns.cells import filled, joined
from orchestrator.workload.traces.columns.table import Column, Columns, Table, named_for, title
from orchestrator.workload.traces.columns.times import Clock, clock_for, is_ordered
from orchestrator.workload.traces.source import TraceFile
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
_DATE_PARTS = dict(zip(("year", "month", "day", "hour", "minute", "second"), "YmdHMS", strict=True))


def clock_of(columns: Columns, file: TraceFile) -> Clock:
    """Raises ValueError unless it is certain."""
    sample = filled(joined([column.cells for column in columns]))
    clock = clock_for(columns[0].heading, sample or ["0"], file)
    if clock and not clock.doubt:
        return clock
    example = quoted("".join(sample[:1]))
    cause, *cures = clock.doubt if clock else _NO_CLOCK
    raise Refusal(f"the times in column {title(columns)}, such as {example}, {cause}", *cures)


def _spread(times: FloatArray) -> float:
    known = times[np.isfinite(times)]
    return float(np.ptp(known)) if len(known) else 0.0


def time_columns(table: Table, free: Columns, file: TraceFile) -> Columns:
    """A full date wins, then a day with a time of day, and then numbers that rise."""
    named = named_for("time", free)
    others = [c for c in free if not c.role and not _OTHER_DATE.search(c.heading)]
    clocks = {c: own for c in named + others if (own := clock_for(c.heading, c.cells[:200], file))}
    times = {column: clock.read(column.cells) for column, clock in clocks.items()}
    ordered = [c for c in clocks if is_ordered(times[c])]
    running = [c for c in ordered if len(times[c]) > 7 and _spread(times[c]) > 0]

    def is_likely(column: Column, kind: str) -> bool:
        if kind != "date" and _DURATION.search(column.heading):
            return False
        if column in named or (kind != "number" and not column.matches(r"[\d.,e+]+$")):
            return True
        timelike = bool(_TIMELIKE.search(column.heading))
        steady = column in ordered and _spread(times[column]) < 1e8
        return timelike and column in running if kind == "number" else timelike or steady

    dates, days, hours, counters = (
        [c for c in clocks if clocks[c].kind == kind and is_likely(c, kind)]
        for kind in ("date", "day", "time of day", "number")
    )
    hours += [c for c in counters if days and c.matches(r"\d{6}$", 1)]
    if days and hours and not set(dates) & set(named):
        return [days[0], hours[0]]
    rising = [c for c in counters if c in ordered]
    if dates:
        # A column that stands still, or goes up and down, gives way to one that runs.
        best = [c for c in dates + rising if c in running and c in named]
        best = best or [c for c in dates if c in named + running] or dates
        gaps = (times[c] - times[best[0]] for c in best[1:] if c in dates)
        if best[0] in dates and any(_spread(gap) > _SAME_CLOCK for gap in gaps):
            raise table.which("time", best, "none")
        return [next((c for c in best if c in dates), best[0])]
    # A day that stands still gives way to seconds that rise, unless they may be 1159 for 11:59.
    seconds = [times[c] for c in rising if c in named and (np.diff(times[c]) >= 0).all()]
    are_seconds = any((t % 100 >= 60).any() or (t % 1).any() or t[0] == 0 for t in seconds)
    if are_seconds and not any(_spread(times[c]) for c in days):
        days = []
    if len(best := hours[:1] or days + ([c for c in rising if c in named] or rising)) > 1:
        raise table.which("time", best, "none")
    if best and best[0].heading.lower() in _DATE_PARTS:
        parts = [name for part in _DATE_PARTS for name in table.headings if name.lower() == part]
        if parts[-1] != best[0].heading:
            form = " ".join(f"%{_DATE_PARTS[part.lower()]}" for part in parts)
            cure = f"--time-column {'+'.join(parts)} --time-format '{form}'"
            raise Refusal("its times are in parts", cure)
    if not best and counters:
        raise counters[0].whether("time", "{} goes up and down, like a duration; is it the clock?")
    # Times that cannot be read must be asked about, and not passed over.
    return best or [c for c in named if c not in clocks and c.filled][:1]
