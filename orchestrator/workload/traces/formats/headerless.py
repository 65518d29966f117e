"""Published traces that have no header, each known by what its columns hold."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from orchestrator.workload.traces.columns import cells
from orchestrator.workload.traces.columns.cells import STATUSES, explains, joined, mostly
from orchestrator.workload.traces.columns.id_column import AS_RANGES, may_be_arc
from orchestrator.workload.traces.columns.table import Batch, Column, Columns, Places, Table
from orchestrator.workload.traces.columns.times import clock_for, is_ordered
from orchestrator.workload.traces.formats.text import Formats, Text
from orchestrator.workload.traces.notes import Notes
from ttlnet.reading.formats import Format, find_format
from ttlnet.reading.header import NUMBER, URL
from ttlnet.reading.refusal import Refusal

_USUAL_RUN, _LONGEST_RUN = 256, 65_536


def read_table(text: Text) -> Table:
    """With the roles of a published layout, if it has one that the user does not contradict."""
    table = text.table
    if table.headings == [""]:
        return table._replace(places={"id": (0,)})
    if any(table.headings) or not (name := find_format(FORMATS, text)):
        if may_be_arc(table) and text.file.chosen == {"id": "1"} and text.file.format == "auto":
            text.notes.say(f"warning: each line was taken for one request; pass {AS_RANGES}")
        return table
    known = FORMATS[name].read(text)
    for role, choice in text.file.chosen.items():
        if role in ("id", "time") and choice != str(known.places[role][0] + 1):
            return table
    return known


def _with_roles(kind: str, places: Places, text: Text) -> Table:
    if (width := 1 + max(map(max, places.values()))) > len(text.table.columns):
        raise Refusal(f"it has fewer than the {width} columns of --trace-format {text.file.format}")
    return text.table._replace(kind=kind, places=places)


def _layout(kind: str, row: str, places: Places) -> Format[Text, Table]:
    """`row` is a pattern of its cells, with spaces between. The columns of roles count from 0."""

    def fits(text: Text) -> bool:
        return mostly(re.compile(row).fullmatch, joined([c.cells for c in text.table.columns]))

    return Format(partial(_with_roles, kind, places), fits)


def _without_methods(text: Text) -> Columns:
    """The other columns. A method may stand anywhere."""
    return [column for column in text.table.columns if not cells.holds_methods("", column.cells)]


def _read_time_id_size(text: Text) -> Table:
    places = [column.place for column in _without_methods(text)]
    time, content, size, *_ = places + [len(text.table.columns)] * 3
    return _with_roles("", {"time": (time,), "id": (content,), "size": (size,)}, text)


def _is_time_id_size(text: Text) -> bool:
    """The times must be in order, and a content that comes again must mostly keep its size."""
    sample, file = [column.cells for column in _without_methods(text)], text.file
    if len(sample) < 3 or not mostly(str.isdecimal, sample[2]):
        return False
    times, ids, sizes, *others = sample
    clock, second = clock_for("", times, file), clock_for("", ids, file)
    if not (clock and is_ordered(clock.read(times))):
        return False
    if second and second.kind != "number" and is_ordered(second.read(ids)):
        return False
    # Statuses, and small numbers with few gaps, are no sizes.
    values = set(cells.filled(sizes))
    small = all(value.isdecimal() and float(value) < 2 * len(values) + 8 for value in values)
    if values != {"1"} and (values <= STATUSES or (small and len(sizes) > 8)):
        return False
    if (kept := explains(ids, sizes)) is None:
        is_spaced = text.layout is not None and text.layout.delimiter in " \t"
        return not others and (is_spaced or mostly(URL.match, ids))
    # A further number that changes may be an operation or a volume.
    fixed = (mostly(NUMBER.match, each) and (explains(ids, each) or 0) > 0.95 for each in others)
    return kept > 0.6 and all(fixed)


def _is_time_id(text: Text) -> bool:
    """Numbers that never fall, beside ids that come again. It must not be `id size`, sorted."""
    sample = [column.cells for column in text.table.columns]
    if len(sample) != 2 or len(sample[0]) < 20 or len(set(sample[1])) > 0.9 * len(sample[1]):
        return False
    times, ids = sample
    if not all(map(re.compile(r"\d{1,18}(\.\d+)?").fullmatch, times)):
        return False
    steps, kept = np.diff(np.array(times, float)), explains(times, ids)
    is_no_id = "." in "".join(times) or (kept is not None and kept < 0.5)
    return bool(is_no_id and steps.min() >= 0 and np.count_nonzero(steps) > 8)


def _is_arc(text: Text) -> bool:
    """The first block, how many, a field that seldom changes, and the line's number or a zero."""
    columns, chosen = text.table.columns, text.file.chosen
    # With `--trace-format csv --id-column 1`, each line is one request.
    if chosen and (chosen != {"id": "1"} or text.file.format == "csv"):
        return False
    if not may_be_arc(text.table):
        return False
    first, count, third, last = (cells.numbers(column.cells, cells.size_of) for column in columns)
    # Not `time id ...`, nor `id size ...`.
    has_clock = len(first) > 7 and is_ordered(first) and np.ptp(count) > 0
    has_runs = np.mean(count > 0) > 0.95 and np.median(count) <= _USUAL_RUN and not has_clock
    is_steady = np.count_nonzero(np.diff(third)) <= len(third) / 4
    # Traces that were joined end to end start their numbers again.
    is_serial = np.count_nonzero(np.diff(last) <= 0) <= len(last) // 50
    is_named = re.search(r"\.lis(\.|$)", text.name, re.I)
    return bool(is_named or (has_runs and is_steady and (is_serial or not last.any())))


def _read_arc(text: Text) -> Table:
    table = _with_roles("an ARC trace, block by block", {"id": (0,), "count": (1,)}, text)
    blocks = [Column(0, "", table.columns[0].cells)]
    return Table(table.kind, blocks, partial(_blocks, table, text.notes), {"id": (0,)}, fixed=True)


def _blocks(table: Table, notes: Notes, _: list[int]) -> Iterator[Batch]:
    for lines, columns in table.read([0, 1]):
        numbers: list[int] = []
        blocks: list[str] = []
        for line, first, count in zip(lines.tolist(), *columns, strict=True):
            if not (first.isdecimal() and count.isdecimal() and 0 < float(count) <= _LONGEST_RUN):
                notes.broken(line, f"not a block and a count from 1 to {_LONGEST_RUN:,}")
                continue
            numbers += [line] * int(count)
            blocks += map(str, range(int(first), int(first) + int(count)))
            if len(blocks) > _LONGEST_RUN:
                yield Batch(np.array(numbers, np.int64), [blocks])
                numbers, blocks = [], []
        yield Batch(np.array(numbers, np.int64), [blocks])


_MSR: Places = {"time": (0,), "host": (1, 2), "method": (3,), "id": (4,), "size": (5,)}
_SPC: Places = {"host": (0,), "id": (1,), "size": (2,), "method": (3,), "time": (4,)}
_ALIBABA: Places = {"host": (0,), "method": (1,), "id": (2,), "size": (3,), "time": (4,)}
_WIKIBENCH: Places = {"time": (1,), "id": (2,), "method": (3,)}
FORMATS: Formats = {
    "arc": Format(_read_arc, _is_arc),
    "msr": _layout("an MSR Cambridge trace", r"\d{18} \S+ \d+ (Read|Write) \d+ \d+ \d+", _MSR),
    "spc": _layout("an SPC trace", r"\d+ \d+ \d+ [RWrw] \d+\.\d+", _SPC),
    "alibaba": _layout("an Alibaba block trace", r"\d+ [RW] \d+ \d+ \d{16}", _ALIBABA),
    "wikibench": _layout("a WikiBench trace", r"\d+ \d+(\.\d+)? http\S+ (-|save)", _WIKIBENCH),
    "time-id-size": Format(_read_time_id_size, _is_time_id_size),
    "time-id": Format(partial(_with_roles, "", {"time": (0,), "id": (1,)}), _is_time_id),
}
