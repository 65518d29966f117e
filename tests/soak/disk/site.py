"""An origin with small, large and sliced bodies, each of which shows its version all along."""

import re
from collections import Counter
from functools import lru_cache

from node_agent.http.rules.slicing import SLICE
from tests.http.wire import FRESH, response

CONTENTS, LARGEST_BODY = 24, 1_500_000
# One is read from disk block by block, and two are sliced.
_LARGE = {2: 1_300_000, 1: 2 * SLICE + 1000, 7: 3 * SLICE}
_SMALL = [300, 5000, 40_000, 300_000, 5000]


def target_of(content):
    return f"/{content % 4}/{content}" + ("?q=1" if content % 5 == 0 else "")


def tag_of(content):
    return f"t{content % 7}"


def size_of(content):
    return _LARGE.get(content) or _SMALL[content % len(_SMALL)]


def varies(content):
    return content % 6 == 3


@lru_cache(maxsize=64)
def body_of(content, version, tongue):
    """Its period is odd, so a block or a slice in the wrong place shows."""
    words = f"{content} {version} {tongue if varies(content) else '-'};".ljust(31).encode()
    return (words * (size_of(content) // 31 + 1))[: size_of(content)]


class Site:
    """A POST makes a new version. A third of the contents are stale at once, and so validated."""

    def __init__(self):
        self.versions = Counter()

    def reply(self, request):
        content = int(re.search(r"/\d+/(\d+)", request.target)[1])
        if request.start[0] == "POST":
            self.versions[content] += 1
            return response("", {"Version": self.versions[content]})
        version = self.versions[content]
        body, etag = body_of(content, version, request["Tongue"]), f'"{content} {version}"'
        headers = FRESH | {
            "ETag": etag,
            "Version": version,
            "Accept-Ranges": "bytes",
            "Cache-Tag": tag_of(content),
            "Vary": "Tongue" if varies(content) else None,
            "Age": 700 if content % 3 == 1 and content > 1 else None,
        }
        if request["If-None-Match"] == etag:
            return response("", headers, 304)
        if span := re.fullmatch(r"bytes=(\d+)-(\d+)", request["Range"] or ""):
            first, last = int(span[1]), min(int(span[2]), len(body) - 1)
            headers["Content-Range"] = f"bytes {first}-{last}/{len(body)}"
            return response(body[first : last + 1], headers, 206)
        return response(body, headers)
