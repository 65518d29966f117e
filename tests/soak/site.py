"""An origin whose every body says what it is: its content, its version, and whom it is for."""

import asyncio
from collections import Counter

from tests.http.wire import FRESH, encode

CONTENTS = 24
# URLs that begin so are event streams, which say hello and no more.
QUIET = "/quiet/"
_HEADERS = [
    FRESH,
    FRESH,
    FRESH | {"Vary": "Tongue"},
    {"Cache-Control": "max-age=1, stale-while-revalidate=600"},
    FRESH,
    {"Cache-Control": "private, max-age=600"},
    FRESH | {"Set-Cookie": "user"},
]
_REPEATS = [20, 300, 1500]


def target_of(content):
    return f"/{content % 4}/{content}"


def is_personal(content):
    headers = _HEADERS[content % len(_HEADERS)]
    return "Set-Cookie" in headers or "private" in headers["Cache-Control"]


def _words(content, version, request):
    tongue = request["Tongue"] if "Vary" in _HEADERS[content % len(_HEADERS)] else "-"
    return f"{content} {version} {tongue} {request['User'] if is_personal(content) else '-'};"


def body_of(content, version, request):
    return (_words(content, version, request) * _REPEATS[content % len(_REPEATS)]).encode()


class Site:
    """A POST makes a new version. Answers are slow, so that faults find some under way."""

    def __init__(self, draw):
        self.versions, self._draw = Counter(), draw

    async def reply(self, request):
        if request.target.startswith(QUIET):
            headers = {"Content-Type": "text/event-stream", "Transfer-Encoding": "chunked"}
            yield encode("HTTP/1.1 200 OK", headers) + b"5\r\nhello\r\n"
            return
        content = int(request.target.rpartition("/")[2])
        self.versions[content] += request.start[0] == "POST"
        version = self.versions[content]
        body, headers = body_of(content, version, request), _HEADERS[content % len(_HEADERS)]
        headers = headers | {"ETag": f'"{_words(content, version, request)}"'}
        await asyncio.sleep(self._draw.choice([0, 0, 0.02, 0.3]))
        if request.start[0] == "POST":
            yield encode("HTTP/1.1 204 Changed", {"Version": version})
        elif request["If-None-Match"] == headers["ETag"]:
            yield encode("HTTP/1.1 304 Same", headers)
        else:
            yield encode("HTTP/1.1 200 OK", headers | {"Content-Length": len(body)}) + body[:50]
            await asyncio.sleep(self._draw.choice([0, 0, 0.1]))
            yield body[50:]
