"""What a run or a solve found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orchestrator.network import Network
from orchestrator.search import OPTIMAL, Round, Search
from ttlnet.arrays import FloatArray
from ttlnet.messages import Summary


class Placement(NamedTuple):
    """One row of plan.csv. `hit_probability` is before the floor, and `timer` is in seconds."""

    demand: int
    content: str
    cache: str
    hit_probability: float
    timer: float


@dataclass(frozen=True)
class CachePlan:
    """`price` is ν. `hit_ratio` is the share of all requests that the cache should serve."""

    capacity: float
    price: float
    occupancy: float
    hit_ratio: float


@dataclass(frozen=True)
class Measured:
    """What the agents counted after the warm-up. `requests` is the sum of `hits` and `misses`."""

    requests: int
    hits: dict[str, int]
    misses: int
    mean_occupancy: dict[str, float]
    utility: float


@dataclass(frozen=True)
class Workload:
    """Where the requests came from. With a `trace`, the plan has seen the requests it serves."""

    trace: str | None
    requests: int
    warmup: int
    seed: int
    notes: list[str]


@dataclass(frozen=True)
class Result:
    """The fields of result.json, and the rows of the two CSV files. See docs/results.md."""

    scenario: str | None
    converged: bool
    optimal: bool
    rounds: int
    utility: float
    ceiling: float
    gap: float
    timer_floor: float
    timer_utility: float
    caches: dict[str, CachePlan]
    plan: list[Placement] = field(repr=False)
    convergence: list[Round] = field(repr=False)
    measured: Measured | None = None
    workload: Workload | None = None


def assemble(
    network: Network, search: Search, summaries: dict[str, Summary], workload: Workload | None
) -> Result:
    scenario = network.scenario
    hit_rate = dict.fromkeys(scenario.caches, 0.0)
    plan: list[Placement] = []
    for demand, path, hit_probability, timer in _by_demand(network, summaries):
        flows = network.flows[demand]
        for cache, level in zip(path, hit_probability, strict=True):
            hit_rate[cache] += float(level @ flows.rate)
        for flow in np.flatnonzero(hit_probability.any(axis=0)):
            content = network.catalogue[flows.content[flow]]
            levels = zip(
                path, hit_probability[:, flow].tolist(), timer[:, flow].tolist(), strict=True
            )
            plan.extend(Placement(demand, content, *level) for level in levels)
    total_rate = sum(float(flows.rate.sum()) for flows in network.flows.values())
    return Result(
        scenario=scenario.name,
        converged=search.converged,
        optimal=search.gap <= OPTIMAL,
        rounds=len(search.history),
        utility=search.utility,
        ceiling=search.ceiling,
        gap=search.gap,
        timer_floor=search.timer_floor,
        timer_utility=search.timer_utility,
        caches={
            cache: CachePlan(
                scenario.caches[cache], s.cache_price, s.occupancy, hit_rate[cache] / total_rate
            )
            for cache, s in summaries.items()
        },
        plan=plan,
        convergence=search.history,
        measured=_measured(summaries, workload) if workload else None,
        workload=workload,
    )


def _by_demand(
    network: Network, summaries: dict[str, Summary]
) -> Iterator[tuple[int, list[str], FloatArray, FloatArray]]:
    """Each demand, its path, and its h and timers as (caches, flows)."""
    offset = dict.fromkeys(summaries, 0)
    for demand, flows in network.flows.items():
        path, count = network.scenario.demands[demand].path, len(flows.rate)
        spans = [(summaries[cache], slice(offset[cache], offset[cache] + count)) for cache in path]
        offset |= {cache: offset[cache] + count for cache in path}
        hit_probability = np.array([summary.hit_probability[span] for summary, span in spans])
        yield demand, path, hit_probability, np.array([s.timer[span] for s, span in spans])


def _measured(summaries: dict[str, Summary], workload: Workload) -> Measured:
    counts = {cache: summary.counts for cache, summary in summaries.items()}
    return Measured(
        requests=workload.requests - workload.warmup,
        hits={cache: each.hits for cache, each in counts.items()},
        misses=sum(each.misses for each in counts.values()),
        mean_occupancy={cache: each.mean_occupancy for cache, each in counts.items()},
        utility=sum(each.utility for each in counts.values()),
    )
