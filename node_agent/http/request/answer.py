"""What a request is to be answered with, wherever that came from."""

from dataclasses import dataclass

from node_agent.http.cache.body import Sliced
from node_agent.http.cache.copy import Copy, Provenance
from node_agent.http.rules.fields import Headers, decode_head
from node_agent.http.rules.storing import Objection
from node_agent.http.transport.stream import Body
from node_agent.http.transport.upstream import Response, Upstream

# The level of an answer that neither a cache nor the origin could give.
UNSERVED = -1
_UNKNOWN = Provenance()


class Failure(Exception):
    """Nothing behind this cache gave a response."""

    def __init__(self, status: int, cause: str, upstream_status: bytes = b"") -> None:
        super().__init__(cause)
        self.status, self.upstream_status = status, upstream_status


@dataclass(slots=True)
class Answer:
    """`level` is where on the path it was served. `length` is the whole body's, if known.

    `upstream_status` is the later caches' Cache-Status, and `parameters` are this one's, to which
    an `objection` to storing it is added. `whole` says that the request's conditions and range are
    yet to be applied. It is `framed` if its end can be told from a cut. `change` is the id of the
    invalidation that it caused. It is `changed` if it came in place of a 304. `lifetime` is for the
    access log. One that came `by_a_fellow`, another worker of this cache, has its Via.
    """

    status: int
    reason: bytes
    headers: Headers
    body: bytes | Body
    length: int | None
    generated_at: float
    level: int
    upstream_status: bytes = b""
    parameters: bytes = b""
    objection: Objection | None = None
    whole: bool = False
    changed: bool = False
    framed: bool = True
    change: bytes = b""
    tunnel: Upstream | None = None
    provenance: Provenance = _UNKNOWN
    lifetime: float | None = None
    outline: Copy | None = None
    by_a_fellow: bool = False

    def take_body_of(self, copy: Copy) -> None:
        """An `outline` leaves the body to be put together from slices."""
        self.length = len(copy.body)
        if isinstance(copy.body, Sliced):
            self.body, self.outline = b"", copy
        else:
            self.body = copy.body

    def close(self) -> None:
        if not isinstance(self.body, bytes):
            self.body.close()


def answer_of(response: Response, generated_at: float, level: int) -> Answer:
    """A body that has all come is taken as bytes."""
    status, reason, headers, body, framed, tunnel = response
    passed = headers.end_to_end(also_without=b"cache-status")
    upstream_status = headers.fields.get(b"cache-status", b"")
    if tunnel:
        passed = Headers([*passed.lines, (b"Upgrade", headers.fields[b"upgrade"])])
    answer = Answer(status, reason, passed, body, body.length, generated_at, level)
    answer.upstream_status, answer.framed, answer.tunnel = upstream_status, framed, tunnel
    if body.complete and not tunnel:
        answer.body = whole = body.take()
        answer.length = len(whole) or body.length
    return answer


def answer_from(copy: Copy, level: int, now: float, parameters: bytes) -> Answer:
    status, reason, headers = decode_head(copy.head)
    headers = Headers([*headers.lines, (b"Age", b"%d" % max(now - copy.generated_at, 0))])
    answer = Answer(status, reason, headers, b"", None, copy.generated_at, level)
    answer.take_body_of(copy)
    answer.parameters, answer.whole = parameters, True
    answer.provenance, answer.lifetime = copy.provenance, copy.freshness.lifetime
    return answer
