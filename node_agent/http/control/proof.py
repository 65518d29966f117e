"""Two caches prove to each other, once for each connection, that they know the network's secret.

The secret is never sent, and a proof is good for no other connection. It covers the paths too, so
that a cache which was started from another scenario is not trusted to mean the same by a number.
"""

import hashlib
import hmac
import secrets
from dataclasses import dataclass
from urllib.parse import quote, unquote

from node_agent.http.config import AgentConfig
from node_agent.http.transport.exchange import Refusal, Request, Responder, text_head
from node_agent.http.transport.stream import Broken
from node_agent.http.transport.upstream import Outgoing, Upstream


@dataclass
class _Challenged:
    cache: str
    proof: bytes


class Proofs:
    def __init__(self, config: AgentConfig, earlier: set[str]) -> None:
        self._key = hashlib.sha256(f"{config.secret}\n{config.layout}".encode()).digest()
        self._name, self._earlier = config.name, earlier
        self._seconds = config.limits.neighbour_seconds

    async def greet(self, cache: str, upstream: Upstream) -> None:
        """Raises Broken unless it is that cache which answers."""
        ours = secrets.token_hex(16).encode()
        head = b"GET /hello HTTP/1.1\r\nHost: ttlnet\r\nTtlnet-Hello: %b %b\r\n" % (
            ours,
            _word(self._name),
        )
        response = await upstream.exchange(Outgoing(head, None, self._seconds, repeatable=True))
        if response.status != 204:
            raise Broken(f"answered a neighbour's greeting with {response.status}")
        theirs, _, proof = response.headers.fields.get(b"ttlnet-proof", b"").partition(b" ")
        parties = _word(self._name), _word(cache), ours, theirs
        if not hmac.compare_digest(proof, self._sign(b"later", *parties)):
            raise Broken("is another cache, or has another secret or other paths")
        upstream.preface = b"Ttlnet-Proof: %b\r\n" % self._sign(b"earlier", *parties)

    def neighbour(self, responder: Responder, request: Request) -> str | None:
        """The proven sender; or None, having answered its greeting. Raises Refusal."""
        session, fields = responder.session, request.headers.fields
        if isinstance(session, str):
            return session
        if isinstance(session, _Challenged):
            if hmac.compare_digest(fields.get(b"ttlnet-proof", b""), session.proof):
                responder.session = session.cache
                return session.cache
        elif b"ttlnet-hello" in fields:
            theirs, _, word = fields[b"ttlnet-hello"].partition(b" ")
            if (cache := unquote(word)) in self._earlier:
                ours = secrets.token_hex(16).encode()
                parties = _word(cache), _word(self._name), theirs, ours
                responder.session = _Challenged(cache, self._sign(b"earlier", *parties))
                proof = b"Ttlnet-Proof: %b %b\r\n" % (ours, self._sign(b"later", *parties))
                responder.respond(text_head(204) + proof, b"", None)
                return None
        raise Refusal(403, "this port is for neighbouring caches")

    def _sign(self, *words: bytes) -> bytes:
        return hmac.new(self._key, b" ".join(words), "sha256").hexdigest().encode()


def _word(name: str) -> bytes:
    return quote(name, "", errors="replace").encode()
