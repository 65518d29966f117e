"""Our disk beside nginx's: `python -m benchmarks.disk_rivals [TRACE...]`.

First, what one cache of each asks of the origin, with the same room on disk. Then what a hit from
disk costs, with a warm page cache. Our memory has room for next to nothing.
"""

import argparse
import asyncio
import os
import shutil
import statistics
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import http_speed, http_tiers
from benchmarks.http_rivals import Start, through_tiers
from benchmarks.http_speed import Round
from benchmarks.http_tiers import Tiers
from tests.http.wire import ask
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.loading import load_scenario
from ttlnet.scenario.units import byte_text

# By a body's size: the share of one nginx worker's speed that is aimed at.
TARGETS = {10_000: 0.3, 1_000_000: 0.7}
_ROOM, _MEMORY = "20%", "20kB"
# The fields of http_speed's requests that are part of a key.
_KEYED = {"Host": "shop.example", "X-Forwarded-Proto": "https"}


def _one_cache(room: str) -> Scenario:
    return load_scenario({"caches": {"edge": room}, "demands": [{"path": ["edge"]}]})


def on_disk(
    scenario: Scenario, origin: str, folder: Path, save: str = "requests"
) -> AbstractAsyncContextManager[Tiers]:
    """The scenario's room is its disk's."""
    room = f"{int(scenario.caches['edge'])}B"
    options = ["--disk", folder / "disk", "--disk-capacity", room, "--save", save]
    return http_tiers.ttlnet(_one_cache(_MEMORY), origin, folder, more=options)


async def spared(traces: list[str | None]) -> None:
    starts: dict[str, Start] = {
        "ttlnet": on_disk,
        "ttlnet, --save bytes": partial(on_disk, save="bytes"),
        "nginx": http_tiers.nginx,
        "nginx, min_uses 2": partial(http_tiers.nginx, min_uses=2),
    }
    print("| Setting | Cache | Origin's requests | Its bytes | Median, ms | Failed | Held |")
    print("|---|---|--:|--:|--:|--:|---|")
    for trace in traces or [None]:
        for name, start in starts.items():
            await through_tiers("edge", trace, name, start, _ROOM)


async def hits(size: int, rounds: int, seconds: int) -> None:
    """With http_speed's requests. The servers take turns."""
    starts: dict[str, Start] = {
        "ttlnet": on_disk,
        "nginx": partial(http_tiers.nginx, evicting=False),
    }
    found: dict[str, list[Round]] = {name: [] for name in starts}
    async with AsyncExitStack() as stack:
        folder, running = Path(stack.enter_context(TemporaryDirectory())), {}
        (script := folder / "browser.lua").write_text(http_speed._SCRIPT)
        origin = await stack.enter_async_context(http_speed._origin(folder))
        (folder / "body").write_bytes(os.urandom(size))
        for name, start in starts.items():
            own = Path(stack.enter_context(TemporaryDirectory()))
            running[name] = await stack.enter_async_context(start(_one_cache("1GB"), origin, own))
            for number in [*range(http_speed._URLS)] * 2:
                await ask(running[name].edges["edge"].address, f"/hit/{number}", _KEYED)
        for _ in range(rounds):
            for name, tiers in running.items():
                found[name].append(await http_speed._round(tiers, origin, script, "hit", seconds))
        # Each round asks the origin for its count twice.
        if (fetched := await http_speed._asked_of(origin) - 4 * rounds - 1) != 2 * http_speed._URLS:
            raise SystemExit(f"not all were hits: the origin had {fetched} requests")
    cpus = [statistics.median(each.cpu for each in own) for own in found.values()]
    rates = [statistics.median(each.rate for each in own) for own in found.values()]
    share = statistics.median(b.cpu / a.cpu for a, b in zip(*found.values(), strict=True))
    print(
        f"| {byte_text(size)} | {rates[0]:,.0f} | {rates[1]:,.0f} | {cpus[0]:.0f} | {cpus[1]:.0f} "
        f"| {share:.2f} | {TARGETS[size]} |",
        flush=True,
    )


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", metavar="TRACE", nargs="*", help="default: Poisson requests")
    parser.add_argument("--only", choices=["origin", "hits"])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2)
    options = parser.parse_args()
    os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
    if not (shutil.which("wrk") and shutil.which("nginx")):
        return print("wrk or nginx is not installed, so the disk is left out")
    if options.only != "hits":
        await spared(options.traces)
    if options.only != "origin":
        print(
            "\n| Body | A second | nginx | CPU for each, µs | nginx | Of nginx's speed | Target |"
        )
        print("|---|--:|--:|--:|--:|--:|--:|")
        for size in TARGETS:
            await hits(size, options.rounds, options.seconds)


if __name__ == "__main__":
    asyncio.run(main())
