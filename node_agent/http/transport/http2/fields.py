"""Between HTTP/2's lists of fields and the requests and heads that the proxy knows.

nghttp2 has by now refused every byte that HTTP/1's parser refuses in a method, a target or a field,
and the fields that frame an HTTP/1 message. It also holds a body to its Content-Length.
"""

from collections.abc import Sequence
from itertools import chain
from typing import cast

from node_agent.http.rules.fields import Headers, Line
from node_agent.http.rules.key import LONGEST_TARGET
from node_agent.http.transport.exchange import Refusal, Request


def request_of(received: Sequence[Line], header_bytes: int) -> Request:
    """Raises Refusal."""
    fields = dict(received)
    method, target, authority = fields[b":method"], fields.get(b":path"), fields.get(b":authority")
    if target is None:
        # Only CONNECT has none.
        target, lines = fields[b":authority"], list(received[2:])
    elif target.startswith(b"/") or target == b"*":
        lines = list(received[3 if authority is None else 4 :])
    else:
        raise Refusal(400, "expected a :path that begins with /")
    if len(target) > LONGEST_TARGET:
        raise Refusal(414, f"the URL is over {LONGEST_TARGET:,} bytes")
    # As it will be passed on, with a colon, a space and a line's end for each field.
    if sum(map(len, chain.from_iterable(received))) + 4 * len(received) > header_bytes:
        raise Refusal(431, f"the headers are over {header_bytes:,} bytes")
    if authority is not None:
        if b"host" not in fields:
            lines.append((b"host", authority))
        elif fields[b"host"].lower() != authority.lower():
            raise Refusal(400, "Host and :authority differ")
    if len(fields) < len(received) and b"cookie" in fields:
        crumbs = [value for name, value in lines if name == b"cookie"]
        lines = [line for line in lines if line[0] != b"cookie"]
        lines.append((b"cookie", b"; ".join(crumbs)))
    return Request(method, target, Headers(lines), True)


def fields_of(head: bytes, length: int | None) -> list[Line]:
    """nghttp2 puts the names in lower case, and takes any pair for a field."""
    fields = cast("list[Line]", [line.split(b": ", 1) for line in head.split(b"\r\n")[:-1]])
    fields[0] = b":status", head[9:12]
    if length is not None:
        fields.append((b"content-length", b"%d" % length))
    return fields
