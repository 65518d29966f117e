"""Large bodies, kept in slices. Each slice is a content of its own, named by its body's version.

The response's head is kept as an outline: a copy that is found, validated and purged as any other.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from node_agent.http.cache.body import Sliced, StoredBody
from node_agent.http.cache.copy import Copy
from node_agent.http.cache.store import Arrival, Lookup
from node_agent.http.fetching.context import Context
from node_agent.http.messages import Purge
from node_agent.http.request.answer import Answer, Failure
from node_agent.http.request.query import Query
from node_agent.http.rules import slicing, storing
from node_agent.http.rules.key import host_of
from node_agent.http.rules.slicing import SLICE
from node_agent.http.rules.validation import CONDITIONS, RANGES
from node_agent.http.transport.stream import Body, Broken, Piece, Stream

_OF_THE_WHOLE = CONDITIONS | RANGES | {b"cache-control", b"pragma"}
# A slice's content, and the rest of the path.
_Name = tuple[int, tuple[str, ...]]


class Changed(Failure):
    """The origin has no such slice of that version any more."""

    def __init__(self) -> None:
        super().__init__(502, "the body changed at the origin while it was being read")


class Slice(NamedTuple):
    """It was served at `level`. Unless it is `shared`, it is for one request alone."""

    body: Body
    level: int
    shared: bool = True
    upstream_status: bytes = b""


def _variant(outline: Copy, index: int) -> bytes:
    """No request selects it, since no field holds a zero byte."""
    body = outline.body
    assert isinstance(body, Sliced)
    return b"%b\0%b\0%b\0%d %d" % (outline.variant, body.version, outline.tags, len(body), index)


class Slices:
    """`on_read` hears of the bytes that a request has read, with the level that served them."""

    def __init__(self, context: Context, on_read: Callable[[Query, int, int], None]) -> None:
        self.context, self._store, self.on_read = context, context.store, on_read
        self._fetching: dict[_Name, tuple[asyncio.Task[Slice], int]] = {}

    def has(self, query: Query, outline: Copy, index: int) -> bool:
        return self._store.has(self._lookup(query, outline, index))

    async def get(self, query: Query, outline: Copy, index: int) -> Slice:
        """Raises Failure."""
        store, purges = self._store, self.context.purges
        wanted = self._lookup(query, outline, index)
        if copy := store.find(wanted) or await store.load(wanted):
            store.hit(copy, query.arrival)
            assert not isinstance(copy.body, Sliced)
            body = StoredBody(copy.body) if isinstance(copy.body, bytes) else copy.body
            return Slice(body, query.route.level)
        name = store.content(query.key, _variant(outline, index)), query.route.later
        task, position = self._fetching.get(name, (None, 0))
        if task and not purges.has_covered(query.key, position, outline.tags):
            # Its failure may be that user's own.
            with suppress(Failure):
                if (found := await asyncio.shield(task)).shared:
                    store.learner.hit(name[0], *query.arrival)
                    return Slice(found.body, query.route.level)
        task = self.context.tasks.spawn(self._fetch(query, outline, index, name[0]))
        self._fetching[name] = task, purges.length
        task.add_done_callback(partial(self._withdraw, name))
        return await asyncio.shield(task)

    def keep(self, outline: Copy, index: int, data: bytes, arrival: Arrival, since: int) -> None:
        """It was asked for when the log of purges was `since` entries long."""
        if not self.context.purges.has_covered(outline.key, since, outline.tags):
            variant = _variant(outline, index)
            self._store.put(replace(outline, variant=variant, body=data, part=index), arrival)

    def _withdraw(self, name: _Name, task: asyncio.Task[Slice]) -> None:
        """After a purge, a later fetch may have taken its place."""
        if name in self._fetching and self._fetching[name][0] is task:
            del self._fetching[name]

    def _lookup(self, query: Query, outline: Copy, index: int) -> Lookup:
        return query.key, query.policy, query.route, _variant(outline, index)

    async def _fetch(self, query: Query, outline: Copy, index: int, content: int) -> Slice:
        context, began = self.context, time.monotonic()
        part, since = slicing.slice_at(index, len(outline.body)), context.purges.length
        wanted = b"Range: bytes=%d-%d\r\n" % (part.start, part.stop - 1)
        hint = self._store.hint(content, query.arrival, query.route)
        answer = await context.forwarder.send(
            query, b"GET", hint, inform=False, without=_OF_THE_WHOLE, more=wanted
        )
        try:
            self._check(query, outline, part, answer)
            source = answer.body
            data = await source.read_all(SLICE) if isinstance(source, Stream) else source
        except Broken as error:
            raise Failure(504 if error.timed_out else 502, f"the origin {error}") from None
        finally:
            answer.close()
        if not isinstance(data, bytes) or len(data) != len(part):
            raise Failure(502, "the origin sent a range of the wrong length")
        fields, provenance = answer.headers.fields, answer.provenance
        shared = not (
            storing.objection_to_response(200, fields)
            or storing.objection_to_request(query.fields, query.asked, fields, outline.freshness)
        )
        if shared:
            if answer.level == query.route.origin_level:
                provenance = provenance._replace(seconds=time.monotonic() - began)
            fetched = replace(outline, provenance=provenance, route=query.route)
            self.keep(fetched, index, data, query.arrival, since)
        return Slice(StoredBody(data), answer.level, shared, answer.upstream_status)

    def _check(self, query: Query, outline: Copy, part: range, answer: Answer) -> None:
        """Raises Failure unless it is that part of that version."""
        sliced, status, fields = outline.body, answer.status, answer.headers.fields
        assert isinstance(sliced, Sliced)
        span = slicing.span_of(status, fields, answer.length)
        same = slicing.version_of(fields) == sliced.version
        if same and span == (part, len(sliced)):
            return
        if status >= 500:
            raise Failure(status, f"the origin answered with {status}", answer.upstream_status)
        if status < 300 or status in (404, 410, 416):
            self._give_up(outline, sliced.version)
            surely = same and status == 200
            self.context.predictor.note_bad_slice(query.key, outline.generated_at, surely=surely)
        raise Changed

    def _give_up(self, outline: Copy, version: bytes) -> None:
        """In every cache, or each would cut off a response to find out for itself."""
        key = outline.key
        # All that find it name it alike, so it is applied once.
        name = f"version-{self._store.content(key, version):x}"
        self._store.drop([outline])
        self.context.purges.apply(Purge(name, "change", host_of(key.host), key.target))


class SlicedBody:
    """One reader's way through a `part` of an outline's body, whose offset 0 is at `base`.

    It first reads the `source`, if there is one: a response that has that part, and was asked for
    after `since` purges. It keeps the slices that pass, and leaves it at the first that is held.
    """

    def __init__(
        self,
        slices: Slices,
        query: Query,
        outline: Copy,
        answer: Answer,
        part: range,
        source: Stream | None = None,
        since: int = 0,
    ) -> None:
        self._slices, self._query, self._outline, self._answer = slices, query, outline, answer
        self._part, self._base = part, part.start if source else 0
        self._source, self._since, self._at = source, since, part.start
        self._piece, self._gathered = memoryview(b""), bytearray()
        self._index, self._slice = -1, Slice(StoredBody(b""), answer.level)
        self._next: asyncio.Task[Slice] | None = None

    async def begin(self) -> Slice:
        """While a failure can still be told by a status. Raises Failure."""
        await self._move_to(self._part.start // SLICE)
        return self._slice

    async def read_at(self, offset: int) -> Piece:
        piece = await self._piece_at(offset + self._base)
        self._slices.on_read(self._query, self._slice.level, len(piece))
        return piece

    def close(self) -> None:
        if self._source:
            self._source.close()
        if self._next:
            self._next.cancel()
        # The two refer to each other, and would keep a slice until the collector came.
        self._answer.body = b""

    async def _piece_at(self, offset: int) -> Piece:
        if offset >= self._part.stop:
            return b""
        while self._source and offset >= self._at:
            await self._read_source(self._source)
        if offset < self._at and self._piece:
            return self._piece[offset - self._at :]
        index, within = divmod(offset, SLICE)
        try:
            await self._move_to(index)
        except Failure as failure:
            raise Broken(str(failure)) from None
        return (await self._slice.body.read_at(within))[: self._part.stop - offset]

    async def _move_to(self, index: int) -> None:
        if index == self._index:
            return
        ahead, self._next = self._next, None
        self._slice = await (ahead if ahead and index == self._index + 1 else self._get(index))
        self._index, self._answer.level = index, max(self._answer.level, self._slice.level)
        wanted = (index + 1) * SLICE < self._part.stop
        if wanted and not self._slices.has(self._query, self._outline, index + 1):
            self._next = self._slices.context.tasks.spawn(self._get(index + 1))

    def _get(self, index: int) -> Coroutine[Any, Any, Slice]:
        return self._slices.get(self._query, self._outline, index)

    async def _read_source(self, source: Stream) -> None:
        if not (piece := await source.read()):
            raise Broken("ended before its length")
        start, self._piece = self._at, memoryview(piece)[: self._part.stop - self._at]
        self._at += len(self._piece)
        # The bytes before the first boundary belong to no whole slice.
        self._gathered += self._piece[max(-(-self._part.start // SLICE) * SLICE - start, 0) :]
        length, arrival = len(self._outline.body), Arrival(0, self._query.arrival.source)
        while self._gathered:
            index = (self._at - len(self._gathered)) // SLICE
            if len(self._gathered) < (size := len(slicing.slice_at(index, length))):
                break
            data = bytes(self._gathered[:size])
            del self._gathered[:size]
            self._slices.keep(self._outline, index, data, arrival, self._since)
            if self._slices.has(self._query, self._outline, index + 1):
                source.close()
                self._source = None
