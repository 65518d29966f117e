"""The binary formats. All but Parquet are records of one size."""

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.workload.traces.columns.table import Table
from orchestrator.workload.traces.notes import Notes
from ttlnet.reading.formats import Format
from ttlnet.reading.refusal import Refusal
from ttlnet.textfile import is_text

ORACLE_RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
_COMMAND = [("command", "<u2"), ("flags", "u1"), ("version", "u1")]
_TRANSFER = [("serial", "<u4"), ("size", "<u4"), ("segments", "<u4")]
_BLOCK = [("id", "<u8"), ("time", "<u8")]
_VSCSI = {
    1: np.dtype(_TRANSFER + _COMMAND + _BLOCK),
    2: np.dtype([*_COMMAND, *_TRANSFER, *_BLOCK, ("latency", "<u8")]),
}
_BATCH_RECORDS = 20_000


class Binary(NamedTuple):
    """Records with no `per_second` hold only an id."""

    kind: str
    record: np.dtype[Any]
    per_second: float = 0

    def batches(self, data: io.BufferedReader, notes: Notes) -> Iterator[tuple[NDArray[Any], ...]]:
        """Times, ids and sizes."""
        size, done = self.record.itemsize, 0
        while raw := data.read(size * _BATCH_RECORDS):
            done += len(records := _records(raw, self.record))
            if len(raw) % size:
                notes.broken(done + 1, "the last record is cut short")
            ids = records["id"].astype(np.uint64, copy=False)
            if self.per_second:
                yield records["time"] / self.per_second, ids, records["size"].astype(np.int64)
            else:
                yield np.full(len(ids), np.nan), ids, np.full(len(ids), -1)


class Start(NamedTuple):
    """A file's name and first bytes, and the whole of it."""

    name: str
    head: bytes
    data: io.BufferedReader


def _records(raw: bytes, record: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(raw, record, len(raw) // record.itemsize)


def _read_parquet(start: Start) -> Iterator[Table]:
    # Other traces are spared the time that Arrow takes to load.
    from orchestrator.workload.traces.formats import parquet

    return parquet.tables(start.data)


def _vscsi_record(start: Start) -> np.dtype[Any] | None:
    for version, record in _VSCSI.items():
        records = _records(start.head, record)
        if len(records) and ((records["version"] == version) & (records["command"] < 256)).all():
            return record
    return None


def _read_vscsi(start: Start) -> Binary:
    if not (record := _vscsi_record(start)):
        raise Refusal("not a vscsi trace of version 1 or 2")
    return Binary("vscsi", record, 1e6)


def _is_oracle(start: Start) -> bool:
    """Other binary files have small numbers too, but not times in order beside them."""
    if is_text(start.head) or not len(records := _records(start.head, ORACLE_RECORD)):
        return False
    times, named = records["time"], "oraclegeneral" in start.name.lower()
    # The next request's number, or −1 or the largest number for none.
    numbered = np.isin(records["next"] >> 40, (-1, 0, 2**23 - 1)).all()
    ordered = 4 * (times[1:] < times[:-1]).sum() <= len(times)
    # A plain array of 64-bit ids would pass for records with neither ids nor sizes.
    filled = records["size"].any() or (records["id"] % 2**32).any()
    return bool((numbered or ordered) if named else numbered & ordered & filled)


FORMATS: dict[str, Format[Start, Binary | Iterator[Table]]] = {
    "parquet": Format(_read_parquet, lambda start: start.head.startswith(b"PAR1\x15")),
    "vscsi": Format(_read_vscsi, lambda start: not is_text(start.head) and _vscsi_record(start)),
    "oracle": Format(lambda _: Binary("oracleGeneral", ORACLE_RECORD, 1), _is_oracle),
    # Nothing in a bare array says that each number is an id, so the user must.
    "cache2k": Format(lambda _: Binary("cache2k's 32-bit ids", np.dtype([("id", ">u4")]))),
    "int32": Format(lambda _: Binary("32-bit ids", np.dtype([("id", "<u4")]))),
    "int64": Format(lambda _: Binary("64-bit ids", np.dtype([("id", "<u8")]))),
}


def not_text(head: bytes) -> Refusal:
    """Names the array of ids that it may be, by the bytes that small numbers leave at zero."""
    used = [any(head[place::8]) for place in range(8)]
    if not (any(used[:4]) and any(used[4:])):
        cure = "--trace-format int64 if it holds only 64-bit ids"
    elif not used[0]:
        cure = "--trace-format cache2k if it holds only 32-bit ids, as cache2k's traces are"
    elif not used[3]:
        cure = "--trace-format int32 if it holds only 32-bit ids"
    else:
        cure = "--trace-format with its format, or convert it to CSV"
    return Refusal("it is not UTF-8 text, nor in a binary format that is known", cure)
