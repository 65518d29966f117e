"""The one thread that changes a disk, in the order in which it was asked to.

A copy counts only while it has both a row and a file. An old file goes before its new row is
committed, and a new file comes after, so a crash never leaves a row with the wrong file.
"""

import asyncio
import errno
import os
import shutil
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from node_agent.http.cache.purges import Entry
from node_agent.http.config import DiskSettings
from node_agent.http.disk import catalogue
from node_agent.http.disk.catalogue import Catalogue, NewerFormat, Rank, Saved
from node_agent.http.disk.files import FOLDERS, Files, Label, sums_of
from node_agent.http.messages import Purge
from node_agent.http.rules.key import Key
from node_agent.http.rules.site import SiteRules
from node_agent.http.transport.stream import Piece
from ttlnet.arrays import IntArray
from ttlnet.learning.learner import Learner

# Work waits this long for company, since each commit waits for the disk.
_GATHER_SECONDS = 0.25
# Copies leave this much of the file system free, or a twentieth, so that purges can be recorded.
_MOST_SPARE = 64_000_000
_AT_ONCE, _MOST_UNCOMMITTED = 256, 16_000_000
# The memory that a job takes, besides any body.
_JOB_BYTES = 500

Restore = Callable[[NDArray[np.void], NDArray[np.uint16]], tuple[Learner, list[int]]]


class InUse(OSError):
    """Another agent has the store."""


class Owner(Protocol):
    """What the writer has done. It is told in the event loop, in order."""

    def opened(self, saved: Saved) -> None: ...
    def loaded(self, learner: Learner) -> None: ...
    def listed(self, numbers: IntArray) -> None: ...
    def written(self, done: list[tuple[int, Label, int, OSError | None]]) -> None: ...
    def recorded(self, position: int, purge: Purge, copies: int) -> None: ...
    def removed(self, numbers: list[int]) -> None: ...
    def swept(self, position: int) -> None: ...
    def sifted(self, digest: bytes) -> None: ...
    def failed(self, error: Exception, *, emptied: bool) -> None: ...


class Writer:
    """Its jobs are its public methods after `ask`. After a failure it does none but `open`."""

    _catalogue: Catalogue

    def __init__(self, folder: Path, owner: Owner) -> None:
        self._folder, self._owner, self._files = folder, owner, Files(folder)
        self._loop = asyncio.get_running_loop()
        self._jobs: deque[tuple[Callable[..., None], tuple[Any, ...], int]] = deque()
        # Each is changed by one thread only.
        self._bytes_asked = self._bytes_taken = 0
        self._hurry, self._stopped = threading.Event(), asyncio.Event()
        self._lock: int | None = None
        self._is_open = self._stopping = False
        self._drafts: dict[int, None] = {}
        self._done: list[tuple[int, Label, int, OSError | None]] = []
        self._purged: list[tuple[int, Purge, list[int]]] = []
        self._untidy: list[int] = []
        self._new_rules: SiteRules | None = None
        self._room: int | None = None
        threading.Thread(target=self._run, name="disk writer", daemon=True).start()

    @property
    def backlog(self) -> int:
        """The memory that waiting jobs hold, whether or not their copies are still wanted."""
        return self._bytes_asked - self._bytes_taken

    def ask(
        self, job: Callable[..., None], *arguments: Any, size: int = 0, hurry: bool = False
    ) -> None:
        self._bytes_asked += size + _JOB_BYTES
        self._jobs.append((job, arguments, size + _JOB_BYTES))
        if hurry:
            self._hurry.set()

    async def stop(self, seconds: float) -> None:
        """It has this long for the jobs that are left."""
        self._stopping = True
        self._hurry.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stopped.wait()

    def open(self, afresh: bool) -> None:
        self._close()
        self._take_lock()
        if afresh:
            catalogue.destroy(self._folder)
        self._catalogue, self._is_open = Catalogue(self._folder), True
        self._untidy = list(range(FOLDERS))
        self._tell(self._owner.opened, self._catalogue.saved())

    def load(self, restore: Restore) -> None:
        """`restore` gives a learner that has the copies, and those that it has no room for."""
        learner, surplus = restore(*self._catalogue.ranks())
        self._catalogue.remove(surplus)
        self._tell(self._owner.loaded, learner)

    def list_copies(self) -> None:
        self._tell(self._owner.listed, self._catalogue.numbers())

    def save_standings(self, numbers: IntArray, standings: NDArray[np.uint16]) -> None:
        self._catalogue.save_standings(numbers, standings)

    def put(self, rank: Rank, label: Label, body: Piece | None, may_be_there: bool) -> None:
        """With no `body`, the label is for the one that is there."""
        number, size, fault = rank.number, 0, None
        self._settle(number)
        summed = label if body is None else label._replace(sums=sums_of(body))
        if may_be_there:
            with suppress(OSError):
                # A crash before the commit must not leave it under its old tags.
                if self._files.label_of(number).tags == label.tags:
                    size = self._files.relabel(number, summed)
        if not size:
            self.delete(number)
            try:
                size = self._draft(number, summed, body)
            except OSError as error:
                fault = error
        if size:
            self._catalogue.add(rank, Key(*label.key), label.tags)
        self._done.append((number, label, size, fault))

    def delete(self, number: int) -> None:
        self._settle(number)
        self._files.remove(number)
        self._catalogue.remove([number])

    def purge(
        self, position: int, entry: Entry, purge: Purge, covers: Callable[[Purge, Key], bool]
    ) -> None:
        """`purge` is the entry's, with its target as the catalogue would have it."""
        numbers = [number for number, key in self._catalogue.near(purge) if covers(purge, key)]
        if purge.is_soft:
            self._commit()
            for number in numbers:
                self._expire(number, position)
        else:
            # With its file gone, a copy stays purged even if damage takes the record back.
            for number in numbers[:_AT_ONCE]:
                self.delete(number)
            self._catalogue.remove(numbers[_AT_ONCE:])
        self._catalogue.record(position, entry)
        self._purged.append((position, purge, numbers))
        if numbers:
            self._commit()

    def record(self, position: int, entry: Entry) -> None:
        """A purge that is in force already."""
        self._catalogue.record(position, entry)

    def remember(self, facts: dict[str, Any]) -> None:
        self._catalogue.remember(facts)

    def set_worths(self, worth: float) -> None:
        self._catalogue.set_worths(worth)

    def sift(self, rules: SiteRules) -> None:
        """Little by little, remove the copies whose keys no request has under these rules.

        No purge would name them either, and with the old rules they would be back.
        """
        self._new_rules, self._untidy = rules, list(range(FOLDERS))

    def remove_spare_stores(self, settings: DiskSettings) -> None:
        """They would take room beyond the capacity, and keep what is purged from now on."""

        def remove() -> None:
            with suppress(OSError):
                for folder in settings.spare_folders():
                    shutil.rmtree(folder, ignore_errors=True)

        # It may take minutes, for which purges cannot wait.
        threading.Thread(target=remove, name="disk remover", daemon=True).start()

    def _run(self) -> None:
        while self._jobs or not self._stopping:
            self._hurry.wait(0.01 if self._untidy else _GATHER_SECONDS)
            self._hurry.clear()
            try:
                self._do_some()
            # A damaged catalogue can give values of any type.
            except Exception as error:
                self._fail(error)
        self._close()
        if self._lock is not None:
            os.close(self._lock)
        self._tell(self._stopped.set)

    def _do_some(self) -> None:
        written = 0
        for _ in range(len(self._jobs)):
            job, arguments, size = self._jobs.popleft()
            self._bytes_taken += size
            if self._is_open or job == self.open:
                job(*arguments)
            written += size
            # The loop holds each body until it hears that it is written.
            if self._is_open and (len(self._done) >= _AT_ONCE or written > _MOST_UNCOMMITTED):
                self._commit()
                written = 0
        if self._is_open:
            self._commit()
            if self._untidy:
                self._tidy(self._untidy.pop())

    def _tidy(self, folder: int) -> None:
        span = folder << 55, (folder + 1 << 55) - 1
        if rules := self._new_rules:
            unwanted = [
                number
                for number, host, target in self._catalogue.keys(*span)
                if not rules.policy(host, target).would_send(target, ())
            ]
            if unwanted:
                self._catalogue.remove(unwanted)
                self._commit()
                self._tell(self._owner.removed, unwanted)
            if not self._untidy:
                self._new_rules = None
                self._tell(self._owner.sifted, rules.digest)
        self._files.remove_strays(folder, self._catalogue.numbers(*span).tolist())

    def _commit(self) -> None:
        self._catalogue.commit()
        for number in self._drafts:
            with suppress(FileNotFoundError):
                self._files.publish(number)
        if self._done:
            self._tell(self._owner.written, self._done)
        purged, self._drafts, self._done, self._purged = self._purged, {}, [], []
        self._room = None
        for position, purge, numbers in purged:
            self._tell(self._owner.recorded, position, purge, len(numbers))
            for at in () if purge.is_soft else range(0, len(numbers), _AT_ONCE):
                for number in (some := numbers[at : at + _AT_ONCE]):
                    self._files.remove(number)
                self._tell(self._owner.removed, some)
            self._tell(self._owner.swept, position)

    def _settle(self, number: int) -> None:
        if number in self._drafts:
            self._commit()

    def _draft(self, number: int, label: Label, body: Piece | None) -> int:
        if body is None:
            return 0
        if self._room is None:
            assert self._lock is not None
            status = os.fstatvfs(self._lock)
            total, free = status.f_blocks * status.f_frsize, status.f_bavail * status.f_frsize
            self._room = free - min(_MOST_SPARE, total // 20)
        if len(body) > self._room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        size = self._files.draft(number, label, body)
        self._drafts[number] = None
        self._room -= size + 4096
        return size

    def _expire(self, number: int, position: int) -> None:
        with suppress(OSError):
            label = self._files.label_of(number)
            seconds, credentials, longest = label.provenance
            longest = min(longest, max(time.time() - label.generated_at, 0.0))
            stale = label._replace(provenance=(seconds, credentials, longest), position=position)
            if self._files.relabel(number, stale):
                return
        self.delete(number)

    def _take_lock(self) -> None:
        """On the folder itself, which no damage to its files can undo."""
        # Windows has none, and no disk either.
        import fcntl

        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        opened = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(opened, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(opened)
            held = isinstance(error, BlockingIOError)
            raise InUse(0, "another agent is using it") if held else error from None
        self._lock = opened
        if os.fstat(opened).st_mode & 0o077:
            os.fchmod(opened, 0o700)

    def _fail(self, error: Exception) -> None:
        """Purges cannot be recorded any more, so what is there must never be used again."""
        self._close()
        emptied = False
        if self._lock is None:
            emptied = catalogue.is_missing(self._folder) and not isinstance(error, InUse)
        elif not isinstance(error, NewerFormat):
            with suppress(OSError):
                catalogue.destroy(self._folder)
                emptied = True
        self._tell(lambda: self._owner.failed(error, emptied=emptied))

    def _close(self) -> None:
        if self._is_open:
            with suppress(sqlite3.Error):
                self._catalogue.close()
        self._is_open, self._drafts, self._done, self._purged = False, {}, [], []
        self._untidy, self._new_rules = [], None

    def _tell(self, method: Callable[..., object], *arguments: Any) -> None:
        # The loop does not outlive the agent's wait for a slow disk.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(method, *arguments)
