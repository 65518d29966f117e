"""How a user points at a trace."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

_Binary = Literal["parquet", "oracle", "vscsi", "cache2k", "int32", "int64"]
_Fields = Literal["w3c", "json", "ltsv", "logfmt"]
_Logs = Literal["apache", "squid", "haproxy", "elb", "s3", "envoy", "istio", "access-log"]
_Published = Literal["twitter", "ibm", "arc", "msr", "spc", "alibaba", "wikibench"]
_Tables = Literal["csv", "time-id-size", "time-id", "ids"]
TraceFormat = Literal["auto", _Binary, _Fields, _Logs, _Published, _Tables]
TimeUnit = Literal["auto", "s", "ms", "us", "ns", "ticks", "minutes", "hours", "days"]
Order = Literal["auto", "file", "time"]
# Hears a stage, and a line about it.
Progress = Callable[[str, str], None] | None
# What a column may be chosen for.
ROLES = ("id", "time", "size", "edge", "host", "method", "count", "lifetime")
_FIRST_FIELDS = 7


@dataclass(frozen=True)
class TraceFile:
    """A trace, and whatever about it cannot be guessed. See docs/reference/trace-formats.md.

    A column goes by its name, or its number from 1. `"a+b"` joins two, and `"none"` takes none.
    """

    path: str | os.PathLike[str]
    format: TraceFormat = "auto"
    id_column: str | int | None = None
    time_column: str | int | None = None
    edge_column: str | int | None = None
    time_unit: TimeUnit = "auto"
    skip_bad_lines: bool = False
    size_column: str | int | None = None
    more_paths: tuple[str | os.PathLike[str], ...] = ()
    host_column: str | int | None = None
    method_column: str | int | None = None
    count_column: str | int | None = None
    methods: str | None = None
    time_format: str | None = None
    pattern: str | None = None
    order: Order = "auto"
    lifetime_column: str | int | None = None

    def __repr__(self) -> str:
        # Sweep journals hash this text, so a later field shows only when it is set.
        shown = (
            f"{field.name}={value!r}"
            for index, field in enumerate(fields(self))
            if (value := getattr(self, field.name)) != field.default or index < _FIRST_FIELDS
        )
        return f"TraceFile({', '.join(shown)})"

    @property
    def paths(self) -> list[str]:
        """Every file to read. A folder stands for the files in it, at any depth."""
        from ttlnet.packing import is_data

        def inside(folder: str) -> list[str]:
            found = (each for each in sorted(Path(folder).rglob("*")) if each.is_file())
            return [str(each) for each in found if is_data(each.name)]

        given = [os.fspath(path) for path in (self.path, *self.more_paths)]
        # Unlike Path.is_dir, this does not raise for a name that is too long.
        is_folder = os.path.isdir
        return [file for path in given for file in (is_folder(path) and inside(path)) or [path]]

    @property
    def chosen(self) -> dict[str, str]:
        columns = {role: getattr(self, f"{role}_column") for role in ROLES}
        return {role: str(column) for role, column in columns.items() if column is not None}
