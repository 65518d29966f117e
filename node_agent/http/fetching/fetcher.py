"""What a miss does: join a fetch that is under way, begin one, or pass the request on."""

import time
from functools import partial

from node_agent.http.cache.copy import Copy
from node_agent.http.fetching.context import Context
from node_agent.http.fetching.fetch import Fetch, Shared, hint_for
from node_agent.http.fetching.slices import Slices
from node_agent.http.messages import Purge
from node_agent.http.request.answer import Answer, Failure, answer_from
from node_agent.http.request.query import Query
from node_agent.http.rules import storing, validation
from node_agent.http.rules.key import SAFE_METHODS, Key, changed_targets, host_of
from node_agent.http.rules.validation import CONDITIONS

_MOST_IN_BACKGROUND = 256
# A range that begins this far past what has arrived is asked for alone, so that a seek is quick.
_FAR_BYTES = 4_000_000
# The first fetch may show that a request wants another variant, or that the whole is worth having.
_MOST_JOINS = 3
# A request waits this long behind another for a URL that may turn out to be a long poll.
_UNKNOWN_SECONDS = 5
# A response waits this long at most for a disk to record the change that it made.
_DISK_SECONDS = 3
# The rest of the path is part of it: on opposite paths, two fetches could wait for each other.
_Name = tuple[Key, bytes, tuple[str, ...]]


class Fetcher:
    def __init__(self, context: Context, slices: Slices) -> None:
        self.joined = 0
        self._shared = Shared(context, slices, {})
        self._context, self._store, self._predictor = context, context.store, context.predictor
        self._joinable: dict[_Name, Fetch] = {}

    async def fetch(self, query: Query, stale: Copy | None) -> Answer:
        """Raises Failure."""
        if query.request.method not in SAFE_METHODS:
            # The origin may act on it though its user has left, and copies must then go.
            return await self._context.tasks.outliving(self._pass(query, hint=0))
        if not query.cacheable:
            return await self._pass(query, hint=0)
        unshared = self._predictor.why_unshared(query.key, query.personal)
        joins = not (query.asked or query.authorized or unshared)
        name = self._name(query, stale)
        for _ in range(_MOST_JOINS if joins else 0):
            if not (fetch := self._under_way(name)):
                break
            if not await fetch.until_answered(None if stale else _UNKNOWN_SECONDS):
                break
            if answer := self._share(fetch, query):
                return answer
            # It may have been purged during the wait.
            stale = stale if stale and self._store.holds(stale) else None
            name = self._name(query, stale)
            if not fetch.copy and fetch.objection != "partial":
                break
        if query.request.method == b"HEAD":
            return await self._pass(query, hint_for(self._store, query, name[1]))
        return await self._lead(query, name, stale, joins)

    def revalidate(self, query: Query, stale: Copy) -> None:
        """In the background, unless that is under way."""
        query.refreshing = True
        if fetch := self._in_background(query, self._name(query, stale), stale):
            fetch.arrival = None

    async def _lead(self, query: Query, name: _Name, stale: Copy | None, joins: bool) -> Answer:
        """The origin is asked as the user asked, until a response has shown that it is kept."""
        conditional = not CONDITIONS.isdisjoint(query.fields)
        whole = bool(stale and (stale.freshness.has_validator or not conditional))
        if b"range" in query.fields and not (whole or conditional or self._under_way(name)):
            length = self._predictor.take_length(query.key, query.personal)
            whole = length is not None and "no-store" not in query.asked
            if whole and validation.first_byte(query.fields, length) > _FAR_BYTES:
                self._in_background(query, name, None)
                whole = False
        fetch = Fetch(self._shared, query, name[1], stale, whole=whole)
        if joins and (whole or not conditional) and not self._under_way(name):
            self._offer(name, fetch)
            answer = await self._context.tasks.outliving(fetch.ask(inform=True))
        else:
            answer = await fetch.ask(inform=True)
        if stale or not whole:
            return answer
        if answer.objection:
            self._predictor.note_declined(query.key)
        if answer.status < 400:
            return answer
        # The range may be part of what is signed.
        answer.close()
        return await Fetch(self._shared, query, name[1], stale, whole=False).ask(inform=True)

    def _in_background(self, query: Query, name: _Name, stale: Copy | None) -> Fetch | None:
        if self._under_way(name) or len(self._context.tasks) >= _MOST_IN_BACKGROUND:
            return None
        fetch = Fetch(self._shared, query, name[1], stale, whole=True)
        self._offer(name, fetch)
        self._context.tasks.unattended(fetch.ask(inform=False))
        return fetch

    def _name(self, query: Query, stale: Copy | None) -> _Name:
        variant = stale.variant if stale else self._store.likely_variant(query.key, query.fields)
        return query.key, variant, query.route.later

    def _offer(self, name: _Name, fetch: Fetch) -> None:
        self._joinable[name], fetch.on_end = fetch, partial(self._withdraw, name)

    def _withdraw(self, name: _Name, fetch: Fetch) -> None:
        if self._joinable.get(name) is fetch:
            del self._joinable[name]

    def _under_way(self, name: _Name) -> Fetch | None:
        """Not one that is out of date, nor one whose body has stalled: a cache may be frozen."""
        if not ((fetch := self._joinable.get(name)) and fetch.is_current):
            return None
        if (body := fetch.body) and (copy := fetch.copy):
            stalled = time.monotonic() - body.grown_at > self._context.limits.neighbour_seconds
            fresh = copy.freshness.may_be_shared(time.time() - copy.generated_at)
            if stalled or not (fresh and body.gathering):
                return None
        return fetch

    def _share(self, fetch: Fetch, query: Query) -> Answer | None:
        if failure := fetch.failure:
            raise Failure(failure.status, str(failure), failure.upstream_status)
        copy, body, now = fetch.copy, fetch.body, time.time()
        if not (
            copy
            and copy.policy == query.policy
            and copy.is_selected_by(query.fields)
            and copy.freshness.may_be_shared(now - copy.generated_at)
            and not storing.objection_to_sharing(query.fields, copy.freshness)
        ):
            return None
        answer = answer_from(copy, query.route.level, now, b"; collapsed")
        if body and not body.whole:
            ahead = validation.first_byte(query.fields, body.length) - body.arrived
            if ahead > _FAR_BYTES or not body.gathering:
                return None
            answer.body, answer.length = body.reader(), body.length
        elif body and not body.gathering:
            return None
        self.joined += 1
        self._store.learner.hit(self._store.content(query.key, copy.variant), *query.arrival)
        return answer

    async def _pass(self, query: Query, hint: int) -> Answer:
        key, method = query.key, query.request.method
        answer = await self._context.forwarder.send(query, method, hint, inform=True)
        answer.objection = "bypass" if query.bypassed else "request"
        if answer.change:
            host = host_of(key.host)
            for index, target in enumerate(changed_targets(key, answer.headers.fields)):
                name = f"{answer.change.decode('latin-1')}-{index}"
                self._context.purges.apply(purge := Purge(name, "change", host, target))
            await self._context.purges.settled(purge, _DISK_SECONDS)
            if not query.route.earlier:
                await self._context.forwarder.tell_siblings(key)
        return answer
