"""Two caches prove to each other, once for each connection, that they know the network's secret.

The link is TLS 1.3, and the later cache's certificate is made at its start. Both proofs cover that
certificate, so whoever stands between the two with a certificate of their own can pass on neither.

The secret is never sent, and a proof is good for no other connection. It covers the paths too, so
that a cache which was started from another scenario is not trusted to mean the same by a number.
"""

import hashlib
import hmac
import secrets
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import quote, unquote

from node_agent.http.config import AgentConfig
from node_agent.http.control.certificate import throwaway
from node_agent.http.transport.exchange import Refusal, Request, Responder, text_head
from node_agent.http.transport.handshake import TlsPort
from node_agent.http.transport.stream import Broken
from node_agent.http.transport.upstream import Outgoing, Upstream
from ttlnet.errors import quoted

_STRANGER = 403, "this port is for neighbouring caches"
_NOT_OURS = "is another cache, or has another secret or other paths, or other --workers"


@dataclass
class _Challenged:
    cache: str
    proof: bytes


class Proofs:
    """`port` is for earlier caches to call, and `client_context` for calling later ones.

    `note` takes an event's name and its text, for the log.
    """

    def __init__(
        self, config: AgentConfig, earlier: set[str], note: Callable[[str, str], None]
    ) -> None:
        self._key = hashlib.sha256(f"{config.secret}\n{config.layout}".encode()).digest()
        self._name, self._earlier = config.name, earlier
        self._seconds = config.limits.neighbour_seconds
        self._note, self._outdated = note, set[str]()
        context, certificate = throwaway()
        self._channel = _digest(certificate)
        self.port = TlsPort(lambda: context, self._in_the_clear)
        self.client_context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.client_context.minimum_version = ssl.TLSVersion.TLSv1_3
        # The proof vouches for the certificate, and nothing but a greeting is sent before it.
        self.client_context.check_hostname, self.client_context.verify_mode = False, ssl.CERT_NONE

    async def greet(self, cache: str, upstream: Upstream) -> None:
        """Raises Broken unless it is that cache which answers."""
        ours = secrets.token_hex(16).encode()
        head = b"GET /hello HTTP/1.1\r\nHost: ttlnet\r\nTtlnet-Hello: %b %b\r\n" % (
            ours,
            _word(self._name),
        )
        response = await upstream.exchange(Outgoing(head, None, self._seconds, repeatable=True))
        if response.status == _STRANGER[0]:
            raise Broken(_NOT_OURS)
        if response.status != 204:
            raise Broken(f"answered a neighbour's greeting with {response.status}")
        theirs, _, proof = response.headers.fields.get(b"ttlnet-proof", b"").partition(b" ")
        shown = upstream.transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
        parties = _word(self._name), _word(cache), ours, theirs, _digest(shown)
        if not hmac.compare_digest(proof, self._sign(b"later", *parties)):
            raise Broken(_NOT_OURS)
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
                parties = _word(cache), _word(self._name), theirs, ours, self._channel
                responder.session = _Challenged(cache, self._sign(b"earlier", *parties))
                proof = b"Ttlnet-Proof: %b %b\r\n" % (ours, self._sign(b"later", *parties))
                responder.respond(text_head(204) + proof, b"", None)
                return None
        raise Refusal(*_STRANGER)

    def _in_the_clear(self, responder: Responder, request: Request) -> None:
        cache = unquote(request.headers.fields.get(b"ttlnet-hello", b"").partition(b" ")[2])
        if cache not in self._earlier:
            raise Refusal(*_STRANGER)
        if cache not in self._outdated:
            self._outdated.add(cache)
            self._note(
                "neighbour-outdated",
                f"neighbour {quoted(cache)} at {responder.client} calls in plain HTTP, not TLS, as "
                "a cache of an older release does: upgrade it; until then it goes round this one",
            )
        raise Refusal(426, "links between caches are encrypted; upgrade this cache")

    def _sign(self, *words: bytes) -> bytes:
        return hmac.new(self._key, b" ".join(words), "sha256").hexdigest().encode()


def _digest(certificate: bytes) -> bytes:
    return hashlib.sha256(certificate).hexdigest().encode()


def _word(name: str) -> bytes:
    return quote(name, "", errors="replace").encode()
