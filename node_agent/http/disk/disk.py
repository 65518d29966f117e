"""A disk as the event loop knows it: which copies it holds, and whether it can be trusted."""

import errno
import secrets
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from node_agent.http.cache.copy import Copy
from node_agent.http.cache.purges import Entry, PurgeLog
from node_agent.http.cache.recent import Recent
from node_agent.http.cache.store import Recording
from node_agent.http.cache.worth import Valuation
from node_agent.http.config import AgentConfig
from node_agent.http.control.telemetry import DiskStatus
from node_agent.http.disk.catalogue import NewerFormat, Rank, Saved
from node_agent.http.disk.files import Label
from node_agent.http.disk.writer import InUse, Writer
from node_agent.http.log import count_of_copies
from node_agent.http.messages import Purge
from node_agent.http.rules.key import escaped
from node_agent.http.rules.site import SiteRules
from node_agent.http.rules.vary import Vary
from node_agent.http.transport.stream import Piece, Signal
from ttlnet.arrays import IntArray
from ttlnet.errors import RunError, quoted
from ttlnet.learning.learner import Eviction, Learner
from ttlnet.learning.records import WRITE_PRICE

_OPEN_SECONDS, _STOP_SECONDS, _RETRY_SECONDS, _QUIET_SECONDS = 5, 3, 10, 60
# Bodies that wait to be written stay in memory.
_MOST_BACKLOG, _MOST_UNRECORDED = 64_000_000, 100_000
# A purge that is not recorded in this time shows that the disk is too slow to be waited for.
_SLOW_SECONDS = 3
# Between savings of the learner's standings: this, and as much again for every 30,000 copies.
_STANDINGS_SECONDS = 30
_MOST_VARIES = 32
# What a copy is taken to have cost the origin, if it was ranked when time was not being saved.
_UNKNOWN_SECONDS = 0.01
_FULL = (errno.ENOSPC, errno.EDQUOT)


class Disk:
    """`learner` knows which copies it holds, by number, and is None while it is not in use.

    `unwritten` are those that are still on their way. The first `swept_to` purges have been carried
    out on its files. `varies` are all the lists of Vary that its copies may have.
    """

    def __init__(self, config: AgentConfig, purges: PurgeLog, note: Callable[[str, str], None]):
        assert config.disk
        self._config, self._settings, self._purges, self._note = config, config.disk, purges, note
        self.learner: Learner | None = None
        self.unwritten: dict[int, tuple[Copy, Label]] = {}
        self.varies: list[Vary] = [()]
        self.salt, self.changed = secrets.token_bytes(16), Signal()
        self.hits = self.swept_to = self._recorded = self._written = self._faults = 0
        self.state: Literal["opening", "loading", "ready", "off"] = "opening"
        self._capacity = config.disk.capacity
        self._superseded: set[int] = set()
        self._counts: Recent[int] = Recent()
        self._facts: dict[str, Any] = {}
        self._trouble: str | None = None
        self._error: Exception | None = None
        self._troubled_at = self._said_at = self._retry_at = -float("inf")
        self._opened_at = self._awaited_since = self._listed_at = time.monotonic()
        self._emptied = self._begun = self._listing = self._said_waiting = False
        self._learnt = False
        self._rules = SiteRules(config.rules)
        # The digest of the rules that every copy's key is known to fit.
        self._sifted_by: bytes | None = None

    async def open(self) -> None:
        """Its log of purges is taken up now or never. Raises RunError if it is another's."""
        self._writer = Writer(self._settings.folder, self)
        self._writer.ask(self._writer.open, False, hurry=True)
        deadline = time.monotonic() + _OPEN_SECONDS
        while self.state == "opening" and await self.changed.wait(deadline - time.monotonic()):
            pass
        self._begun, self._purges.on_entry = True, self._purge
        if isinstance(self._error, InUse):
            raise RunError(f"the disk store {self._settings.folder}: another agent is using it")

    async def close(self) -> None:
        deadline = time.monotonic() + _STOP_SECONDS
        if self.state in ("loading", "ready"):
            self._remember()
            self._save_standings()
        while self._listing and await self.changed.wait(deadline - time.monotonic()):
            pass
        await self._writer.stop(deadline - time.monotonic())

    def __contains__(self, number: int) -> bool:
        return self.learner is not None and number in self.learner

    def hit(self, number: int) -> bool:
        """Count a request, if it holds that copy."""
        if self.learner is None or number not in self.learner:
            return False
        self.learner.hit(number)
        self._learnt = True
        return True

    def put(
        self, copy: Copy, label: Label, body: Piece | None, valuation: Valuation, new: bool
    ) -> bool:
        """Count a request that the disk did not answer. A body that is not `new` may be there."""
        number, learner = copy.number, self.learner
        there = number in self
        if learner is None or (body is None and not there) or not self._has_room_for(copy.vary):
            self.drop(number)
            return False
        if self._writer.backlog > _MOST_BACKLOG:
            self.fault(TimeoutError(errno.ETIMEDOUT, "it is too slow"))
            self.drop(number)
            return False
        if new:
            learner.forget(number)
        size = _room_for(label, label.length if body is None else len(body))
        outcome = learner.store(number, size, 0, 0, -1, *valuation)
        self._evict(outcome.evictions)
        if not outcome.kept:
            learner.forget(number)
            if there:
                self._delete(number)
            return False
        now = time.time()
        worth, stale_at = (
            1.0 if valuation.worth is None else valuation.worth,
            now + valuation.lifetime,
        )
        rank = Rank(number, size, worth, stale_at, valuation.stale_share, now)
        self.unwritten[number] = copy, label
        writer, hurry = self._writer, 8 * (self._writer.backlog + size) > _MOST_BACKLOG
        writer.ask(writer.put, rank, label, body, there, size=size if body else 0, hurry=hurry)
        return True

    def drop(self, number: int) -> None:
        if self.state == "loading":
            self._superseded.add(number)
        elif self.learner and number in self.learner:
            self.learner.forget(number)
            self._delete(number)

    def fault(self, error: OSError) -> None:
        """It costs hits, and is said once a minute at most."""
        self._faults += 1
        self._trouble, self._troubled_at = _cause(error), time.monotonic()
        if self._troubled_at - self._said_at > _QUIET_SECONDS:
            self._said_at = self._troubled_at
            folder = self._settings.folder
            self._note("disk-trouble", f"the disk store {folder} loses copies: {self._trouble}")

    async def recording(self, purge: Purge, seconds: float) -> Recording:
        """Wait until every purge so far would outlast a crash, unless the disk seems to hang."""
        length, deadline = self._purges.length, time.monotonic() + seconds
        while self._recorded < length and self.state != "off":
            end = min(deadline, self._awaited_since + _SLOW_SECONDS)
            if time.monotonic() >= end:
                self.fault(TimeoutError(errno.ETIMEDOUT, "it is too slow to record purges"))
                break
            await self.changed.wait(end - time.monotonic())
        safe = self._emptied if self.state == "off" else self._recorded >= length
        return Recording(safe, self._counts.get(purge.id) or 0)

    def tick(self, config: AgentConfig) -> None:
        """Each second. `config` may have been reloaded."""
        if config.rules != self._config.rules:
            self._rules = SiteRules(config.rules)
            self._sift()
        self._config, now = config, time.monotonic()
        if self.state == "off" and now > self._retry_at:
            self._reopen()
        elif self.state in ("loading", "ready"):
            self._remember()
        if self.learner:
            self.learner.tick(now)
            if now - self._listed_at > _STANDINGS_SECONDS * (1 + self.learner.held / 30_000):
                self._save_standings()
            if now - self._opened_at > _OPEN_SECONDS:
                self._say_if_waiting()
            if now - self._troubled_at > _RETRY_SECONDS:
                self._trouble = None
                # Whatever filled the disk may have gone.
                self._resize(self._settings.capacity)

    def status(self) -> DiskStatus:
        waiting = self.state == "ready" and not self._purges.caught_up
        return DiskStatus(
            state="catching-up" if waiting else self.state,
            trouble=self._trouble,
            capacity=self._settings.capacity,
            occupancy=self.learner.used if self.learner else 0,
            copies=self.learner.held if self.learner else 0,
            unwritten=len(self.unwritten),
            hits=self.hits,
            written=self._written,
            faults=self._faults,
        )

    def opened(self, saved: Saved) -> None:
        facts, purges = saved.facts, self._purges
        if facts and (cause := self._objection_to(facts)):
            self._trouble, self._troubled_at = f"it was emptied, since it {cause}", time.monotonic()
            folder = self._settings.folder
            self._note("disk-emptied", f"emptied the disk store {folder}: it {cause}")
            return self._reopen()
        self._facts, self._sifted_by = facts, self._rules.digest
        if not self._begun:
            self._writer.ask(self._writer.remove_spare_stores, self._settings)
        if facts:
            self._take_up(saved)
        else:
            for position, entry in purges.entries():
                self._writer.ask(self._writer.record, position, entry)
        self.state, self._emptied = "loading", False
        self.swept_to = self._recorded = purges.length
        self._remember()
        self._writer.ask(self._writer.load, partial(self._restore, self._new_learner()), hurry=True)
        return self.changed.wake()

    def loaded(self, learner: Learner) -> None:
        if self.state != "loading":
            return
        self.learner, self.state = learner, "ready"
        while self._superseded:
            self.drop(self._superseded.pop())
        held = count_of_copies(learner.held)
        self._note("disk-ready", f"the disk store {self._settings.folder} has {held}")
        self.changed.wake()

    def listed(self, numbers: IntArray) -> None:
        if self.learner and len(numbers):
            self._writer.ask(self._writer.save_standings, numbers, self.learner.standings(numbers))
        self._listing, self._listed_at = False, time.monotonic()
        self.changed.wake()

    def written(self, done: list[tuple[int, Label, int, OSError | None]]) -> None:
        for number, label, size, error in done:
            self._written += size
            if (waiting := self.unwritten.get(number)) and waiting[1] is label:
                del self.unwritten[number]
                if self.learner and not size:
                    self.learner.forget(number)
            if error:
                self.fault(error)
        if self.learner and any(error and error.errno in _FULL for *_, error in done):
            # The learner then makes room for better copies, as it would at its capacity.
            self._resize(0.98 * self.learner.used)

    def recorded(self, position: int, purge: Purge, copies: int) -> None:
        self._recorded, self._awaited_since = position, time.monotonic()
        if purge.scope != "change":
            self._counts.set(purge.id, copies)
        self.changed.wake()

    def removed(self, numbers: list[int]) -> None:
        for number in numbers:
            if self.learner and number not in self.unwritten:
                self.learner.forget(number)

    def swept(self, position: int) -> None:
        self.swept_to = position

    def sifted(self, digest: bytes) -> None:
        if digest == self._rules.digest:
            self._sifted_by = digest

    def failed(self, error: Exception, *, emptied: bool) -> None:
        first = self._error is None
        if first or _cause(error) != self._trouble:
            end = "any copies are lost" if emptied else "empty it before it is used again"
            end = "it is left as it is" if isinstance(error, NewerFormat | InUse) else end
            folder = self._settings.folder
            self._note("disk-off", f"the disk store {folder} failed: {_cause(error)}; {end}")
        self._stop_using("off")
        self._error, self._emptied, self._trouble = error, emptied, _cause(error)
        self._faults, self._troubled_at = self._faults + 1, time.monotonic()
        self._retry_at = float("inf") if isinstance(error, NewerFormat) else time.monotonic()
        if first and emptied:
            self._reopen()
        else:
            self._retry_at += _RETRY_SECONDS
        self.changed.wake()

    def _objection_to(self, facts: dict[str, Any]) -> str | None:
        if self._begun:
            return "took too long to open"
        if not _same_sites(facts["backends"], _backends(self._config)):
            return "was filled from other origins"
        if facts.get("host") != _host_sent(self._config):
            return "was filled with another choice of --preserve-host or --rewrite-host"
        return None

    def _take_up(self, saved: Saved) -> None:
        facts, config = saved.facts, self._config
        self.salt, self.varies = facts["salt"], [tuple(vary) for vary in facts["varies"]]
        # A cache or a worker that has left the network may come back with a new log.
        names = {name for route in config.routes for name in route.caches}
        seen = {name: position for name, position in facts["seen"].items() if name in names}
        self._purges.restore(facts["log"], saved.length, saved.entries, seen)
        if facts["rules"] != self._rules.digest:
            self._sift()
        if facts["saves_time"] != config.saves_time:
            # Worths in seconds and in requests cannot be ranked together.
            worth = _UNKNOWN_SECONDS if config.saves_time else 1.0
            self._writer.ask(self._writer.set_worths, worth)

    def _sift(self) -> None:
        self._sifted_by = None
        self._writer.ask(self._writer.sift, self._rules, hurry=True)

    def _reopen(self) -> None:
        self._stop_using("opening")
        self._writer.ask(self._writer.open, True, hurry=True)

    def _stop_using(self, state: Literal["opening", "off"]) -> None:
        self.learner, self.state, self._listing = None, state, False
        self.unwritten.clear()
        self._superseded.clear()

    def _purge(self, position: int, entry: Entry) -> None:
        if self._recorded == position - 1:
            self._awaited_since = time.monotonic()
        if self.state in ("loading", "ready"):
            purge, covers = entry.purge, partial(self._purges.covers, tags=None)
            if purge.scope == "change":
                purge = purge._replace(target=escaped(self._purges.changed_target(purge)))
            self._writer.ask(self._writer.purge, position, entry, purge, covers, hurry=True)
            if position - self._recorded > _MOST_UNRECORDED:
                self.fault(TimeoutError(errno.ETIMEDOUT, "it has stopped, and is to be emptied"))
                self._reopen()

    def _remember(self) -> None:
        facts = {
            "salt": self.salt,
            "varies": self.varies,
            "log": self._purges.name,
            "seen": dict(self._purges.seen),
            "backends": self._facts.get("backends", {}) | _backends(self._config),
            "host": _host_sent(self._config),
            "rules": self._sifted_by,
            "saves_time": self._config.saves_time,
        }
        if facts != self._facts:
            self._facts = facts
            self._writer.ask(self._writer.remember, facts)

    def _save_standings(self) -> None:
        """So that after a restart the copies that were most in demand are not the first to go."""
        if self.learner and self._learnt and not self._listing:
            self._listing, self._learnt = True, False
            self._writer.ask(self._writer.list_copies, hurry=True)

    def _say_if_waiting(self) -> None:
        if not (self._said_waiting or self._purges.caught_up):
            self._said_waiting = True
            caches = ", ".join(map(quoted, sorted(self._purges.unheard)))
            text = f"serves no old copy from its disk until it hears what was purged, from {caches}"
            self._note("disk-waiting", text)

    def _has_room_for(self, vary: Vary) -> bool:
        if vary not in self.varies and len(self.varies) < _MOST_VARIES:
            self.varies = sorted([*self.varies, vary], key=len, reverse=True)
            self._remember()
        return vary in self.varies

    def _delete(self, number: int) -> None:
        self.unwritten.pop(number, None)
        self._writer.ask(self._writer.delete, number)

    def _evict(self, evictions: list[Eviction]) -> None:
        for eviction in evictions:
            self._delete(eviction.key)

    def _resize(self, capacity: float) -> None:
        if self.learner and capacity != self._capacity:
            self._capacity = capacity
            self._evict(self.learner.resize(capacity))

    def _new_learner(self) -> Learner:
        self._capacity, price = self._settings.capacity, self._settings.write_price
        price = WRITE_PRICE if price is None else price
        utility = self._config.utility
        return Learner(self._capacity, utility=utility, write_price=price, compact=True)

    @staticmethod
    def _restore(
        learner: Learner, ranks: NDArray[np.void], standings: NDArray[np.uint16]
    ) -> tuple[Learner, list[int]]:
        surplus = learner.restore(
            ranks["number"],
            ranks["size"],
            worths=ranks["worth"],
            lifetimes=ranks["stale_at"] - time.time(),
            stale_shares=ranks["stale_share"],
            standings=standings,
        )
        return learner, surplus.tolist()


def _room_for(label: Label, body: int) -> int:
    """Whole blocks for its file, and its share of the catalogue."""
    names = len(label.key[0]) + len(label.key[1]) + len(label.variant) + len(label.tags)
    return -(-(body + len(label.head) + names + 400) // 4096) * 4096 + 2 * names + 200


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def _backends(config: AgentConfig) -> dict[str, list[str]]:
    return {config.site_of(route): route.backends for route in config.own_routes}


def _host_sent(config: AgentConfig) -> str:
    return "user's" if config.preserve_host else "origin's" if config.rewrite_host else "either"


def _same_sites(old: dict[str, list[str]], new: dict[str, list[str]]) -> bool:
    """An origin is the same while it keeps one of its backends."""
    return all(set(old[site]) & set(new[site]) for site in old.keys() & new.keys())
