"""When a body may be kept in parts (RFC 9111, section 3.4), and whether a part belongs to it."""

import re

from node_agent.http.rules.fields import Fields, members, parse_date

SLICE = 2**20
_CONTENT_RANGE = re.compile(rb"bytes (\d{1,18})-(\d{1,18})/(\d{1,18})", re.IGNORECASE)


def version_of(response: Fields) -> bytes | None:
    """Its strong validator, and its coding, since some servers give all codings one."""
    validator = response.get(b"etag")
    if validator is None:
        modified = parse_date(validator := response.get(b"last-modified", b""))
        date = parse_date(response.get(b"date"))
        # A body can change twice within the second that its date names.
        if not (modified and date and modified + 1 < date):
            return None
    elif not validator.startswith(b'"'):
        return None
    return b"%b %b" % (validator, response.get(b"content-encoding", b""))


def takes_ranges(status: int, response: Fields) -> bool:
    return status == 206 or (
        status == 200 and b"bytes" in members(response.get(b"accept-ranges", b""))
    )


def span_of(status: int, response: Fields, length: int | None) -> tuple[range, int] | None:
    """Which bytes a response of this length has, and the whole's length."""
    if status == 200 and length is not None:
        return range(length), length
    if status == 206 and (match := _CONTENT_RANGE.fullmatch(response.get(b"content-range", b""))):
        first, last, whole = map(int, match.groups())
        if first <= last < whole and length in (None, last + 1 - first):
            return range(first, last + 1), whole
    return None


def slice_at(index: int, length: int) -> range:
    return range(index * SLICE, min((index + 1) * SLICE, length))
