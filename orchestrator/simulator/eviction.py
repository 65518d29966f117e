"""The walk along a path that policies with a fixed size share. They differ in a few small steps."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from orchestrator.simulator.counters import Counters, count_request, expect, hold
from orchestrator.simulator.placement import Placement
from orchestrator.workload.requests import Chunk
from ttlnet.compiled import kernel, step

S = TypeVar("S")
See = Callable[[S, int, int, bool], bool]


class Options(NamedTuple):
    """`everywhere`, `probability` and `window` are a Placement's; `draws` is its random state."""

    everywhere: bool
    k: int
    seed: int
    probability: float
    window: float
    draws: NDArray[np.uint64]


def new_options(placement: Placement, k: int, seed: int) -> Options:
    # A stream of its own, as the seed also draws the requests.
    draws = np.random.SeedSequence([seed, 3]).generate_state(1, np.uint64).astype(np.uint64)
    return Options(k=k, seed=seed % 2**63, draws=draws, **placement._asdict())


@step
def admit_all(state: object, cache: int, content: int, hit: bool) -> bool:
    """A `see` for policies that take no notice of requests."""
    return True


@kernel
def _uniform(draws: NDArray[np.uint64]) -> float:
    """From 0 to 1, by SplitMix64. numpy's generators would need reference counting."""
    draws[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (draws[0] ^ (draws[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(mixed >> np.uint64(11)) / 2.0**53


@kernel
def _drawn(counters: Counters, options: Options, demand: int, level: int, found: int) -> bool:
    """Whether the cache at `level` keeps a copy of what was `found` further on.

    Under ProbCache (Psaras, Chai and Pavlou) the chance is Σ N_i / (T · N_x) · x / c: this cache is
    x of c hops from the copy to the edge, and the sum is of its capacity and those nearer the user.
    """
    chance = options.probability
    if options.window:
        ahead = 0.0
        for nearer in range(level + 1):
            ahead += counters.capacity[counters.path[demand, nearer]]
        own = counters.capacity[counters.path[demand, level]]
        chance = ahead / (options.window * own) * (found - level) / found
    return _uniform(options.draws) < chance


@step
def _walk(
    counters: Counters,
    options: Options,
    state: S,
    requests: Chunk,
    see: See[S],
    keep: Callable[..., None],
    evict: Any,
    store: Any,
) -> None:
    certain = options.probability == 1 and options.window == 0
    mortal = len(counters.lifetime) > 0
    for request in range(len(requests.time)):
        expect(counters, requests, request)
        now, demand = requests.time[request], requests.demand[request]
        index = requests.flow[request]
        flow = counters.first_flow[demand] + index
        content, origin = counters.content[flow], counters.levels[demand]
        found = 0
        while found < origin:
            cache = counters.path[demand, found]
            if counters.holders[cache, content] and (
                not mortal or now < counters.expires[cache, content]
            ):
                break
            found += 1
        count_request(counters, demand, index, found)
        offered = True
        for level in range(min(found, origin - 1), -1, -1):
            cache = counters.path[demand, level]
            # A cache that is too small for it takes no notice, so the copy goes to the next down.
            if level != found and counters.room[content] > counters.capacity[cache]:
                continue
            held = level == found
            if mortal and not held:
                # What is never fresh is not stored, and a stale copy is renewed where it is.
                if not counters.lifetime[request]:
                    continue
                counters.expires[cache, content] = now + counters.lifetime[request]
                held = counters.holders[cache, content] > 0
            admits = see(state, cache, content, held) and not held
            if level == found:
                continue
            if admits and offered and (certain or _drawn(counters, options, demand, level, found)):
                keep(counters, state, cache, content, now, evict, store)
                hold(counters, cache, content, 1, now)
                counters.moves[flow] += 1
            offered = options.everywhere


@step
def _make_room(
    counters: Counters, state: Any, cache: int, content: int, now: float, evict: Any, store: Any
) -> None:
    while counters.filled[cache] + counters.room[content] > counters.capacity[cache]:
        hold(counters, cache, evict(state, cache, content), -1, now)
    store(state, cache, content)


@step
def walk_sized(
    counters: Counters,
    options: Options,
    state: S,
    requests: Chunk,
    see: See[S],
    evict: Callable[[S, int, int], int],
    store: Callable[[S, int, int], None],
) -> None:
    """Serve each request from the nearest cache that has its content, and leave copies behind.

    `see(state, cache, content, hit)` hears each request that reaches a cache, and after a miss
    says whether the cache would admit the content. Until there is room for it,
    `evict(state, cache, newcomer)` removes another, which it returns. Then
    `store(state, cache, content)` adds it.
    """
    _walk(counters, options, state, requests, see, _make_room, evict, store)


@step
def _swap(
    counters: Counters, state: Any, cache: int, content: int, now: float, evict: Any, store: Any
) -> None:
    full = counters.held[cache] == counters.capacity[cache]
    evicted = store(state, cache, content, full)
    if full:
        hold(counters, cache, evicted, -1, now)


@step
def walk(
    counters: Counters,
    options: Options,
    state: S,
    requests: Chunk,
    see: See[S],
    store: Callable[[S, int, int, bool], int],
) -> None:
    """The same, for a policy that counts contents and knows no sizes.

    `store(state, cache, content, full)` adds a content, and if the cache is `full` first evicts
    another, which it returns.
    """
    _walk(counters, options, state, requests, see, _swap, None, store)
