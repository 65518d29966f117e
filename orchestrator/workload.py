"""The requests of a run, and their cutting into windows."""

import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from orchestrator.network import Flows, Network
from orchestrator.trace_file import Trace
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import InputError
from ttlnet.messages import Arrivals, Serve
from ttlnet.scenario import MAX_RATE, MIN_RATE, Scenario

# Requests in a window: about half a megabyte on the wire.
WINDOW = 20_000


class Chunk(NamedTuple):
    """Requests in order: when each comes, its demand, and its flow within that demand."""

    time: FloatArray
    demand: IntArray
    flow: IntArray

    def cut(self, start: int, stop: int) -> "Chunk":
        return Chunk(self.time[start:stop], self.demand[start:stop], self.flow[start:stop])


def poisson(network: Network, requests: int, seed: int, size: int = WINDOW) -> Iterator[Chunk]:
    """All flows' Poisson streams, merged. A longer trace of one seed extends a shorter one."""
    flows = network.flows
    demand = np.concatenate([np.full(len(each.rate), index) for index, each in flows.items()])
    flow = np.concatenate([np.arange(len(each.rate)) for each in flows.values()])
    cumulative = np.concatenate([each.rate for each in flows.values()]).cumsum()
    random, now = np.random.default_rng(seed), 0.0
    for start in range(0, requests, size):
        time = now + random.exponential(1 / cumulative[-1], size).cumsum()
        picked = np.searchsorted(cumulative, random.random(size) * cumulative[-1])
        now = time[-1]
        yield Chunk(time, demand[picked], flow[picked]).cut(0, requests - start)


def replay(scenario: Scenario, trace: Trace, seed: int) -> tuple[Network, Iterator[Chunk]]:
    """The network with the trace's own rates, and the trace dealt among its demands."""
    random = np.random.default_rng(seed)
    demand = np.zeros(len(trace.time), np.int64)
    for number, edge in enumerate(trace.edges):
        choices = [i for i, each in enumerate(scenario.demands) if edge in ("", each.path[0])]
        named = trace.edge == number
        demand[named] = random.choice(choices, int(named.sum()))

    # n requests span n − 1 gaps.
    requests, span = len(trace.time), float(trace.time[-1])
    seconds = span * requests / (requests - 1) if span else 1.0
    if not (1 / seconds >= MIN_RATE and requests / seconds <= MAX_RATE):
        raise InputError(f"{trace.name}: its times span {span:g} s; they must be in seconds")
    flow = np.zeros_like(demand)
    flows: dict[int, Flows] = {}
    for index in np.unique(demand).tolist():
        own = demand == index
        content, flow[own], count = np.unique(
            trace.content[own], return_inverse=True, return_counts=True
        )
        flows[index] = Flows(content, count / seconds)
    whole = Chunk(trace.time, demand, flow)
    chunks = (whole.cut(start, start + WINDOW) for start in range(0, requests, WINDOW))
    return Network(scenario, trace.catalogue, flows).checked(trace.name), chunks


class Stretch(NamedTuple):
    """Requests that all come before the end of the warm-up, or all after it."""

    requests: Chunk
    start: float
    measured: bool
    injected: int


def stretches(chunks: Iterable[Chunk], warmup: int) -> Iterator[Stretch]:
    """Each starts when the last ended. `injected` counts the requests up to its end."""
    injected, now = 0, 0.0
    for chunk in chunks:
        split = max(warmup - injected, 0)
        for measured, part in (
            (False, chunk.cut(0, split)),
            (True, chunk.cut(split, len(chunk.time))),
        ):
            if len(part.time):
                injected += len(part.time)
                yield Stretch(part, now, measured, injected)
                now = float(part.time[-1])


def serve_commands(network: Network, stretch: Stretch) -> dict[str, Serve]:
    end = float(stretch.requests.time[-1])
    return {
        cache: Serve(start=stretch.start, end=end, measured=stretch.measured, arrivals=entering)
        for cache, entering in _by_edge(network, stretch.requests).items()
    }


def batches(network: Network, batch: int, rounds: int) -> Iterator[dict[str, list[Arrivals]]]:
    """Endless requests for the paper's primal method: `batch` a round, `rounds` at a time."""
    round_index = np.repeat(np.arange(float(rounds)), batch)
    for chunk in poisson(network, sys.maxsize, seed=0, size=len(round_index)):
        yield _by_edge(network, chunk._replace(time=round_index))


def _by_edge(network: Network, chunk: Chunk) -> dict[str, list[Arrivals]]:
    """A request is told to its edge alone."""
    arrivals: dict[str, list[Arrivals]] = {cache: [] for cache in network.scenario.caches}
    for index in network.flows:
        own, edge = chunk.demand == index, network.scenario.demands[index].path[0]
        arrivals[edge].append(Arrivals(demand=index, time=chunk.time[own], flow=chunk.flow[own]))
    return arrivals
