"""Between HTTP/2's lists of fields and the requests and heads that the proxy knows.

nghttp2 has by now refused every byte that HTTP/1's parser refuses in a method, a target or a field,
and the fields that frame an HTTP/1 message. It also holds a body to its Content-Length.
"""

from collections.abc import Sequence

from node_agent.http.rules.fields import Fields, Headers, Line, encode_lines
from node_agent.http.rules.key import LONGEST_TARGET
from node_agent.http.rules.memo import Memo
from node_agent.http.transport.exchange import Refusal, Request


def request_of(received: Sequence[Line], header_bytes: int) -> Request:
    """Raises Refusal."""
    others, path = list(received), b""
    for index, (name, value) in enumerate(received):
        if name == b":path":
            path = value
            del others[index]
            break
    if path and not (path.startswith(b"/") or path == b"*"):
        raise Refusal(400, "expected a :path that begins with /")
    if len(path) > LONGEST_TARGET:
        raise Refusal(414, f"the URL is over {LONGEST_TARGET:,} bytes")
    text = encode_lines(others)
    if len(text) + len(b":path: \r\n") + len(path) > header_bytes:
        raise Refusal(431, f"the headers are over {header_bytes:,} bytes")
    pseudo, headers = _HEADERS[text]
    # Only CONNECT has no path.
    return Request(pseudo[b":method"], path or pseudo[b":authority"], headers, True)


def fields_of(head: bytes, length: int | None) -> list[Line]:
    """nghttp2 puts the names in lower case."""
    fields = list(map(_LINES.__getitem__, head[:-2].split(b"\r\n")))
    fields[0] = b":status", head[9:12]
    if length is not None:
        fields.append((b"content-length", b"%d" % length))
    return fields


def _line(text: bytes) -> Line:
    name, _, value = text.partition(b": ")
    return name, value


def _headers(text: bytes) -> tuple[Fields, Headers]:
    """The pseudo-fields, and the others as HTTP/1 would have them."""
    every = [_line(line) for line in text[:-2].split(b"\r\n")]
    pseudo = {name: value for name, value in every if name.startswith(b":")}
    lines = [line for line in every[len(pseudo) :] if line[0] != b"cookie"]
    if crumbs := [value for name, value in every if name == b"cookie"]:
        lines.append((b"cookie", b"; ".join(crumbs)))
    if (authority := pseudo.get(b":authority")) is not None:
        if (host := dict(lines).get(b"host")) is None:
            lines.append((b"host", authority))
        elif host.lower() != authority.lower():
            raise Refusal(400, "Host and :authority differ")
    return pseudo, Headers(lines)


# As in HTTP/1, most requests differ from an earlier one only in their path.
_LINES, _HEADERS = Memo(_line, 500_000), Memo(_headers, 250_000)
