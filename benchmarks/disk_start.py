"""An agent's start on a disk with many copies: `python -m benchmarks.disk_start [COPIES...]`.

The store is built directly. The copies that may be asked for have files of their own; the others'
are hard links, which an agent lists as it would any file, but which take no room.
Exits 1 if the first hit from disk takes over 5 s, or a copy over 300 bytes of memory.
"""

import argparse
import asyncio
import os
import random
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.cache.store import Store
from node_agent.http.config import AgentConfig, DiskSettings
from node_agent.http.disk.catalogue import Catalogue, Rank
from node_agent.http.disk.files import Files
from node_agent.http.rules.key import Key
from tests.http.lab import Lab
from tests.http.wire import ask, response

MOST_SECONDS, MOST_BYTES = 5, 300
_BODY, _ROOM, _HITS = bytes(1000), 4400, 1000


class Start(NamedTuple):
    """Seconds from launch, and the agent's CPU seconds at the first hit. Memory is in bytes."""

    answer: float
    hit: float
    cpu: float
    memory: int
    peak: int


def _target(number: int) -> str:
    return f"/images/catalogue/{number:09}.jpg"


def _sample(copies: int) -> list[int]:
    return random.Random(1).sample(range(copies), min(copies, 5 * _HITS))


def multiply(config: AgentConfig, copies: int) -> None:
    """The store's one copy is given that many URLs."""
    assert config.disk
    files, catalogue = Files(config.disk.folder), Catalogue(config.disk.folder)
    label, salt = files.label_of(int(catalogue.numbers()[0])), catalogue.saved().facts["salt"]
    store, (host, _, site, https) = Store(config, LocalRoutes(config)), label.key
    now, asked, last = time.time(), {0, *_sample(copies)}, b""
    keys = ((Key(host, _target(n).encode(), site, https), n) for n in range(copies))
    for number, key, n in sorted((store.content(key, b"", salt), key, n) for key, n in keys):
        path = files.path(number)
        # The first in each folder makes that folder.
        if n in asked or path[:-16] != last[:-16]:
            files.draft(number, label._replace(key=key), _BODY)
            files.publish(number)
            last = path
        else:
            os.link(last, path)
        catalogue.add(Rank(number, _ROOM, 1.0, now + 86_400, 0.0, now - n / copies), key, b"")
    catalogue.commit()
    catalogue.close()


async def _start(lab: Lab, copies: int) -> Start:
    """Each request is for another URL, so none can be a hit on what an earlier one fetched."""
    numbers, began, answered = _sample(copies), time.monotonic(), None
    edge, process = await lab.launch(), psutil.Process(lab.processes["a"].pid)
    while True:
        reply = await ask(edge, _target(numbers.pop()))
        answered = answered or time.monotonic() - began
        if "; hit" in reply["Cache-Status"]:
            break
        await asyncio.sleep(0.05)
    hit, cpu, fetched = time.monotonic() - began, sum(process.cpu_times()[:2]), lab.origin.requests
    fetched.clear()
    for number in numbers[:_HITS]:
        if (await ask(edge, _target(number))).body != _BODY or fetched:
            sys.exit(f"{_target(number)} was not served from the disk")
    status = Path(f"/proc/{process.pid}/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    start = Start(answered, hit, cpu, process.memory_info().rss, peak)
    await _stop(lab)
    return start


async def _stop(lab: Lab) -> None:
    lab.processes["a"].terminate()
    await asyncio.to_thread(lab.processes["a"].wait)


async def measure(copies: int, folder: Path) -> bool:
    """Whether both targets are met. Memory is counted over that of an agent with one copy."""
    lab = Lab(folder)
    async with lab.stack:
        lab.origin = await lab.new_origin()
        lab.origin.reply = lambda _: response(_BODY, {"Cache-Control": "max-age=86400"})
        disk = DiskSettings(folder=folder / "disk", capacity=1.1 * _ROOM * copies)
        lab.configure("a", capacity=0, disk=disk)
        edge = await lab.launch()
        await lab.until("a", lambda now: now.disk.state == "ready")
        await ask(edge, _target(0))
        await _stop(lab)
        bare = await _start(lab, 1)
        multiply(lab.configs["a"], copies)
        full = await _start(lab, copies)
    each, peak = (full.memory - bare.memory) / copies, (full.peak - bare.memory) / copies
    print(
        f"| {copies:,} | {full.answer:.1f} | {full.hit:.1f} | {full.cpu:.1f} ({bare.cpu:.1f}) "
        f"| {each:.0f} | {peak:.0f} |",
        flush=True,
    )
    return full.hit <= MOST_SECONDS and each < MOST_BYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("copies", type=int, nargs="*", default=[100_000, 1_000_000])
    counts, met = parser.parse_args().copies, True
    print(
        "| Copies | First answer, s | First hit from disk, s | CPU until then, s (with one copy) "
        "| Bytes for each copy | At the peak |\n|--:|--:|--:|--:|--:|--:|"
    )
    for copies in counts:
        with TemporaryDirectory() as folder:
            met &= asyncio.run(measure(copies, Path(folder)))
    if not met:
        sys.exit("a target was missed")


if __name__ == "__main__":
    main()
