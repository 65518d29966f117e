"""Turns a table's rows into requests: which count, for what, when, and how large."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from orchestrator.workload.traces.columns import cells
from orchestrator.workload.traces.columns.cells import BLANK, REQUEST_LINE, each
from orchestrator.workload.traces.columns.id_column import holds_urls
from orchestrator.workload.traces.columns.packed import Packed, by_value, values_of
from orchestrator.workload.traces.columns.time_column import clock_of, joined
from orchestrator.workload.traces.columns.times import durations
from orchestrator.workload.traces.lifetimes import Lifetimes
from orchestrator.workload.traces.notes import Notes
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.table import Batch, Roles, Table
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import quoted
from ttlnet.reading.header import NUMBER
from ttlnet.reading.refusal import Refusal

_MOST_REPEATS = 10_000_000
Mask = NDArray[np.bool_]


class Requests(NamedTuple):
    """A time is NaN, and a size −1, if it is not known. Without `counts`, a row is one request."""

    times: FloatArray
    ids: Sequence[str]
    sizes: IntArray
    edges: IntArray
    counts: IntArray | None
    lifetimes: FloatArray | None


class Rows:
    """`edge_number` raises ValueError for a name that is no edge."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        file: TraceFile,
        notes: Notes,
        edge_number: Callable[[str], int],
        lifetimes: Lifetimes,
    ) -> None:
        self._notes, self._edge_number, self._lifetimes = notes, edge_number, lifetimes
        self.clock = clock_of(table, roles["time"], file) if "time" in roles else None
        self._last_time, self._turns = math.nan, 0
        self._methods = set((file.methods or "").upper().replace(",", " ").split())
        self.unknown_methods: set[str] = set()
        self._site: str | None = None
        self.turn_to(table, roles)

    def turn_to(self, table: Table, roles: Roles) -> None:
        """Goes on with the next table of the same file, on the same clock."""
        self._table, self._roles = table, roles
        if "host" in roles:
            # It still holds if the log stops naming it.
            self._site = joined([table.sample[column] for column in roles["host"]])[0]
        self._request_lines = cells.holds_request_lines(table.sample[roles["id"][0]])
        if self._methods - {"ALL"} and not ("method" in roles or self._request_lines):
            raise Refusal("--methods: no column holds the method", "--method-column")
        self._legend = cells.legend(table.headings[roles["method"][0]] if "method" in roles else "")
        if "size" in roles:
            sizes = table.sample[roles["size"][0]]
            self._size_unit = cells.size_unit(table.headings[roles["size"][0]])
            self._thousands_points = self._size_unit == 1 and cells.has_thousands_points(sizes)
            if self._thousands_points:
                self._notes.say("a point in a size was taken to set thousands apart")
        if "lifetime" in roles and cells.has_thousands_points(table.sample[roles["lifetime"][0]]):
            self._notes.say("a point in a lifetime was taken for a decimal point")
        self._is_set_by_writes = "lifetime" in roles and _has_lifetimes_on_writes(table, roles)
        if self._is_set_by_writes:
            self._notes.say("a read has the lifetime that its key was last written with")

    def __iter__(self) -> Iterator[Requests]:
        # The id comes first, since a format looks there for blank rows.
        columns = [*self._roles["id"], *(c for each in self._roles.values() for c in each)]
        for batch in self._table.read(list(dict.fromkeys(columns))):
            requests = self._requests(batch) if len(batch.lines) else None
            self._notes.check()
            if requests:
                yield requests
        self._notes.check()

    def _requests(self, batch: Batch) -> Requests:
        lines, notes = batch.lines, self._notes
        column = {role: joined([batch.cells[c] for c in own]) for role, own in self._roles.items()}
        kept = np.ones(len(lines), bool)

        def leave_out(which: Mask, why: str) -> None:
            notes.add_all(why, lines[which & kept])
            kept[which] = False

        def refuse(which: Mask, cause: Callable[[int], str]) -> None:
            for row in np.flatnonzero(which & kept).tolist():
                notes.broken(int(lines[row]), cause(row))
            kept[which] = False

        if self._request_lines:
            parts = list(each(_method_and_url, column["id"]))
            column["method"], column["id"] = [p[0] for p in parts], [p[1] for p in parts]
        if self._site is not None and "host" not in column:
            column["host"] = [self._site] * len(lines)
        ids = column["id"]
        if self._table.log and ("" in ids or "-" in ids):
            leave_out(
                _where(("", "-").__contains__, ids), "log no request for a URL, and were left out"
            )
        elif "" in ids:
            refuse(_where("".__eq__, ids), lambda _: "the id is empty")
        has_id = kept.copy()
        if "method" in column:
            leave_out(_where(self._is_left_out, column["method"]), self._why_left_out())
        times = self._times(column["time"]) if self.clock else np.full(len(lines), math.nan)
        if self.clock:
            refuse(np.isnan(times), lambda row: self._why_no_time(column["time"][row]))
        edges = np.zeros(len(lines), np.int64)
        if "edge" in column:
            found = {
                name: self._edge(name) for name in dict.fromkeys(compress(column["edge"], kept))
            }
            known = {name: number for name, number in found.items() if isinstance(number, int)}
            edges = np.fromiter(each(lambda name: known.get(name, -1), column["edge"]), np.int64)
            refuse(edges < 0, lambda row: str(found[column["edge"][row]]))
        counts = None
        if "count" in column:
            stated = cells.numbers(column["count"], cells.size_of)
            fit = (stated >= 0) & (stated <= _MOST_REPEATS) & (np.rint(stated) == stated)
            refuse(~fit, lambda _: f"the count is no whole number from 0 to {_MOST_REPEATS:,}")
            leave_out(stated == 0, "count no request, and were left out")
            counts = stated[kept].astype(np.int64)
        sizes, ids = self._sizes(batch, column, kept), _contents(column, kept)
        lifetimes = None
        if "lifetime" in column:
            telling = has_id if self._is_set_by_writes else kept
            named = ids if telling is kept else _contents(column, telling)
            stated = self._stated_lifetimes(batch, telling)
            lifetimes = self._lifetimes.carried(named, stated)[kept[telling]]
        return Requests(times[kept], ids, sizes[kept], edges[kept], counts, lifetimes)

    def _stated_lifetimes(self, batch: Batch, rows: Mask) -> FloatArray:
        (column,) = self._roles["lifetime"]
        stated = durations(self._table.headings[column], batch.cells[column])
        self._notes.add_all("give no lifetime in seconds", batch.lines[np.isnan(stated) & rows])
        if self._is_set_by_writes:
            stated[stated == 0] = math.nan
        return stated[rows]

    def _is_left_out(self, method: str) -> bool:
        name = self._legend.get(method, method)
        if self._methods:
            return not {"ALL", name.upper(), method.upper()} & self._methods
        read = cells.is_read(name)
        if read is None and name not in BLANK and len(self.unknown_methods) < 99:
            self.unknown_methods.add(name)
        return read is False

    def _why_left_out(self) -> str:
        if self._methods:
            return "have other methods than --methods names, and were left out"
        return "are not reads, and were left out (--methods all keeps them)"

    def _why_no_time(self, cell: str) -> str:
        assert self.clock
        if self.clock.kind == "date" and NUMBER.match(cell):
            cure = f"--time-unit {self.clock.unit} allows any date since 1971"
            return f"the time {quoted(cell)} is far from the others; {cure}"
        return f"the time {quoted(cell)} is neither a number nor a date like the others"

    def _times(self, column: Sequence[str]) -> FloatArray:
        assert self.clock
        times = self.clock.read(column)
        if (period := self.clock.period) and (known := np.isfinite(times)).any():
            # A slow request may be logged just after the clock starts again.
            steps = np.diff(times[known], prepend=self._last_time)
            turns = (steps < -period / 2).cumsum() - (steps > 0.99 * period).cumsum() + self._turns
            self._last_time, self._turns = times[known][-1], turns[-1]
            times[known] += turns * period
        return times

    def _edge(self, name: str) -> int | ValueError:
        try:
            return self._edge_number(_composed(name))
        except ValueError as error:
            return error

    def _sizes(self, batch: Batch, column: dict[str, Sequence[str]], kept: Mask) -> IntArray:
        if "size" not in column:
            return np.full(len(kept), -1)
        texts, unit = [batch.cells[each] for each in self._roles["size"]], self._size_unit
        if self._thousands_points:
            texts = [[cell.replace(".", "") for cell in text] for text in texts]
        parts = np.array([cells.numbers(text, cells.size_of) for text in texts])
        sizes = np.clip(parts, -1, cells.LARGEST_SIZE).sum(axis=0) * unit
        unfit = ~(sizes < cells.LARGEST_SIZE) | ((np.rint(sizes) != sizes) & (unit == 1))
        self._notes.add_all("give no size in whole bytes", batch.lines[unfit & kept])
        # These responses have no body.
        for role, value in ("status", "304"), ("method", "HEAD"):
            if role in column:
                unfit |= _where(value.__eq__, column[role])
        return np.where(unfit | (sizes < 0), -1, np.rint(sizes)).astype(np.int64)


def _has_lifetimes_on_writes(table: Table, roles: Roles) -> bool:
    """As in a store of keys, where reads have a TTL of 0. For a URL, 0 means never fresh."""
    if "method" not in roles or "status" in roles or holds_urls(table, roles["id"][0]):
        return False
    (method,), (lifetime,) = roles["method"], roles["lifetime"]
    stating = compress(table.sample[method], durations("", table.sample[lifetime]) > 0)
    return all(cells.is_read(name) is False for name in stating)


def _where(test: Callable[[str], bool], column: Sequence[str]) -> Mask:
    if isinstance(column, Packed):
        return by_value(lambda values: np.fromiter(map(test, values), bool), column)
    found, mask = set(filter(test, set(column))), np.zeros(len(column), bool)
    if len(found) > 2:
        return np.frombuffer(bytes(map(found.__contains__, column)), bool)
    for value in found:
        mask[list(_places(value, column))] = True
    return mask


def _places(value: str, column: Sequence[str]) -> Iterator[int]:
    """Quicker than a test of each cell, if the value is rare."""
    place = -1
    with suppress(ValueError):
        while True:
            yield (place := column.index(value, place + 1))


def _method_and_url(request: str) -> tuple[str, str]:
    match = REQUEST_LINE.match(request)
    return (match[1], match[2]) if match else ("", "-")


def _contents(column: dict[str, Sequence[str]], kept: Mask) -> Sequence[str]:
    """Of the kept rows: the host, the path and the query together, in NFC."""
    ids = column["id"]
    if "query" in column and not BLANK.issuperset(column["query"]):
        ids = [
            url if query in BLANK or "?" in url else f"{url}?{query.removeprefix('?')}"
            for url, query in zip(ids, column["query"], strict=True)
        ]
    if "host" in column:
        ids = [
            host + url if url[:1] == "/" else url if "://" in url else f"{host}/{url}"
            for host, url in zip(each(cells.site, column["host"]), ids, strict=True)
        ]
    if isinstance(ids, Packed):
        ids = ids.only(kept)
    elif not kept.all():
        ids = list(compress(ids, kept.tolist()))
    return ids if "".join(values_of(ids)).isascii() else list(each(_composed, ids))


def _composed(name: str) -> str:
    # JSON can spell half of a character, which no file could then hold.
    return normalize("NFC", name.encode(errors="backslashreplace").decode())
