"""Conditional requests and ranges (RFC 9110, sections 13 and 14; RFC 9111, section 4.3)."""

import re

from node_agent.http.rules.fields import Fields, Headers, Line, parse_date

CONDITIONS = frozenset((b"if-none-match", b"if-modified-since"))
RANGES = frozenset((b"range", b"if-range"))
_TAG = re.compile(rb'(?:W/)?("[^"]*"|[^\s,]+)')
_RANGE = re.compile(rb"bytes=(\d{0,18})-(\d{0,18})", re.IGNORECASE)
_CONTENT_RANGE = re.compile(rb"bytes (\d{1,18})-(\d{1,18})/(\d{1,18})", re.IGNORECASE)
_OF_ONE_MESSAGE = frozenset((b"content-md5", b"content-digest", b"content-range"))
# They describe the stored bytes, which a 304 leaves as they are.
_NOT_UPDATED = frozenset((b"content-encoding", b"content-md5", b"content-range", b"etag"))
_OF_ONE_RESPONSE = frozenset((b"age", b"via"))


def conditions_for(stored: Fields) -> list[Line]:
    """The lines that ask whether a stored response still holds."""
    pairs = (b"If-None-Match", b"etag"), (b"If-Modified-Since", b"last-modified")
    return [(condition, stored[name]) for condition, name in pairs if name in stored]


def confirms(not_modified: Fields, stored: Fields) -> bool:
    """Whether a 304 speaks of the stored response, and not of another."""
    if b"etag" in not_modified and b"etag" in stored:
        return not_modified[b"etag"].removeprefix(b"W/") == stored[b"etag"].removeprefix(b"W/")
    return True


def updated(stored: Headers, not_modified: Headers) -> Headers:
    new = not_modified.without(_NOT_UPDATED)
    return Headers(stored.without(_OF_ONE_RESPONSE.union(n.lower() for n, _ in new)) + new)


def is_unchanged(request: Fields, response: Fields) -> bool:
    """Whether the request's conditions call for a 304."""
    if (tags := request.get(b"if-none-match")) is not None:
        return tags == b"*" or response.get(b"etag", b"").removeprefix(b"W/") in _TAG.findall(tags)
    since = parse_date(request.get(b"if-modified-since"))
    modified = parse_date(response.get(b"last-modified", response.get(b"date")))
    return since is not None and modified is not None and modified <= since


def range_of(request: Fields, response: Fields, length: int) -> range | None:
    """The bytes asked for: empty if there are none such, and None if all are to be sent.

    A request for several ranges gets the whole, as HTTP allows.
    """
    match = _RANGE.fullmatch(request.get(b"range", b""))
    if not (match and length and any(match.groups()) and _if_range_holds(request, response)):
        return None
    first, last = match.groups()
    if not first:
        return range(max(length - int(last), 0), length)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, length) if last else length)


def first_byte(request: Fields, length: int | None) -> int:
    """Where the request's range begins, if it is given one."""
    part = range_of({b"range": request.get(b"range", b"")}, {}, length or 0)
    return part.start if part else 0


def whole_length(partial: Fields) -> int | None:
    """Of the body that a 206 is one range of."""
    match = _CONTENT_RANGE.fullmatch(partial.get(b"content-range", b""))
    return int(match[3]) if match else None


def is_all(request: Fields, partial: Fields, length: int | None) -> bool:
    """Whether a 206 of this length is as good as a 200. After If-Range it may lack fields."""
    span = partial.get(b"content-range", b"").lower()
    if not length or b"if-range" in request:
        return False
    return span == b"bytes 0-%d/%d" % (length - 1, length)


def as_whole(partial: Headers) -> Headers:
    return Headers(partial.without(_OF_ONE_MESSAGE))


def as_part(whole: Headers, part: range, length: int) -> Headers:
    span = b"bytes %d-%d/%d" % (part.start, part.stop - 1, length)
    return Headers([*whole.without(_OF_ONE_MESSAGE), (b"Content-Range", span)])


def _if_range_holds(request: Fields, response: Fields) -> bool:
    """Only a strong validator can join ranges."""
    if (condition := request.get(b"if-range")) is None:
        return True
    if condition.startswith(b'"'):
        return condition == response.get(b"etag")
    modified, date = parse_date(response.get(b"last-modified")), parse_date(response.get(b"date"))
    return bool(modified and date and modified == parse_date(condition) and modified < date)
