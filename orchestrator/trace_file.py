"""Reading a user's request trace: one id a line, or CSV."""

import csv
import math
import os
from array import array
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from orchestrator.trace_layout import Layout, TraceFile, detect_layout, split_rows
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.textfile import read_lines

_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Trace:
    """Requests in file order, from time 0. `content` and `edge` index `catalogue` and `edges`.

    The edge "" stands for none. `notes` tell the user how the file was read.
    """

    name: str
    time: FloatArray
    content: IntArray
    catalogue: list[str]
    edge: IntArray
    edges: list[str]
    notes: list[str]


def read_trace(file: TraceFile, edges: Collection[str]) -> Trace:
    """`edges` are the caches at which a request may enter. Raises InputError."""
    name = os.fspath(file.path)
    lines = read_lines(Path(name))
    sample = list(islice(lines, _SAMPLE_LINES))
    try:
        layout = detect_layout(file, sample)
        return _read_rows(name, chain(sample, lines), layout, edges)
    except InputError:
        raise
    except (ValueError, csv.Error) as error:
        raise InputError(f"{name}: {error}") from None


def _read_rows(name: str, lines: Iterable[str], layout: Layout, known: Collection[str]) -> Trace:
    catalogue: dict[str, int] = {}
    edges = {edge: number for number, edge in enumerate(["", *known])}
    contents, entries, times = array("q"), array("q"), array("d")
    id_at, time_at, edge_at = layout.columns["id"], *map(layout.columns.get, ("time", "edge"))
    for number, cells in split_rows(lines, layout.delimiter):
        if number <= layout.skip:
            continue
        try:
            if len(cells) < layout.width or any(cells[layout.width :]):
                raise ValueError(f"{len(cells)} columns, where other lines have {layout.width}")
            if cells == layout.header:
                raise ValueError("the header again; remove it")
            if not cells[id_at]:
                raise ValueError("the id is empty")
            edge = "" if edge_at is None else cells[edge_at]
            if edge not in edges:
                raise ValueError(f"no path starts at {quoted(edge)}{suggestion(edge, known)}")
            if time_at is not None:
                times.append(_seconds(cells[time_at], decimal_comma=layout.delimiter != ","))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        contents.append(catalogue.setdefault(cells[id_at], len(catalogue)))
        entries.append(edges[edge])
    if not contents:
        raise ValueError("holds no requests")
    notes = [f"{len(contents):,} requests for {len(catalogue):,} contents; {_describe(layout)}"]
    time = _clock(np.array(times), len(contents), notes)
    return Trace(
        name, time, np.array(contents), list(catalogue), np.array(entries), list(edges), notes
    )


def _describe(layout: Layout) -> str:
    if layout.delimiter is None and layout.header is None:
        return "one id a line"
    header = layout.header
    parts = [
        f"{role} from column {quoted(header[column]) if header else column + 1}"
        for role, column in sorted(layout.columns.items(), key=lambda item: item[1])
    ]
    return ", ".join(parts) + (f"; header on line {layout.skip}" if header else "")


def _seconds(cell: str, decimal_comma: bool) -> float:
    try:
        seconds = float(cell.replace(",", ".") if decimal_comma else cell)
    except ValueError:
        try:
            when = datetime.fromisoformat(cell)
            seconds = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        except ValueError:
            seconds = math.nan
    if not abs(seconds) < 1e100:
        raise ValueError(f"the time {quoted(cell)} is neither seconds nor an ISO 8601 date")
    return seconds


def _clock(stated: FloatArray, requests: int, notes: list[str]) -> FloatArray:
    """Times from 0 that never step back."""
    if not len(stated) or stated.min() == stated.max():
        cause = "all times are equal" if len(stated) else "no times"
        notes.append(f"{cause}: taken as one request a second")
        return np.arange(float(requests))
    if stated[-1] <= stated[0]:
        raise ValueError("the last request is no later than the first; sort it oldest first")
    time = np.maximum.accumulate(stated)
    if late := np.count_nonzero(time > stated):
        notes.append(
            f"{late:,} times step back, by up to {(time - stated).max():g} s; "
            "those requests keep their place, at the latest time before them"
        )
    doubt = ", though they look like a finer unit" if stated[0] > 1e11 else ""
    notes.append(f"times span {time[-1] - time[0]:g}, taken as seconds{doubt}")
    from_zero: FloatArray = time - time[0]
    return from_zero
