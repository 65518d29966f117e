"""The life of one GET upstream: it is asked, its response judged, and its body stored."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from node_agent.http.cache.body import ArrivingBody, Sliced
from node_agent.http.cache.copy import Copy, judged, stored_head
from node_agent.http.cache.store import Arrival, Store
from node_agent.http.fetching.context import Context
from node_agent.http.fetching.slices import SlicedBody, Slices
from node_agent.http.request.answer import Answer, Failure
from node_agent.http.request.query import Query
from node_agent.http.rules import slicing, storing, validation
from node_agent.http.rules.fields import decode_head, encode_lines
from node_agent.http.rules.freshness import Freshness, freshness_of
from node_agent.http.rules.key import Key, tags_of
from node_agent.http.rules.storing import Objection
from node_agent.http.rules.validation import CONDITIONS, RANGES
from node_agent.http.rules.vary import variant_of, vary_of
from node_agent.http.transport.stream import Broken, Signal, Stream

# These say nothing of the URL's other responses.
_OF_ONE_REQUEST = ("partial", "request", "no-room")
# Of a body that is larger, a range does not bring the whole.
_SEEKABLE_BYTES = 8 * slicing.SLICE
_NOTHING: frozenset[bytes] = frozenset()


def hint_for(store: Store, query: Query, variant: bytes) -> int:
    """What the next cache's learner is told of this miss."""
    if not query.route.later:
        return 0
    return store.hint(store.content(query.key, variant), query.arrival, query.route)


class State(Enum):
    ASKING = auto()  # Until the head comes, or `origin_seconds` pass.
    RECEIVING = auto()  # A body for the store. It may be silent for `stall_seconds`.
    ENDED = auto()  # Any body that is still on its way belongs to its one reader.


class Shared(NamedTuple):
    """`storing` are the fetches that may yet store, oldest first."""

    context: Context
    slices: Slices
    storing: dict[Key, dict["Fetch", None]]


class Fetch:
    """It asks as the user did; or for the `whole`, without the user's range and conditions.

    It is likely to bring that `variant`. With no `arrival`, the request was counted already.
    Once it is answered, others may have its `copy`, or its `failure`.
    """

    def __init__(
        self, shared: Shared, query: Query, variant: bytes, stale: Copy | None, *, whole: bool
    ) -> None:
        context, self._slices, self._storing = shared
        self.state, self._answered = State.ASKING, Signal()
        self.arrival: Arrival | None = query.arrival
        self.on_end: Callable[[Fetch], None] | None = None
        self.copy: Copy | None = None
        self.body: ArrivingBody | None = None
        self.failure: Failure | None = None
        self.objection: Objection | None = None
        self._context, self._query, self._variant = context, query, variant
        self._stale, self._whole = stale, whole
        self._was_sliced = bool(stale and isinstance(stale.body, Sliced))
        self._purges_before = context.purges.length
        self._validated: Copy | None = None
        self._storing.setdefault(query.key, {})[self] = None

    @property
    def is_current(self) -> bool:
        """False once a purge, or a fetch that began later, has made it out of date."""
        context, key = self._context, self._query.key
        overtaken = self not in self._storing.get(key, ())
        tags = self.copy.tags if self.copy else None
        return not (overtaken or context.purges.has_covered(key, self._purges_before, tags))

    async def until_answered(self, seconds: float | None) -> bool:
        return self.state is not State.ASKING or await self._answered.wait(seconds)

    async def ask(self, *, inform: bool) -> Answer:
        """With `inform`, 1xx responses are passed to the client. Raises Failure."""
        try:
            stale, answer = self._stale, None
            if self._whole and stale and stale.freshness.has_validator:
                answer = await self._validate(stale, inform)
            answer = answer or await self._send(b"", inform)
            answer.whole = self._whole
            answer.objection = self.objection = self._keep(answer)
            return answer
        except Failure as failure:
            self.failure = Failure(failure.status, str(failure), failure.upstream_status)
            raise
        finally:
            self._answered.wake()
            if self.state is State.ASKING:
                self._end()

    def _send(self, conditions: bytes, inform: bool) -> Awaitable[Answer]:
        query, context, without = self._query, self._context, _NOTHING
        if self._whole:
            # Of a body in slices, no new version is wanted whole.
            without = CONDITIONS if self._was_sliced else CONDITIONS | RANGES
        hint = hint_for(context.store, query, self._variant)
        send = context.forwarder.send
        return send(query, b"GET", hint, inform=inform, without=without, more=conditions)

    async def _validate(self, stale: Copy, inform: bool) -> Answer | None:
        """A stale copy that still holds becomes the answer's body. None for another's 304."""
        status, reason, stored = decode_head(stale.head)
        answer = await self._send(encode_lines(validation.conditions_for(stored.fields)), inform)
        if answer.status != 304:
            answer.changed = True
            return answer
        if not validation.confirms(answer.headers.fields, stored.fields):
            return None
        answer.status, answer.reason, self._validated = status, reason, stale
        answer.headers = validation.updated(stored, answer.headers)
        answer.take_body_of(stale)
        # The body is still the first request's, and took the origin as long as it did.
        answer.provenance = stale.provenance._replace(longest=answer.provenance.longest)
        return answer

    def _keep(self, answer: Answer) -> Objection | None:
        """Store the answer, and let others share it, if that is allowed."""
        query, context = self._query, self._context
        if self._stale and answer.status >= 500:
            return "status"
        verdict = self._judge(answer)
        if not isinstance(verdict, Freshness):
            self._learn_from(verdict, answer.status)
            return verdict
        status, reason, headers = answer.status, answer.reason, answer.headers
        sliced = self._sliced(answer)
        if status == 206:
            status, reason, headers = 200, b"OK", validation.as_whole(headers)
        if not sliced:
            answer.status, answer.reason, answer.headers = status, reason, headers
            answer.whole |= CONDITIONS.isdisjoint(query.fields)
        vary, head = vary_of(headers.fields) or (), stored_head(status, reason, headers)
        variant = variant_of(vary, query.fields)
        copy = Copy(
            query.key,
            vary,
            variant,
            head,
            tags_of(headers.fields),
            verdict,
            query.policy,
            answer.generated_at,
            answer.provenance,
            query.route,
        )
        answer.lifetime = verdict.lifetime
        context.store.note_vary(query.key, vary)
        if verdict.may_be_shared(time.time() - copy.generated_at):
            context.predictor.note_storable(query.key, query.personal)
        elif answer.status < 400:
            context.predictor.note_unshared(query.key, query.personal, "no-lifetime")
        if sliced:
            copy.body = sliced[0]
            self._keep_slices(answer, copy, sliced[1])
        elif self._validated:
            copy.body = self._validated.body
            answer.take_body_of(copy)
        elif isinstance(answer.body, Stream):
            return self._receive(answer, answer.body, copy)
        else:
            assert isinstance(answer.body, bytes)
            copy.body = answer.body
        self.copy = copy
        if not (objection := self._put(copy)):
            answer.parameters += b"; stored"
        return objection

    def _sliced(self, answer: Answer) -> tuple[Sliced, range] | None:
        """If its body is to be kept in slices: the whole, and the part that the answer has."""
        context, status, fields = self._context, answer.status, answer.headers.fields
        if self._validated or not (span := slicing.span_of(status, fields, answer.length)):
            return None
        (part, length), largest = span, context.limits.largest_body
        large = (
            length > largest
            or (length > _SEEKABLE_BYTES and status == 206)
            or (length > 2 * slicing.SLICE and not context.store.could_hold(length))
        )
        if (
            large
            and length > slicing.SLICE
            and largest >= 1_000_000
            and context.store.could_hold(slicing.SLICE)
            and slicing.takes_ranges(status, fields)
            # After If-Range, a 206 may leave out what its client has already.
            and (b"content-type" in fields or b"if-range" not in self._query.fields)
            and context.predictor.may_slice(self._query.key)
            and (version := slicing.version_of(fields))
        ):
            return Sliced(length, version), part
        return None

    def _keep_slices(self, answer: Answer, outline: Copy, part: range) -> None:
        """The answer goes on as it came, and the slices in it are kept as they pass."""
        if not isinstance(source := answer.body, Stream):
            assert isinstance(source, bytes)
            whole, source = source, Stream(len(source), 1, lambda: None)
            source.feed(whole)
            source.finish()
        since, answer.length = self._purges_before, len(part)
        answer.body = SlicedBody(self._slices, self._query, outline, answer, part, source, since)

    def _judge(self, answer: Answer) -> Objection | Freshness:
        """A range is judged as its whole would be, and passes only if it is all of it."""
        query, context, fields = self._query, self._context, answer.headers.fields
        status, length = answer.status, answer.length
        if status == 206:
            status, length = 200, validation.whole_length(fields)
        if objection := storing.objection_to_response(status, fields):
            return objection
        freshness = freshness_of(status, fields, query.policy).at_most(answer.provenance.longest)
        if objection := storing.objection_to_request(query.fields, query.asked, fields, freshness):
            return objection
        # A later cache's copy may be of another's request, and its rules not ours.
        shared = answer.level < query.route.origin_level and answer.provenance.credentials
        if shared and not judged(query.key, status, fields, answer.provenance, query.policy):
            return "cookie"
        if not freshness.is_of_use(time.time() - answer.generated_at):
            return "no-lifetime"
        if not answer.framed:
            return "no-length"
        if self._validated or self._sliced(answer):
            return freshness
        if (length or 0) > context.limits.largest_body:
            return "too-large"
        if answer.status == 206 and not validation.is_all(query.fields, fields, answer.length):
            if length and context.store.could_hold(length):
                context.predictor.note_part(query.key, query.personal, length)
                content = context.store.content(query.key, self._variant)
                context.store.learner.hit(content, *query.arrival)
            context.predictor.note_storable(query.key, query.personal)
            return "partial"
        return freshness

    def _learn_from(self, objection: Objection, status: int) -> None:
        """An error may be this request's alone. Other responses supersede what came before."""
        query, context = self._query, self._context
        if objection in _OF_ONE_REQUEST or (status >= 400 and status not in (404, 410)):
            return
        if self._stale:
            context.store.drop([self._stale])
        if status != 304 and not query.personal:
            self._overtake(None)
        if status < 400 and status != 304:
            context.predictor.note_unshared(query.key, query.personal, objection)

    def _receive(self, answer: Answer, source: Stream, copy: Copy) -> Objection | None:
        context, limits = self._context, self._context.limits
        body = ArrivingBody(source, limits.largest_body, context.memory, context.files)
        if not body.gathering:
            self._drop_outdated()
            return "no-room"
        source.seconds = source.stall_seconds
        self.state, self.copy, self.body = State.RECEIVING, copy, body
        answer.body, began = body.reader(), time.monotonic()
        unread_seconds = min(limits.stall_seconds, copy.freshness.shared_for)

        def store(whole: bytes) -> bool:
            copy.body = whole
            if answer.level == copy.route.origin_level:
                seconds = copy.provenance.seconds + time.monotonic() - began
                copy.provenance = copy.provenance._replace(seconds=seconds)
            return not self._put(copy)

        async def receive() -> None:
            try:
                with suppress(Broken):
                    await body.receive(store, unread_seconds)
            finally:
                if body.arrived > limits.largest_body:
                    self._learn_from("too-large", answer.status)
                self._end()

        context.tasks.spawn(receive())
        return None

    def _put(self, copy: Copy) -> Objection | None:
        context, stale = self._context, self._stale
        if not self.is_current:
            self._drop_outdated()
            return "superseded"
        self._overtake(copy)
        if stale and stale.variant != copy.variant:
            context.store.drop([stale])
        if context.store.put(copy, self.arrival, new=not self._validated):
            return None
        if b"range" in self._query.fields:
            context.predictor.note_declined(copy.key)
        return "not-admitted"

    def _drop_outdated(self) -> None:
        """The origin has sent another body, so the old one goes even if none takes its place."""
        if self._stale and not self._validated:
            self._context.store.drop([self._stale])

    def _overtake(self, copy: Copy | None) -> None:
        """Fetches that began earlier, for this variant or for any, are not to store."""
        fetches = self._storing.get(self._query.key, {})
        for other in list(fetches) if self in fetches else ():
            if other is self:
                break
            if copy is None or copy.is_selected_by(other._query.fields):
                del fetches[other]

    def _end(self) -> None:
        self.state, storing, key = State.ENDED, self._storing, self._query.key
        if key in storing:
            storing[key].pop(self, None)
            if not storing[key]:
                del storing[key]
        if self.on_end:
            self.on_end(self)
