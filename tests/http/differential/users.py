"""Random requests, and the clients that send them.

A client is made from a URL and a TLS context. It has `async exchange(Request) -> Answer` and
`close()`, and serves one user, who waits for each answer.
"""

import asyncio
import http.client
import io
import socket
import time
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from tests.http.differential.content import Resource, date_of, select
from tests.http.wire2 import Client, Reset


@dataclass(frozen=True)
class Request:
    """Its user rests for `pause` seconds for each 64 kB, and goes after `leaves_after` bytes.

    At -1, the user does not even wait for the head.
    """

    method: str
    resource: Resource
    fields: dict
    upload: bytes = field(default=b"", repr=False)
    chunked: bool = False
    pause: float = 0
    leaves_after: int | None = None


@dataclass
class Answer:
    """`end` is "whole", "cut", "left" or "silent". With no head, there is no `status`."""

    asked_at: float
    ended_at: float = 0
    status: int | None = None
    fields: dict = field(default_factory=dict)
    body: bytes = field(default=b"", repr=False)
    end: str = "cut"


def draw_request(draw, resource, name):
    def sometimes(chance, *choices):
        return draw.choice(choices) if draw.random() < chance else None

    method = sometimes(0.08, "POST", "PUT", "DELETE", "OPTIONS", "LABEL") or "GET"
    method = sometimes(0.07, "HEAD") or method
    fields = {
        "x-request": name,
        "host": sometimes(0.15, "site.test") or "site.test:8080",
        "cookie": sometimes(0.7 if resource.policy.personal else 0.2, "u=ann", "u=bob"),
        "authorization": sometimes(0.05, "Basic YTpi"),
        "accept-encoding": sometimes(0.7, "gzip", "gzip", "gzip, br", "identity", "gzip;q=0"),
        "accept-language": sometimes(0.4, "de", "en"),
        "cache-control": sometimes(0.12, "no-cache", "max-age=0", "no-store", "only-if-cached"),
    }
    if method in ("GET", "HEAD") and not resource.endless:
        version = draw.randrange(4)
        known = select(resource, version, {k: v for k, v in fields.items() if v})
        etag, date = known.fields.get("etag", '"none"'), date_of(version)
        at, more = draw.randint(0, resource.size + 1), draw.randint(1, resource.size + 1)
        spans = "0-", "0-", f"{at}-", f"{at}-{at + more}", f"-{more}", "0-0", "0-0,2-3"
        span = sometimes(0.3, *spans)
        fields |= {
            "range": span and f"bytes={span}",
            "if-range": span and sometimes(0.25, etag, date),
            "if-none-match": sometimes(0.15, etag, etag, f'"other", {etag}', "*"),
            "if-modified-since": sometimes(0.1, date),
            "if-match": sometimes(0.03, etag),
        }
    size = draw.choice([0, 10, 200_000]) if method in ("POST", "PUT", "LABEL") else 0
    leaves = 1 if resource.endless and method == "GET" else 0.1
    return Request(
        method,
        resource,
        {key: value for key, value in fields.items() if value},
        upload=draw.randbytes(size),
        chunked=bool(size) and draw.random() < 0.5,
        pause=sometimes(0.15, 0.002, 0.01) or 0,
        leaves_after=sometimes(leaves, -1, 0, resource.size // 2, resource.size),
    )


class Http1Client:
    """The standard library's client, in a thread. It keeps its connection where it may."""

    def __init__(self, url, tls):
        self._url, self._tls, self._link = urlsplit(url), tls, None

    async def exchange(self, request):
        answer = Answer(time.monotonic())
        try:
            await asyncio.to_thread(self._exchange, request, answer)
        except TimeoutError:
            answer.end = "silent"
        except (OSError, http.client.IncompleteRead):
            answer.end = "cut"
        answer.ended_at = time.monotonic()
        if answer.end != "whole":
            self.close()
        return answer

    def close(self):
        if self._link:
            self._link.close()
            self._link = None

    def _connect(self):
        address = self._url.hostname, self._url.port
        self._link = http.client.HTTPConnection(*address)
        link = socket.create_connection(address, timeout=20)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._url.scheme == "https":
            link = self._tls.wrap_socket(
                link, server_hostname=address[0], suppress_ragged_eofs=False
            )
        self._link.sock = link

    def _exchange(self, request, answer):
        if not (self._link and self._link.sock):
            self._connect()
        link, fields, upload = self._link, dict(request.fields), request.upload
        link.putrequest(request.method, request.resource.target, True, True)
        if upload:
            chunks = {"transfer-encoding": "chunked"}
            fields |= chunks if request.chunked else {"content-length": len(upload)}
        for name, value in fields.items():
            link.putheader(name, value)
        link.endheaders(upload or None, encode_chunked=request.chunked)
        if request.leaves_after == -1:
            answer.end = "left"
            return
        link.response_class = _Response
        with link.getresponse() as response:
            answer.status = response.status
            for name in response.headers:
                answer.fields[name.lower()] = response.getheader(name)
            answer.end = _read(response, request, answer)


class Http2Client:
    """It keeps one connection throughout, and leaves a response by resetting its stream."""

    def __init__(self, url, _):
        self._url, self._link = urlsplit(url), None

    async def exchange(self, request):
        answer = Answer(time.monotonic())
        self._link = self._link or await Client().open((self._url.hostname, self._url.port))
        fields, upload = dict(request.fields), request.upload
        if upload and not request.chunked:
            fields["content-length"] = len(upload)
        stream = self._link.start(request.resource.target, fields, request.method, not upload)
        try:
            await stream.upload(upload, end=bool(upload))
            answer.end = await self._read(stream, request, answer)
        except TimeoutError:
            answer.end = "silent"
        except Reset as reset:
            assert reset.code == 2 and not self._link.goaways, "more than a stream was cut"
        answer.ended_at = time.monotonic()
        stream.reset()
        return answer

    def close(self):
        if self._link:
            self._link.close()

    async def _read(self, stream, request, answer):
        if request.leaves_after == -1:
            return "left"
        head = await stream.head()
        answer.status, answer.fields = head.status, head.headers
        while request.leaves_after is None or len(answer.body) < request.leaves_after:
            if not (piece := await stream.piece()):
                return "whole"
            answer.body += piece
            await asyncio.sleep(request.pause * len(piece) / 65_536)
        return "left"


class _Response(http.client.HTTPResponse):
    """The standard library takes the end of the connection for the end of a head, or of chunks."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.fp = _WholeLines(self.fp.detach())


class _WholeLines(io.BufferedReader):
    def readline(self, size=-1):
        if not (line := super().readline(size)).endswith(b"\n"):
            raise http.client.IncompleteRead(line)
        return line


def _read(response, request, answer):
    pieces, size = [], 0
    try:
        while request.leaves_after is None or size < request.leaves_after:
            if not (piece := response.read1(65_536)):
                return "cut" if response.length else "whole"
            pieces.append(piece)
            size += len(piece)
            time.sleep(request.pause * len(piece) / 65_536)
        return "left"
    finally:
        answer.body = b"".join(pieces)
