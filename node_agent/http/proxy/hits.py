"""The common case, kept short: a user's plain GET, for a fresh copy of a small 200.

It answers just as `Proxy` would, and leaves to that whatever it is not sure of.
"""

from time import time

from node_agent.http.cache.body import LARGEST_PIECE
from node_agent.http.cache.store import Store
from node_agent.http.counters import Counters
from node_agent.http.proxy.proxy import Proxy
from node_agent.http.request.entrance import FROM_A_USER, Entrance
from node_agent.http.request.query import is_plain
from node_agent.http.rules.site import NO_POLICY
from node_agent.http.transport.exchange import Request, Responder, Work


class Hits:
    """`lines` are the Via and the start of the Cache-Status that this cache gives a hit."""

    def __init__(
        self, entrance: Entrance, store: Store, proxy: Proxy, counters: Counters, lines: bytes
    ) -> None:
        self._entrance, self._store, self._proxy = entrance, store, proxy
        self._counters, self._lines = counters, lines

    def handle(self, responder: Responder, request: Request) -> Work | None:
        """A hit is written before this returns, with no task and no wait."""
        lookup = self._entrance.locate(responder, request)
        key, policy, route, fields = lookup
        if not is_plain(request) or (policy is not NO_POLICY and policy.bypasses(fields)):
            return self._proxy.handle(self._entrance.query(responder, request, lookup))
        if policy is not NO_POLICY:
            lookup = key, policy, route, (fields := policy.trimmed(fields))
        if not (copy := self._store.find(lookup)):
            return self._proxy.handle_with(self._entrance.query(responder, request, lookup), None)
        now, freshness, body, head = time(), copy.freshness, copy.body, copy.head
        age, lifetime = now - copy.generated_at, freshness.lifetime
        if (
            not 0 <= age < lifetime
            or not isinstance(body, bytes)
            or (length := len(body)) > LARGEST_PIECE
            or not head.startswith(b"HTTP/1.1 200")
            or (freshness.guessed and b"cookie" in fields)
        ):
            return self._proxy.handle_with(self._entrance.query(responder, request, lookup), copy)
        self._store.hit(copy, FROM_A_USER)
        head = b"%bAge: %d\r\n%b%d\r\n" % (head, age, self._lines, lifetime - age)
        responder.respond(head, body, length)
        self._proxy.quick_hits += 1
        if self._counters.keeps_a_log:
            query = self._entrance.query(responder, request, lookup)
            query.time = now
            self._counters.count(query, 200, 0, length, length, lifetime)
        else:
            self._counters.count_hit(route.demand, length)
        return None
