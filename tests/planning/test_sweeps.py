"""Parcels travel in few messages, and arrive whatever the order of those."""

import random

import numpy as np
import pytest

from node_agent.sweeps import Sweeps
from ttlnet.mqtt.messages import Levels, Visit


def visits_of(cache, paths):
    return [
        Visit(
            demand=demand,
            hops=(hops := path.index(cache)),
            path_length=len(path),
            level=len(path) - hops,
            levels=len(path),
            beyond=len(path) - hops - 1,
            inner=path[hops - 1] if hops else None,
            outer=path[hops + 1] if hops + 1 < len(path) else None,
            content=np.zeros(1, int),
            rate=np.ones(1),
        )
        for demand, path in enumerate(paths)
        if cache in path
    ]


def count_caches(paths, draw):
    """Count each path's caches outward and then inward. Gives the counts, and who wrote to whom."""
    sweeps = {cache: Sweeps(visits_of(cache, paths)) for cache in sorted(set("".join(paths)))}
    counts, sent, in_flight = {}, [], []

    def count(visit, before):
        total = before.total + 1 if before else np.ones(1)
        return Levels(total=total, nearest=total)

    def work(cache):
        outward = yield from sweeps[cache].outward(count)
        inward = yield from sweeps[cache].inward(count)
        for demand in outward:
            counts[cache, demand] = outward[demand].total[0], inward[demand].total[0]

    tasks = {cache: work(cache) for cache in sweeps}

    def advance(cache):
        next(tasks[cache], None)
        in_flight.extend((cache, *each) for each in sweeps[cache].outbox)
        sweeps[cache].outbox.clear()

    for cache in sweeps:
        advance(cache)
    while in_flight:
        sender, recipient, batch = in_flight.pop(draw.randrange(len(in_flight)))
        sent.append(sender + recipient)
        sweeps[recipient].deliver(sender, batch)
        advance(recipient)
    return counts, sent


def test_paths_that_merge_share_one_message_for_each_hop():
    _, sent = count_caches(["abcd", "ebcd", "fcd", "cd"], random.Random(0))
    assert sorted(sent) == ["ab", "ba", "bc", "be", "cb", "cd", "cf", "dc", "eb", "fc"]


@pytest.mark.parametrize("seed", range(20))
def test_paths_that_cross_and_oppose_never_wait_for_each_other(seed):
    draw = random.Random(seed)
    paths = ["".join(draw.sample("abcde", draw.randint(1, 5))) for _ in range(12)]
    counts, _ = count_caches(paths, draw)
    assert counts == {
        (cache, demand): (hops + 1, len(path) - hops)
        for demand, path in enumerate(paths)
        for hops, cache in enumerate(path)
    }
