"""Real HTTP beside nginx and Varnish: `python -m benchmarks.http_rivals [TRACE...]`.

The same requests go through a line and a tree of each, and through a pool of four.
"""

import argparse
import asyncio
import os
import shutil
import statistics
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks import http_tiers
from benchmarks.http_tiers import Tiers
from orchestrator.control.inputs import Requests, requests_for
from orchestrator.serve.defaults import CONTENT_BYTES
from orchestrator.serve.traffic.load import Load
from orchestrator.serve.traffic.origin import built_in_origin
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.loading import load_scenario
from ttlnet.scenario.units import byte_text
from ttlnet.tasks import background

Start = Callable[[Scenario, str, Path], AbstractAsyncContextManager[Tiers]]
SHAPES = {
    "line": [["edge", "middle", "core"]],
    "tree": [[f"edge{n}", f"middle{n // 2}", "core"] for n in range(4)],
    "pool": [["site"]],
}
_POOLS = {"site": [f"member{n}" for n in range(4)]}
# Of the catalogue's bytes, in each cache. Varnish takes no less than 1 MiB.
ROOM = "3%"
POISSON_REQUESTS = 30_000
_ZIPF = {"rate": 10, "zipf": {"contents": 5_000, "alpha": 0.8}}
_SIZES = {"median": "8kB", "sigma": 1.3, "max": "2MB"}


def installed(starts: dict[str, Start]) -> dict[str, Start]:
    programs = {"nginx": "nginx", "Varnish": "varnishd"}
    found = {}
    for name, start in starts.items():
        if (program := programs.get(name.split(",")[0])) and not shutil.which(program):
            print(f"{program} is not installed, so {name} is left out")
        else:
            found[name] = start
    return found


def silent(stage: str, text: str) -> None:
    pass


def requests_through(
    shape: str, trace: str | None, count: int, warmup: int = 0, room: str = ROOM
) -> Requests:
    """A trace, or else `count` Poisson requests. They enter a pool at each member in turn.

    A shape that is not one of SHAPES is one cache, of that name.
    """
    paths = SHAPES.get(shape, [[shape]])
    steps = [step for path in paths for step in path]
    document: dict[str, Any] = {
        "caches": {cache: room for step in steps for cache in _POOLS.get(step, [step])},
        "pools": {step: _POOLS[step] for step in steps if step in _POOLS},
        "demands": [{"path": path} | ({} if trace else _ZIPF) for path in paths],
        "size_law": _SIZES,
    }
    scenario = load_scenario(document)
    return requests_for(scenario, shape, None if trace else count, trace, warmup, 0, silent)


def rivals_on(shape: str) -> dict[str, Start]:
    starts: dict[str, Start] = {
        "ttlnet": http_tiers.ttlnet,
        "nginx": http_tiers.nginx,
        "nginx, min_uses 2": partial(http_tiers.nginx, min_uses=2),
    }
    if shape == "pool":
        # It counts whole disk blocks, and so holds less than its room.
        roomy = partial(http_tiers.nginx, min_uses=2, more_room=1.3)
        return installed(starts | {"nginx, min_uses 2, 1.3 times the room": roomy})
    return installed(starts | {"Varnish": http_tiers.varnish})


async def through_tiers(
    shape: str, trace: str | None, name: str, start: Start, share: str = ROOM
) -> None:
    """From cold, one request at a time, with every body checked."""
    source = requests_through(shape, trace, POISSON_REQUESTS, room=share)
    scenario, held = source.stages[0].network.scenario, list[int]()

    async def measure_held() -> None:
        while tiers.held:
            await asyncio.sleep(0.5)
            held.append(tiers.held())

    with TemporaryDirectory() as folder:
        async with built_in_origin() as origin, start(scenario, origin.url, Path(folder)) as tiers:
            load = Load(tiers.edges, host="bench.test")
            async with background(measure_held()):
                await load.send(source, CONTENT_BYTES, silent)
    summary, room = load.report.summary(), sum(scenario.caches.values())
    setting = f"{Path(trace).name.split('.')[0] if trace else 'Poisson'}, {shape}"
    print(
        f"| {setting} of {byte_text(room / len(scenario.caches))} | {name} | {origin.requests:,} "
        f"({origin.requests / summary['sent']:.1%}) | {byte_text(origin.bytes)} "
        f"| {1e3 * summary['latency']['p50']:.2f} | {summary['failed']} "
        f"| {f'{statistics.mean(held) / room:.0%} of its room' if held else ''} |",
        flush=True,
    )


def _family(pids: list[int]) -> list[psutil.Process]:
    roots = [psutil.Process(pid) for pid in pids]
    return [each for root in roots for each in (root, *root.children(recursive=True))]


def cpu_seconds(pids: list[int]) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in _family(pids))


def private_bytes(pids: list[int]) -> float:
    """Without the libraries' files, and with what forks share counted once."""
    rollups = (Path(f"/proc/{each.pid}/smaps_rollup").read_text() for each in _family(pids))
    return sum(1024 * int(text.partition("Pss_Anon:")[2].split()[0]) for text in rollups)


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", metavar="TRACE", nargs="*", help="default: Poisson requests")
    parser.add_argument("--only", choices=SHAPES)
    options = parser.parse_args()
    os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
    print("| Setting | Caches | Origin's requests | Its bytes | Median, ms | Failed | Held |")
    print("|---|---|--:|--:|--:|--:|---|")
    for trace, shape in product(
        options.traces or [None], [options.only] if options.only else SHAPES
    ):
        for name, start in rivals_on(shape).items():
            await through_tiers(shape, trace, name, start)


if __name__ == "__main__":
    asyncio.run(main())
