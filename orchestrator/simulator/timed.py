"""MCDP and MCD, one request at a time."""

from functools import partial
from typing import NamedTuple

import numpy as np

from orchestrator.network import Network
from orchestrator.objective import ByDemand
from orchestrator.simulator.books import (
    Books,
    Serve,
    count_nearer_copy,
    count_request,
    hold,
    kernel,
)
from orchestrator.simulator.heaps import Heaps, empty_heaps, key_of, pop_least, set_key
from orchestrator.workload import Chunk
from ttlnet.arrays import FloatArray, IntArray


class Copies(NamedTuple):
    """For each flow: its demand, the level of its copy and when that expires. `timer` is by slot.

    A flow's alarm may be early, as a hit that restarts the timer leaves it alone.
    """

    pushes: bool
    timer: FloatArray
    demand: IntArray
    level: IntArray
    expiry: FloatArray
    alarms: Heaps


@kernel
def _enter(books: Books, copies: Copies, flow: int, level: int, now: float) -> None:
    """Put a flow's copy, which is nowhere, at a level; and on, past timers that run out at once."""
    demand = copies.demand[flow]
    index, origin = flow - books.first_flow[demand], books.levels[demand]
    while level < origin:
        expiry = now + copies.timer[books.first_slot[demand, level] + index]
        if expiry > now:
            hold(books, books.path[demand, level], books.content[flow], 1, now)
            copies.expiry[flow] = expiry
            if expiry < key_of(copies.alarms, 0, flow):
                set_key(copies.alarms, 0, flow, expiry, flow)
            break
        level = level + 1 if copies.pushes else origin
        books.moves[flow] += level < origin
    copies.level[flow] = level


@kernel
def _expire(books: Books, copies: Copies, now: float) -> None:
    alarms = copies.alarms
    while alarms.length[0] and alarms.key_at[0, 1] <= now:
        time = alarms.key_at[0, 1]
        flow = pop_least(alarms, 0)
        demand, level = copies.demand[flow], copies.level[flow]
        origin = books.levels[demand]
        if level < origin and copies.expiry[flow] > time:
            set_key(alarms, 0, flow, copies.expiry[flow], flow)
        elif level < origin:
            hold(books, books.path[demand, level], books.content[flow], -1, time)
            level = level + 1 if copies.pushes else origin
            books.moves[flow] += level < origin
            _enter(books, copies, flow, level, time)


@kernel
def _serve(books: Books, copies: Copies, requests: Chunk) -> None:
    for request in range(len(requests.time)):
        now, demand, index = (
            requests.time[request],
            requests.demand[request],
            requests.flow[request],
        )
        if copies.alarms.length[0] and copies.alarms.key_at[0, 1] <= now:
            _expire(books, copies, now)
        flow = books.first_flow[demand] + index
        level, content = copies.level[flow], books.content[flow]
        count_request(books, demand, index, level)
        count_nearer_copy(books, demand, content, level)
        if level < books.levels[demand]:
            hold(books, books.path[demand, level], content, -1, now)
        books.moves[flow] += level > 0
        _enter(books, copies, flow, max(level - 1, 0), now)


def start(books: Books, network: Network, timers: ByDemand) -> Serve:
    """`timers` are (caches of the path, flows), by demand."""
    demand = np.concatenate([np.full(len(f.rate), index) for index, f in network.flows.items()])
    copies = Copies(
        pushes=network.scenario.policy == "mcdp",
        timer=np.concatenate([timers[index].ravel() for index in network.flows]),
        demand=demand,
        level=books.levels[demand],
        expiry=np.zeros(len(demand)),
        alarms=empty_heaps(1, len(demand)),
    )
    return partial(_serve, books, copies)
