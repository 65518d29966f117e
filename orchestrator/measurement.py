"""From raw counts to a measurement, in one way for agents and for the simulator."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orchestrator.network import Network
from orchestrator.objective import ByDemand, Cost, cost, objective
from ttlnet.arrays import FloatArray
from ttlnet.messages import Counts


class Tally(NamedTuple):
    """`hits` are (caches of the path, flows); `requests` and `moves` are (flows,).

    `seconds_holding[cache][n]` is how long the cache held n contents.
    """

    requests: ByDemand
    hits: ByDemand
    moves: ByDemand
    misses: int
    seconds_holding: dict[str, FloatArray]
    nearer_copy: int | None = None


@dataclass(frozen=True)
class Measured:
    """What was counted after the warm-up. See docs/results.md."""

    requests: int
    hits: dict[str, int]
    misses: int
    mean_occupancy: dict[str, float]
    occupancy: dict[str, dict[int, float]]
    mean_hops: float
    utility: float
    cost: Cost
    nearer_copy: int | None
    # By demand: (caches of the path, its requested contents). Not in result.json.
    hit_probability: ByDemand = field(repr=False, compare=False)


def tally_of(network: Network, counts: dict[str, Counts]) -> Tally:
    requests = network.by_demand({cache: each.requests for cache, each in counts.items()})
    moves = network.by_demand({cache: each.moves for cache, each in counts.items()})
    return Tally(
        requests={demand: levels[0] for demand, levels in requests.items()},
        hits=network.by_demand({cache: each.hits for cache, each in counts.items()}),
        moves={demand: levels.sum(axis=0) for demand, levels in moves.items()},
        misses=sum(each.misses for each in counts.values()),
        seconds_holding={cache: each.seconds_holding for cache, each in counts.items()},
    )


def measure(network: Network, tally: Tally, requests: int) -> Measured:
    hits = dict.fromkeys(network.scenario.caches, 0)
    hops = 0.0
    for demand, levels in tally.hits.items():
        path, served = network.scenario.demands[demand].path, levels.sum(axis=1)
        for cache, count in zip(path, served, strict=True):
            hits[cache] += int(count)
        hops += served @ np.arange(len(path)) + len(path) * (
            tally.requests[demand].sum() - served.sum()
        )
    occupancy = {
        cache: {int(n): float(seconds[n] / seconds.sum()) for n in np.flatnonzero(seconds)}
        for cache, seconds in tally.seconds_holding.items()
    }
    observed = {d: hits / np.maximum(tally.requests[d], 1) for d, hits in tally.hits.items()}
    moved = {d: count / np.maximum(tally.requests[d], 1) for d, count in tally.moves.items()}
    return Measured(
        requests=requests,
        hits=hits,
        misses=tally.misses,
        mean_occupancy={c: sum(n * p for n, p in each.items()) for c, each in occupancy.items()},
        occupancy=occupancy,
        mean_hops=float(hops / requests),
        utility=objective(network, observed, moved),
        cost=cost(network, observed, moved),
        nearer_copy=tally.nearer_copy,
        hit_probability=observed,
    )
