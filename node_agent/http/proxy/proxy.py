"""The decision on each request: answer it from a copy, or fetch."""

import asyncio
import time
from http import HTTPStatus

from node_agent.http.cache.copy import Copy
from node_agent.http.cache.store import Lookup, Store
from node_agent.http.fetching.fetcher import Fetcher
from node_agent.http.fetching.slices import Changed, SlicedBody, Slices
from node_agent.http.proxy.replying import Replier, as_asked
from node_agent.http.request.answer import UNSERVED, Answer, Failure, answer_from
from node_agent.http.request.query import Query
from node_agent.http.rules import storing
from node_agent.http.rules.cache_control import seconds
from node_agent.http.rules.fields import Headers, decode_head
from node_agent.http.rules.freshness import may_use, may_use_on_error
from node_agent.http.transport.exchange import Refusal, Work, text_head

_ERRORS = (500, 502, 503, 504)


class Proxy:
    """`quick_hits` never came here, and are in none of its other counts."""

    def __init__(self, store: Store, fetcher: Fetcher, slices: Slices, replier: Replier) -> None:
        self.received = self.hits = self.stale = self.quick_hits = 0
        self._store, self._fetcher, self._replier = store, fetcher, replier
        self._slices = slices

    def handle(self, query: Query) -> Work | None:
        if not query.plain and self._goes_no_further(query):
            self.received += 1
            return None
        lookup = query.key, query.policy, query.route, query.fields
        return self.handle_with(query, self._store.find(lookup) if query.cacheable else None)

    def handle_with(self, query: Query, copy: Copy | None) -> Work | None:
        """That is what the store has found for it at once."""
        self.received += 1
        if copy:
            return self._use_or_validate(query, copy)
        if query.cacheable and self._store.may_load:
            return self._load(query, (query.key, query.policy, query.route, query.fields))
        return self._miss(query, None)

    async def _load(self, query: Query, lookup: Lookup) -> None:
        if not (copy := await self._store.load(lookup)):
            await self._miss(query, None)
        else:
            # It may have been stored during the wait.
            query.time = max(query.time, min(copy.generated_at, time.time()))
            if work := self._use_or_validate(query, copy):
                await work

    def _use_or_validate(self, query: Query, copy: Copy) -> Work | None:
        age, freshness = query.time - copy.generated_at, copy.freshness
        if (freshness.guessed or query.authorized) and storing.objection_to_sharing(
            query.fields, freshness
        ):
            return self._miss(query, None)
        if not may_use(freshness, age, query.asked):
            if query.refreshing or query.asked or not freshness.may_be_shared(age):
                return self._miss(query, copy)
            self._fetcher.revalidate(query, copy)
        return self._reply(query, self._use(query, copy, b"; hit"))

    def _reply(self, query: Query, answer: Answer) -> Work | None:
        if answer.outline:
            return self._reply_in_slices(query, answer, answer.outline)
        return self._replier.reply(query, answer)

    async def _reply_in_slices(self, query: Query, answer: Answer, outline: Copy) -> None:
        status, _, _, part = as_asked(query, answer)
        part = range(len(outline.body)) if part is None else part
        answer.body = body = SlicedBody(self._slices, query, outline, answer, part)
        try:
            if query.request.method == b"GET" and status in (200, 206):
                first = await body.begin()
                # A validation has said already why the request went on.
                if first.level > query.route.level and b"fwd=" not in answer.parameters:
                    answer.parameters = b"; fwd=partial"
                    answer.upstream_status = first.upstream_status
        except Changed:
            return await self._miss(query, None)
        except Failure as failure:
            answer = _answer_of(failure)
            answer.parameters = b"; fwd=partial"
        if work := self._replier.reply(query, answer):
            await work

    def _goes_no_further(self, query: Query) -> bool:
        """A loop raises Refusal. To Max-Forwards, the whole network is one step."""
        fields, request, mark = query.fields, query.request, self._replier.mark
        if mark in fields.get(b"cdn-loop", b"") or mark in fields.get(b"via", b""):
            raise Refusal(508, "this request has been through this cache before")
        if request.method != b"OPTIONS" or query.route.earlier:
            return False
        if (steps := seconds(fields.get(b"max-forwards", b""))) == 0:
            query.responder.respond(text_head(200), b"", 0)
        elif steps:
            lines = request.headers.without((b"max-forwards",))
            request.headers = Headers([*lines, (b"Max-Forwards", b"%d" % (steps - 1))])
        return steps == 0

    def _use(self, query: Query, copy: Copy, parameters: bytes) -> Answer:
        now = time.time()
        left = copy.freshness.lifetime - (now - copy.generated_at)
        self.hits += 1
        self.stale += left <= 0
        self._store.hit(copy, query.arrival)
        return answer_from(copy, query.route.level, now, b"%b; ttl=%d" % (parameters, left // 1))

    async def _miss(self, query: Query, stale: Copy | None) -> None:
        why = b"; fwd=" + self._why_forwarded(query, stale)
        try:
            answer = await self._fetcher.fetch(query, stale)
        except Failure as failure:
            if (body := query.request.body) and body.error:
                status = 408 if body.error.timed_out else 400
                raise Refusal(status, f"the request's body: {body.error}") from None
            answer = _answer_of(failure)
        except asyncio.CancelledError:
            self._replier.abandoned(query)
            raise
        answer.parameters = why + answer.parameters
        if stale and answer.status in _ERRORS and self._stands_in(query, stale, answer):
            answer.close()
            error, answer = answer, self._use(query, stale, answer.parameters)
            answer.upstream_status = error.upstream_status
        if work := self._reply(query, answer):
            await work

    def _stands_in(self, query: Query, stale: Copy, error: Answer) -> bool:
        """Whether a stale copy is served for an error. One that was purged meanwhile is not."""
        age, unreachable = time.time() - stale.generated_at, error.level == UNSERVED
        return self._store.holds(stale) and may_use_on_error(
            stale.freshness, age, query.asked, unreachable=unreachable
        )

    def _why_forwarded(self, query: Query, stale: Copy | None) -> bytes:
        """In the words of RFC 9211."""
        if query.bypassed:
            return b"bypass"
        if query.request.method not in (b"GET", b"HEAD"):
            return b"method"
        if stale:
            return b"request" if stale.is_fresh(query.time) else b"stale"
        if not query.cacheable or query.authorized:
            return b"request"
        if self._store.index.vary_of(query.key) is None:
            return b"uri-miss"
        return b"request" if self._store.index.find(query.key, query.fields) else b"vary-miss"


def _answer_of(failure: Failure) -> Answer:
    body = f"{failure}\n".encode()
    status = failure.status if failure.status in _ERRORS else HTTPStatus.BAD_GATEWAY
    head = decode_head(text_head(status))
    return Answer(*head, body, len(body), time.time(), UNSERVED, failure.upstream_status)
