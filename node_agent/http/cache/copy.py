"""A stored response."""

from dataclasses import dataclass

from node_agent.http.cache.routes import LocalRoute
from node_agent.http.rules.fields import Fields, Headers, decode_head, encode_head, parse_date
from node_agent.http.rules.freshness import Freshness
from node_agent.http.rules.key import Key
from node_agent.http.rules.vary import Vary, variant_of

# What a copy takes in the indexes and the learner, besides its own bytes. benchmarks/http_memory.py
# measures it.
OVERHEAD_BYTES = 1000
# A cookie is for the user whose request fetched it, even where the response is public.
_NOT_STORED = frozenset((b"age", b"set-cookie", b"via"))


@dataclass(slots=True, eq=False)
class Copy:
    """`head` is ready to send, but for its length and Age. `generated_at` is when its Age was 0.

    `route` is the path that it came by, and so the one that it is handed off along.
    """

    key: Key
    vary: Vary
    variant: bytes
    head: bytes
    freshness: Freshness
    generated_at: float
    route: LocalRoute
    body: bytes = b""
    content: int = 0

    @property
    def size(self) -> int:
        """The bytes that count against the capacity."""
        names = len(self.key.host) + len(self.key.target) + len(self.variant)
        return len(self.body) + len(self.head) + names + OVERHEAD_BYTES

    @property
    def date(self) -> float:
        return parse_date(decode_head(self.head)[2].fields.get(b"date")) or 0

    def is_fresh(self, now: float) -> bool:
        return now - self.generated_at < self.freshness.lifetime

    def is_selected_by(self, request: Fields) -> bool:
        return variant_of(self.vary, request) == self.variant


def stored_head(status: int, reason: bytes, headers: Headers) -> bytes:
    return encode_head(status, reason, headers.without(_NOT_STORED))
