"""A request that a cache has taken on, from a user or from a neighbour."""

import time
from itertools import compress

from node_agent.http.cache.routes import LocalRoute
from node_agent.http.cache.store import Arrival
from node_agent.http.request.clients import Clients
from node_agent.http.rules import cache_control
from node_agent.http.rules.cache_control import Directives
from node_agent.http.rules.fields import Headers, encode_lines, members
from node_agent.http.rules.key import Key
from node_agent.http.rules.memo import Memo
from node_agent.http.rules.site import NO_POLICY, TRIMMED, Policy
from node_agent.http.rules.validation import CONDITIONS, RANGES
from node_agent.http.rules.vary import encoding_class
from node_agent.http.transport.exchange import Refusal, Request, Responder

# The flags of Ttlnet-Path.
REFRESHING, BYPASSED = 1, 2
_NO_DIRECTIVES: Directives = {}
# PURGE is refused since an origin may trust it for the address that it comes from.
_REFUSED_METHODS = frozenset((b"CONNECT", b"PURGE", b"TRACE"))
# No copy answers a request with one of these, and no response to it is stored.
_FOR_THE_ORIGIN = frozenset(
    b"if-match if-unmodified-since x-http-method x-http-method-override x-method-override".split()
)
# A GET with none of these is plain: any fresh copy answers it, whole.
_NOT_PLAIN = _FOR_THE_ORIGIN.union(
    CONDITIONS, RANGES, b"authorization cache-control cdn-loop pragma via".split()
)
_PLAIN_CONNECTIONS = (None, b"keep-alive", b"Keep-Alive", b"close")
# Origins build URLs from most of these, and they are not in the key. The caches write their own.
_NOT_FORWARDED = frozenset(
    b"cdn-loop expect forwarded front-end-https host x-host x-original-host x-original-url "
    b"x-rewrite-url x-url-scheme".split()
)
_NOT_IMITATED = _NOT_PLAIN.union(
    b"accept-encoding content-length content-type transfer-encoding x-real-ip".split()
)
# A tunnel that carries HTTP would take requests past everything that the cache checks.
_NOT_TUNNELLED = (b"h2", b"http/", b"tls/")


def is_plain(request: Request) -> bool:
    headers = request.headers
    return (
        request.method == b"GET"
        and request.body is None
        and _NOT_PLAIN.isdisjoint(headers.names)
        and headers.fields.get(b"connection") in _PLAIN_CONNECTIONS
    )


class Query:
    """`cacheable` is whether a copy may answer it, and `asked` its Cache-Control.

    It is `refreshing` if its user has had a stale copy already, so that another is of no use.
    `upgrade` names the protocols that it would switch to. Its `policy` has trimmed its `fields` if
    it is cacheable; any other goes on as it was sent. Only an edge has `clients`.
    """

    __slots__ = (
        "arrival",
        "asked",
        "authorized",
        "bypassed",
        "cacheable",
        "clients",
        "fields",
        "key",
        "plain",
        "policy",
        "refreshing",
        "request",
        "responder",
        "route",
        "time",
        "upgrade",
    )

    def __init__(
        self,
        responder: Responder,
        request: Request,
        route: LocalRoute,
        key: Key,
        arrival: Arrival,
        policy: Policy,
        clients: Clients | None,
    ) -> None:
        self.responder, self.request, self.route, self.key = responder, request, route, key
        self.arrival, self.time, self.refreshing = arrival, time.time(), False
        self.policy, self.clients, self.bypassed = policy, clients, False
        self.fields, self.plain = request.headers.fields, is_plain(request)
        self.asked, self.authorized, self.cacheable, self.upgrade = _NO_DIRECTIVES, False, True, b""
        if not self.plain:
            self._read_the_rest(request)
        if policy is not NO_POLICY:
            self._follow(policy)

    @property
    def client(self) -> str:
        """The user's address, at an edge."""
        return self.clients.address(self.responder, self.fields) if self.clients else ""

    @property
    def target(self) -> bytes:
        return self.key.target if self.cacheable else self.request.target

    @property
    def personal(self) -> bool:
        return self.authorized or b"cookie" in self.fields

    def lines_to_forward(self, without: frozenset[bytes]) -> bytes:
        """All but Host and the cache's own. The edge adds the user's address."""
        fields, clients = self.fields, self.clients
        changed: dict[bytes, bytes | None] = {}
        if self.cacheable and self.policy is not NO_POLICY:
            changed = {name: fields.get(name) for name in TRIMMED}
        if self.cacheable and (accepted := fields.get(b"accept-encoding")) is not None:
            changed[b"accept-encoding"] = encoding_class(accepted)
        senders = fields.get(b"x-forwarded-for", b"")
        if clients:
            client = self.client.encode()
            senders = b"%b, %b" % (senders, client) if senders and not clients.listed else client
            if clients.listed:
                changed[b"x-real-ip"] = client
        headers = self.request.headers
        if headers.forwarded[0] != (without, changed):
            headers.forwarded = (without, changed), _forwarded(headers, without, changed)
        lines = b"%bX-Forwarded-For: %b\r\nX-Forwarded-Proto: %b\r\n"
        return lines % (headers.forwarded[1], senders, self.key.scheme)

    def _follow(self, policy: Policy) -> None:
        if policy.bypasses(self.request.headers.fields):
            self.bypassed, self.cacheable, self.plain = True, False, False
        elif self.cacheable:
            self.fields = policy.trimmed(self.fields)
            if self.asked:
                self.asked = cache_control.of_request(self.fields)

    def _read_the_rest(self, request: Request) -> None:
        if request.method in _REFUSED_METHODS:
            raise Refusal(405, f"{request.method.decode()} is not served here")
        if request.headers.fields.get(b"connection") not in _PLAIN_CONNECTIONS:
            self.upgrade = _upgrade_of(request)
            # What `Connection` keeps from the origin must not select a variant either.
            self.fields = request.headers.end_to_end().fields
        self.asked = cache_control.of_request(self.fields)
        self.authorized = b"authorization" in self.fields
        self.cacheable = (
            request.method in (b"GET", b"HEAD")
            and not (request.body or self.upgrade)
            and _FOR_THE_ORIGIN.isdisjoint(self.fields)
        )


def _upgrade_of(request: Request) -> bytes:
    fields = request.headers.fields
    protocols = fields.get(b"upgrade", b"")
    if request.body or not request.modern or b"upgrade" not in members(fields[b"connection"]):
        return b""
    return b"" if any(each.startswith(_NOT_TUNNELLED) for each in members(protocols)) else protocols


def _forwarded(
    headers: Headers, without: frozenset[bytes], changed: dict[bytes, bytes | None]
) -> bytes:
    dropped = headers.hop_by_hop().union(without, changed)
    kept = [_FORWARDED[name] and name not in dropped for name in headers.names]
    anew = [(name.title(), value) for name, value in changed.items() if value is not None]
    return encode_lines([*compress(headers.lines, kept), *anew])


def _is_forwarded(name: bytes) -> bool:
    # CGI and its heirs read "_" as "-", so that such a name could pass for another.
    plain = name.replace(b"_", b"-")
    if plain in _NOT_FORWARDED or plain.startswith((b"x-forwarded-", b"ttlnet-")):
        return False
    return b"_" not in name or plain not in _NOT_IMITATED


_FORWARDED = Memo(_is_forwarded, 100_000)
