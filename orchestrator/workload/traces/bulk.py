"""The quick way through a long file: Arrow splits it, and its cells never become strings."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from orchestrator.workload.traces.columns.packed import Packed
from orchestrator.workload.traces.columns.table import Batch
from ttlnet.textfile import Lines

# A shorter file is read before Arrow would have loaded.
FIRST_CHUNKS = 24
_CHUNKS_AT_ONCE = 16
# A line of a common or combined log, as nearly all are. With a fifth group, RE2 is far slower.
_USUAL = (
    r'^[^\["]*(?:"[^\["]*"[^\["]*)*\[(?P<time>\d[ !#-\\^-~]{25})\] '
    r'"(?P<method>[A-Z]+) (?P<url>[!#-~]+) HTTP/[0-9.]+" (?P<response>\d{3} (?:\d+|-))(?: |$)'
)


def in_bulk(
    chunks: Iterable[Lines],
    quickly: Callable[[Lines], Batch | None],
    plainly: Callable[[Lines], Batch],
) -> Iterator[Batch]:
    """Reads several chunks at once `quickly`, or where that declines, each of them `plainly`."""
    rest = iter(chunks)
    yield from map(plainly, islice(rest, FIRST_CHUNKS))
    while group := list(islice(rest, _CHUNKS_AT_ONCE)):
        whole = Lines(group[0].first, "".join(chunk.text for chunk in group))
        # Lines keep their numbers only if none between the chunks was taken out.
        batch = quickly(whole) if whole.end == group[-1].end else None
        yield from [batch] if batch else map(plainly, group)


def split_rows(text: str, delimiter: str, wanted: list[int]) -> list[Sequence[str]]:
    """Raises ValueError unless all rows have one width."""
    from pyarrow import csv

    names = {f"f{column}": "string" for column in wanted}
    table = csv.read_csv(
        io.BytesIO(text.encode()),
        csv.ReadOptions(use_threads=False, autogenerate_column_names=True),
        csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=names, include_columns=list(names)),
    )
    return [Packed(column.combine_chunks()) for column in table.columns]


def split_log(wanted: list[int], plainly: Callable[[Lines], Batch], chunk: Lines) -> Batch | None:
    """The columns are time, method, URL, status and size. Each unusual line is read `plainly`."""
    from pyarrow import array, compute, concat_arrays

    lines = compute.split_pattern(array([chunk.text[:-1]], "large_string"), "\n").flatten()
    found = compute.extract_regex(lines, _USUAL)
    usual = np.array(found.is_valid())
    if not (closed := np.array(compute.ends_with(lines, '"'))).all():
        # A quote that is left open gets a note.
        usual &= closed | (np.array(compute.count_substring(lines, '"')) % 2 == 0)
    if 50 * len(unusual := np.flatnonzero(~usual).tolist()) > len(usual):
        return None
    others = [plainly(Lines(chunk.first + row, f"{lines[row]}\n")) for row in unusual]
    *fields, response = (found.filter(array(usual)) if others else found).flatten()
    fields += [compute.utf8_slice_codeunits(response, *span) for span in ((0, 3), (4,))]
    numbers = np.concatenate([chunk.first + np.flatnonzero(usual), *(row.lines for row in others)])
    order, columns = np.argsort(numbers, kind="stable"), [fields[column] for column in wanted]
    if others:
        for index, column in enumerate(columns):
            more = array([cell for row in others for cell in row.cells[index]], column.type)
            columns[index] = concat_arrays([column, more]).take(order)
    return Batch(numbers[order], list(map(Packed, columns)))
