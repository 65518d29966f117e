"""An origin behind a line of caches, as its users see it."""

import random
import re

from tests.http.by_hand import ManualOrigin, Visit, soon
from tests.http.wire import FRESH, ask, response

FILM = random.Random(0).randbytes(300_000)
OLD = {"Last-Modified": "Tue, 05 Mar 2019 10:00:00 GMT"}
EVENTS = {"Content-Type": "text/event-stream", "Transfer-Encoding": "chunked"}


def file_server(body=FILM, headers=FRESH):
    def reply(request):
        if not request["Range"]:
            return response(body, headers)
        first, last = re.fullmatch(r"bytes=(\d+)-(\d*)", request["Range"]).groups()
        first, last = int(first), int(last or len(body) - 1)
        part = {"Content-Range": f"bytes {first}-{last}/{len(body)}"}
        return response(body[first : last + 1], headers | part, 206)

    return reply


class Site:
    def __init__(self, lab, path):
        self.lab, self.path, self.visits = lab, path, []

    async def new_origin(self, tls=None):
        self.origin = self.lab.origin = await ManualOrigin().start(tls)
        self.lab.stack.push_async_callback(self.origin.stop)

    async def start(self, processes=False, **options):
        if processes:
            self.lab.configure(self.path, **options)
        self.edge = await (self.lab.launch() if processes else self.lab.start(self.path, **options))

    async def ask(self, headers=None, target="/x", **more):
        return await ask(self.edge, target, headers, **more)

    async def visit(self, headers=None, target="/x", **more):
        self.visits.append(await Visit.open(self.edge, target, headers or {}, **more))
        return self.visits[-1]

    async def call(self, headers=None, target="/x", **more):
        """Both ends of a request that has reached the origin, and is not yet answered."""
        visit = await self.visit({"By-Hand": "1"} | (headers or {}), target, **more)
        return visit, await soon(self.origin.calls.get())

    async def join(self, headers=None, **more):
        """A visit that the edge has received."""
        before = (await self.lab.status("a")).received
        visit = await self.visit(headers, **more)
        await self.lab.until("a", lambda status: status.received > before)
        return visit

    async def each(self, gauge):
        return [getattr(await self.lab.status(name), gauge) for name in self.path]
