"""Each agent's memory while two tiers pass requests for ever new URLs:  edge - core - origin.

python -m benchmarks.http_memory [--requests N] [--capacity BYTES] [--size BYTES] [--vary]

Exits 1 if an agent passes the margin that docs/reference/http.md states.
"""

import argparse
import asyncio
import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import cast

import psutil

from node_agent.http.config import Address, Route
from tests.http.lab import Lab
from tests.http.wire import FRESH, encode, read_response, response

CACHES = ("edge", "core")
# Over an idle agent's memory and its capacity. Tables grow by doubling, so a copy's cost varies.
MARGIN_BYTES, MARGIN_FOR_A_COPY = 20_000_000, 300
_CLIENTS, _STAGES = 16, 10


class Origin(asyncio.Protocol):
    """It remembers nothing, unlike the tests' origin."""

    def __init__(self, reply: bytes) -> None:
        self._reply, self._rest = reply, b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        *requests, self._rest = (self._rest + data).split(b"\r\n\r\n")
        self._transport.write(self._reply * len(requests))


async def ask_for(edge: Address, numbers: Iterator[int], size: int) -> None:
    reader, writer = await asyncio.open_connection(*edge)
    for number in numbers:
        writer.write(encode(f"GET /new/{number} HTTP/1.1", {"Host": "site.test"}))
        reply = await read_response(reader)
        if (reply.status, len(reply.body)) != (200, size):
            sys.exit(f"/new/{number}: {reply.status}, with {len(reply.body)} bytes")
    writer.close()


async def measure(requests: int, capacity: int, size: int, vary: bool, folder: Path) -> bool:
    """Whether every agent stayed within the margin."""
    reply = response(bytes(size), FRESH | {"Vary": "Accept-Encoding" if vary else None})
    lab, within = Lab(folder), True
    origin = await asyncio.get_running_loop().create_server(lambda: Origin(reply), "127.0.0.1", 0)
    async with origin, lab.stack:
        url = f"http://127.0.0.1:{origin.sockets[0].getsockname()[1]}"
        lab.configure(Route(demand=0, caches=CACHES, origin=url), capacity=capacity, unit="bytes")
        edge = await lab.launch()
        processes = {name: psutil.Process(lab.processes[name].pid) for name in CACHES}
        idle = {name: process.memory_info().rss for name, process in processes.items()}
        print(f"capacity {capacity / 1e6:g} MB, bodies of {size:,} bytes; idle:", end=" ")
        print(", ".join(f"{name} {rss / 1e6:.0f} MB" for name, rss in idle.items()))
        numbers, stage = iter(range(requests)), -(-requests // _STAGES)
        for done in range(stage, requests + stage, stage):
            these = islice(numbers, stage)
            await asyncio.gather(*(ask_for(edge, these, size) for _ in range(_CLIENTS)))
            line = f"{min(done, requests):>10,}"
            for name, process in processes.items():
                rss, copies = process.memory_info().rss, (await lab.status(name)).copies
                over = rss - idle[name] - capacity
                within &= over <= MARGIN_BYTES + MARGIN_FOR_A_COPY * copies
                line += (
                    f"   {name}: {rss / 1e6:5.1f} MB, {over / 1e6:+5.1f} over, {copies:,} copies"
                )
            print(line, flush=True)
    return within


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1_000_000)
    parser.add_argument("--capacity", type=int, default=50_000_000)
    parser.add_argument("--size", type=int, default=10_000)
    parser.add_argument("--vary", action="store_true", help="make every response a variant")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not asyncio.run(measure(**vars(options), folder=Path(folder))):
            sys.exit("an agent passed the margin")


if __name__ == "__main__":
    main()
