"""`ttlnet load`: sends a scenario's requests or a trace to the edges, and checks every body."""

import asyncio
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from time import monotonic
from typing import Any
from urllib.parse import quote

import http_sf

from node_agent.http.config import Origin
from orchestrator.control.inputs import Progress, Requests
from orchestrator.serve.routes import edges_of
from orchestrator.serve.traffic.client import Client, Unanswered
from orchestrator.serve.traffic.origin import content_blocks
from orchestrator.serve.traffic.report import LoadReport
from orchestrator.serve.traffic.requests import Request, http_requests
from ttlnet.errors import InputError, RunError, quoted, suggestion

_SILENCE_SECONDS = 60
# If none of the first so many is right, the rest will not be either.
_HOPELESS = 20
_ASCII = "".join(map(chr, range(32, 127)))


class Checksum:
    """Of a body that comes in parts."""

    def __init__(self) -> None:
        self.length = self.crc = 0

    def add(self, part: bytes) -> None:
        self.length += len(part)
        self.crc = zlib.crc32(part, self.crc)


@lru_cache(4096)
def answerer(cache_status: bytes) -> str | None:
    """The cache nearest the user that had the response, or joined a fetch of it."""
    with suppress(ValueError, TypeError):
        members: Any = http_sf.parse(cache_status, tltype="list")
        for name, parameters in reversed(members):
            if parameters.get("hit") or parameters.get("collapsed"):
                return str(name)
    return None


@dataclass
class Load:
    """`origin` is the user's own, whose answers are then the right ones.

    With a `speed`, latency runs from when a request was due, so that a queue here counts too.
    The certificates of `local` edges, which `serve` runs on this machine, are not checked.
    """

    edges: Mapping[str, Origin]
    connections: int = 1
    speed: float | None = None
    host: str | None = None
    origin: Origin | None = None
    report: LoadReport = field(default_factory=LoadReport)
    local: bool = False

    async def send(self, source: Requests, default_size: int, progress: Progress) -> None:
        """`report` holds what was done so far, should this be cancelled."""
        for stage in source.stages:
            firsts = (stage.network.path(demand)[0] for demand in stage.network.flows)
            for edge in (e for first in firsts for e in edges_of(stage.network.scenario, first)):
                if edge not in self.edges:
                    raise InputError(
                        f"the scenario's edge {quoted(edge)} is not among the edges to send to"
                        f"{suggestion(edge, self.edges)}"
                    )
        requests = http_requests(source, None if self.origin else default_size)
        self._right: dict[tuple[str | None, str], tuple[int, int, int]] = {}
        # A header holds only ASCII, so the agents escape the rest of a name.
        caches = source.stages[0].network.scenario.caches
        self._names: dict[str | None, str] = {quote(c, _ASCII, errors="replace"): c for c in caches}
        self._began = monotonic()
        workers = [
            asyncio.create_task(self._work(requests, source.workload.warmup))
            for _ in range(self.connections)
        ]
        try:
            while busy := [worker for worker in workers if not worker.done() or worker.result()]:
                progress("load", self.report.so_far(source.workload.requests))
                await asyncio.wait(busy, timeout=0.5, return_when=asyncio.FIRST_EXCEPTION)
        finally:
            self.report.seconds = monotonic() - self._began
            for worker in workers:
                worker.cancel()
            await asyncio.gather(*workers, return_exceptions=True)

    async def _work(self, requests: Iterator[Request], warmup: int) -> None:
        with ExitStack() as stack:

            def client(server: Origin, name: str | None = None, trusted: bool = False) -> Client:
                return stack.enter_context(closing(Client(server, _SILENCE_SECONDS, name, trusted)))

            edges = {edge: client(url, self.host, self.local) for edge, url in self.edges.items()}
            origin = self.origin and client(self.origin)
            # The port is in the key, and the edges stand for one site.
            site = next(iter(self.edges.values())).authority
            for request in requests:
                began = None if self.speed is None else await self._due(request.time / self.speed)
                body, host = Checksum(), self.host or request.host or site
                began = began or monotonic()
                try:
                    response = await edges[request.edge].get(request.target, body.add, host)
                    seconds = monotonic() - began
                    status, *checksum = await self._right_answer(request, host, origin)
                except Unanswered as error:
                    self._fail(request, str(error))
                    continue
                if response.status != status:
                    self._fail(request, f"status {response.status}, not {status}")
                elif [body.length, body.crc] != checksum:
                    self._fail(request, "wrong body")
                else:
                    self.report.sent += 1
                    self.report.origin_errors += status >= 400
                    if request.number >= warmup:
                        cache = answerer(response.headers.get(b"cache-status", b""))
                        self.report.count(
                            self._names.get(cache, cache), request.edge, body.length, seconds
                        )

    async def _due(self, seconds: float) -> float:
        """When a request that is late was due. A timer's own lateness is not the caches' doing."""
        if (early := self._began + seconds - monotonic()) <= 0:
            return self._began + seconds
        await asyncio.sleep(early)
        return monotonic()

    async def _right_answer(
        self, request: Request, host: str | None, origin: Client | None
    ) -> tuple[int, int, int]:
        if known := self._right.get(key := (host, request.target)):
            return known
        body, status = Checksum(), 200
        if origin:
            try:
                # As the agents do, call a hosted site by its own name.
                host = None if self.origin and self.origin.is_a_site else host
                status = (await origin.get(request.target, body.add, host)).status
            except Unanswered as error:
                raise Unanswered(f"--origin, asked for the right answer: {error}") from None
        else:
            for block in content_blocks(request.target.encode(), request.size or 0):
                body.add(block)
        return self._right.setdefault(key, (status, body.length, body.crc))

    def _fail(self, request: Request, cause: str) -> None:
        report, url = self.report, f"{self.edges[request.edge]}{request.target}"
        report.sent += 1
        report.failures[cause] += 1
        report.examples.setdefault(cause, url)
        if report.sent == report.failures.total() == _HOPELESS:
            answered = (
                cause.startswith(("status 2", "status 3", "status 4", "wrong")) and not self.origin
            )
            hint = "; if the origin is not `ttlnet origin`, pass --origin URL" * answered
            raise RunError(f"the first {_HOPELESS} requests all failed, as {url}: {cause}{hint}")
