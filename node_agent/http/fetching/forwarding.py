"""Sending a request on: to the next cache that is up, or else to its path's origin."""

import time
from functools import partial

from node_agent.http.cache.copy import Provenance
from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.config import Limits
from node_agent.http.control.neighbours import Neighbour, Neighbours
from node_agent.http.fetching.origins import Origins
from node_agent.http.request.answer import UNSERVED, Answer, Failure, answer_of
from node_agent.http.request.query import BYPASSED, REFRESHING, Query
from node_agent.http.rules.fields import Headers, encode_head
from node_agent.http.rules.key import SAFE_METHODS, Key
from node_agent.http.rules.redirects import turned_back
from node_agent.http.transport.client import Client, Unreachable
from node_agent.http.transport.stream import Broken, Stream
from node_agent.http.transport.upstream import Outgoing, Response


class Forwarder:
    """The only code that picks whom to contact, and no part of a request bears on the address.

    `mark` is this cache's member of CDN-Loop. That stands in for Via, at the sight of which nginx
    and others stop compressing.
    """

    def __init__(
        self,
        origins: Origins,
        neighbours: Neighbours,
        routes: LocalRoutes,
        limits: Limits,
        mark: bytes,
    ) -> None:
        self._origins, self._neighbours = origins, neighbours
        self._routes, self._limits, self._mark = routes, limits, mark

    @property
    def clients(self) -> list[Client]:
        neighbours = [neighbour.client for neighbour in self._neighbours.values()]
        return [*self._origins.clients, *neighbours]

    async def send(
        self,
        query: Query,
        method: bytes,
        hint: int,
        *,
        inform: bool,
        without: frozenset[bytes] = frozenset(),
        more: bytes = b"",
    ) -> Answer:
        """The request's lines go `without` some names, and with `more`. Raises Failure.

        With `inform`, 1xx responses are passed to the client.
        """
        earlier = query.fields.get(b"cdn-loop")
        marks = b"%b, %b" % (earlier, self._mark) if earlier else self._mark
        lines = b"%b%bCDN-Loop: %b\r\n" % (query.lines_to_forward(without), more, marks)
        if upgrades := bool(query.upgrade):
            lines += b"Connection: upgrade\r\nUpgrade: %b\r\n" % query.upgrade
        safe, body = method in SAFE_METHODS, query.request.body
        outgoing = Outgoing(
            lines,
            body or (None if safe else b""),
            self._limits.origin_seconds,
            repeatable=safe and body is None,
            on_interim=partial(self._inform, query) if inform else None,
            upgrades=upgrades,
        )
        start = b"%b %b HTTP/1.1\r\n" % (method, query.target)
        # The later caches have nothing to add to a tunnel.
        for name in () if upgrades else query.route.later:
            neighbour = self._neighbours[name]
            if not neighbour.trouble and (
                answer := await self._ask_neighbour(neighbour, query, start, outgoing, hint)
            ):
                answer.by_a_fellow = name in self._routes.fellows
                break
        else:
            if "only-if-cached" in query.asked:
                raise Failure(504, "no cache has a copy, and the request is only-if-cached")
            answer = await self._origins.ask(query, start, outgoing)
        answer.parameters = b"; fwd-status=%d" % answer.status
        if answer.length is None and isinstance(answer.body, Stream):
            answer.body.seconds = self._limits.stream_seconds
        return answer

    async def tell_siblings(self, key: Key) -> None:
        """Of a change. Its user's next request may reach any member of the pool."""
        if self._routes.siblings:
            await self._neighbours.tell(self._routes.siblings, key)

    def _inform(self, query: Query, status: int, reason: bytes, headers: Headers) -> None:
        headers = headers.end_to_end()
        for url in self._origins.urls_of(query.key.site):
            headers = turned_back(headers, query.key, url)
        query.responder.inform(encode_head(status, reason, headers.lines))

    async def _ask_neighbour(
        self, neighbour: Neighbour, query: Query, start: bytes, outgoing: Outgoing, hint: int
    ) -> Answer | None:
        """None if the request is to go round it."""
        route, limits = query.route, self._limits
        flags = REFRESHING * query.refreshing | BYPASSED * query.bypassed
        own = b"Host: %b\r\n" % query.key.host
        own += b"Ttlnet-Path: %x %x %x\r\n" % (route.demand, hint, flags)
        # Probes notice a neighbour that has stopped. This is for one that waits its turn behind
        # a fetch, goes round the caches after it, and then waits for the origin itself.
        seconds = 2 * (limits.origin_seconds + limits.connect_seconds)
        seconds += 2 * limits.neighbour_seconds * len(route.later)
        try:
            await neighbour.catch_up(query.key)
            asked_at = time.time()
            response = await neighbour.client.send(outgoing.after(start + own, seconds))
            return await self._from_neighbour(query, response, asked_at)
        except Unreachable as error:
            neighbour.mark(str(error))
        except Broken as error:
            if error.timed_out or not outgoing.repeatable:
                raise Failure(504 if error.timed_out else 502, f"a later cache {error}") from None
        return None

    async def _from_neighbour(self, query: Query, response: Response, asked_at: float) -> Answer:
        fields = response.headers.fields
        try:
            level, age, framed, *change = fields[b"ttlnet-answer"].split()
            answer = answer_of(response, min(asked_at - float(age), time.time()), int(level))
            seconds, longest, *credentials = fields[b"ttlnet-provenance"].split()
            answer.provenance = Provenance(float(seconds), b"".join(credentials), float(longest))
        except (KeyError, ValueError):
            response.body.close()
            raise Broken(f"refused the request with {response.status}") from None
        if answer.level == UNSERVED:
            try:
                cause = (
                    answer.body if isinstance(answer.body, bytes) else await response.body.read()
                )
            finally:
                response.body.close()
            text = cause.decode(errors="replace").strip()
            raise Failure(answer.status, text, answer.upstream_status)
        answer.level = min(answer.level, query.route.origin_level)
        answer.framed, answer.change = framed == b"1", b"".join(change)
        return answer
