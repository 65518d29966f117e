"""One id a line."""

import re
from collections.abc import Iterator

import numpy as np

from orchestrator.workload.traces.columns.cells import mostly
from orchestrator.workload.traces.columns.headings import role_of
from orchestrator.workload.traces.columns.id_column import WHOLE_LINES
from orchestrator.workload.traces.columns.table import Batch, Column, Table
from orchestrator.workload.traces.formats.text import Text
from ttlnet.errors import quoted
from ttlnet.reading.header import NUMBER, URL, Cells, Evidence, find_header
from ttlnet.reading.refusal import Refusal

# A word such as #tag may be an id.
NOT_AN_ID = re.compile(r"#(?:$|#|\S*\s)|(?://|[%;])\s|[-*=_]+$")
_NOT_A_NUMBER = re.compile(r"[#%;]|//|[-*=_]+$|\D\S*\s")
_PLAIN = re.compile(r"(?:[^\s#%;*=_-]\S*+\n)*+")
# A time may be part of a URL, or of a key such as "cam/1709294380.ts".
_NAME = re.compile(rf"{URL.pattern}|(?!.*::)[^\W\d][\w./:@-]*$")
_TIME = re.compile(r"\d\d:\d\d:\d\d|\b1\d{9}(\d{3})?\b\W|\W1\d{9}(\d{3})?\b")


def read_ids(text: Text) -> Table:
    is_told = text.file.format == "ids"
    if text.file.chosen:
        raise Refusal("one id a line has no columns to choose from")
    lines = [line.strip() for _, line in text.head]
    comment = _NOT_A_NUMBER if mostly(NUMBER.match, lines) else NOT_AN_ID
    rows = [(number, [line.strip()]) for number, line in text.head]
    rows = [row for row in rows if not comment.match(row[1][0]) or role_of(row[1][0])]
    skip, headings = (not is_told and find_header(rows, [], _weigh)) or (0, [""])
    sample = [line for number, (line,) in rows if number > skip and not comment.match(line)]
    timed = mostly(lambda line: not _NAME.match(line) and _TIME.search(line), sample, 0.3)
    records = timed and len(set(sample)) > len(sample) / 2
    if not is_told and (records or role_of(headings[0]) == "time"):
        example = quoted((sample or lines)[0])
        cause = f"its lines hold times, as in {example}, and are in no known format"
        raise Refusal(cause, "--trace-pattern", WHOLE_LINES)

    def read(_: list[int]) -> Iterator[Batch]:
        for chunk in text.chunks:
            if chunk.first > skip and _PLAIN.fullmatch(chunk.text):
                found = chunk.text.split()
                yield Batch(chunk.first + np.arange(len(found)), [found])
            else:
                kept = dict(text.notes.without_comments(chunk.after(skip).numbered(), comment))
                yield Batch(np.fromiter(kept, np.int64), [[*map(str.strip, kept.values())]])

    kind = f"one id a line; header on line {skip}" if skip else "one id a line"
    return Table(kind, [Column(0, headings[0], sample)], read, {"id": (0,)}, fixed=True)


def _weigh(cells: list[str], others: Cells) -> Evidence:
    """A known name, or a word above many numbers or URLs. One that comes again is data."""
    if cells in others or not re.match(r"#? ?[^\W\d][\w ]*$", cells[0]):
        return Evidence.AGAINST
    ids = [line for (line,) in others]
    unlike = len(ids) > 20 and (mostly(NUMBER.match, ids, 0.9) or mostly(URL.match, ids, 0.9))
    is_heading = role_of(cells[0]) in ("id", "url", "time") or (unlike and cells[0].isidentifier())
    return Evidence.SOME if is_heading else Evidence.AGAINST
