"""Parquet files, with nested fields named as in JSON."""

import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet

from orchestrator.workload.traces.columns.table import SAMPLE_ROWS, Batch, Column, Table
from ttlnet.errors import printable
from ttlnet.packing import seekable

_BATCH_ROWS = 20_000


def tables(data: io.BufferedReader) -> Iterator[Table]:
    """Only one. The file stays open until the next is asked for."""
    with seekable(data) as file:
        if not (first := next(_batches(file, SAMPLE_ROWS, None), {})):
            raise ValueError("holds no requests")
        columns = [Column(place, *pair) for place, pair in enumerate(first.items())]
        yield Table("Parquet, with its rows as lines", columns, partial(_read, file, list(first)))


def _read(file: Any, headings: list[str], wanted: list[int]) -> Iterator[Batch]:
    names, done = [headings[place] for place in wanted], 0
    for cells in _batches(file, _BATCH_ROWS, names):
        yield Batch(done + 1 + np.arange(len(cells[names[0]])), [cells[name] for name in names])
        done += len(cells[names[0]])


def _batches(data: Any, rows: int, names: list[str] | None) -> Iterator[dict[str, list[str]]]:
    try:
        file = pyarrow.parquet.ParquetFile(data, pre_buffer=False)
        for batch in file.iter_batches(rows, columns=names, use_threads=False):
            flat = pyarrow.Table.from_batches([batch])
            while any(pyarrow.types.is_struct(kind) for kind in flat.schema.types):
                flat = flat.flatten()
            yield dict(zip(flat.column_names, map(_text, flat.columns), strict=True))
    except pyarrow.ArrowException as error:
        raise ValueError(f"not valid Parquet: {printable(str(error))}") from None


def _text(column: Any) -> list[str]:
    kind = column.type
    if pyarrow.types.is_timestamp(kind):
        # The values are in UTC, and to write them in a zone needs a database that Windows lacks.
        column = column.cast(pyarrow.timestamp(kind.unit))
    elif pyarrow.types.is_duration(kind):
        nanoseconds = column.cast(pyarrow.duration("ns")).cast(pyarrow.int64()).to_pylist()
        return ["" if each is None else str(each / 1e9) for each in nanoseconds]
    elif re.search("binary|^extension", str(kind)) or pyarrow.types.is_nested(kind):
        decoded = partial(bytes.decode, errors="backslashreplace")
        return [decoded(x) if isinstance(x, bytes) else str(x or "") for x in column.to_pylist()]
    return list(column.cast(pyarrow.string()).fill_null("").to_pylist())
