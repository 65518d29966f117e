"""The one place that turns a user's file into lines of text, whatever its encoding."""

import codecs
import io
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ttlnet.errors import InputError
from ttlnet.packing import unpacked
from ttlnet.reading.refusal import Refusal, refusing

# The limit for a line of a trace, and for the whole of any other file.
MAX_TEXT = 64_000_000
# Python decodes a byte that is not UTF-8 as one of these surrogates.
_STRAY = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_ENCODINGS = {
    re.escape(codecs.BOM_UTF32_LE) + b"|" + codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE + b"|" + codecs.BOM_UTF16_BE: "utf-16",
    rb"([\t-~]\0){4}": "utf-16-le",
    rb"(\0[\t-~]){4}": "utf-16-be",
}
_CHUNK_LINES, _LEAST_CHUNK, _MOST_CHUNK = 2048, 8192, 1 << 20


class Lines(NamedTuple):
    """Whole lines, each ending in a line feed, and the number of the first."""

    first: int
    text: str

    @property
    def end(self) -> int:
        """The number of the line that follows."""
        return self.first + self.text.count("\n")

    def after(self, number: int) -> "Lines":
        skipped = min(max(number + 1, self.first), self.end) - self.first
        return Lines(self.first + skipped, self.text.split("\n", skipped)[-1])

    def numbered(self) -> Iterator[tuple[int, str]]:
        return enumerate(self.text.split("\n")[:-1], self.first)


def _encoding(head: bytes) -> str:
    return next((name for start, name in _ENCODINGS.items() if re.match(start, head)), "utf-8-sig")


def is_text(head: bytes) -> bool:
    """Whether a file's start is text. A crash or a rotation may leave a run of zeros in a log."""
    text = re.sub("\0{16,}", "", head.decode(_encoding(head), "replace"))
    controls = len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", text))
    return 100 * controls <= len(text)


def chunks_of(data: io.BufferedReader, flaw: Callable[[str, int], None]) -> Iterator[Lines]:
    """Decode as UTF-8, or as the file's mark says. `flaw` hears what was mended, and the line."""
    with io.TextIOWrapper(data, _encoding(data.peek(8)), errors="surrogateescape") as file:
        first, size = 1, _LEAST_CHUNK
        while text := file.read(size):
            if not text.endswith("\n"):
                text += (rest := file.readline(MAX_TEXT)).removesuffix("\n") + "\n"
                if len(rest) == MAX_TEXT:
                    number = first + text.count("\n") - 1
                    raise Refusal(f"over {MAX_TEXT:,} characters", line=number)
            if "\0" in text or not text.isascii():
                text = _mended(Lines(first, text), flaw)
            # DOS ended a file with this character.
            yield Lines(first, text[:-2] + "\n" if text.endswith("\x1a\n") else text)
            first += (count := text.count("\n"))
            size = min(max(len(text) * _CHUNK_LINES // count, _LEAST_CHUNK), _MOST_CHUNK)


def _mended(lines: Lines, flaw: Callable[[str, int], None]) -> str:
    text = lines.text
    if "\0" in text or _STRAY.search(text):
        for number, line in lines.numbered():
            if "\0" in line:
                flaw("hold zero bytes, which were dropped", number)
            if _STRAY.search(line):
                flaw("are not UTF-8, and were read as Windows-1252", number)
        text = _STRAY.sub(lambda byte: _WINDOWS_1252[ord(byte[0])], text.replace("\0", ""))
    # Files that were joined end to end keep their marks.
    return text.replace("\n\ufeff", "\n").lstrip("\ufeff")


def _refuse(_: str, line: int) -> None:
    raise Refusal("not UTF-8 text; save it as UTF-8", line=line)


def read_lines(path: Path) -> Iterator[str]:
    with unpacked(path) as data, refusing(path):
        for lines in chunks_of(data, _refuse):
            yield from (line + "\n" for _, line in lines.numbered())


def read_bytes(path: Path) -> bytes:
    """A whole file, which is refused if it unpacks to too much."""
    with unpacked(path) as data:
        content = data.read(MAX_TEXT + 1)
        if len(content) > MAX_TEXT:
            raise InputError(f"{path}: over {MAX_TEXT:,} bytes")
    return content


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """With `notes`, text that is not UTF-8 is read as Windows-1252, and a note says so."""
    content = read_bytes(path)
    data: Any = io.BufferedReader(io.BytesIO(content))
    stray: list[int] = []
    flaw = _refuse if notes is None or b"\0" in content else lambda _, line: stray.append(line)
    with refusing(path):
        text = "".join(lines.text for lines in chunks_of(data, flaw))
    if stray and notes is not None:
        notes.append("it is not UTF-8, and was read as Windows-1252")
    return text


def json_values(text: str) -> list[Any]:
    """The one value of a JSON document, or several that follow each other."""
    values, at, decoder = [], 0, json.JSONDecoder(strict=False)
    try:
        while start := re.compile(r"[^\s,]").search(text, at):
            value, at = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise Refusal(f"not valid JSON: {error.msg}", line=error.lineno) from None
    except ValueError:
        raise Refusal("it holds a number that is too long") from None
    return values
