"""Poisson requests, and the cutting of any requests into windows."""

import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from orchestrator.workload.events import Stage
from orchestrator.workload.network import Network
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.mqtt.messages import Arrivals

# Requests in a window: about half a megabyte on the wire.
WINDOW = 20_000


class Chunk(NamedTuple):
    """Requests in order: when each comes, its demand, and its flow within that demand."""

    time: FloatArray
    demand: IntArray
    flow: IntArray

    def cut(self, start: int, stop: int) -> "Chunk":
        return Chunk(self.time[start:stop], self.demand[start:stop], self.flow[start:stop])


def poisson(
    network: Network, requests: int, seed: int | list[int], size: int = WINDOW, now: float = 0.0
) -> Iterator[Chunk]:
    """All flows' Poisson streams, merged. A longer trace of one seed extends a shorter one."""
    flows = network.flows
    demand = np.concatenate([np.full(len(each.rate), index) for index, each in flows.items()])
    flow = np.concatenate([np.arange(len(each.rate)) for each in flows.values()])
    cumulative = np.concatenate([each.rate for each in flows.values()]).cumsum()
    random = np.random.default_rng(seed)
    for start in range(0, requests, size):
        time = now + random.exponential(1 / cumulative[-1], size).cumsum()
        picked = np.searchsorted(cumulative, random.random(size) * cumulative[-1])
        now = time[-1]
        yield Chunk(time, demand[picked], flow[picked]).cut(0, requests - start)


def poisson_through(stages: list[Stage], requests: int, seed: int) -> Iterator[Chunk]:
    """The same, as demand changes. Other events leave the trace as it would be without them."""
    changes = [
        stage
        for index, stage in enumerate(stages)
        if not index or stage.network.flows is not stages[index - 1].network.flows
    ]
    now = 0.0
    for stage, end in zip(changes, [*(later.at for later in changes[1:]), requests], strict=True):
        own_seed = [seed, 2, stage.at] if stage.at else seed
        for chunk in poisson(stage.network, min(end, requests) - stage.at, own_seed, now=now):
            now = float(chunk.time[-1])
            yield chunk


class Segment(NamedTuple):
    """Some requests, the time at which those before ended, and how many those were.

    `lifetime` is the seconds for which each one's response stays fresh. It is empty if all do.
    """

    requests: Chunk
    start: float
    before: int
    lifetime: FloatArray = np.zeros(0)

    @property
    def end(self) -> float:
        return float(self.requests.time[-1])

    @property
    def injected(self) -> int:
        return self.before + len(self.requests.time)

    def split(self, count: int) -> tuple["Segment", "Segment | None"]:
        """Its first `count` requests, which is at least one, and the rest."""
        if count >= (size := len(self.requests.time)):
            return self, None
        head = self._replace(requests=self.requests.cut(0, count), lifetime=self.lifetime[:count])
        rest = self.requests.cut(count, size)
        return head, Segment(rest, head.end, head.injected, self.lifetime[count:])


def segments(chunks: Iterable[Chunk], cuts: Iterable[int]) -> Iterator[Segment]:
    """The chunks, also cut wherever as many requests have gone by as one of `cuts` says."""
    injected, now, ordered = 0, 0.0, sorted(cuts)
    for chunk in chunks:
        rest: Segment | None = Segment(chunk, now, injected) if len(chunk.time) else None
        while rest:
            cut = next((cut for cut in ordered if cut > injected), sys.maxsize)
            part, rest = rest.split(cut - injected)
            injected, now = part.injected, part.end
            yield part


def batches(network: Network, batch: int, rounds: int) -> Iterator[dict[str, list[Arrivals]]]:
    """Endless requests for the paper's primal method: `batch` a round, `rounds` at a time."""
    round_index = np.repeat(np.arange(float(rounds)), batch)
    for chunk in poisson(network, sys.maxsize, seed=0, size=len(round_index)):
        arrivals: dict[str, list[Arrivals]] = {cache: [] for cache in network.scenario.caches}
        for demand in network.flows:
            own = chunk.demand == demand
            for edge in network.live_path(demand)[:1]:
                arrivals[edge].append(
                    Arrivals(demand=demand, time=round_index[own], flow=chunk.flow[own])
                )
        yield arrivals
