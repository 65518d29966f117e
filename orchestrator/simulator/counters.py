"""What every kernel shares: the network as tables, and the counts that it must keep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.results.tally import Tally
from orchestrator.workload.network import Network
from orchestrator.workload.requests import WINDOW, Chunk
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.compiled import step
from ttlnet.errors import InputError
from ttlnet.mqtt.messages import BytesHeld
from ttlnet.prefetch import prefetch

# Halves the memory of the largest tables.
SmallIntArray = NDArray[np.int32]
# Serves some requests, in order.
Serve = Callable[[Chunk], None]
_MOST_CELLS = 1_000_000_000
# So few fit in the processor's cache. Beyond that, tables are fetched so many requests early.
_FEW_FLOWS, _AHEAD = 10_000, 6


class Counters(NamedTuple):
    """Caches and flows go by number. A path lists the caches that have room, edge first.

    A flow's number is `first_flow[demand]` plus its index within the demand, and its slot at a
    level is `first_slot[demand, level]` plus that index.
    """

    capacity: IntArray
    levels: IntArray
    path: IntArray
    first_flow: IntArray
    first_slot: IntArray
    content: IntArray
    # (caches, contents): how many flows hold each there.
    holders: SmallIntArray
    held: IntArray
    changed_at: FloatArray
    # The counts. `totals` are the misses, and the requests that passed another flow's copy.
    requests: IntArray
    hits: IntArray
    moves: IntArray
    totals: IntArray
    seconds_holding: FloatArray
    # By content: its bytes (1 without sizes), and how much of a capacity it takes.
    size: IntArray
    room: IntArray
    # By cache, in the unit of its capacity: what it holds, that over time, and its peak.
    filled: IntArray
    filled_seconds: FloatArray
    peak: IntArray
    # (demands, levels): the size of what each level passed to the next.
    handed_off: IntArray
    # (caches, contents): when each copy goes stale; and the lifetime for each of the requests that
    # are being served. Both are empty if there are no lifetimes.
    expires: FloatArray = np.zeros((0, 0))
    lifetime: FloatArray = np.zeros(0)


def new_counters(network: Network, has_lifetimes: bool = False) -> Counters:
    scenario = network.scenario
    number = {cache: index for index, cache in enumerate(scenario.caches)}
    caches, contents, demands = len(number), len(network.catalogue), len(scenario.demands)
    if caches * contents > _MOST_CELLS:
        raise InputError(f"{caches:,} caches × {contents:,} contents; the limit is {_MOST_CELLS:,}")
    levels, first_flow = np.zeros((2, demands), np.int64)
    path, first_slot = np.zeros((2, demands, max(len(d.path) for d in scenario.demands)), np.int64)
    flows = slots = 0
    for demand, (_, rate) in network.flows.items():
        names, hops = scenario.demands[demand].path, network.storing(demand)
        levels[demand], first_flow[demand] = len(hops), flows
        path[demand, : len(hops)] = [number[names[hop]] for hop in hops]
        first_slot[demand, : len(hops)] = [slots + hop * len(rate) for hop in hops]
        flows, slots = flows + len(rate), slots + len(names) * len(rate)
    return Counters(
        capacity=np.array([int(min(size, 2**62)) for size in scenario.caches.values()]),
        levels=levels,
        path=path,
        first_flow=first_flow,
        first_slot=first_slot,
        content=np.concatenate([each.content for each in network.flows.values()]),
        holders=np.zeros((caches, contents), np.int32),
        held=np.zeros(caches, np.int64),
        changed_at=np.zeros(caches),
        requests=np.zeros(flows, np.int64),
        hits=np.zeros(slots, np.int64),
        moves=np.zeros(flows, np.int64),
        totals=np.zeros(2, np.int64),
        seconds_holding=np.zeros((caches, contents + 1)),
        size=network.size_of(np.arange(contents)),
        room=network.room_of(np.arange(contents)),
        filled=np.zeros(caches, np.int64),
        filled_seconds=np.zeros(caches),
        peak=np.zeros(caches, np.int64),
        handed_off=np.zeros_like(path),
        expires=np.zeros((caches, contents) if has_lifetimes else (0, 0)),
        lifetime=np.zeros(WINDOW if has_lifetimes else 0),
    )


@step
def hold(counters: Counters, cache: int, content: int, change: int, now: float) -> None:
    """One flow more (1) or fewer (−1) holds a content at a cache."""
    before = counters.holders[cache, content]
    counters.holders[cache, content] = before + change
    if before == 0 or before + change == 0:
        seconds = now - counters.changed_at[cache]
        if seconds > 0:
            counters.seconds_holding[cache, counters.held[cache]] += seconds
            counters.filled_seconds[cache] += seconds * counters.filled[cache]
            counters.peak[cache] = max(counters.peak[cache], counters.filled[cache])
            counters.changed_at[cache] = now
        counters.held[cache] += change
        counters.filled[cache] += change * counters.room[content]


@step
def expect(counters: Counters, requests: Chunk, request: int) -> None:
    """Fetch from memory what later requests will need. A content's number must come first."""
    if len(counters.content) > _FEW_FLOWS and request + 2 * _AHEAD < len(requests.time):
        far, near = request + 2 * _AHEAD, request + _AHEAD
        prefetch(counters.content, counters.first_flow[requests.demand[far]] + requests.flow[far])
        demand, index = requests.demand[near], requests.flow[near]
        flow = counters.first_flow[demand] + index
        prefetch(counters.holders[counters.path[demand, 0]], counters.content[flow])
        prefetch(counters.room, counters.content[flow])
        prefetch(counters.requests, flow)
        prefetch(counters.moves, flow)


@step
def count_request(counters: Counters, demand: int, index: int, level: int) -> None:
    """Count a request that is served at `level`; the origin's is `counters.levels[demand]`."""
    flow = counters.first_flow[demand] + index
    counters.requests[flow] += 1
    if level < counters.levels[demand]:
        counters.hits[counters.first_slot[demand, level] + index] += 1
    else:
        counters.totals[0] += 1


@step
def count_nearer_copy(counters: Counters, demand: int, content: int, level: int) -> None:
    """For policies under which a flow is served by its own copy alone."""
    for nearer in range(level):
        if counters.holders[counters.path[demand, nearer], content]:
            counters.totals[1] += 1
            break


def start_measuring(counters: Counters, now: float) -> None:
    for counts in (
        counters.requests,
        counters.hits,
        counters.moves,
        counters.totals,
        counters.seconds_holding,
        counters.filled_seconds,
        counters.peak,
        counters.handed_off,
    ):
        counts[:] = 0
    counters.changed_at[:] = now


def tally_of(counters: Counters, network: Network, now: float) -> Tally:
    seconds = counters.seconds_holding.copy()
    seconds[np.arange(len(seconds)), counters.held] += now - counters.changed_at
    requests, hits, moves, handed_off, slot = {}, {}, {}, {}, 0
    for demand, (_, rate) in network.flows.items():
        own = slice(counters.first_flow[demand], counters.first_flow[demand] + len(rate))
        requests[demand], moves[demand] = (
            counters.requests[own].astype(float),
            counters.moves[own].astype(float),
        )
        size = len(network.scenario.demands[demand].path) * len(rate)
        hits[demand] = counters.hits[slot : slot + size].reshape(-1, len(rate)).astype(float)
        slot += size
        handed_off[demand], hops = np.zeros(len(hits[demand])), network.storing(demand)
        handed_off[demand][hops] = counters.handed_off[demand, : len(hops)]
    caches = network.scenario.caches
    by_cache = dict(zip(caches, seconds, strict=True))
    held = dict(zip(caches, counters.held.tolist(), strict=True))
    bytes_held = {
        cache: BytesHeld(
            byte_seconds=counters.filled_seconds[index]
            + filled * (now - counters.changed_at[index]),
            peak=max(counters.peak[index], filled * (now > counters.changed_at[index])),
            now=filled,
        )
        for index, (cache, filled) in enumerate(zip(caches, counters.filled.tolist(), strict=True))
    }
    misses, nearer_copy = counters.totals.tolist()
    return Tally(
        network,
        requests,
        hits,
        moves,
        by_cache,
        held,
        handed_off,
        bytes_held,
        misses=misses,
        nearer_copy=nearer_copy,
    )
