"""What every kernel shares: the network as tables, and the counts that it must keep."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from orchestrator.measurement import Tally
from orchestrator.network import Network
from orchestrator.workload import Chunk
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
# Halves the memory of the largest tables.
SmallIntArray = NDArray[np.int32]
# Serves some requests, in order.
Serve = Callable[[Chunk], None]
_MOST_CELLS = 1_000_000_000


def kernel(function: F) -> F:
    """Compile a loop over requests. It cannot allocate, which spares it all reference counting."""
    options: dict[str, Any] = {"_nrt": False}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to keep the compiled code.
        return cast(F, numba.njit(**options)(function))


def step(function: F) -> F:
    """A part of a kernel. It is written into its caller, and so may be passed to another part."""
    return cast(F, numba.njit(inline="always")(function))


class Books(NamedTuple):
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


def open_books(network: Network) -> Books:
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
    return Books(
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
    )


@step
def hold(books: Books, cache: int, content: int, change: int, now: float) -> None:
    """One flow more (1) or fewer (−1) holds a content at a cache."""
    before = books.holders[cache, content]
    books.holders[cache, content] = before + change
    if before == 0 or before + change == 0:
        books.seconds_holding[cache, books.held[cache]] += now - books.changed_at[cache]
        books.changed_at[cache] = now
        books.held[cache] += change


@step
def count_request(books: Books, demand: int, index: int, level: int) -> None:
    """Count a request that is served at `level`; the origin's is `books.levels[demand]`."""
    flow = books.first_flow[demand] + index
    books.requests[flow] += 1
    if level < books.levels[demand]:
        books.hits[books.first_slot[demand, level] + index] += 1
    else:
        books.totals[0] += 1


@step
def count_nearer_copy(books: Books, demand: int, content: int, level: int) -> None:
    """For policies under which a flow is served by its own copy alone."""
    for nearer in range(level):
        if books.holders[books.path[demand, nearer], content]:
            books.totals[1] += 1
            break


def start_measuring(books: Books, now: float) -> None:
    for counts in books.requests, books.hits, books.moves, books.totals, books.seconds_holding:
        counts[:] = 0
    books.changed_at[:] = now


def close_books(books: Books, network: Network, now: float) -> Tally:
    seconds = books.seconds_holding.copy()
    seconds[np.arange(len(seconds)), books.held] += now - books.changed_at
    requests, hits, moves, slot = {}, {}, {}, 0
    for demand, (_, rate) in network.flows.items():
        own = slice(books.first_flow[demand], books.first_flow[demand] + len(rate))
        requests[demand], moves[demand] = (
            books.requests[own].astype(float),
            books.moves[own].astype(float),
        )
        size = len(network.scenario.demands[demand].path) * len(rate)
        hits[demand] = books.hits[slot : slot + size].reshape(-1, len(rate)).astype(float)
        slot += size
    caches = network.scenario.caches
    by_cache = dict(zip(caches, seconds, strict=True))
    held = dict(zip(caches, books.held.tolist(), strict=True))
    misses, nearer_copy = books.totals.tolist()
    return Tally(
        network, requests, hits, moves, by_cache, held, misses=misses, nearer_copy=nearer_copy
    )
