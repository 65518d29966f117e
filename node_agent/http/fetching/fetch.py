"""The life of one GET upstream: it is asked, its response judged, and its body stored."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from node_agent.http.cache.body import ArrivingBody
from node_agent.http.cache.budget import Budget
from node_agent.http.cache.copy import Copy, judged, stored_head
from node_agent.http.cache.predictor import Predictor
from node_agent.http.cache.purges import PurgeLog
from node_agent.http.cache.store import Arrival, Store
from node_agent.http.config import Limits
from node_agent.http.fetching.forwarding import Forwarder
from node_agent.http.fetching.tasks import Tasks
from node_agent.http.request.answer import Answer, Failure
from node_agent.http.request.query import Query
from node_agent.http.rules import storing, validation
from node_agent.http.rules.fields import decode_head
from node_agent.http.rules.freshness import Freshness, freshness_of
from node_agent.http.rules.key import Key, tags_of
from node_agent.http.rules.storing import Objection
from node_agent.http.rules.validation import CONDITIONS, RANGES
from node_agent.http.rules.vary import variant_of, vary_of
from node_agent.http.transport.stream import Broken, Stream

_APPLIED_HERE = CONDITIONS | RANGES
# These say nothing of the URL's other responses.
_OF_ONE_REQUEST = ("partial", "request", "no-room")


class State(Enum):
    ASKING = auto()  # Until the head comes, or `origin_seconds` pass.
    RECEIVING = auto()  # A body for the store. It may be silent for `stall_seconds`.
    ENDED = auto()  # Any body that is still on its way belongs to its one reader.


@dataclass
class Context:
    """What a cache's fetches share. `storing` are those that may yet store, oldest first."""

    store: Store
    purges: PurgeLog
    forwarder: Forwarder
    limits: Limits
    tasks: Tasks
    memory: Budget
    files: Budget
    predictor: Predictor = field(default_factory=Predictor)
    storing: dict[Key, dict["Fetch", None]] = field(default_factory=dict)


class Fetch:
    """It asks as the user did; or for the `whole`, without the user's range and conditions.

    `content` is the learner's name for what it is likely to bring. With no `arrival`, the request
    was counted already. Once it is `answered`, others may have its `copy`, or its `failure`.
    """

    def __init__(
        self, context: Context, query: Query, content: int, stale: Copy | None, *, whole: bool
    ) -> None:
        self.state, self.answered = State.ASKING, asyncio.Event()
        self.arrival: Arrival | None = query.arrival
        self.on_end: Callable[[Fetch], None] | None = None
        self.copy: Copy | None = None
        self.body: ArrivingBody | None = None
        self.failure: Failure | None = None
        self.objection: Objection | None = None
        self._context, self._query, self._content = context, query, content
        self._stale, self._whole = stale, whole
        self._purges_before = context.purges.length
        context.storing.setdefault(query.key, {})[self] = None

    @property
    def is_current(self) -> bool:
        """False once a purge, or a fetch that began later, has made it out of date."""
        context, key = self._context, self._query.key
        overtaken = self not in context.storing.get(key, ())
        tags = self.copy.tags if self.copy else None
        return not (overtaken or context.purges.has_covered(key, self._purges_before, tags))

    async def ask(self, *, inform: bool) -> Answer:
        """With `inform`, 1xx responses are passed to the client. Raises Failure."""
        try:
            answer = await self._validate(self._stale, inform)
            answer.objection = self.objection = self._keep(answer)
            return answer
        except Failure as failure:
            self.failure = Failure(failure.status, str(failure), failure.upstream_status)
            raise
        finally:
            self.answered.set()
            if self.state is State.ASKING:
                self._end()

    async def _validate(self, stale: Copy | None, inform: bool) -> Answer:
        """A stale copy that still holds becomes the answer's body."""
        query, context = self._query, self._context
        lines = query.lines_to_forward()
        if self._whole:
            lines = [line for line in lines if line[0].lower() not in _APPLIED_HERE]
        if not (self._whole and stale and stale.freshness.has_validator):
            stale = None
        if stale:
            status, reason, stored = decode_head(stale.head)
            lines += validation.conditions_for(stored.fields)
        hint = context.store.learner.miss(self._content, *query.arrival) if query.route.later else 0
        answer = await context.forwarder.send(query, b"GET", lines, hint, inform=inform)
        answer.whole = self._whole
        if not (stale and answer.status == 304):
            answer.changed = bool(stale)
            return answer
        if not validation.confirms(answer.headers.fields, stored.fields):
            return await self._validate(None, inform)
        headers, body = validation.updated(stored, answer.headers), stale.body
        # The body is still the first request's, and took the origin as long as it did.
        answer.provenance = stale.provenance._replace(longest=answer.provenance.longest)
        return replace(
            answer, status=status, reason=reason, headers=headers, body=body, length=len(body)
        )

    def _keep(self, answer: Answer) -> Objection | None:
        """Store the answer, and let others share it, if that is allowed."""
        query, context = self._query, self._context
        if self._stale and answer.status >= 500:
            return "status"
        verdict = self._judge(answer)
        if not isinstance(verdict, Freshness):
            self._learn_from(verdict, answer.status)
            return verdict
        if answer.status == 206:
            answer.status, answer.reason = 200, b"OK"
            answer.headers = validation.as_whole(answer.headers)
        answer.whole |= CONDITIONS.isdisjoint(query.fields)
        vary = vary_of(answer.headers.fields) or ()
        head = stored_head(answer.status, answer.reason, answer.headers)
        variant = variant_of(vary, query.fields)
        copy = Copy(
            query.key,
            vary,
            variant,
            head,
            tags_of(answer.headers.fields),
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
        if isinstance(answer.body, Stream):
            return self._receive(answer, answer.body, copy)
        assert isinstance(answer.body, bytes)
        self.copy = copy
        if not (objection := self._put(copy, answer.body)):
            answer.parameters += b"; stored"
        return objection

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
        if (length or 0) > context.limits.largest_body:
            return "too-large"
        if answer.status == 206 and not validation.is_all(query.fields, fields, answer.length):
            if length and context.store.could_hold(length):
                context.predictor.note_part(query.key, query.personal, length)
                context.store.learner.hit(self._content, *query.arrival)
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
            return "no-room"
        source.seconds = source.stall_seconds
        self.state, self.copy, self.body = State.RECEIVING, copy, body
        answer.body = body.reader()
        unread_seconds = min(limits.stall_seconds, copy.freshness.shared_for)

        async def receive() -> None:
            try:
                with suppress(Broken):
                    await body.receive(lambda whole: not self._put(copy, whole), unread_seconds)
            finally:
                if body.arrived > limits.largest_body:
                    self._learn_from("too-large", answer.status)
                self._end()

        context.tasks.spawn(receive())
        return None

    def _put(self, copy: Copy, body: bytes) -> Objection | None:
        context, copy.body = self._context, body
        if not self.is_current:
            return "superseded"
        self._overtake(copy)
        if context.store.put(copy, self.arrival):
            return None
        if b"range" in self._query.fields:
            context.predictor.note_declined(copy.key)
        return "not-admitted"

    def _overtake(self, copy: Copy | None) -> None:
        """Fetches that began earlier, for this variant or for any, are not to store."""
        fetches = self._context.storing.get(self._query.key, {})
        for other in list(fetches) if self in fetches else ():
            if other is self:
                break
            if copy is None or copy.is_selected_by(other._query.fields):
                del fetches[other]

    def _end(self) -> None:
        self.state, storing, key = State.ENDED, self._context.storing, self._query.key
        if key in storing:
            storing[key].pop(self, None)
            if not storing[key]:
                del storing[key]
        if self.on_end:
            self.on_end(self)
