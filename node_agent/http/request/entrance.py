"""Finding each request's path and key."""

from functools import lru_cache, partial

from node_agent.http.cache.routes import LocalRoute, LocalRoutes
from node_agent.http.cache.store import Arrival, Store
from node_agent.http.request.choosing import Choice, Owners
from node_agent.http.request.clients import Clients
from node_agent.http.request.query import BYPASSED, REFRESHING, Query
from node_agent.http.rules.fields import Fields
from node_agent.http.rules.key import Key, host_of, split_absolute
from node_agent.http.rules.site import BYPASS, Policy
from node_agent.http.transport.exchange import Refusal, Request, Responder
from ttlnet.errors import quoted

FROM_A_USER = Arrival(0, 0)
Located = tuple[Key, Policy, LocalRoute, Fields]
# A third of the time that `Key(...)` takes.
_new_key = partial(tuple.__new__, Key)


class Entrance:
    """Its methods raise Refusal."""

    def __init__(self, routes: LocalRoutes, store: Store, clients: Clients, owners: Owners) -> None:
        self._owners = owners
        self._routes, self._store, self.clients = routes, store, clients
        self._routes_for = lru_cache(maxsize=256)(self._find_routes)

    def locate(self, responder: Responder, request: Request) -> Located:
        """A user's request."""
        fields, target = request.headers.fields, request.target
        authority = fields.get(b"host")
        if authority is None and not request.modern:
            authority = b"localhost"
        if not target.startswith(b"/") or b"#" in target:
            authority, target = _unusual_target(request, authority)
            request.target = target
        host, choice = self._routes_for(authority)
        policy = self._store.rules.policy(host, target)
        if policy.ignore_query:
            target = policy.target(target)
        route = choice.only or choice.route(target)
        key = _new_key((host, target, route.site, self.clients.is_https(responder, fields)))
        return key, policy, route, fields

    def query(self, responder: Responder, request: Request, located: Located) -> Query:
        key, policy, route, _ = located
        return Query(responder, request, route, key, FROM_A_USER, policy, self.clients)

    def from_neighbour(self, responder: Responder, request: Request, sender: str) -> Query:
        fields = request.headers.fields
        try:
            demand, hint, flags = (int(word, 16) for word in fields[b"ttlnet-path"].split())
            route = self._routes.from_neighbour(demand, sender)
        except ValueError as error:
            raise Refusal(400, f"Ttlnet-Path: {error}") from None
        arrival = Arrival(hint % 2**63, self._routes.numbers[sender])
        host, https = fields.get(b"host", b""), fields.get(b"x-forwarded-proto") == b"https"
        # During a reload, the edge's rules may not be ours. The stricter hold.
        policy = self._store.rules.policy(host, request.target)
        key = Key(host, policy.target(request.target), route.site, https)
        policy = BYPASS if flags & BYPASSED else policy
        query = Query(responder, request, route, key, arrival, policy, None)
        query.refreshing = bool(flags & REFRESHING)
        return query

    def _find_routes(self, authority: bytes | None) -> tuple[bytes, Choice]:
        if not (authority and (name := host_of(authority))):
            raise Refusal(400, "expected one Host, with a name or an address")
        for wanted in name.decode(), None:
            if routes := [route for route in self._routes.beginning_here if route.host == wanted]:
                return authority.lower().removesuffix(b":"), Choice(routes, self._owners)
        raise Refusal(421, f"no origin is set for the Host {quoted(authority.decode())}")


def _unusual_target(request: Request, authority: bytes | None) -> tuple[bytes | None, bytes]:
    """A whole URL only names a host, as Host would. It never says whom to contact."""
    if (request.method, request.target) == (b"OPTIONS", b"*") or request.method == b"CONNECT":
        return authority, request.target
    if b"#" not in request.target and (parts := split_absolute(request.target)):
        return parts
    raise Refusal(400, "expected a path, or an http URL, with no fragment")
