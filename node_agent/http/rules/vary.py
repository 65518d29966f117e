"""Which of a URL's responses a request selects (RFC 9111, section 4.1)."""

import re
from functools import lru_cache

from node_agent.http.rules.fields import Fields, members

Vary = tuple[bytes, ...]

# The origin sees these as the caches have changed them, so no later request can be said to match.
_UNMATCHABLE = frozenset((b"*", b"cdn-loop", b"x-forwarded-for"))
_IN_THE_KEY = frozenset((b"host", b"x-forwarded-host", b"x-forwarded-proto"))
_CASELESS_LISTS = frozenset((b"accept-charset", b"accept-language"))
_CODINGS = (b"gzip", b"br")
_REFUSED = re.compile(rb"\s*q\s*=\s*0?\.?0*\s*")


def vary_of(fields: Fields) -> Vary | None:
    """The request fields that select this response, or None if no request can."""
    names = fields.get(b"vary", b"")
    # Origins that compress often forget to say that they do so only for some.
    return _parse(names + b",accept-encoding" if b"content-encoding" in fields else names)


@lru_cache(maxsize=64)
def _parse(value: bytes) -> Vary | None:
    names = {name for member in members(value) for name in member.split()}
    return None if names & _UNMATCHABLE else tuple(sorted(names - _IN_THE_KEY))


def variant_of(vary: Vary, request: Fields) -> bytes:
    """Equal for requests that select the same response. An empty field is not an absent one."""
    variant = b""
    for name in vary:
        if (value := request.get(name)) is not None:
            if name == b"accept-encoding":
                value = encoding_class(value)
            elif name in _CASELESS_LISTS:
                value = b",".join(members(value))
            variant += b"%b:%b\n" % (name, value)
    return variant


@lru_cache(maxsize=64)
def encoding_class(accepted: bytes) -> bytes:
    """An Accept-Encoding with only gzip and br left in it, so that browsers share their copies."""
    takes = {}
    for member in members(accepted):
        coding, semicolon, weight = member.partition(b";")
        takes[coding.strip().removeprefix(b"x-")] = not (semicolon and _REFUSED.fullmatch(weight))
    if not takes.get(b"identity", takes.get(b"*", True)):
        return b",".join(members(accepted))
    return b", ".join(c for c in _CODINGS if takes.get(c, takes.get(b"*"))) or b"identity"
