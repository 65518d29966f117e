"""Turns a table's rows into requests: which count, for what, when, and how large."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress
from unicodedata import normalize

import numpy as np

from orchestrator.workload.traces.catalogue import Catalogue
from orchestrator.workload.traces.columns import cells
from orchestrator.workload.traces.columns.cells import BLANK, REQUEST_LINE, each, joined
from orchestrator.workload.traces.columns.packed import Packed, by_value, values_of
from orchestrator.workload.traces.columns.table import Column, Roles, Table
from orchestrator.workload.traces.columns.time_column import clock_of
from orchestrator.workload.traces.columns.times import durations
from orchestrator.workload.traces.notes import Notes
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.spool import BLOCK, Spool
from ttlnet.arrays import BoolArray, FloatArray, IntArray
from ttlnet.errors import quoted
from ttlnet.reading.header import NUMBER
from ttlnet.reading.refusal import Refusal

_MOST_REPEATS = 10_000_000
_NOT_NAMED = "have other methods than --methods names, and were left out"
_NOT_READS = "are not reads, and were left out (--methods all keeps them)"


class Rows:
    """Of one file. A time is NaN, and a size −1, if it is not known."""

    def __init__(self, roles: Roles, file: TraceFile, notes: Notes, catalogue: Catalogue) -> None:
        self._notes, self._catalogue = notes, catalogue
        self.clock = clock_of(roles["time"], file) if "time" in roles else None
        self._last_time, self._turns = math.nan, 0
        self._methods = set((file.methods or "").upper().replace(",", " ").split())
        self.unknown_methods: set[str] = set()
        self._site: str | None = None

    def read(self, table: Table, roles: Roles, spool: Spool, report: Callable[[], None]) -> None:
        """The tables of one file go on the same clock."""
        self._is_log, self._roles = table.log, roles
        if "host" in roles:
            # It still holds if the log stops naming it.
            self._site = " ".join(column.cells[0] for column in roles["host"])
        has_methods = "method" in roles or roles["id"][0].holds_request_lines
        if self._methods - {"ALL"} and not has_methods:
            raise Refusal("--methods: no column holds the method", "--method-column")
        self._legend = cells.legend(roles["method"][0].heading if "method" in roles else "")
        self._is_set_by_writes = "lifetime" in roles and _has_lifetimes_on_writes(roles)
        # The id comes first, since a format looks there for blank rows.
        wanted = list(dict.fromkeys(chain(roles["id"], *roles.values())))
        for lines, found in table.read([column.place for column in wanted]):
            if len(lines):
                self._add(lines, dict(zip(wanted, found, strict=True)), spool)
            self._notes.check()
            report()
        self._notes.check()

    def _add(self, lines: IntArray, batch: dict[Column, Sequence[str]], spool: Spool) -> None:
        notes, roles = self._notes, self._roles
        column = {role: joined([batch[c] for c in own]) for role, own in roles.items()}
        kept = np.ones(len(lines), bool)

        def leave_out(which: BoolArray, why: str) -> None:
            notes.add_all(why, lines[which & kept])
            kept[which] = False

        def refuse(which: BoolArray, cause: Callable[[int], str]) -> None:
            for row in np.flatnonzero(which & kept).tolist():
                notes.broken(int(lines[row]), cause(row))
            kept[which] = False

        if roles["id"][0].holds_request_lines:
            parts = list(each(_method_and_url, column["id"]))
            column["method"], column["id"] = [p[0] for p in parts], [p[1] for p in parts]
        if self._site is not None and "host" not in column:
            column["host"] = [self._site] * len(lines)
        ids, values = column["id"], values_of(column["id"])
        if self._is_log and ("" in values or "-" in values):
            no_url = _where(("", "-").__contains__, ids)
            leave_out(no_url, "log no request for a URL, and were left out")
        elif "" in values:
            refuse(_where("".__eq__, ids), lambda _: "the id is empty")
        has_id = kept.copy()
        if "method" in column:
            why = _NOT_NAMED if self._methods else _NOT_READS
            leave_out(_where(self._is_left_out, column["method"]), why)
        times = self._times(column["time"]) if self.clock else np.full(len(lines), math.nan)
        if self.clock:
            refuse(np.isnan(times), lambda row: self._why_no_time(column["time"][row]))
        edges = np.zeros(len(lines), np.int64)
        if "edge" in column:
            used = dict.fromkeys(compress(names := column["edge"], kept))
            found = {name: self._catalogue.edge(_composed(name)) for name in used}
            known = {name: number for name, number in found.items() if isinstance(number, int)}
            edges = np.fromiter(each(lambda name: known.get(name, -1), names), np.int64)
            refuse(edges < 0, lambda row: str(found[names[row]]))
        counts = None
        if "count" in column:
            stated = cells.numbers(column["count"], cells.size_of)
            fit = (stated >= 0) & (stated <= _MOST_REPEATS) & (np.rint(stated) == stated)
            refuse(~fit, lambda _: f"the count is no whole number from 0 to {_MOST_REPEATS:,}")
            leave_out(stated == 0, "count no request, and were left out")
            counts = stated[kept].astype(np.int64)
        sizes, ids, lifetimes = np.full(len(lines), -1), _contents(column, kept), None
        if "size" in column:
            sizes = self._sizes(lines, [batch[part] for part in roles["size"]], kept)
            # These responses have no body.
            for role, value in ("status", "304"), ("method", "HEAD"):
                if role in column:
                    sizes[_where(value.__eq__, column[role])] = -1
        if "lifetime" in column:
            telling = has_id if self._is_set_by_writes else kept
            named = ids if telling is kept else _contents(column, telling)
            stated = self._lifetimes_in(lines, column["lifetime"], telling)
            lifetimes = self._catalogue.lifetimes(named, stated)[kept[telling]]
        notes.check()
        contents, times, edges = self._catalogue.number(ids, sizes[kept]), times[kept], edges[kept]
        for rows in [slice(None)] if counts is None else _repeated(counts):
            if lifetimes is not None:
                spool.add_lifetimes(lifetimes[rows])
            spool.add(times[rows], contents[rows], edges[rows])

    def _lifetimes_in(self, lines: IntArray, text: Sequence[str], rows: BoolArray) -> FloatArray:
        (column,) = self._roles["lifetime"]
        stated = durations(column.heading, text)
        self._notes.add_all("give no lifetime in seconds", lines[np.isnan(stated) & rows])
        if column.has_thousands_points:
            self._notes.say("a point in a lifetime was taken for a decimal point")
        if self._is_set_by_writes:
            self._notes.say("a read has the lifetime that its key was last written with")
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

    def _sizes(self, lines: IntArray, texts: list[Sequence[str]], kept: BoolArray) -> IntArray:
        first = self._roles["size"][0]
        if (unit := cells.size_unit(first.heading)) == 1 and first.has_thousands_points:
            self._notes.say("a point in a size was taken to set thousands apart")
            texts = [[cell.replace(".", "") for cell in text] for text in texts]
        parts = np.array([cells.numbers(text, cells.size_of) for text in texts])
        sizes = np.clip(parts, -1, cells.LARGEST_SIZE).sum(axis=0) * unit
        unfit = ~(sizes < cells.LARGEST_SIZE) | ((np.rint(sizes) != sizes) & (unit == 1))
        self._notes.add_all("give no size in whole bytes", lines[unfit & kept])
        return np.where(unfit | (sizes < 0), -1, np.rint(sizes)).astype(np.int64)


def _has_lifetimes_on_writes(roles: Roles) -> bool:
    """As in a store of keys, where reads have a TTL of 0. For a URL, 0 means never fresh."""
    if "method" not in roles or "status" in roles or roles["id"][0].holds_urls:
        return False
    stating = compress(roles["method"][0].cells, durations("", roles["lifetime"][0].cells) > 0)
    return all(cells.is_read(name) is False for name in stating)


def _repeated(counts: IntArray) -> Iterator[IntArray]:
    """Each row's index as often as it counts, a block at a time."""
    ends = counts.cumsum()
    for start in range(0, int(counts.sum()), BLOCK):
        yield np.searchsorted(ends, np.arange(start, min(start + BLOCK, ends[-1])), "right")


def _where(test: Callable[[str], bool], column: Sequence[str]) -> BoolArray:
    if not (found := set(filter(test, set(values_of(column))))):
        return np.zeros(len(column), bool)
    return by_value(lambda own: np.frombuffer(bytes(map(found.__contains__, own)), bool), column)


def _method_and_url(request: str) -> tuple[str, str]:
    match = REQUEST_LINE.match(request)
    return (match[1], match[2]) if match else ("", "-")


def _contents(column: dict[str, Sequence[str]], kept: BoolArray) -> Sequence[str]:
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
