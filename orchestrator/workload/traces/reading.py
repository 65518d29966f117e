"""Reads a trace's files one by one, each by its own format, into one spool and one catalogue."""

import io
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import get_args

from orchestrator.workload.traces.catalogue import Catalogue
from orchestrator.workload.traces.columns.roles import description, roles_after, roles_of, unused
from orchestrator.workload.traces.columns.table import SAMPLE_ROWS, Places, Roles, Table
from orchestrator.workload.traces.formats.binary import FORMATS, Binary, Start, not_text
from orchestrator.workload.traces.formats.detection import tables_of
from orchestrator.workload.traces.formats.text import Text
from orchestrator.workload.traces.notes import BROKEN, Notes
from orchestrator.workload.traces.rows import Rows
from orchestrator.workload.traces.source import Order, Progress, TimeUnit, TraceFile, TraceFormat
from orchestrator.workload.traces.spool import Spool
from ttlnet.errors import listed, quoted
from ttlnet.packing import Member, members
from ttlnet.reading.formats import find_format
from ttlnet.reading.refusal import Refusal, refusing
from ttlnet.textfile import chunks_of, is_text

_BAR, _FEW_URLS = 20, 3
# Only files with clocks of one kind can be merged.
_CLOCKS = {"date": "dates", "day": "dates", "time of day": "times of day", "number": "plain times"}


class Reading:
    """What is gathered from file to file."""

    def __init__(self, file: TraceFile, edges: Collection[str] | None, progress: Progress) -> None:
        self._file, self._progress, self.notes = file, progress, Notes(file.skip_bad_lines)
        self.spool, self.catalogue = Spool(), Catalogue(edges)
        self.descriptions: dict[str, None] = {}
        self.clocks: set[str] = set()
        # By headings, so that files of one kind are all read alike.
        self._places: dict[tuple[str, ...], Places] = {}
        self._share_read: Callable[[], float] = lambda: 0.0

    def read_all(self) -> None:
        file, paths = self._file, self._file.paths
        choices = {TraceFormat: file.format, TimeUnit: file.time_unit, Order: file.order}
        for known, value in choices.items():
            if value not in get_args(known):
                raise ValueError(f"no such format, time unit or order: {quoted(str(value))}")
        if file.pattern and file.format not in ("auto", "apache"):
            raise ValueError("give either --trace-pattern or --trace-format, not both")
        if len(set(map(os.path.realpath, paths))) < len(paths):
            raise ValueError("a file is given twice")
        if self._progress:
            # Opening a pipe waits for its first bytes.
            self._progress("reading", f"reading {paths[0]}")
        for done, path in enumerate(paths):
            with members(Path(path)) as found:
                for member in found:
                    self._read(member, done, len(paths))
        if not self.spool.requests:
            raise ValueError("; ".join(["holds no requests", *self.notes.sentences()]))
        broken = self.notes.counts[BROKEN]
        if broken > max(10, self.spool.requests + self.notes.counts.total() - broken):
            raise ValueError("; ".join(["most of its lines are broken", *self.notes.sentences()]))
        self._note_cut_queries()

    def _note_cut_queries(self) -> None:
        """Clients send a bare "?" now and then, but a log that cuts queries leaves little else."""
        marked = [name for name in self.catalogue.texts if "?" in name]
        cut, is_squid = sum(name[-1] == "?" for name in marked), "a Squid log" in self.descriptions
        if 2 * cut > len(marked) and (is_squid or (cut == len(marked) and cut >= _FEW_URLS)):
            cure = " (in Squid, set strip_query_terms off)" if is_squid else ""
            self.notes.say(
                f'{cut:,} URLs end in "?": if the log has cut their queries off, different '
                f"contents count as one{cure}"
            )

    def _read(self, member: Member, done: int, files: int) -> None:
        self._share_read = lambda: (done + member.share_read()) / files
        self.notes.files.append(member.name)
        self.spool.begin_file()
        self._report()
        with refusing(member.name):
            file, name, data = self._file, Path(member.name).name, member.data
            start = Start(name, data.peek(4096)[:4096], data)
            if form := find_format(FORMATS, start, file.format):
                found: Binary | Iterable[Table] = FORMATS[form].read(start)
            elif file.format == "auto" and not is_text(start.head):
                raise not_text(start.head)
            else:
                found = tables_of(Text(chunks_of(data, self.notes.add), file, self.notes, name))
            if isinstance(found, Binary):
                self._read_binary(found, data)
            else:
                self._read_tables(_with_rows(found, self.notes))
            self.notes.check()
            if self.catalogue.numbering and self.catalogue.texts:
                raise ValueError("a binary trace cannot be merged with one of text")
            if len(self.clocks) > 1:
                kinds = " and ".join(sorted(self.clocks))
                raise ValueError(f"files with {kinds} cannot be merged by time")

    def _read_binary(self, binary: Binary, data: io.BufferedReader) -> None:
        file = self._file
        if file.chosen or file.time_unit != "auto" or file.time_format or file.pattern:
            raise ValueError(f"{binary.kind} has no columns or time unit to choose")
        self.descriptions[binary.kind] = None
        self.clocks.add(_CLOCKS["number"] if binary.per_second else "no times")
        for times, ids, sizes in binary.batches(data, self.notes):
            self.spool.add(times, self.catalogue.number(ids, sizes), 0)
            self._report()

    def _read_tables(self, tables: Iterator[Table]) -> None:
        file, before = self._file, self.spool.requests
        if not (table := next(tables, None)):
            return
        key = (table.kind, *table.headings)
        roles = table.at(self._places.get(key, {})) or roles_of(table, file)
        rows = Rows(roles, file, self.notes, self.catalogue)
        if self._read_rows(rows, table, roles):
            self._places[key] = {role: tuple(c.place for c in own) for role, own in roles.items()}
        for table in tables:
            self._read_rows(rows, table, roles := roles_after(roles, table, file))
        is_undated = rows.clock and rows.clock.kind == "time of day"
        if is_undated and 0 < before < self.spool.requests and file.order == "auto":
            raise Refusal("its times have no date", "--trace-order time if all are of one day")
        if unknown := sorted(rows.unknown_methods):
            names = listed(map(quoted, unknown), 10)
            self.notes.say(f"operations that are not known were kept: {names} (see --methods)")

    def _read_rows(self, rows: Rows, table: Table, roles: Roles) -> bool:
        """Whether any was a request."""
        before, clock = self.spool.requests, rows.clock
        rows.read(table, roles, self.spool, self._report)
        if self.spool.requests == before:
            return False
        self.descriptions[description(table, roles, clock.unit if clock else "s")] = None
        self.clocks.add(_CLOCKS[clock.kind] if clock else "no times")
        if note := unused(table, roles):
            self.notes.say(note)
        return True

    def _report(self) -> None:
        if not (self._progress and (requests := self.spool.requests)):
            return
        share = min(self._share_read(), 1)
        bar = f" [{'#' * round(_BAR * share):-<{_BAR}}] {share:.0%}, {requests:,} requests"
        self._progress("reading", f"reading {self.notes.files[-1]}{bar}")


def _with_rows(tables: Iterable[Table], notes: Notes) -> Iterator[Table]:
    """A file's tables. Nothing can be chosen from no rows, but the broken ones are still named."""
    for index, table in enumerate(tables):
        if index:
            notes.add("have other fields than those before them", table.line)
        if table.columns[0].cells:
            yield table
        elif any(len(batch.lines) for batch in table.read([0])):
            raise ValueError(f"none of its first {SAMPLE_ROWS:,} lines is a request")
