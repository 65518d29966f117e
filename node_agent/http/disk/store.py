"""A store with a disk. Memory holds the hottest copies, and the disk those that earn a write."""

import asyncio
import random
import time
from collections.abc import Callable, Iterable
from functools import partial

from node_agent.http.cache.body import Sliced, StoredBody
from node_agent.http.cache.copy import OVERHEAD_BYTES, Copy, Provenance
from node_agent.http.cache.purges import PurgeLog
from node_agent.http.cache.routes import LocalRoute, LocalRoutes
from node_agent.http.cache.store import Arrival, Lookup, Recording, Store
from node_agent.http.config import AgentConfig
from node_agent.http.disk.disk import Disk
from node_agent.http.disk.files import Damaged, Files, Label
from node_agent.http.disk.reading import FileBody, Read, Reader
from node_agent.http.messages import Purge
from node_agent.http.rules.freshness import Freshness
from node_agent.http.rules.key import Key
from node_agent.http.rules.site import Policy
from node_agent.http.rules.vary import variant_of
from node_agent.http.transport.stream import Piece

# A request waits this long for a file, and so early in an agent's life for the disk to be ready.
_READ_SECONDS, _STARTING_SECONDS = 2.0, 2.0
_OFFERED = 1 / 16
# No rules come to this, so a copy that has it is judged anew.
_OTHER_RULES = Policy(ttl=-1)


class DiskStore(Store):
    """What the disk has of a content is never older than what memory has.

    It hands nothing off: a copy that leaves memory is still served here.
    """

    disk: Disk
    may_load = True

    def __init__(self, config: AgentConfig, routes: LocalRoutes) -> None:
        assert config.disk
        super().__init__(config, routes)
        self._config, self._files = config, Files(config.disk.folder)
        self._disk_capacity = config.disk.capacity
        self._reading: dict[int, asyncio.Task[Read | None]] = {}
        self._slow_until, self._refusing = 0.0, False

    async def open(self, purges: PurgeLog, note: Callable[[str, str], None]) -> None:
        """Raises RunError."""
        self._purges, self.disk = purges, Disk(self._config, purges, note)
        self._reader = Reader(self._config.limits.stall_seconds)
        purges.on_news = self.disk.changed.wake
        await self.disk.open()

    async def close(self) -> None:
        await self.disk.close()
        self._reader.close()

    def find(self, lookup: Lookup) -> Copy | None:
        if copy := super().find(lookup):
            return copy
        for number in self._numbers(lookup):
            if not (read := self._read_now(number)):
                break
            if copy := self._copy(number, read, lookup, self.disk.swept_to):
                return copy
        return None

    async def load(self, lookup: Lookup) -> Copy | None:
        disk, waited = self.disk, False
        while disk.state == "loading" or (disk.state == "ready" and not self._purges.caught_up):
            left = self.started + _STARTING_SECONDS - time.monotonic()
            if left <= 0 or not (waited := await disk.changed.wait(left)):
                break
        if waited and (copy := self.find(lookup)):
            return copy
        for number in self._numbers(lookup):
            swept = disk.swept_to
            read = None if number in disk.unwritten else await self._read(number)
            if copy := super().find(lookup) or (read and self._copy(number, read, lookup, swept)):
                return copy
        return None

    async def recording(self, purge: Purge, seconds: float) -> Recording:
        return await self.disk.recording(purge, seconds)

    def has(self, lookup: Lookup) -> bool:
        return super().has(lookup) or bool(self._numbers(lookup))

    def holds(self, copy: Copy) -> bool:
        if super().holds(copy):
            return True
        covered = self._purges.has_covered(copy.key, copy.position, copy.tags)
        return copy.number in self.disk and not covered

    def could_hold(self, length: int) -> bool:
        return super().could_hold(length) or self._disk_capacity >= length + 4 * OVERHEAD_BYTES

    def hint(self, content: int, arrival: Arrival, route: LocalRoute) -> int:
        return 0

    def hit(self, copy: Copy, arrival: Arrival) -> None:
        if self.copies.get(copy.content) is copy:
            self.learner.hit(copy.content, *arrival)
        else:
            self.disk.hits += 1
            self._offer_to_memory(copy, arrival)
        if self.disk.hit(copy.number):
            return
        if self.disk.learner and self.copies.get(copy.content) is copy:
            self._write(copy, new=True)

    def put(self, copy: Copy, arrival: Arrival | None, *, new: bool = True) -> bool:
        copy.content = self.content(copy.key, copy.variant)
        if self._is_outdated(copy):
            return False
        in_memory = not isinstance(copy.body, FileBody) and super().put(copy, arrival)
        return self._write(copy, new=new) or in_memory

    def receive(self, copy: Copy, arrival: Arrival) -> None:
        copy.number = self._number(copy.key, copy.variant)
        if self.disk.state != "loading" and copy.number not in self.disk:
            super().receive(copy, arrival)

    def drop(self, copies: Iterable[Copy]) -> int:
        copies = list(copies)
        for copy in copies:
            if self.copies.get(copy.content, copy) is copy:
                self._reading.pop(copy.number, None)
                self.disk.drop(copy.number)
        return super().drop(copies)

    def route_number(self, route: LocalRoute) -> int:
        return -1

    def _offer_to_memory(self, copy: Copy, arrival: Arrival) -> None:
        """An offer costs as much as the read. So while memory refuses, most are only counted."""
        # One that stands in for an error may have been replaced during the wait.
        if isinstance(copy.body, FileBody) or copy.content in self.copies:
            return
        if self._refusing and random.random() > _OFFERED:
            self.learner.hit(copy.content, *arrival)
        else:
            self._refusing = not self._place(copy, arrival, self.learner.store)

    def _number(self, key: Key, variant: bytes) -> int:
        """Unlike a content's, it outlasts the network's secret."""
        return self.content(key, variant, self.disk.salt)

    def _numbers(self, lookup: Lookup) -> list[int]:
        """Of the copies on disk that may be the one."""
        if (learner := self.disk.learner) is None:
            return []
        key, _, _, request = lookup
        if isinstance(request, bytes) or len(self.disk.varies) == 1:
            number = self._number(key, request if isinstance(request, bytes) else b"")
            return [number] if number in learner else []
        variants = {variant_of(vary, request): None for vary in self.disk.varies}
        return [n for variant in variants if (n := self._number(key, variant)) in learner]

    def _read_now(self, number: int) -> Read | None:
        if waiting := self.disk.unwritten.get(number):
            return waiting[1], waiting[0].body
        # Its label may just be being rewritten, so a thread has the last word.
        try:
            return self._reader.read_now(self._files.path(number))
        except Damaged:
            return None

    async def _read(self, number: int) -> Read | None:
        """Requests for one file share its read, which is void if the file changes meanwhile."""
        if time.monotonic() < self._slow_until:
            return None
        if not (reading := self._reading.get(number)):
            reading = self._reading[number] = asyncio.create_task(self._read_once(number))
        read = await asyncio.shield(reading)
        return read if number in self.disk and number not in self.disk.unwritten else None

    async def _read_once(self, number: int) -> Read | None:
        path, on_fault = self._files.path(number), partial(self._fault, number)
        read: Read | OSError
        try:
            read = await self._reader.read(path, _READ_SECONDS, on_fault)
        except OSError as error:
            read = error
        if self._reading.get(number) is not asyncio.current_task():
            return None
        del self._reading[number]
        if isinstance(read, OSError):
            on_fault(read)
            return None
        return read

    def _fault(self, number: int, error: OSError) -> None:
        if isinstance(error, TimeoutError):
            self._slow_until = time.monotonic() + _READ_SECONDS
        else:
            self.disk.drop(number)
        # A purge, or a crash just after it was begun, leaves no file.
        if not isinstance(error, FileNotFoundError):
            self.disk.fault(error)

    def _copy(self, number: int, read: Read, lookup: Lookup, swept: int) -> Copy | None:
        """If it is the one, and nothing has put it out of date. `swept` is from before the read."""
        (label, body), (key, policy, route, request), purges = read, lookup, self._purges
        variant = request if isinstance(request, bytes) else variant_of(label.vary, request)
        if label.variant != variant or not (label.life == purges.name or purges.caught_up):
            return None
        # The catalogue should have found it for each purge that was swept, unless it is damaged.
        since = min(max(label.position, purges.first), swept)
        if label.life == purges.name and label.position > since:
            since = label.position
        provenance = Provenance(*label.provenance)
        copy = Copy(
            key,
            label.vary,
            variant,
            label.head,
            label.tags,
            Freshness(*label.freshness).at_most(provenance.longest),
            policy if label.digest == self.rules.digest else _OTHER_RULES,
            label.generated_at,
            provenance,
            route,
            Sliced(label.length, label.version) if label.version else body,
            label.part,
            self.content(key, variant),
            number,
            purges.length,
        )
        if (
            label.key != key
            or purges.has_covered(key, since, label.tags)
            or self._of_another_vary(copy)
            or not (copy.policy is policy or copy.submit_to(policy))
        ):
            self.disk.drop(number)
            return None
        return copy

    def _write(self, copy: Copy, *, new: bool) -> bool:
        copy.number, copy.position = self._number(copy.key, copy.variant), self._purges.length
        self._reading.pop(copy.number, None)
        body, current = copy.body, self.rules.policy(copy.key.host, copy.key.target)
        if copy.policy != current and not current.would_send(copy.key.target, ()):
            # It was fetched before a reload, and the disk may have been sifted since.
            return False
        label = Label(
            copy.key,
            copy.vary,
            copy.variant,
            copy.head,
            copy.tags,
            copy.freshness,
            self.rules.digest if copy.policy == current else b"",
            copy.generated_at,
            copy.provenance,
            copy.part,
            body.version if isinstance(body, Sliced) else b"",
            len(body),
            self._purges.name,
            copy.position,
        )
        data: Piece | None = b""
        if isinstance(body, FileBody):
            label, data = label._replace(sums=body.label.sums), None
        elif isinstance(body, bytes | StoredBody):
            data = body if isinstance(body, bytes) else body.data
        return self.disk.put(copy, label, data, self.worth.of(copy), new)
