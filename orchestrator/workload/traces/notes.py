"""Counts the lines of a trace that were left out, mended or broken, to tell the user."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ttlnet.arrays import IntArray
from ttlnet.reading.header import Line
from ttlnet.reading.refusal import Refusal

BROKEN = "are broken, and were skipped"
COMMENT = "are comments or markers, and were left out"
_HASH = re.compile("#")
_LINES_NAMED = 5


class Notes:
    """`files` are those begun so far, and a line belongs to the last. `facts` name no line."""

    def __init__(self, skip_bad_lines: bool) -> None:
        self.files: list[str] = []
        self.facts: dict[str, None] = {}
        self.counts: Counter[str] = Counter()
        self._places: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self._skip = skip_bad_lines
        self._fault: tuple[int, str] | None = None

    def say(self, fact: str) -> None:
        self.facts[fact] = None

    def add(self, what: str, line: int) -> None:
        self.add_all(what, [line])

    def add_all(self, what: str, lines: Sequence[int] | IntArray) -> None:
        if len(lines):
            self.counts[what] += len(lines)
            places = [(len(self.files) - 1, int(line)) for line in lines[:_LINES_NAMED]]
            self._places[what] = sorted(self._places[what] + places)[:_LINES_NAMED]

    def broken(self, line: int, cause: str) -> None:
        self.add(BROKEN, line)
        if not (self._skip or (self._fault and self._fault[0] <= line)):
            self._fault = line, cause

    def without_comments(
        self, lines: Iterable[Line], comment: re.Pattern[str] = _HASH
    ) -> Iterator[Line]:
        """And without blank lines."""
        for number, line in lines:
            if comment.match(line.strip()):
                self.add(COMMENT, number)
            elif line.strip():
                yield number, line

    def check(self) -> None:
        """Raise for the first broken line. Lines are checked in batches, one column at a time."""
        if self._fault:
            line, cause = self._fault
            raise Refusal(cause, "--skip-bad-lines to leave it out", line=line)

    def sentences(self) -> list[str]:
        names = [f"{Path(name).name}:" if len(self.files) > 1 else "" for name in self.files]
        return [
            f"{count:,} of its lines {what}: "
            + ", ".join(f"{names[file]}{line}" for file, line in self._places[what])
            + (", ..." if count > _LINES_NAMED else "")
            for what, count in sorted(self.counts.items(), key=lambda each: self._places[each[0]])
        ] + list(self.facts)
