"""The learner as a disk has it: hits against bytes written, a million copies, and single events.

python -m benchmarks.online_disk FOLDER   all three, with the traces of docs/background/online.md
python -m benchmarks.online_disk          the last two
"""

import argparse
import sys
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.online import TUNED_ON, UNSEEN, find_trace, heading, read_trace, row
from ttlnet import InputError
from ttlnet.arrays import BoolArray, IntArray
from ttlnet.learning import records
from ttlnet.learning.core import Core, Settings
from ttlnet.learning.learner import Learner
from ttlnet.scenario.format import Utility

# A disk's room, as shares of the bytes of all a trace's contents.
ROOMS = [0.05, 0.2, 0.5]
PRICES = [0, 0.05, 0.1, records.WRITE_PRICE, 0.5, 1, 2]


class Shares(NamedTuple):
    """Of the second half: requests served, bytes served, and bytes written for each requested.

    `ever_written` is that of the whole trace, and so has the first filling too.
    """

    requests: float
    bytes: float
    written: float
    ever_written: float


class Disk(NamedTuple):
    content: IntArray
    size: IntArray
    capacity: int

    def lru(self, on_request: int = 1) -> Shares:
        """It stores a content from that request on, and never forgets a count."""
        held, used, asked = OrderedDict[int, int](), 0, [0] * (int(self.content.max()) + 1)
        hits, writes = [], []
        for content, size in zip(self.content.tolist(), self.size.tolist(), strict=True):
            asked[content] += 1
            hits.append(content in held)
            writes.append(not hits[-1] and asked[content] >= on_request and size <= self.capacity)
            if hits[-1]:
                held.move_to_end(content)
            elif writes[-1]:
                held[content], used = size, used + size
                while used > self.capacity:
                    used -= held.popitem(last=False)[1]
        return self._shares(np.array(hits), np.array(writes))

    def ours(self, price: float = records.WRITE_PRICE, per_byte: bool = False) -> Shares:
        core, events = Core(), np.zeros(len(self.content), records.EVENT)
        utility = Utility(per="byte" if per_byte else "request")
        core.configure(Settings(self.capacity, True, utility, write_price=price, compact=True))
        events["key"], events["size"] = self.content, self.size
        flags = core.apply(events)[0]["flags"]
        return self._shares(flags & records.SERVED > 0, flags & records.ADMITTED > 0)

    def _shares(self, hit: BoolArray, written: BoolArray) -> Shares:
        later = slice(len(hit) // 2, None)
        return Shares(
            hit[later].mean(),
            np.average(hit[later], weights=self.size[later]),
            np.average(written[later], weights=self.size[later]),
            np.average(written, weights=self.size),
        )


def disks(source: Path) -> Iterator[Disk]:
    for name in TUNED_ON | UNSEEN:
        _, content, size = read_trace(find_trace(source, name))
        footprint = size[np.unique(content, return_index=True)[1]].sum()
        yield from (Disk(content, size, int(room * footprint)) for room in ROOMS)


def writes(chosen: list[Disk]) -> None:
    heading("Policy", "Requests served", "Bytes served", "Written", "Written, from empty")

    def mean(label: str, shares: list[Shares]) -> None:
        requests, served, written, ever = np.mean(shares, axis=0)
        row(label, f"{requests:.1%}", f"{served:.1%}", f"{written:.3f}", f"{ever:.3f}")

    lru, second = ([disk.lru(n) for disk in chosen] for n in (1, 2))
    mean("LRU", lru)
    mean("LRU, storing on the second request", second)
    for price in PRICES:
        mean(f"Price {price:g}", [disk.ours(price) for disk in chosen])
    mean(f"Price {records.WRITE_PRICE:g}, saving bytes", [d.ours(per_byte=True) for d in chosen])
    ours = np.array([disk.ours() for disk in chosen])
    lead = 100 * (ours[:, 0] - np.maximum(lru, second)[:, 0])
    print(f"\nAt the default price, the least lead on either rival is {lead.min():+.1f} points.")


def _seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def _serve(learner: Learner, key: int) -> None:
    if key in learner:
        learner.hit(key)
    else:
        learner.store(key, 10_000, lifetime=3_600)


def copies() -> None:
    """A full disk is taken back, and has 200,000 requests, a fifth for others. Then it grows."""
    heading("Copies", "Seconds to restore", "Bytes for each", "Longest pause, ms", "While it fills")
    random = np.random.default_rng(0)
    for count in 100_000, 1_000_000:
        keys, sizes = random.integers(2**63, size=2 * count), np.full(count, 10_000)
        learner = Learner(sizes.sum(), write_price=records.WRITE_PRICE, compact=True)
        seconds = _seconds(learner.restore, keys[:count], sizes, lifetimes=np.full(count, 3_600))
        asked = keys[(random.random(200_000) ** 3 * len(keys)).astype(int)].tolist()
        pause = max(_seconds(_serve, learner, key) for key in asked)
        each = learner.nbytes / learner.held
        learner.resize(2 * sizes.sum())
        growing = max(_seconds(_serve, learner, key) for key in range(count // 8))
        pauses = f"{1e3 * pause:.0f}", f"{1e3 * growing:.0f}"
        row(f"{count:,}", f"{seconds:.2f}", f"{each:.0f}", *pauses)


def single_events(count: int = 100_000) -> None:
    """In a full cache of 1,000 copies. Each miss is for a new content."""
    learner, keys = Learner(10_000_000), range(count)

    def hits() -> None:
        for key in keys:
            learner.hit(key % 1_000)

    def misses() -> None:
        for key in keys:
            learner.miss(key)
            learner.store(key, 10_000, lifetime=3_600)

    heading("Calls", "µs of CPU time")
    for label, calls in ("`miss` and `store`", misses), ("`hit`", hits):
        row(label, f"{1e6 * _seconds(calls) / count:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path, nargs="?")
    if source := parser.parse_args().source:
        writes(list(disks(source)))
    copies()
    single_events()


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
