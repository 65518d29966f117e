"""The purges that a cache has applied, in order, and how far each other cache has followed.

No clocks are compared. A copy in flight carries a position in this log, and is kept only if no
later entry covers it.
"""

import secrets
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.cache.store import Store
from node_agent.http.messages import Position, Purge, Purges
from node_agent.http.rules.key import Key, escaped, host_of

MOST_ENTRIES, _MOST_BYTES = 10_000, 8_000_000
_BATCH_BYTES = 250_000
_NOTHING = Position("", 0)


class _Entry(NamedTuple):
    """Who is told of it: every other cache, or only neighbours, or nobody."""

    purge: Purge
    to_all: bool
    to_neighbours: bool


class PurgeLog:
    """`seen[cache]` is how much of that cache's log is applied here. `on_gap` hears of a loss."""

    def __init__(self, store: Store, routes: LocalRoutes, on_gap: Callable[[str], None]) -> None:
        self.name = secrets.token_hex(8)
        self.length = 0
        self.seen: dict[str, Position] = {}
        self._store, self._routes, self._on_gap = store, routes, on_gap
        self._entries: deque[_Entry] = deque()
        self._bytes = 0
        # It outlasts the entries, so that an old purge does not go round for ever.
        self._dropped: OrderedDict[str, int] = OrderedDict()
        self._acknowledged: defaultdict[str, int] = defaultdict(int)

    def apply(self, purge: Purge, *, first_hand: bool = True) -> int:
        """Says how many copies it dropped, when it was first applied."""
        if purge.id not in self._dropped:
            # Orders are few, and must outlive the cache that heard them first.
            to_all = first_hand or purge.scope != "change"
            self._dropped[purge.id] = self._append(_Entry(purge, to_all, True))
            if len(self._dropped) > 4 * MOST_ENTRIES:
                self._dropped.popitem(last=False)
        return self._dropped[purge.id]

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

    def has_covered(self, key: Key, since: int, tags: bytes | None = None) -> bool:
        """Whether an entry after the first `since` covers the key, or may have."""
        if since >= self.length:
            return False
        if (newer := self.length - since) > len(self._entries):
            return True
        entries = islice(reversed(self._entries), newer)
        return any(self.covers(entry.purge, key, tags) for entry in entries)

    def without(self, length: int) -> list[str]:
        """The caches that have not said that they have so much of this log."""
        return sorted(cache for cache in self._routes.others if self._acknowledged[cache] < length)

    def is_behind(self, cache: str) -> bool:
        return self._acknowledged[cache] < self.length

    def is_behind_on(self, cache: str, key: Key) -> bool:
        """Whether that cache may still hold a copy that was purged here."""
        return self.has_covered(key, self._acknowledged[cache])

    def message_for(self, cache: str, *, entries: bool = True) -> Purges:
        first = self.length - len(self._entries)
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
        )

    def take(self, cache: str, message: Purges) -> None:
        ours = message.seen.log == self.name
        self._acknowledged[cache] = min(message.seen.entries, self.length) if ours else 0
        before = self.seen.get(cache, _NOTHING)
        seen = before.entries if before.log == message.end.log else 0
        if message.gap and seen < message.start:
            seen = message.start
            # Whatever those entries covered, it is among everything.
            self._append(_Entry(Purge("", "prefix", None, b""), False, False))
            self._on_gap(cache)
        for purge in message.purges:
            self.apply(purge, first_hand=False)
        if message.start <= seen:
            seen = max(seen, message.end.entries)
        self.seen[cache] = Position(message.end.log, seen)

    def _from(self, start: int) -> Iterator[_Entry]:
        return reversed(list(islice(reversed(self._entries), self.length - start)))

    def _append(self, entry: _Entry) -> int:
        self._entries.append(entry)
        self.length += 1
        self._bytes += len(entry.purge.target)
        while len(self._entries) > MOST_ENTRIES or self._bytes > _MOST_BYTES:
            self._bytes -= len(self._entries.popleft().purge.target)
        purge, store = entry.purge, self._store
        if purge.scope == "change" and purge.host is not None:
            # Any user can cause a change, so it must not cost a search.
            target = store.rules.policy(purge.host, purge.target).target(purge.target)
            return store.drop(store.index.copies_of(purge.host, target))
        copies = [c for c in store.copies.values() if self.covers(purge, c.key, c.tags)]
        return store.expire(copies) if purge.is_soft else store.drop(copies)
