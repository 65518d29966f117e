"""From a client's bytes to HTTP/1 requests (RFC 9112), within the limits on their size.

llhttp, which reads responses, refuses requests that origins accept: a method that it does not
list, or UTF-8 in a URL. Every request is framed anew before it is passed on.
"""

import re
import sys
from collections.abc import Callable

from node_agent.http.rules.fields import Headers, Line
from node_agent.http.rules.key import LONGEST_TARGET
from node_agent.http.rules.memo import Memo
from node_agent.http.transport.exchange import Refusal, Request
from node_agent.http.transport.stream import Broken, Stream

_TOKEN = rb"[-!#$%&'*+.^_`|~0-9A-Za-z]"
_TEXT = rb"[\t -~\x80-\xff]"
_REQUEST_LINE = re.compile(rb"(?:\r\n)*+(%b++) ([!-~\x80-\xff]++) HTTP/(\d\.\d)\r\n" % _TOKEN)
_USUAL_LINE = re.compile(rb"GET ([!-~]++) HTTP/1\.1\r\n")
_FIELD = re.compile(rb"(%b++):[ \t]*+(%b*+)" % (_TOKEN, _TEXT))
# What no head can begin with or hold, so that there is no need to wait for its end.
_HOPELESS = re.compile(rb"\A[\r\n]*+(?!%b|\Z)|(?<!\r)\n" % _TOKEN)
_CHUNK = re.compile(rb"\r\n([0-9A-Fa-f]{1,15})[ \t]*(?:;%b*)?\r\n" % _TEXT)
NewBody = Callable[[int | None], Stream]


def _line(text: bytes) -> tuple[Line, bytes]:
    """With its name in lower case."""
    if not (field := _FIELD.fullmatch(text)):
        raise Refusal(400, "a header line is not NAME: VALUE")
    return (field[1], field[2].rstrip(b" \t")), field[1].lower()


def _headers(text: bytes) -> Headers:
    if not text:
        return Headers([])
    lines, names = zip(*map(_LINES.__getitem__, text[:-2].split(b"\r\n")), strict=True)
    return Headers(list(lines), list(names))


# A browser sends the same headers for each image of a page, and many browsers the same lines.
_LINES, _HEADERS = Memo(_line, 1_000_000), Memo(_headers, 250_000)


class RequestParser:
    """It reads a request only when asked for one. `body` is the one that is still arriving."""

    def __init__(self, header_bytes: int) -> None:
        self.body: Stream | None = None
        self._limit = header_bytes
        self._usual = min(header_bytes, LONGEST_TARGET)
        self._data, self._at = b"", 0
        # The bytes left of the body, or of its present chunk.
        self._left = 0

    @property
    def waiting(self) -> int:
        """Bytes that have come, and are not yet part of a request."""
        return len(self._data) - self._at

    def feed(self, data: bytes) -> None:
        self._data, self._at = self._data[self._at :] + data, 0
        if self.body:
            try:
                self._read_body(self.body)
            except Refusal as refusal:
                self.body.fail(Broken(str(refusal)))

    def lone_request(self, data: bytes) -> Request | None:
        """The usual case, with less work: nothing is waiting, and this is a GET like one before."""
        if self._at < len(self._data) or self.body or len(data) > self._usual:
            return None
        if (line := _USUAL_LINE.match(data)) and (headers := _HEADERS.get(data[line.end() : -2])):
            fields = headers.fields
            framed = b"content-length" in fields or b"transfer-encoding" in fields
            if not framed and data.endswith(b"\r\n\r\n"):
                return Request(b"GET", line[1], headers, True)
        return None

    def next_request(self, new_body: NewBody) -> Request | None:
        """None until its head is whole. Raises Refusal."""
        data, start = self._data, self._at
        if start == len(data):
            return None
        line = _REQUEST_LINE.match(data, start)
        end = data.find(b"\r\n\r\n", line.end() - 2 if line else start) + 2
        if not line or end == 1:
            self._check_unfinished(has_line=bool(line))
            return None
        method, target, version = line.groups()
        if end - start > self._limit or len(target) > LONGEST_TARGET:
            raise self._too_large()
        headers = _HEADERS[data[line.end() : end]]
        if version != b"1.1" and version != b"1.0":
            raise Refusal(505, "only HTTP/1.1 and 1.0 are spoken here")
        request = Request(method, target, headers, version == b"1.1")
        self._at, fields = end + 2, headers.fields
        if b"content-length" in fields or b"transfer-encoding" in fields:
            self._begin_body(request, new_body)
        return request

    def tunnel(self, body: Stream) -> Stream:
        """All that follows is that body."""
        self.body, self._left = body, sys.maxsize
        self._read_body(body)
        return body

    def _check_unfinished(self, has_line: bool) -> None:
        self._data, self._at = self._data[self._at :].lstrip(b"\r\n"), 0
        if _HOPELESS.search(self._data) or (not has_line and b"\n" in self._data):
            raise Refusal(400, "expected METHOD TARGET HTTP/1.1, and lines that end with CR LF")
        if self.waiting > self._limit:
            raise self._too_large()

    def _too_large(self) -> Refusal:
        words = self._data[self._at :].partition(b"\n")[0].split(b" ")
        if max(map(len, words)) > LONGEST_TARGET:
            return Refusal(414, f"the URL is over {LONGEST_TARGET:,} bytes")
        return Refusal(431, f"the headers are over {self._limit:,} bytes")

    def _begin_body(self, request: Request, new_body: NewBody) -> None:
        fields = request.headers.fields
        length, coding = fields.get(b"content-length"), fields.get(b"transfer-encoding")
        if coding is None and length and length.isdigit() and len(length) < 19:
            self._left = int(length)
            self.body = new_body(self._left) if self._left else None
        elif length is None and request.modern and coding and coding.lower() == b"chunked":
            self.body = new_body(None)
            # The first chunk then follows a line's end, as the others do.
            self._at -= 2
        else:
            raise Refusal(400, "a body has either one Content-Length or the chunked coding")
        request.body = self.body
        if self.body:
            self._read_body(self.body)

    def _read_body(self, body: Stream) -> None:
        while self.body and self.waiting and (self._left or self._begin_chunk()):
            piece = self._data[self._at : self._at + self._left]
            self._at += len(piece)
            self._left -= len(piece)
            body.feed(piece)
            if not self._left and body.length:
                self.body = None
        if not self.body:
            body.finish()

    def _begin_chunk(self) -> bool:
        """False if more must come first, or if the body has ended. Trailers are dropped."""
        if size := _CHUNK.match(self._data, self._at):
            if left := int(size[1], 16):
                self._left, self._at = left, size.end()
                return True
            if (end := self._data.find(b"\r\n\r\n", size.end() - 2)) >= 0:
                self.body, self._at = None, end + 4
                return False
        if self.waiting > self._limit or (not size and self._data.find(b"\n", self._at + 2) >= 0):
            raise Refusal(400, "a chunk is malformed")
        return False
