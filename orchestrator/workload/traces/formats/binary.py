"""Traces of fixed binary records: libCacheSim's oracleGeneral, and VMware's vscsi."""

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.workload.traces.notes import Notes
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

    def batches(self, data: io.BufferedReader, notes: Notes) -> Iterator[NDArray[Any]]:
        size, done = self.record.itemsize, 0
        while raw := data.read(size * _BATCH_RECORDS):
            done += len(raw) // size
            if len(raw) % size:
                notes.broken(done + 1, "the last record is cut short")
            yield _records(raw, self.record)


_ARRAYS = {
    "cache2k": Binary("32-bit ids, as cache2k writes them", np.dtype([("id", ">u4")])),
    "int32": Binary("32-bit ids", np.dtype([("id", "<u4")])),
    "int64": Binary("64-bit ids", np.dtype([("id", "<u8")])),
}


def id_arrays(head: bytes) -> str:
    """Nothing in such a file says that each number is an id, so the user must."""
    words = np.frombuffer(head, np.uint8, len(head) // 8 * 8).reshape(-1, 8).sum(axis=0)
    is_wide = not (words[:4].any() and words[4:].any())
    name = "int64" if is_wide else "cache2k" if not words[0] else "" if words[3] else "int32"
    return name and f"It may be {_ARRAYS[name].kind}, which --trace-format {name} reads"


def _records(raw: bytes, record: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(raw, record, len(raw) // record.itemsize)


def binary_format(name: str, head: bytes, form: str) -> Binary | None:
    """The format that `form` names, or that the file's start fits."""
    if form in _ARRAYS:
        return _ARRAYS[form]
    if form != "oracle" and form != "vscsi" and (form != "auto" or is_text(head)):
        return None
    for version, record in _VSCSI.items() if form != "oracle" else ():
        records = _records(head, record)
        if len(records) and ((records["version"] == version) & (records["command"] < 256)).all():
            return Binary("vscsi", record, 1e6)
    if form == "vscsi":
        raise ValueError("not a vscsi trace of version 1 or 2")
    if form == "oracle" or _is_oracle(name, _records(head, ORACLE_RECORD)):
        return Binary("oracleGeneral", ORACLE_RECORD, 1)
    return None


def _is_oracle(name: str, records: NDArray[Any]) -> bool:
    """Other binary files have small numbers too, but not times in order beside them."""
    times, named = records["time"], "oraclegeneral" in name.lower()
    # The next request's number, or −1 or the largest number for none.
    numbered = np.isin(records["next"] >> 40, (-1, 0, 2**23 - 1)).all()
    ordered = 4 * (times[1:] < times[:-1]).sum() <= len(times)
    # A plain array of 64-bit ids would pass for records with neither ids nor sizes.
    filled = records["size"].any() or (records["id"] % 2**32).any()
    return bool(len(records) and ((numbered or ordered) if named else numbered & ordered & filled))
