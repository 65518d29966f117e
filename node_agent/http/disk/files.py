"""A copy's file: a header, its label, some slack for a longer label, and its body.

Everything has a checksum, so a file is either as it was written or `Damaged`.
"""

# A Path takes longer to make than a small file takes to read.
# ruff: noqa: PTH102, PTH103, PTH104, PTH108, PTH120, PTH208

import os
import shutil
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
from xxhash import xxh3_64_digest

BLOCK = 262_144
FOLDERS = 256
# The mark and the format's version; the label's length and checksum; where the body begins.
_HEADER, _MARK = struct.Struct("<8sI8sI"), b"ttlnet\x00\x01"
_SLACK, _SUM = 128, 8
LONGEST_LABEL = 1_000_000


class Damaged(OSError):
    def __init__(self) -> None:
        super().__init__(0, "a file is damaged")


class Label(NamedTuple):
    """A copy but for its body. `freshness` holds under the rules with that `digest`.

    It was written in the agent's `life`, after `position` purges. An outline has a `version`, and
    the whole's `length`. `sums` are the checksums of the body's blocks.
    """

    key: tuple[bytes, bytes, str, bool]
    vary: tuple[bytes, ...]
    variant: bytes
    head: bytes
    tags: bytes
    freshness: tuple[Any, ...]
    digest: bytes
    generated_at: float
    provenance: tuple[float, bytes, float]
    part: int
    version: bytes
    length: int
    life: str
    position: int
    sums: bytes = b""


def sums_of(body: bytes | memoryview) -> bytes:
    if len(body) <= BLOCK:
        return xxh3_64_digest(body) if body else b""
    view = memoryview(body)
    return b"".join([xxh3_64_digest(view[at : at + BLOCK]) for at in range(0, len(view), BLOCK)])


def check_block(label: Label, index: int, block: bytes | memoryview) -> None:
    if xxh3_64_digest(block) != label.sums[index * _SUM : (index + 1) * _SUM]:
        raise Damaged


def parse(data: bytes | memoryview) -> tuple[Label, int]:
    """From the start of a file. Also gives where its body begins."""
    if len(data) < _HEADER.size:
        raise Damaged
    mark, length, checksum, start = _HEADER.unpack_from(data)
    packed = data[_HEADER.size : _HEADER.size + length]
    if mark != _MARK or xxh3_64_digest(packed) != checksum:
        raise Damaged
    return Label._make(msgpack.unpackb(packed, use_list=False)), start


def read_label(number: int) -> tuple[Label, int]:
    header = os.pread(number, _HEADER.size, 0).ljust(_HEADER.size)
    return parse(os.pread(number, _HEADER.size + min(_HEADER.unpack(header)[1], LONGEST_LABEL), 0))


def _front(label: Label, start: int | None) -> bytes:
    packed: bytes = msgpack.packb(label)
    start = start or _HEADER.size + len(packed) + _SLACK
    header = _HEADER.pack(_MARK, len(packed), xxh3_64_digest(packed), start)
    return (header + packed).ljust(start, b"\0")


class Files:
    """They go by their copies' numbers. Every method but `path` blocks, and raises OSError."""

    def __init__(self, folder: Path) -> None:
        self._root = os.fsencode(folder / "copies")

    def path(self, number: int) -> bytes:
        return b"%b/%02x/%016x" % (self._root, number >> 55, number)

    def draft(self, number: int, label: Label, body: bytes | memoryview) -> int:
        """No reader sees it until it is published. Gives the bytes written."""
        path, front = self.path(number) + b".new", _front(label, None)
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NONBLOCK | os.O_NOFOLLOW
        try:
            opened = os.open(path, flags, 0o600)
        except FileNotFoundError:
            os.makedirs(self._root, 0o700, exist_ok=True)
            os.mkdir(os.path.dirname(path), 0o700)
            opened = os.open(path, flags, 0o600)
        try:
            if os.writev(opened, (front, body)) < len(front) + len(body):
                # Only the next write says why.
                os.write(opened, b"\0")
                raise Damaged
        except OSError:
            os.unlink(path)
            raise
        finally:
            os.close(opened)
        return len(front) + len(body)

    def publish(self, number: int) -> None:
        os.rename(self.path(number) + b".new", self.path(number))

    def label_of(self, number: int) -> Label:
        opened = os.open(self.path(number), os.O_RDONLY | os.O_NONBLOCK)
        try:
            return read_label(opened)[0]
        finally:
            os.close(opened)

    def relabel(self, number: int, label: Label) -> int:
        """In place, if the file has that very body and room. Gives the bytes written, or 0."""
        opened = os.open(self.path(number), os.O_RDWR | os.O_NONBLOCK | os.O_NOFOLLOW)
        try:
            old, start = read_label(opened)
            front = _front(label, start)
            if (old.sums, old.length) != (label.sums, label.length) or len(front) > start:
                return 0
            return os.pwrite(opened, front, 0)
        finally:
            os.close(opened)

    def remove(self, number: int) -> None:
        _remove(self.path(number))

    def remove_strays(self, folder: int, wanted: list[int]) -> None:
        """What a crash or a lost catalogue has left in one of the FOLDERS."""
        path, names = b"%b/%02x" % (self._root, folder), {b"%016x" % each for each in wanted}
        with suppress(OSError):
            for name in set(os.listdir(path)) - names:
                _remove(b"%b/%b" % (path, name))


def _remove(path: bytes) -> None:
    try:
        os.unlink(path)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except IsADirectoryError:
        shutil.rmtree(path)
