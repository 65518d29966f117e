"""One id a line."""

import re
from collections.abc import Iterator

import numpy as np

from orchestrator.workload.traces.columns.cells import NUMBER, URL, mostly
from orchestrator.workload.traces.columns.headings import role_of
from orchestrator.workload.traces.notes import COMMENT, Notes
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.table import Batch, Table, Text
from ttlnet.errors import quoted

# A word such as #tag may be an id.
NOT_AN_ID = re.compile(r"#(?:$|#|\S*\s)|(?://|[%;])\s|[-*=_]+$")
_NOT_A_NUMBER = re.compile(r"[#%;]|//|[-*=_]+$|\D\S*\s")
_PLAIN = re.compile(r"(?:[^\s#%;*=_-]\S*+\n)*+")
# A time may be part of a URL, or of a key such as "cam/1709294380.ts".
_NAME = re.compile(rf"{URL.pattern}|(?!.*::)[^\W\d][\w./:@-]*$")
_TIME = re.compile(r"\d\d:\d\d:\d\d|\b1\d{9}(\d{3})?\b\W|\W1\d{9}(\d{3})?\b")


def table(text: Text, file: TraceFile, notes: Notes) -> Table:
    if file.format == "ids" and file.chosen:
        raise ValueError("one id a line has no columns to choose from")
    head = [(number, line.strip()) for number, line in text.head]
    lines = [line for _, line in head]
    comment = _NOT_A_NUMBER if mostly(NUMBER.match, lines) else NOT_AN_ID
    heading, skip = "", 0
    if file.format != "ids":
        for index, (number, line) in enumerate(head[:5]):
            if _is_heading(line, lines[index + 1 :]):
                heading, skip = line, number
            if skip or not (" " in line or comment.match(line)):
                break
    sample = [line for number, line in head if number > skip and not comment.match(line)]
    timed = mostly(lambda line: not _NAME.match(line) and _TIME.search(line), sample, 0.3)
    records = timed and len(set(sample)) > len(sample) / 2
    if file.format != "ids" and (records or role_of(heading) == "time"):
        raise ValueError(
            f"its lines hold times, as in {quoted((sample or lines)[0])}, and are in no known "
            "format. Pass --trace-pattern, or --trace-format ids if each whole line is one id"
        )

    def read(_: list[int]) -> Iterator[Batch]:
        for chunk in text.chunks:
            if chunk.first > skip and _PLAIN.fullmatch(chunk.text):
                found = chunk.text.split()
                yield Batch(chunk.first + np.arange(len(found)), {0: found})
                continue
            kept = {}
            for number, line in chunk.numbered():
                if number > skip and (line := line.strip()):
                    if comment.match(line):
                        notes.add(COMMENT, number)
                    else:
                        kept[number] = line
            yield Batch(np.fromiter(kept, np.int64), {0: list(kept.values())})

    kind = "one id a line" + f"; header on line {skip}" * bool(skip)
    return Table(kind, [heading], [sample], read, {"id": (0,)}, fixed=True)


def _is_heading(line: str, below: list[str]) -> bool:
    """A known name, or a word above many numbers or URLs. One that comes again is data."""
    if line in below or not re.match(r"#? ?[^\W\d][\w ]*$", line):
        return False
    unlike = len(below) > 20 and (mostly(NUMBER.match, below, 0.9) or mostly(URL.match, below, 0.9))
    return role_of(line) in ("id", "url", "time") or (unlike and line.isidentifier())
