"""The purges that a cache has applied, in order, and how far each other cache has followed.

No clocks are compared. A copy in flight carries a position in this log, and is kept only if no
later entry covers it.
"""

import secrets
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterator
from itertools import islice
from math import inf
from typing import NamedTuple

from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.cache.store import Recording, Store
from node_agent.http.messages import Position, Purge, Purges
from node_agent.http.rules.key import Key, escaped, host_of

MOST_ENTRIES, _MOST_BYTES = 10_000, 8_000_000
_BATCH_BYTES = 250_000
_SILENT_SECONDS = 3
_NOTHING = Position("", 0)


class Entry(NamedTuple):
    """Who is told of it: every other cache, or only neighbours, or nobody."""

    purge: Purge
    to_all: bool
    to_neighbours: bool


def _word_of(purge: Purge) -> bytes:
    """What it is filed under: its tag, or its path, or nothing for a prefix."""
    if purge.kind == "tag":
        return b" " + purge.target
    return b"" if purge.kind == "prefix" else escaped(purge.target.partition(b"?")[0])


def _lineage(log: str) -> str:
    """The part of a log's name that lasts as long as its entries do."""
    return log.partition(".")[0]


class PurgeLog:
    """`seen[cache]` is how much of that cache's log is applied here. `on_gap` hears of a loss.

    After a restart with a disk, the caches that are `unheard` may know of purges that it missed.
    For that disk, `on_entry` hears of each new entry, and `on_news` of each cache that is heard.
    """

    def __init__(self, store: Store, routes: LocalRoutes, on_gap: Callable[[str], None]) -> None:
        self.name = secrets.token_hex(8)
        self.length = 0
        self.seen: dict[str, Position] = {}
        self.unheard: set[str] = set()
        self.on_entry: Callable[[int, Entry], None] | None = None
        self.on_news: Callable[[], None] | None = None
        self._store, self._routes, self._on_gap = store, routes, on_gap
        self._entries: deque[Entry] = deque()
        self._by_word: dict[bytes, list[tuple[int, Purge]]] = {}
        self._bytes = self._last_tag = 0
        # It outlasts the entries, so that an old purge does not go round for ever.
        self._dropped: OrderedDict[str, int] = OrderedDict()
        self._acknowledged: defaultdict[str, int] = defaultdict(int)
        self._restarted: set[str] = set()
        self._witnessed_at = inf

    @property
    def first(self) -> int:
        """How many entries it has had to forget."""
        return self.length - len(self._entries)

    @property
    def caught_up(self) -> bool:
        """It has heard every cache; or one that ran all along, and has waited for the others."""
        return not self.unheard or time.monotonic() - self._witnessed_at > _SILENT_SECONDS

    def restore(
        self, name: str, length: int, entries: list[Entry], seen: dict[str, tuple[str, int]]
    ) -> None:
        """Go on from a log that was saved, and may have lost its last entries."""
        self.name, self.length = f"{_lineage(name)}.{self.name}", length - len(entries)
        for entry in entries:
            self._file(entry)
            self._dropped[entry.purge.id] = 0
        self.seen = {cache: Position(*position) for cache, position in seen.items()}
        self.unheard = set(self._routes.others)

    def entries(self) -> Iterator[tuple[int, Entry]]:
        return enumerate(self._entries, self.first + 1)

    def apply(self, purge: Purge, *, first_hand: bool = True) -> int:
        """Says how many copies it dropped, when it was first applied."""
        if purge.id not in self._dropped:
            # Orders are few, and must outlive the cache that heard them first.
            to_all = first_hand or purge.scope != "change"
            self._dropped[purge.id] = self._append(Entry(purge, to_all, True))
            if len(self._dropped) > 4 * MOST_ENTRIES:
                self._dropped.popitem(last=False)
        return self._dropped[purge.id]

    async def settled(self, purge: Purge, seconds: float) -> Recording:
        """Wait for any disk. Counts the copies that the purge found there too."""
        safe, on_disk = await self._store.recording(purge, seconds)
        in_memory = self._dropped.get(purge.id, 0)
        # What a hard purge drops from memory leaves the disk before that is searched.
        return Recording(safe, max(on_disk, in_memory) if purge.is_soft else on_disk + in_memory)

    def covers(self, purge: Purge, key: Key, tags: bytes | None) -> bool:
        """Ports and schemes make no difference. With no `tags`, those are not known yet."""
        if (kind := purge.kind) == "tag":
            return tags is None or b" %b " % purge.target in tags
        target = key.target if kind == "change" else escaped(key.target)
        if kind == "prefix":
            if not target.startswith(purge.target):
                return False
        elif not purge.target.startswith(target.partition(b"?")[0]) or target not in (
            purge.target,
            self._store.rules.policy(key.host, purge.target).target(purge.target),
        ):
            return False
        if purge.host in (None, host_of(key.host)):
            return True
        return kind != "change" and (key.site, purge.host) in self._routes.origin_hosts

    def changed_target(self, purge: Purge) -> bytes:
        """A change's target, as a key would have it."""
        return self._store.rules.policy(purge.host or b"", purge.target).target(purge.target)

    def has_covered(self, key: Key, since: int, tags: bytes | None = None) -> bool:
        """Whether an entry after the first `since` covers the key, or may have."""
        if since >= self.length:
            return False
        if since < self.first or (tags is None and since < self._last_tag):
            return True
        path = escaped(key.target.partition(b"?")[0])
        for word in b"", path, *(b" " + tag for tag in (tags or b"").split()):
            for position, purge in reversed(self._by_word.get(word, ())):
                if position <= since:
                    break
                if self.covers(purge, key, tags):
                    return True
        return False

    def without(self, length: int) -> list[str]:
        """The caches that have not said that they have so much of this log."""
        behind = (cache for cache in self._routes.others if self._acknowledged[cache] < length)
        return sorted(set(map(self._routes.cache_of, behind)))

    def would_hear(self, cache: str) -> bool:
        """A disk must know each log's name, to tell after a restart whether that log was lost."""
        return cache in self.unheard or (self.on_entry is not None and cache not in self.seen)

    def is_behind(self, cache: str) -> bool:
        return self._acknowledged[cache] < self.length

    def is_behind_on(self, cache: str, key: Key) -> bool:
        """Whether that cache may still hold a copy that was purged here."""
        return self.has_covered(key, self._acknowledged[cache])

    def message_for(self, cache: str, *, entries: bool = True) -> Purges:
        first = self.first
        start = end = max(self._acknowledged[cache], first)
        purges, size = [], 0
        for entry in self._from(start) if entries else ():
            if size > _BATCH_BYTES:
                break
            end += 1
            if entry.to_all or (entry.to_neighbours and cache in self._routes.numbers):
                purges.append(entry.purge)
                size += len(entry.purge.target) + 100
        return Purges(
            start=start,
            end=Position(self.name, end),
            purges=purges,
            seen=self.seen.get(cache, _NOTHING),
            gap=0 < start == first,
            more=end < self.length,
            clock=time.time(),
            asking=self.would_hear(cache),
        )

    def take(self, cache: str, message: Purges) -> None:
        ours = message.seen.log == self.name
        self._acknowledged[cache] = min(message.seen.entries, self.length) if ours else 0
        before = self.seen.get(cache, _NOTHING)
        seen, related = before.entries, _lineage(before.log) == _lineage(message.end.log)
        if before.log != message.end.log:
            # Its last entries may have been lost, and their places given to others.
            seen = min(seen, message.start) if related else 0
        forgot = cache in self.unheard and before.log and not related
        if forgot or (message.gap and seen < message.start):
            seen = message.start
            # Whatever those entries covered, it is among everything.
            self._append(Entry(Purge("", "prefix", None, b""), False, False))
            self._on_gap(cache)
        for purge in message.purges:
            self.apply(purge, first_hand=False)
        if message.start <= seen:
            seen = max(seen, message.end.entries)
        self.seen[cache] = Position(message.end.log, seen)
        if cache in self.unheard:
            if before.log != message.end.log:
                self._restarted.add(cache)
            if seen >= message.end.entries and not message.more:
                self._has_heard(cache)

    def give_up_on(self, cache: str) -> None:
        """It has left the network."""
        if cache in self.unheard:
            self._restarted.add(cache)
            self._has_heard(cache)

    def _has_heard(self, cache: str) -> None:
        self.unheard.remove(cache)
        if cache not in self._restarted:
            self._witnessed_at = min(self._witnessed_at, time.monotonic())
        if self.on_news:
            self.on_news()

    def _from(self, start: int) -> Iterator[Entry]:
        return reversed(list(islice(reversed(self._entries), self.length - start)))

    def _file(self, entry: Entry) -> None:
        self._entries.append(entry)
        self.length += 1
        self._bytes += len(entry.purge.target)
        self._by_word.setdefault(_word_of(entry.purge), []).append((self.length, entry.purge))
        if entry.purge.kind == "tag":
            self._last_tag = self.length
        while len(self._entries) > MOST_ENTRIES or self._bytes > _MOST_BYTES:
            oldest = self._entries.popleft().purge
            self._bytes -= len(oldest.target)
            del self._by_word[word := _word_of(oldest)][0]
            if not self._by_word[word]:
                del self._by_word[word]

    def _append(self, entry: Entry) -> int:
        self._file(entry)
        copies = self._carry_out(entry.purge)
        if self.on_entry:
            self.on_entry(self.length, entry)
        return copies

    def _carry_out(self, purge: Purge) -> int:
        store = self._store
        if purge.scope == "change" and purge.host is not None:
            # Any user can cause a change, so it must not cost a search.
            return store.drop(store.index.copies_of(purge.host, self.changed_target(purge)))
        copies = [c for c in store.copies.values() if self.covers(purge, c.key, c.tags)]
        return store.expire(copies) if purge.is_soft else store.drop(copies)
