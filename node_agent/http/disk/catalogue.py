"""What a disk holds, in SQLite: to find copies for a purge, and to rank them after a restart."""

import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_digest

from node_agent.http.cache.purges import MOST_ENTRIES, Entry
from node_agent.http.messages import Purge
from node_agent.http.rules.key import Key, escaped
from ttlnet.arrays import IntArray

FORMAT, _APPLICATION = 1, int.from_bytes(b"ttln")
_NAME = "catalogue.sqlite"
_FILES = _NAME, f"{_NAME}-wal"
_SCHEMA = f"""
BEGIN;
CREATE TABLE copies (
    number INTEGER PRIMARY KEY, size INTEGER, worth REAL, stale_at REAL, stale_share REAL,
    written_at REAL, host BLOB, target BLOB, site TEXT);
CREATE INDEX by_target ON copies (target);
CREATE TABLE tags (
    number INTEGER REFERENCES copies ON DELETE CASCADE, tag BLOB,
    PRIMARY KEY (number, tag)) WITHOUT ROWID;
CREATE INDEX by_tag ON tags (tag);
CREATE TABLE purges (position INTEGER PRIMARY KEY, entry BLOB);
CREATE TABLE facts (only INTEGER PRIMARY KEY, facts BLOB);
CREATE TABLE standings (only INTEGER PRIMARY KEY, standings BLOB);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_RANK = np.dtype(
    [(name, "i8") for name in ("number", "size")]
    + [(name, "f8") for name in ("worth", "stale_at", "stale_share", "written_at")]
)


class Rank(NamedTuple):
    """What the learner is told of a copy. Times are since 1970."""

    number: int
    size: int
    worth: float
    stale_at: float
    stale_share: float
    written_at: float


class Saved(NamedTuple):
    """The agent's `facts`, and the last `entries` of a log of purges that had `length`."""

    facts: dict[str, Any]
    length: int
    entries: list[Entry]


class NewerFormat(OSError):
    """The store is a later release's, and is left as it is."""


def _packed(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value)
    return xxh3_64_digest(packed) + packed


def _unpacked(data: bytes) -> Any:
    if xxh3_64_digest(data[8:]) != data[:8]:
        raise sqlite3.DatabaseError("a record is damaged")
    return msgpack.unpackb(data[8:])


def is_missing(folder: Path, name: str = _NAME) -> bool:
    """False also where that cannot be found out."""
    try:
        (folder / name).lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def destroy(folder: Path) -> None:
    for name in _FILES:
        # A read-only file system refuses even to unlink what is not there.
        if not is_missing(folder, name):
            (folder / name).unlink()


class Catalogue:
    """For one thread. Nothing lasts until `commit`. Raises OSError and sqlite3.Error."""

    def __init__(self, folder: Path) -> None:
        # SQLite gives its other files this one's mode.
        os.close(os.open(folder / _NAME, os.O_RDWR | os.O_CREAT | os.O_NONBLOCK, 0o600))
        self._db = db = sqlite3.connect(folder / _NAME)
        try:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            marks = "application_id", "user_version"
            found = [db.execute(f"PRAGMA {mark}").fetchone()[0] for mark in marks]
            if found[0] == _APPLICATION and found[1] > FORMAT:
                raise NewerFormat(0, f"it has format {found[1]}, and this release reads {FORMAT}")
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA foreign_keys = ON")
            db.execute("PRAGMA journal_size_limit = 4000000")
            if found != [_APPLICATION, FORMAT]:
                db.executescript(_SCHEMA)
            self._folder = folder
            self._inodes = self._inodes_now()
        except BaseException:
            db.close()
            raise

    def saved(self) -> Saved:
        found = self._db.execute("SELECT facts FROM facts").fetchone()
        facts = _unpacked(found[0]) if found else {}
        rows = self._db.execute("SELECT * FROM purges ORDER BY position").fetchall()
        if rows and rows[-1][0] - rows[0][0] + 1 != len(rows):
            raise sqlite3.DatabaseError("purges are missing")
        entries = [Entry(Purge(*purge), *rest) for purge, *rest in (_unpacked(r[1]) for r in rows)]
        return Saved(facts, rows[-1][0] if rows else 0, entries)

    def ranks(self) -> tuple[NDArray[np.void], NDArray[np.uint16]]:
        """Oldest first; and each one's standing, or 0 if it came after they were last saved."""
        rows = self._db.execute(f"SELECT {', '.join(Rank._fields)} FROM copies")
        ranks = np.fromiter(rows, _RANK)
        share = ranks["stale_share"]
        if not np.all((ranks["number"] >= 0) & (ranks["size"] > 0) & (share >= 0) & (share <= 1)):
            raise sqlite3.DatabaseError("a row is damaged")
        standings = np.zeros(len(ranks), np.uint16)
        if found := self._db.execute("SELECT standings FROM standings").fetchone():
            numbers, saved = map(np.frombuffer, _unpacked(found[0]), ("<i8", "<u2"))
            places = np.searchsorted(numbers, ranks["number"]).clip(max=len(numbers) - 1)
            standings = np.where(numbers[places] == ranks["number"], saved[places], standings)
        order = np.argsort(ranks["written_at"])
        return ranks[order], standings[order]

    def save_standings(self, numbers: IntArray, standings: NDArray[np.uint16]) -> None:
        """Of one number or more, in rising order."""
        arrays = numbers.astype("<i8").tobytes(), standings.astype("<u2").tobytes()
        self._db.execute("REPLACE INTO standings VALUES (1, ?)", (_packed(arrays),))

    def add(self, rank: Rank, key: Key, tags: bytes) -> None:
        self.remove([rank.number])
        row = (*rank, key.host, escaped(key.target), key.site)
        self._db.execute("INSERT INTO copies VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        if tags:
            rows = [(rank.number, tag) for tag in set(tags.split())]
            self._db.executemany("INSERT INTO tags VALUES (?, ?)", rows)

    def remove(self, numbers: list[int]) -> None:
        self._db.executemany("DELETE FROM copies WHERE number = ?", zip(numbers))

    def numbers(self, least: int = 0, most: int = 2**63 - 1) -> IntArray:
        query = "SELECT number FROM copies WHERE number BETWEEN ? AND ? ORDER BY number"
        return np.fromiter((row[0] for row in self._db.execute(query, (least, most))), np.int64)

    def keys(self, least: int, most: int) -> list[tuple[int, bytes, bytes]]:
        """Each copy's number, host and target."""
        query = "SELECT number, host, target FROM copies WHERE number BETWEEN ? AND ?"
        return self._db.execute(query, (least, most)).fetchall()

    def set_worths(self, worth: float) -> None:
        self._db.execute("UPDATE copies SET worth = ?", (worth,))

    def near(self, purge: Purge) -> Iterator[tuple[int, Key]]:
        """Every copy that it covers, and perhaps others with the same path."""
        target, where = escaped(purge.target), "target >= ? AND target < ?"
        path = target.partition(b"?")[0]
        ranges: list[tuple[bytes, ...]] = [(target, target + b"\0")]
        if purge.kind == "tag":
            where, ranges = "number IN (SELECT number FROM tags WHERE tag = ?)", [(purge.target,)]
        elif purge.kind == "prefix":
            ranges = [(target, target + b"\xff")]
        elif purge.kind == "url" and path != target:
            # Rules may take parameters out of it.
            ranges = [(path, path + b"\0"), (path + b"?", path + b"?\xff")]
        for values in ranges:
            query = f"SELECT number, host, target, site FROM copies WHERE {where}"
            for number, host, found, site in self._db.execute(query, values):
                yield number, Key(host, found, site, False)

    def record(self, position: int, entry: Entry) -> None:
        self._db.execute("REPLACE INTO purges VALUES (?, ?)", (position, _packed(entry)))
        self._db.execute("DELETE FROM purges WHERE position <= ?", (position - MOST_ENTRIES,))

    def remember(self, facts: dict[str, Any]) -> None:
        self._db.execute("REPLACE INTO facts VALUES (1, ?)", (_packed(facts),))

    def commit(self) -> None:
        if self._db.in_transaction:
            self._db.commit()
            # SQLite would go on writing to a file that nobody could open again.
            if self._inodes_now() != self._inodes:
                raise sqlite3.DatabaseError("its catalogue was removed or replaced")

    def close(self) -> None:
        self._db.close()

    def _inodes_now(self) -> list[int]:
        paths = [self._folder / name for name in _FILES]
        return [path.stat().st_ino if path.exists() else 0 for path in paths]
