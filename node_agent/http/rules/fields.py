"""A message's header fields, and the dates and lists in them."""

import re
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from email.utils import formatdate
from functools import lru_cache
from itertools import compress
from operator import itemgetter

Line = tuple[bytes, bytes]
Fields = dict[bytes, bytes]

# Fields with this prefix pass between caches alone.
OWN_PREFIX = b"ttlnet-"
# Content-Length is among them because each hop frames the body anew, and Alt-Svc because it would
# send users round the caches, to a port of the origin's.
_HOP_BY_HOP = frozenset(
    b"alt-svc connection content-length keep-alive proxy-authenticate proxy-authentication-info "
    b"proxy-authorization proxy-connection te trailer transfer-encoding upgrade".split()
)
# A sloppy sender may list these in Connection. To drop one would publish what it keeps private.
_END_TO_END = frozenset(
    b"age cache-control cdn-cache-control content-encoding content-range date expires set-cookie "
    b"vary".split()
)
_name, _value, _lower = itemgetter(0), itemgetter(1), bytes.lower
# Among so few lines, to seek the unwanted ones is quicker than to sift them all.
_FEW_LINES = 40
_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_CLOCK = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)"
_DATES = [
    re.compile(form % _CLOCK)
    for form in (
        rb"[a-z]{3}, (?P<day>\d\d) (?P<month>[a-z]{3}) (?P<year>\d{4}) %b gmt",
        rb"[a-z]{6,9}, (?P<day>\d\d)-(?P<month>[a-z]{3})-(?P<year>\d\d) %b gmt",
        rb"[a-z]{3} (?P<month>[a-z]{3}) (?P<day>[ \d]\d) %b (?P<year>\d{4})",
    )
]


class Headers:
    """`lines` are as they came, and `names` are theirs in lower case. Requests may share one.

    `fields` has each name's value, with repeated lines joined. `forwarded` is what a request last
    made of them for the next hop, after the names that it left out.
    """

    __slots__ = ("fields", "forwarded", "lines", "names")

    def __init__(
        self, lines: list[Line], names: list[bytes] | None = None, fields: Fields | None = None
    ) -> None:
        self.lines = lines
        self.forwarded: tuple[object, bytes] = None, b""
        self.names = names = list(map(_lower, map(_name, lines))) if names is None else names
        self.fields = fields or dict(zip(names, map(_value, lines)))  # noqa: B905 (it is slower)
        if len(self.fields) < len(lines):
            values: dict[bytes, list[bytes]] = {}
            for name, (_, value) in zip(names, lines, strict=True):
                values.setdefault(name, []).append(value)
            self.fields = {name: b", ".join(each) for name, each in values.items()}
            if b"cookie" in values:
                self.fields[b"cookie"] = b"; ".join(values[b"cookie"])

    def without(self, names: Collection[bytes]) -> list[Line]:
        if self.fields.keys().isdisjoint(names):
            return self.lines.copy()
        return list(compress(self.lines, [name not in names for name in self.names]))

    def hop_by_hop(self) -> frozenset[bytes]:
        """Names that a proxy does not pass on."""
        dropped, listed = _HOP_BY_HOP, self.fields.get(b"connection", b"keep-alive")
        if listed != b"keep-alive":
            dropped = dropped.union(members(listed)) - _END_TO_END
        if OWN_PREFIX in b"".join(self.names):
            dropped = dropped.union([name for name in self.names if name.startswith(OWN_PREFIX)])
        return dropped

    def end_to_end(self, also_without: bytes = b"") -> "Headers":
        """What a proxy passes on."""
        dropped = self.hop_by_hop().intersection(self.names)
        if also_without in self.fields:
            dropped |= {also_without}
        if not len(self.fields) == len(self.lines) <= _FEW_LINES:
            return Headers(self.without(dropped))
        lines, names, fields = self.lines.copy(), self.names.copy(), self.fields.copy()
        for name in dropped:
            index = names.index(name)
            del lines[index], names[index], fields[name]
        return Headers(lines, names, fields)


def members(value: bytes) -> list[bytes]:
    """Of a list of tokens, in lower case."""
    return [member for part in value.lower().split(b",") if (member := part.strip())]


def encode_lines(lines: Iterable[Line]) -> bytes:
    text = b"\r\n".join(map(b": ".join, lines))
    return text and text + b"\r\n"


def encode_head(status: int, reason: bytes, lines: Iterable[Line]) -> bytes:
    """A response's head, still open to more lines."""
    return b"HTTP/1.1 %d %b\r\n%b" % (status, reason, encode_lines(lines))


def decode_head(head: bytes) -> tuple[int, bytes, Headers]:
    """The inverse of `encode_head`."""
    first, *rest, _ = head.split(b"\r\n")
    parts = (line.partition(b": ") for line in rest)
    return int(first[9:12]), first[13:], Headers([(name, value) for name, _, value in parts])


def parse_date(value: bytes | None) -> float | None:
    """Seconds since 1970, from any of HTTP's three forms. Anything else is None."""
    return _parse_date(value.lower()) if value and len(value) < 40 else None


@lru_cache(maxsize=256)
def _parse_date(text: bytes) -> float | None:
    if not (match := next(filter(None, (form.fullmatch(text) for form in _DATES)), None)):
        return None
    year, day, hour, minute, second = map(
        int, match.group("year", "day", "hour", "minute", "second")
    )
    if len(match["year"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        month = _MONTHS.index(match["month"]) + 1
        return datetime(year, month, day, hour, minute, min(second, 59), tzinfo=UTC).timestamp()
    except ValueError:
        return None


@lru_cache(maxsize=2)
def format_date(seconds: int) -> bytes:
    return formatdate(seconds, usegmt=True).encode()
