"""What names a stored response, and which names a change at the origin makes stale."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, urljoin, urlsplit

from node_agent.http.rules.fields import Fields

SAFE_METHODS = frozenset((b"GET", b"HEAD", b"OPTIONS"))
LONGEST_TARGET = 8192
_HOST = re.compile(rb"([a-z0-9_.-]{1,253}|\[[0-9a-f:.]{2,45}\])(?::(\d{0,5}))?")
_PRINTABLE = bytes(range(33, 127))
_ABSOLUTE = re.compile(rb"https?://([^/?]*)(.*)", re.IGNORECASE)


class Key(NamedTuple):
    """`host` is the user's Host, port and all, in lower case.

    `site` names the origin, whatever its backends are. `https` is whether the user came through
    TLS. The origin is told nothing of the URL that is not here, or one user could choose what the
    others get.
    """

    host: bytes
    target: bytes
    site: str
    https: bool

    @property
    def scheme(self) -> bytes:
        return b"https" if self.https else b"http"


def host_of(authority: bytes) -> bytes | None:
    """Without its port. None if it is malformed."""
    return split_authority(authority)[0] or None


@lru_cache(maxsize=256)
def split_authority(authority: bytes) -> tuple[bytes, int | None]:
    """Its host, which is empty if it is malformed, and its port."""
    match = _HOST.fullmatch(authority.lower())
    return (match[1], int(match[2]) if match[2] else None) if match else (b"", None)


def split_absolute(url: bytes) -> tuple[bytes, bytes] | None:
    """The authority and the target of an http or https URL."""
    if not (match := _ABSOLUTE.fullmatch(url)):
        return None
    return match[1], match[2] if match[2].startswith(b"/") else b"/" + match[2]


def escaped(target: bytes) -> bytes:
    """As a browser would send it."""
    if target.isascii() and b" " not in target:
        return target
    return quote(target, _PRINTABLE).encode()


def tags_of(response: Fields) -> bytes:
    """Its tags, each between spaces, so that one search finds any."""
    if b"surrogate-key" not in response and b"cache-tag" not in response:
        return b""
    named = b"%b %b" % (response.get(b"surrogate-key", b""), response.get(b"cache-tag", b""))
    return b" %b " % b" ".join(named.replace(b",", b" ").split())


def changed_targets(key: Key, response: Fields) -> list[bytes]:
    """What a successful unsafe request invalidates, all on its own host (RFC 9111, section 4.4)."""
    targets = [key.target]
    base = (b"http://" + key.host + key.target).decode("latin-1")
    for name in b"location", b"content-location":
        with suppress(KeyError, ValueError):
            url = urlsplit(urljoin(base, response[name].decode("latin-1")))
            if host_of(url.netloc.encode("latin-1")) == host_of(key.host):
                target = (url.path or "/") + (f"?{url.query}" if url.query else "")
                targets.append(target.encode("latin-1"))
    return [target for target in dict.fromkeys(targets) if len(target) <= LONGEST_TARGET]
