"""Whether a shared cache may store a response to a GET, and if not, why (RFC 9111, section 3)."""

from typing import Literal

from node_agent.http.rules import cache_control
from node_agent.http.rules.cache_control import Directives
from node_agent.http.rules.fields import Fields
from node_agent.http.rules.freshness import CACHEABLE_BY_DEFAULT, Freshness
from node_agent.http.rules.vary import vary_of

# Each is a `detail` of Cache-Status, and docs/reference/http.md explains it.
Objection = Literal[
    "authorization",
    "bypass",
    "cookie",
    "no-length",
    "no-lifetime",
    "no-room",
    "no-store",
    "not-admitted",
    "partial",
    "private",
    "request",
    "set-cookie",
    "status",
    "stream",
    "superseded",
    "too-large",
    "vary",
]

_UNDERSTOOD = CACHEABLE_BY_DEFAULT | {302, 303, 307, 400, 403, 500, 502, 503, 504}
# These answer one request's ranges, conditions, headers or pace, and not its URL.
_NEVER_STORED = frozenset((206, 304, 407, 408, 411, 412, 413, 416, 417, 421, 428, 429, 431, 511))
_STREAMS = (b"text/event-stream", b"multipart/x-mixed-replace")


def objection_to_response(status: int, response: Fields) -> Objection | None:
    given, _ = cache_control.of_response(response)
    if response.get(b"content-type", b"").lower().startswith(_STREAMS):
        return "stream"
    if "private" in given:
        return "private"
    if "no-store" in given and "must-understand" not in given:
        return "no-store"
    if status in _NEVER_STORED or ("must-understand" in given and status not in _UNDERSTOOD):
        return "status"
    if b"set-cookie" in response and "public" not in given and "s-maxage" not in given:
        return "set-cookie"
    return "vary" if vary_of(response) is None else None


def objection_to_request(
    request: Fields, asked: Directives, response: Fields, freshness: Freshness
) -> Objection | None:
    """The request's part in it."""
    if "no-store" in asked:
        return "request"
    # CGI and its heirs read "_" as "-", so that such a name could choose another's variant.
    if (vary := vary_of(response)) and any(
        b"_" in name and name.replace(b"_", b"-") in vary for name in request
    ):
        return "vary"
    return objection_to_sharing(request, freshness)


def objection_to_sharing(request: Fields, freshness: Freshness) -> Objection | None:
    """It holds both ways: such a request neither leaves such a copy, nor is answered by one."""
    if b"authorization" in request and not freshness.with_authorization:
        return "authorization"
    return "cookie" if freshness.guessed and b"cookie" in request else None
