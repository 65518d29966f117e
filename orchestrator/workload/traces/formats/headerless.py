"""Published traces that have no header, each known by what its columns hold."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from orchestrator.workload.traces.columns.cells import (
    NUMBER,
    STATUSES,
    URL,
    explains,
    filled,
    holds_methods,
    mostly,
    numbers,
    size_of,
)
from orchestrator.workload.traces.columns.times import clock_for, is_ordered
from orchestrator.workload.traces.notes import Notes
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.table import Batch, Roles, Table

_USUAL_RUN, _LONGEST_RUN = 256, 65_536
# Each layout's name, a pattern of its rows, and the columns of its roles, from 0.
_LAYOUTS: list[tuple[str, str, Roles]] = [
    (
        "an MSR Cambridge trace",
        r"\d{18} \S+ \d+ (Read|Write) \d+ \d+ \d+",
        {"time": (0,), "host": (1, 2), "method": (3,), "id": (4,), "size": (5,)},
    ),
    (
        "an SPC trace",
        r"\d+ \d+ \d+ [RWrw] \d+\.\d+",
        {"host": (0,), "id": (1,), "size": (2,), "method": (3,), "time": (4,)},
    ),
    (
        "an Alibaba block trace",
        r"\d+ [RW] \d+ \d+ \d{16}",
        {"host": (0,), "method": (1,), "id": (2,), "size": (3,), "time": (4,)},
    ),
    (
        "a WikiBench trace",
        r"\d+ \d+(\.\d+)? http\S+ (-|save)",
        {"time": (1,), "id": (2,), "method": (3,)},
    ),
]


def recognised(table: Table, delimiter: str, file: TraceFile, notes: Notes) -> Table:
    """The table with its layout's roles, if it has one that the user does not contradict."""
    rows = [" ".join(row) for row in zip(*table.sample, strict=True)]
    if len(table.sample) == 1:
        return table._replace(roles={"id": (0,)})
    agrees = not file.chosen or (file.chosen == {"id": "1"} and file.format == "auto")
    if file.format == "arc" or (agrees and _is_arc(table.sample)):
        read = partial(_blocks, table, notes)
        return Table(
            "an ARC trace, block by block", [""], table.sample[:1], read, {"id": (0,)}, fixed=True
        )
    known = [each for each in _LAYOUTS if mostly(re.compile(each[1]).fullmatch, rows)]
    # The method may stand anywhere.
    places = [place for place, column in enumerate(table.sample) if not holds_methods(column)]
    if _is_time_id_size([table.sample[place] for place in places], delimiter, file):
        known.append(("", "", {"time": (places[0],), "id": (places[1],), "size": (places[2],)}))
    elif _is_time_id(table.sample):
        known.append(("", "", {"time": (0,), "id": (1,)}))
    for kind, _, roles in known:
        if all(file.chosen.get(role) in (None, str(roles[role][0] + 1)) for role in ("id", "time")):
            return table._replace(kind=kind, roles=dict(roles))
    return table


def _is_time_id_size(sample: list[list[str]], delimiter: str, file: TraceFile) -> bool:
    """The times must be in order, and a content that comes again must mostly keep its size."""
    if len(sample) < 3 or not mostly(str.isdecimal, sample[2]):
        return False
    times, ids, sizes, *others = sample
    clock, second = clock_for("", times, file), clock_for("", ids, file)
    if not (clock and is_ordered(clock.read(times))):
        return False
    if second and second.kind != "number" and is_ordered(second.read(ids)):
        return False
    # Statuses, and small numbers with few gaps, are no sizes.
    values = set(filled(sizes))
    small = all(value.isdecimal() and float(value) < 2 * len(values) + 8 for value in values)
    if values != {"1"} and (values <= STATUSES or (small and len(sizes) > 8)):
        return False
    if (kept := explains(ids, sizes)) is None:
        return not others and (delimiter in " \t" or mostly(URL.match, ids))
    # A further number that changes may be an operation or a volume.
    return kept > 0.6 and all(
        mostly(NUMBER.match, column) and (explains(ids, column) or 0) > 0.95 for column in others
    )


def _is_time_id(sample: list[list[str]]) -> bool:
    """Numbers that never fall, beside ids that come again. It must not be `id size`, sorted."""
    if len(sample) != 2 or len(sample[0]) < 20 or len(set(sample[1])) > 0.9 * len(sample[1]):
        return False
    times, ids = sample
    if not all(map(re.compile(r"\d{1,18}(\.\d+)?").fullmatch, times)):
        return False
    steps, kept = np.diff(np.array(times, float)), explains(times, ids)
    is_no_id = "." in "".join(times) or (kept is not None and kept < 0.5)
    return bool(is_no_id and steps.min() >= 0 and np.count_nonzero(steps) > 8)


def _is_arc(sample: list[list[str]]) -> bool:
    """The first block, how many, a field that seldom changes, and the line's number or a zero."""
    if len(sample) != 4 or not all(mostly(str.isdecimal, column, 1) for column in sample):
        return False
    first, count, third, last = (numbers(column, size_of) for column in sample)
    # Not `time id ...`, nor `id size ...`.
    has_clock = len(first) > 7 and is_ordered(first) and np.ptp(count) > 0
    has_runs = count.min() > 0 and np.median(count) <= _USUAL_RUN and not has_clock
    is_steady = np.count_nonzero(np.diff(third)) <= len(third) / 4
    return bool(has_runs and is_steady and (not last.any() or (np.diff(last) > 0).all()))


def _blocks(table: Table, notes: Notes, _: list[int]) -> Iterator[Batch]:
    for lines, cells in table.read([0, 1]):
        numbers: list[int] = []
        blocks: list[str] = []
        for line, first, count in zip(lines.tolist(), cells[0], cells[1], strict=True):
            if (
                not (first + count).isdecimal()
                or not first
                or not 0 < float(count or 0) <= _LONGEST_RUN
            ):
                notes.broken(line, f"not a block and a count from 1 to {_LONGEST_RUN:,}")
                continue
            numbers += [line] * int(count)
            blocks += map(str, range(int(first), int(first) + int(count)))
            if len(blocks) > _LONGEST_RUN:
                yield Batch(np.array(numbers, np.int64), {0: blocks})
                numbers, blocks = [], []
        yield Batch(np.array(numbers, np.int64), {0: blocks})
