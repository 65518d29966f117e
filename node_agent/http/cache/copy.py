"""A stored response."""

import re
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import NamedTuple

from node_agent.http.cache.body import Sliced, WholeBody
from node_agent.http.cache.routes import LocalRoute
from node_agent.http.rules import storing
from node_agent.http.rules.fields import Fields, Headers, decode_head, encode_head, parse_date
from node_agent.http.rules.freshness import Freshness, freshness_of
from node_agent.http.rules.key import Key
from node_agent.http.rules.site import Policy
from node_agent.http.rules.vary import Vary, variant_of

# What a copy takes besides its own bytes: half in the indexes, and half in the learner, which knows
# of several contents for each one held. A variant takes more. benchmarks/http_memory.py checks it.
OVERHEAD_BYTES, _VARIANT_BYTES = 2000, 400
# A cookie is for the user whose request fetched it, even where the response is public.
_NOT_STORED = frozenset((b"age", b"set-cookie", b"via"))
_LOGIN, _PLAIN_NAMES = b":", re.compile(rb"[!-9<-~;]{1,300}")


class Provenance(NamedTuple):
    """What a response's head does not say. It goes with it from cache to cache.

    The origin took `seconds` over it. Its request had `credentials`, which new rules may object to.
    A soft purge made it stale at the age `longest`.
    """

    seconds: float = 0.0
    credentials: bytes = b""
    longest: float = inf


def credentials_of(request: Fields) -> bytes:
    """A colon for Authorization, then the cookies' names between semicolons; * stands for any."""
    login = _LOGIN if b"authorization" in request else b""
    return login + _cookie_names(request[b"cookie"]) if b"cookie" in request else login


@lru_cache(maxsize=256)
def _cookie_names(cookie: bytes) -> bytes:
    pairs = [pair.strip().partition(b"=") for pair in cookie.split(b";")]
    names = b";".join(name if equals else b"*" for name, equals, _ in pairs)
    return names if _PLAIN_NAMES.fullmatch(names) else b"*"


@dataclass(slots=True, eq=False)
class Copy:
    """`head` is ready to send, but for its length and Age. `generated_at` is when its Age was 0.

    `freshness` was worked out under `policy`. `tags` are from `tags_of`. `route` is the path that
    it came by, and so the one that it is handed off along. A slice has its index for `part`.
    `content` is its name in memory and `number` on disk, where it was after `position` purges.
    """

    key: Key
    vary: Vary
    variant: bytes
    head: bytes
    tags: bytes
    freshness: Freshness
    policy: Policy
    generated_at: float
    provenance: Provenance
    route: LocalRoute
    body: bytes | WholeBody | Sliced = b""
    part: int = -1
    content: int = 0
    number: int = 0
    position: int = 0

    @property
    def is_slice(self) -> bool:
        return self.part >= 0

    @property
    def size(self) -> int:
        """The bytes that count against the capacity."""
        names = len(self.key.host) + len(self.key.target) + len(self.variant) + len(self.tags)
        body = 0 if isinstance(self.body, Sliced) else len(self.body)
        overhead = OVERHEAD_BYTES + (_VARIANT_BYTES if self.vary else 0)
        return body + len(self.head) + names + overhead

    @property
    def date(self) -> float:
        return parse_date(decode_head(self.head)[2].fields.get(b"date")) or 0

    def is_fresh(self, now: float) -> bool:
        return now - self.generated_at < self.freshness.lifetime

    def is_selected_by(self, request: Fields) -> bool:
        return variant_of(self.vary, request) == self.variant

    def expire(self, now: float) -> None:
        longest = min(max(now - self.generated_at, 0), self.provenance.longest)
        self.provenance = self.provenance._replace(longest=longest)
        self.freshness = self.freshness.at_most(longest)

    def submit_to(self, policy: Policy) -> bool:
        """Take on other rules. False if they would not have stored it."""
        if policy != self.policy:
            status, _, headers = decode_head(self.head)
            freshness = judged(self.key, status, headers.fields, self.provenance, policy)
            if freshness is None:
                return False
            self.freshness = freshness
        self.policy = policy
        return True


def judged(
    key: Key, status: int, fields: Fields, provenance: Provenance, policy: Policy
) -> Freshness | None:
    """Of a response that was stored elsewhere, or under other rules. None if it is not to be."""
    cookies = provenance.credentials.removeprefix(_LOGIN)
    request = {b"cookie": b""} if cookies else {}
    if cookies != provenance.credentials:
        request[b"authorization"] = b""
    freshness = freshness_of(status, fields, policy)
    if (
        storing.objection_to_response(status, fields)
        or storing.objection_to_sharing(request, freshness)
        or not policy.would_send(key.target, cookies.split(b";") if cookies else ())
        or not freshness.is_of_use(0)
    ):
        return None
    return freshness.at_most(provenance.longest)


def stored_head(status: int, reason: bytes, headers: Headers) -> bytes:
    return encode_head(status, reason, headers.without(_NOT_STORED))
