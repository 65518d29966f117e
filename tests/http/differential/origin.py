"""Serves a random site with random framing, pauses and cuts, and records every exchange."""

import asyncio
import random
import time
import zlib
from collections import Counter
from dataclasses import dataclass, field

from tests.http.by_hand import CHUNKED, LAST_CHUNK, End, chunk, head
from tests.http.differential.content import SAFE, Reply, Resource, evaluate, select
from tests.http.wire import Origin, read_body, read_head


@dataclass
class Served:
    """One exchange at the origin. `cut` is when it was broken off, if it was."""

    serial: int
    time: float
    method: str
    resource: Resource
    asked: dict
    upload: bytes = field(repr=False)
    version: int
    reply: Reply
    framing: str
    cut: float | None = None


class RandomOrigin(Origin):
    """`busy` counts the responses under way. While `calm`, nothing changes or goes wrong."""

    def __init__(self, site, seed):
        super().__init__()
        self.site, self.seed = {each.target: each for each in site}, seed
        self.versions, self.served, self.busy, self.calm = Counter(), [], 0, False

    async def _exchange(self, reader, writer):
        request = await read_head(reader)
        request.body = await read_body(reader, request)
        draw = random.Random(f"{self.seed} {request['X-Request']}")
        served = self._answer(request, draw)
        self.busy += 1
        try:
            return await self._send(served, End(reader, writer), draw)
        finally:
            self.busy -= 1

    def _answer(self, request, draw):
        method, resource, asked = request.start[0], self.site[request.target], request.headers
        if method not in SAFE or (draw.random() < 0.1 and not self.calm):
            self.versions[resource] += 1
        version, serial = self.versions[resource], len(self.served)
        if method in ("GET", "HEAD"):
            reply = evaluate(select(resource, version, asked), method, asked, resource.ranges)
        else:
            reply = Reply(200, {}, b"%d" % zlib.crc32(request.body))
        reply.fields["x-serial"] = str(serial)
        if resource.policy.sets_cookie:
            reply.fields["set-cookie"] = f"for={asked['x-request']}"
        framing = (
            "length" if self.calm else draw.choice(["length"] * 3 + ["chunks"] * 2 + ["close"])
        )
        if resource.endless and method == "GET" and reply.status == 200:
            framing = "endless"
        now = time.monotonic()
        self.served.append(
            Served(serial, now, method, resource, asked, request.body, version, reply, framing)
        )
        return self.served[-1]

    async def _send(self, served, end, draw):
        """Says whether the connection serves another request."""
        closes = served.framing == "close" or draw.random() < 0.15
        wire = _on_the_wire(served, closes, draw)
        cut = draw.random() < 0.06 and not self.calm and served.framing != "endless"
        if cut:
            wire = wire[: draw.choice([0, draw.randrange(len(wire)), len(wire) - 1])]
        stops = sorted(draw.randint(0, len(wire)) for _ in range(draw.randrange(4)))
        for start, stop in zip([0, *stops], [*stops, len(wire)], strict=True):
            await asyncio.sleep(draw.choice([0, 0, 0.002, 0.02]))
            end.send(wire[start:stop])
            await end.writer.drain()
        if cut:
            served.cut = time.monotonic()
            # Without TLS or a length, only a reset can be told from the body's end.
            plain = served.framing == "close" and self.url.startswith("http:")
            (end.reset if plain or draw.random() < 0.5 else end.cut)()
        elif served.framing == "endless":
            await end.reader.read()
        return not (cut or closes or served.framing == "endless")


def _on_the_wire(served, closes, draw):
    reply, fields = served.reply, {"Connection": "close" if closes else None}
    body = reply.body
    if served.framing == "length" and reply.status != 304:
        fields["Content-Length"] = len(body)
    elif served.framing != "close" and reply.status != 304:
        fields |= CHUNKED
        step = draw.choice([1000, 16_384, 10**6])
        body = b"".join(chunk(body[at : at + step]) for at in range(0, len(body), step))
        body += b"" if served.framing == "endless" else LAST_CHUNK
    return head(reply.fields | fields, reply.status) + (b"" if served.method == "HEAD" else body)
