"""Users' latency beside nginx, with the origin 50 ms away: `python -m benchmarks.http_latency`.

The origin is on a host of its own, in a network namespace, and every packet to or from it waits.
"""

import asyncio
import os
import statistics
import sys
import time
from contextlib import AsyncExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.http_rivals import Start, requests_through, rivals_on, silent
from node_agent.http.config import Origin
from orchestrator.serve.defaults import CONTENT_BYTES
from orchestrator.serve.traffic.client import Client
from orchestrator.serve.traffic.load import Load
from orchestrator.serve.traffic.origin import BuiltInOrigin, built_in_origin, content_target
from orchestrator.serve.traffic.report import LoadReport
from tests.soak.links.hosts import Hosts, isolated, lacking

_ONE_WAY_MS = 25
_REQUESTS, _WARMUP, _A_SECOND, _CONNECTIONS = 10_000, 5_000, 250, 64
_RIVALS = ("ttlnet", "nginx", "nginx, min_uses 2")


class _Timings(LoadReport):
    def __init__(self) -> None:
        super().__init__()
        self.each: list[float] = []

    def count(self, cache: str | None, edge: str, size: int, seconds: float) -> None:
        self.each.append(seconds)


async def _round_trip(origin: BuiltInOrigin) -> float:
    seconds = []
    with closing(Client(Origin.parse(origin.url), 60)) as client:
        for _ in range(21):
            began = time.monotonic()
            await client.get(content_target("ping", 100), len)
            seconds.append(time.monotonic() - began)
    return statistics.median(seconds)


async def _measure(shape: str, name: str, start: Start, origin: BuiltInOrigin) -> None:
    """Requests are due at Poisson times, and latency runs from then to the body's last byte."""
    source, timings = requests_through(shape, None, _REQUESTS, _WARMUP), _Timings()
    scenario = source.network.scenario
    speed = _A_SECOND / sum(demand.rate for demand in scenario.demands)
    with TemporaryDirectory() as folder:
        async with start(scenario, origin.url, Path(folder)) as tiers:
            before = origin.requests
            load = Load(tiers.edges, _CONNECTIONS, speed, "bench.test", report=timings)
            await load.send(source, CONTENT_BYTES, silent)
    ms = 1e3 * np.array(timings.each)
    figures = " | ".join(f"{x:.1f}" for x in (ms.mean(), *np.percentile(ms, [25, 50, 95, 99])))
    print(
        f"| {shape} | {name} | {(origin.requests - before) / timings.sent:.1%} | {figures} "
        f"| {timings.failures.total()} | {os.getloadavg()[0]:.1f} |",
        flush=True,
    )


async def _on_hosts(folder: Path) -> None:
    hosts = Hosts(folder)
    hosts.add("origin", _ONE_WAY_MS)
    async with AsyncExitStack() as stack:
        with hosts.inside("origin"):
            origin = await stack.enter_async_context(built_in_origin(hosts.back["origin"]))
        print(f"a small request to the origin takes {1e3 * await _round_trip(origin):.1f} ms")
        print(
            "| Shape | Caches | To the origin | Mean, ms | 25% | 50% | 95% | 99% | Failed | Load |"
        )
        print("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|")
        for shape in "tree", "pool":
            for name, start in rivals_on(shape).items():
                if name in _RIVALS:
                    await _measure(shape, name, start, origin)


def main() -> None:
    if os.getpid() != 1:
        if lacks := lacking():
            return print(f"{lacks} is missing, so users' latency is left out")
        sys.exit(isolated("benchmarks.http_latency").returncode)
    with TemporaryDirectory() as folder:
        asyncio.run(_on_hosts(Path(folder)))


if __name__ == "__main__":
    main()
