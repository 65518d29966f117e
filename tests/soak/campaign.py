"""Seeded schedules of faults: `python -m tests.soak.campaign`. See docs/reference/soak.md."""

import argparse
import asyncio
import random
import signal
import sys
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import orchestrator.deploy.remote  # noqa: F401 (now, so that it gets the virtual clock)
from tests.http.differential.trial import Trial
from tests.soak import http_network, replay
from tests.soak.clusters import InProcess, Real
from tests.soak.disk import network as disk_network
from tests.soak.links import network as links
from tests.soak.virtual import run_virtually
from ttlnet.learning.core import Core

# A seed's target is the one at its remainder.
TARGETS = {
    "run": partial(replay.soak, online=False),
    "run --online": partial(replay.soak, online=True),
    "serve": http_network.soak,
}
_COLUMNS = [
    "schedules",
    "failed",
    "kill",
    "freeze",
    "broker",
    "silence",
    "loss",
    "purges",
    "requests",
]
_LONGEST_SECONDS = 300


def target_of(seed):
    return list(TARGETS)[seed % len(TARGETS)]


def soak(seed, real):
    """Counts what happened. A failure says how to repeat it."""
    draw, said, unhandled = random.Random(f"{seed} {real}"), [], []

    async def work(folder):
        asyncio.get_running_loop().set_exception_handler(lambda _, what: unhandled.append(what))
        chance = random.Random(draw.random())
        async with (Real(chance, folder) if real else InProcess(chance)).running() as cluster:
            return await TARGETS[target_of(seed)](draw, cluster, folder, lambda *x: said.extend(x))

    try:
        with TemporaryDirectory(prefix="ttlnet-soak-") as folder:
            run = asyncio.run if real else partial(run_virtually, draw=random.Random(seed))
            counts = run(work(Path(folder)))
        assert not unhandled, unhandled
    except BaseException as error:
        option = "--real" if real else "--in-process"
        again = f"python -m tests.soak.campaign {option} 1 --first {seed}"
        error.add_note("\n  ".join(map(str, [f"seed {seed}, {target_of(seed)}: {again}", *said])))
        raise
    return counts


def differential(seed):
    """Counts the answers. The seed also picks processes, disks and rules."""
    try:
        with TemporaryDirectory(prefix="ttlnet-soak-") as folder:
            trial = Trial(seed, seed % 4 == 3, disks=seed % 5 in (1, 2), rules=seed % 5 in (2, 3))
            return asyncio.run(trial.run(Path(folder)))
    except BaseException as error:
        error.add_note(f"python -m tests.soak.campaign --differential 1 --first {seed}")
        raise


def disks(seed):
    """Counts what happened."""
    said = []
    try:
        with TemporaryDirectory(prefix="ttlnet-soak-") as folder:
            return asyncio.run(disk_network.soak(random.Random(seed), Path(folder), said.append))
    except BaseException as error:
        again = f"python -m tests.soak.campaign --disks 1 --first {seed}"
        error.add_note("\n  ".join([again, *said]))
        raise


def _give_up(*_):
    raise SystemExit(f"still going after {_LONGEST_SECONDS} s")


def _counted(work, seed):
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(_LONGEST_SECONDS)
    try:
        return work(seed) + Counter(schedules=1)
    except (Exception, SystemExit):
        print(traceback.format_exc(), file=sys.stderr, flush=True)
        return Counter(schedules=1, failed=1)
    finally:
        signal.alarm(0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--in-process", type=int, default=0, metavar="N")
    parser.add_argument("--real", type=int, default=0, metavar="N")
    parser.add_argument("--differential", type=int, default=0, metavar="N")
    parser.add_argument("--disks", type=int, default=0, metavar="N")
    parser.add_argument("--links", type=int, default=0, metavar="N")
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--jobs", type=int, default=2, metavar="N")
    options, rows = parser.parse_args(), defaultdict(Counter)
    kinds = [
        (options.in_process, partial(soak, real=False), "`{}`, in one process"),
        (options.real, partial(soak, real=True), "`{}`, real"),
        (options.differential, differential, "`serve`, differential"),
        (options.disks, disks, "`serve`, disks"),
        (options.links, links.soak, "`serve`, links"),
    ]
    if all(count < 1 for count, *_ in kinds):
        parser.error("pass --in-process, --real, --differential, --disks or --links, with a count")
    Core.load()
    with ProcessPoolExecutor(options.jobs) as pool:
        for count, work, name in kinds:
            seeds = range(options.first, options.first + count)
            for seed, counts in zip(seeds, pool.map(partial(_counted, work), seeds), strict=True):
                rows[name.format(target_of(seed))] += counts
    print(f"| target | {' | '.join(_COLUMNS)} |\n|---|{'--:|' * len(_COLUMNS)}")
    for name, counts in rows.items():
        print(f"| {name} | {' | '.join(f'{counts[key]:,}' for key in _COLUMNS)} |")
    for name, counts in rows.items():
        print(name, ", ".join(f"{n:,} {key}" for key, n in counts.items() if key not in _COLUMNS))
    return any(counts["failed"] for counts in rows.values())


if __name__ == "__main__":
    sys.exit(main())
