"""Parquet files, with nested fields named as in JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet

from orchestrator.workload.traces.columns.table import SAMPLE_ROWS, Batch, Column, Table
from ttlnet.errors import printable

_BATCH_ROWS = 20_000


def table(data: Any) -> Table:
    """`data` must be seekable, and stay open while the table is read."""
    if not (first := next(_batches(data, SAMPLE_ROWS, None), {})):
        raise ValueError("holds no requests")
    columns = [Column(place, *pair) for place, pair in enumerate(first.items())]

    def read(wanted: list[int]) -> Iterator[Batch]:
        names, done = [columns[place].heading for place in wanted], 0
        for cells in _batches(data, _BATCH_ROWS, names):
            yield Batch(done + 1 + np.arange(len(cells[names[0]])), [cells[name] for name in names])
            done += len(cells[names[0]])

    return Table("Parquet, with its rows as lines", columns, read)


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
    elif (
        "binary" in str(kind) or str(kind).startswith("extension") or pyarrow.types.is_nested(kind)
    ):
        return [
            each.decode(errors="backslashreplace") if isinstance(each, bytes) else str(each or "")
            for each in column.to_pylist()
        ]
    cells: list[str] = column.cast(pyarrow.string()).fill_null("").to_pylist()
    return cells
