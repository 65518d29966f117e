"""Seeded networks, and the faults that strike them."""

import asyncio
from collections import defaultdict
from typing import NamedTuple

KINDS = ["kill", "kill", "freeze", "freeze", "broker", "silence", "loss"]
# Around the 2 s after which a cache is given up on, so that some faults pass unnoticed.
_SECONDS = [0.05, 0.5, 1.5, 2, 2.5, 4, 6]
SHAPES = [
    ["ab"],
    ["abc"],
    ["abcd"],
    ["ac", "bc"],
    ["acd", "bcd"],
    ["abc", "bc"],
    ["ab", "cd"],
    ["ab", "ba"],
    ["abc", "bca", "cab"],
    ["aeg", "beg", "cfg", "dfg"],
]


class Fault(NamedTuple):
    """A `cache` of None stands for all: the broker, or every link to it."""

    at: float
    kind: str
    cache: str | None
    seconds: float


def draw_paths(draw, most):
    """Each a string of one-letter caches, edge first."""
    return draw.choice([paths for paths in SHAPES if len(caches_of(paths)) <= most])


def caches_of(paths):
    return sorted(set("".join(paths)))


def draw_faults(draw, caches, kinds=KINDS):
    """Faults overlap, but not two on one thing."""
    faults, at, free_at = [], 0.0, defaultdict(float)
    for _ in range(draw.randint(3, 7)):
        kind, cache, seconds = draw.choice(kinds), draw.choice(caches), draw.choice(_SECONDS)
        if kind in ("broker", "loss") or (kind in ("silence", "cut") and draw.random() < 0.5):
            cache = None
        at += draw.choice([0, draw.uniform(0, 0.3), draw.uniform(0, 3)])
        start = max(at, free_at[cache or kind])
        free_at[cache or kind] = start + seconds
        faults.append(Fault(round(start, 3), kind, cache, seconds))
    return sorted(faults, key=lambda fault: fault.at)


async def play(faults, cluster):
    """Returns when the last fault has been undone."""
    turns = defaultdict(asyncio.Lock)

    async def strike(at, kind, cache, seconds):
        await asyncio.sleep(at)
        async with turns[cache or kind], cluster.fault(kind, cache):
            await asyncio.sleep(seconds)

    async with asyncio.TaskGroup() as group:
        for fault in faults:
            group.create_task(strike(*fault))
