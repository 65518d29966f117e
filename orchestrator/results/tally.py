"""Raw counts, in one form for agents and for the simulator."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from orchestrator.results.objective import ByDemand
from orchestrator.workload.network import Network
from orchestrator.workload.requests import Chunk
from ttlnet.arrays import FloatArray, IntArray, locate
from ttlnet.mqtt.messages import BytesHeld, Served


@dataclass
class Tally:
    """What was counted on one network. `hits` are (caches of the path, flows), by demand.

    `requests`, which leaves out the unserved, and `moves` are (flows,). `seconds_holding[cache][n]`
    is how long the cache held n contents, and `held` is how many it ended with.
    `handed_off` is what each cache of a path passed to the next that has room, in `size_of`'s unit.
    `bytes_held` is needed only where capacities are in bytes.
    """

    network: Network
    requests: dict[int, FloatArray]
    hits: dict[int, FloatArray]
    moves: dict[int, FloatArray]
    seconds_holding: dict[str, FloatArray]
    held: dict[str, int]
    handed_off: dict[int, FloatArray]
    bytes_held: dict[str, BytesHeld]
    injected: int = 0
    misses: int = 0
    unserved: int = 0
    unserved_bytes: int = 0
    nearer_copy: int | None = None

    @classmethod
    def empty(cls, network: Network) -> Self:
        requests, moves = (
            {d: 0 * each.rate for d, each in network.flows.items()} for _ in range(2)
        )
        caches = network.scenario.caches
        seconds = {cache: np.zeros(1) for cache in caches}
        return cls(
            network,
            requests,
            network.by_demand({}),
            moves,
            seconds,
            held=dict.fromkeys(caches, 0),
            handed_off={demand: np.zeros(len(network.path(demand))) for demand in network.flows},
            bytes_held=dict.fromkeys(caches, BytesHeld()),
        )

    def add(self, requests: Chunk, seconds: float, reports: Mapping[str, Served]) -> None:
        """Count one window that the agents have served."""
        network = self.network
        self.injected += len(requests.time)
        for demand in network.flows:
            flow = requests.flow[requests.demand == demand]
            if network.path(demand)[0] in network.down:
                self.unserved += len(flow)
                content = network.flows[demand].content[flow]
                self.unserved_bytes += int(network.size_of(content).sum())
            else:
                np.add.at(self.requests[demand], flow, 1.0)
        for cache in network.down:
            self.seconds_holding[cache][0] += seconds
        counted: defaultdict[int, list[tuple[FloatArray, IntArray]]] = defaultdict(list)
        for cache, served in reports.items():
            self.misses += served.misses
            self.held[cache] = served.held
            self.seconds_holding[cache] = padded_sum(
                [self.seconds_holding[cache], served.seconds_holding]
            )
            if new := served.bytes_held:
                old = self.bytes_held[cache]
                self.bytes_held[cache] = BytesHeld(
                    byte_seconds=old.byte_seconds + new.byte_seconds,
                    peak=max(old.peak, new.peak),
                    now=new.now,
                )
            for visit in served.visits:
                hops = network.path(visit.demand).index(cache)
                self.handed_off[visit.demand][hops] += network.size_of(visit.handed_off).sum()
                if len(visit.received):
                    sender = max((h for h in network.storing(visit.demand) if h < hops), default=0)
                    self.handed_off[visit.demand][sender] += network.size_of(visit.received).sum()
                hits, moves = self.hits[visit.demand][hops], self.moves[visit.demand]
                counted[visit.demand] += (hits, visit.hits), (moves, visit.moves)
        for demand, pairs in counted.items():
            self._count(demand, pairs)

    def _count(self, demand: int, pairs: list[tuple[FloatArray, IntArray]]) -> None:
        """Add each array of contents to its counts by flow. One search serves them all."""
        known, flow = self.network.flows[demand].content, np.concatenate([x for _, x in pairs])
        # With one demand, contents are usually their own flows.
        if not (flow.max(initial=0) < len(known) and np.array_equal(known[flow], flow)):
            flow = locate(known, flow)
        for counts, contents in pairs:
            own, flow = flow[: len(contents)], flow[len(contents) :]
            # Copies from before a change of demand can move without being asked for.
            np.add.at(counts, own[own < len(known)], 1.0)

    def shares(self, counts: ByDemand) -> ByDemand:
        return {d: each / np.maximum(self.requests[d], 1) for d, each in counts.items()}


def padded_sum(arrays: list[FloatArray]) -> FloatArray:
    total = np.zeros(max(map(len, arrays)))
    for array in arrays:
        total[: len(array)] += array
    return total
