"""Links to the origin's own address, turned back to the site that the user asked for."""

import re
from functools import partial

from node_agent.http.rules.fields import Headers, Line
from node_agent.http.rules.key import Key, split_authority

_URL = rb"(?:(?P<scheme>https?):)?//(?P<authority>[^/?#\\\s<>\"';,]+)(?P<rest>[^<>]*)"
# Where each field holds URLs.
_LINKS = {
    name: re.compile(b"(?P<before>%b)%b" % (before, _URL), re.IGNORECASE)
    for name, before in {
        b"location": rb"^",
        b"content-location": rb"^",
        b"link": rb"<",
        b"refresh": rb"^[\d.]+\s*[;,]\s*(?:url\s*=\s*)?[\"']?",
    }.items()
}
_DOMAIN = re.compile(rb";\s*domain\s*=\s*\.?([^;\s]*)\s*", re.IGNORECASE)
_PORTS = {b"http": 80, b"https": 443}
_LOOPBACK = frozenset((b"localhost", b"127.0.0.1", b"[::1]", b"0.0.0.0"))
_NAMES = frozenset((*_LINKS, b"set-cookie"))


def turned_back(headers: Headers, key: Key, origin: str) -> Headers:
    """`origin` is the URL of the server that sent them."""
    if _NAMES.isdisjoint(headers.fields):
        return headers
    return Headers([_turned_back(line, key, origin.encode()) for line in headers.lines])


def _turned_back(line: Line, key: Key, origin: bytes) -> Line:
    name, value = line
    if links := _LINKS.get(name.lower()):
        return name, links.sub(partial(_link, key, origin), value)
    if name.lower() == b"set-cookie" and (domain := _DOMAIN.search(value)):
        # A browser refuses a cookie for a host that it did not ask.
        own, asked = split_authority(origin.partition(b"://")[2])[0], split_authority(key.host)[0]
        if domain[1].lower() == own and not (b"." + asked).endswith(b"." + own):
            return name, value[: domain.start()] + value[domain.end() :]
    return line


def _link(key: Key, origin: bytes, link: re.Match[bytes]) -> bytes:
    own_scheme, _, own_authority = origin.partition(b"://")
    own_host, own_port = split_authority(own_authority)
    scheme = (link["scheme"] or own_scheme).lower()
    authority = link["authority"].lower()
    host, port = split_authority(authority)
    rest = link["rest"] if link["rest"].startswith(b"/") else b"/" + link["rest"]
    at_its_port = (port or _PORTS[scheme]) == (own_port or _PORTS[own_scheme])
    if host == split_authority(key.host)[0]:
        # The site's name, with the origin's port or scheme. With no port, and to the very URL
        # that was asked for, it is a move to https, which must not become a loop.
        wrong_scheme = authority == key.host and scheme == own_scheme != key.scheme
        moves = not port and scheme == b"https" and rest == key.target
        is_the_origins = not moves and (
            wrong_scheme or (at_its_port and (scheme, authority) != (key.scheme, key.host))
        )
    else:
        is_the_origins = at_its_port and (host == own_host or {host, own_host} <= _LOOPBACK)
    if not is_the_origins:
        return link[0]
    # A browser would take such a path for another host.
    if rest[1:2] in (b"/", b"\\", b"\t"):
        rest = b"%b://%b%b" % (key.scheme, key.host, rest)
    return link["before"] + rest
