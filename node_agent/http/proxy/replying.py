"""Writing an answer to the client, as much of it as the request asked for."""

import json
import re
import secrets
from collections.abc import Callable
from urllib.parse import quote

from node_agent.http.cache.body import LARGEST_PIECE, StoredBody
from node_agent.http.proxy.tunnel import Tunnel
from node_agent.http.request.answer import UNSERVED, Answer
from node_agent.http.request.query import Query
from node_agent.http.rules import validation
from node_agent.http.rules.fields import Headers, encode_head
from node_agent.http.rules.storing import Objection
from node_agent.http.transport.exchange import Work
from node_agent.http.transport.stream import Broken, Stream

_OF_THE_BODY = frozenset((b"content-encoding", b"content-language", b"content-type"))
_KEPT_IN_416 = (b"age", b"date", b"etag", b"last-modified", b"set-cookie", b"via")
_TOKEN = re.compile(r"[A-Za-z*][A-Za-z0-9!#$%&'*+.^_`|~:/-]*")
# nginx's status for a client that left before its response began.
_LEFT = 499

# A query, its status, the level that served it, the whole body's length, the bytes sent, and the
# response's lifetime if it may be stored, or else why it may not.
OnReply = Callable[[Query, int, int, int | None, int, float | Objection | None], None]


class Replier:
    """`mark` is this process's name in Via and CDN-Loop. A tunnel may be quiet for `seconds`."""

    def __init__(self, name: str, seconds: float, on_reply: OnReply) -> None:
        self.mark = f"ttlnet-{secrets.token_hex(4)}".encode()
        self._via = b"1.1 %b (%b)" % (quote(name, "", errors="replace").encode(), self.mark)
        printable = quote(name, "".join(map(chr, range(32, 127))), errors="replace")
        self._name = (name if _TOKEN.fullmatch(name) else json.dumps(printable)).encode()
        self.hit_lines = b"Via: %b\r\nCache-Status: %b; hit; ttl=" % (self._via, self._name)
        self._seconds, self._on_reply = seconds, on_reply

    def abandoned(self, query: Query) -> None:
        self._on_reply(query, _LEFT, UNSERVED, None, 0, None)

    def reply(self, query: Query, answer: Answer) -> Work | None:
        """Returns the rest of the work, if the body cannot be written at once."""
        status, reason, headers, part = as_asked(query, answer)
        head = self._head(query, answer, status, reason, headers)
        if answer.tunnel:
            return self._tunnel(query, answer, head)
        length = answer.length if part is None else len(part)
        if status in (204, 304):
            length, part = None, range(0)
        elif query.request.method == b"HEAD":
            part = range(0)
        elif part is None and isinstance(answer.body, bytes):
            length, part = len(answer.body), range(len(answer.body))
        elif part is None and length is not None:
            part = range(length)
        if part is not None and not part:
            body = b""
        elif part and isinstance(answer.body, bytes) and len(part) <= LARGEST_PIECE:
            body = answer.body[part.start : part.stop]
        else:
            return self._stream(query, answer, status, head, part)
        answer.close()
        query.responder.respond(head, body, length)
        self._on_reply(query, status, answer.level, _size(answer), len(body), _verdict(answer))
        return None

    def _head(
        self, query: Query, answer: Answer, status: int, reason: bytes, headers: Headers
    ) -> bytes:
        lines, via, own = headers.lines, self._via, self._name + answer.parameters
        if earlier := headers.fields.get(b"via"):
            lines, via = headers.without((b"via",)), b"%b, %b" % (earlier, via)
        if answer.objection:
            own += b"; detail=%b" % answer.objection.encode()
        if answer.upstream_status:
            own = b"%b, %b" % (answer.upstream_status, own)
        if answer.by_a_fellow and earlier:
            via, own = earlier, answer.upstream_status
        head = encode_head(status, reason, lines) + b"Via: %b\r\nCache-Status: %b\r\n" % (via, own)
        if query.route.earlier:
            # The age as of the request's arrival, to which the asker adds its own wait.
            told = answer.level, query.time - answer.generated_at, answer.framed, answer.change
            head += b"Ttlnet-Answer: %d %.3f %d %b\r\n" % told
            seconds, credentials, longest = answer.provenance
            head += b"Ttlnet-Provenance: %g %r %b\r\n" % (seconds, longest, credentials)
        return head

    async def _stream(
        self, query: Query, answer: Answer, status: int, head: bytes, part: range | None
    ) -> None:
        """With no `part`, the body's length is unknown."""
        body = StoredBody(answer.body) if isinstance(answer.body, bytes) else answer.body
        responder = query.responder
        start = offset = part.start if part else 0
        try:
            responder.begin(head, len(part) if part else None)
            while (not part or offset < part.stop) and (piece := await body.read_at(offset)):
                piece = piece[: part.stop - offset] if part else piece
                offset += len(piece)
                await responder.send(piece)
            if part and offset < part.stop:
                raise Broken("ended before its length")
            await responder.send(b"")
            answer.length = answer.length or offset
        except Broken:
            answer.level = UNSERVED
            raise
        finally:
            body.close()
            size, sent = _size(answer), offset - start
            self._on_reply(query, status, answer.level, size, sent, _verdict(answer))

    async def _tunnel(self, query: Query, answer: Answer, head: bytes) -> None:
        assert answer.tunnel and isinstance(answer.body, Stream)
        tunnel = Tunnel(query.responder, answer.tunnel, self._seconds)
        try:
            await tunnel.run(head, answer.body)
        finally:
            answer.close()
            self._on_reply(query, answer.status, answer.level, None, tunnel.sent, None)


def _verdict(answer: Answer) -> float | Objection | None:
    return answer.objection if answer.lifetime is None else answer.lifetime


def _size(answer: Answer) -> int | None:
    return None if answer.status in (206, 304) else answer.length


def as_asked(query: Query, answer: Answer) -> tuple[int, bytes, Headers, range | None]:
    """The answer under the request's conditions and range, and which bytes of it to send."""
    request, headers, length = query.fields, answer.headers, answer.length
    if answer.whole and not query.plain and answer.status < 300:
        # The origin has just called it new, and two bodies can have one date.
        comparable = not answer.changed or b"if-none-match" in request
        if comparable and validation.is_unchanged(request, headers.fields):
            return 304, b"Not Modified", Headers(headers.without(_OF_THE_BODY)), None
        if answer.status == 200 and length and query.request.method == b"GET":
            part = validation.range_of(request, headers.fields, length)
            if part:
                return 206, b"Partial Content", validation.as_part(headers, part, length), part
            if part is not None:
                lines = [line for line in headers.lines if line[0].lower() in _KEPT_IN_416]
                lines.append((b"Content-Range", b"bytes */%d" % length))
                return 416, b"Range Not Satisfiable", Headers(lines), range(0)
    return answer.status, answer.reason, headers, None
