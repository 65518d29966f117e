"""What a command found."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orchestrator.measurement import Measured
from orchestrator.network import Network
from orchestrator.objective import Cost, cost
from orchestrator.search import OPTIMAL, Round, Search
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
    price: float = math.nan
    occupancy: float = math.nan
    hit_ratio: float = math.nan


@dataclass(frozen=True)
class Workload:
    """Where the requests came from. With a `trace`, a plan has seen the requests that it serves."""

    trace: str | None
    requests: int
    warmup: int
    seed: int
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields of result.json, and the rows of the two CSV files. See docs/results.md.

    The defaults are those of a policy that makes no plan. NaN is written as null.
    """

    scenario: str | None
    policy: str
    placement: str | None = None
    objective: str
    method: str | None = None
    converged: bool = True
    optimal: bool = False
    rounds: int = 0
    utility: float = math.nan
    ceiling: float = math.nan
    gap: float = math.nan
    ub: float | None = None
    cost: Cost | None = None
    timer_floor: float = math.nan
    timer_utility: float = math.nan
    caches: dict[str, CachePlan]
    plan: list[Placement] = field(default_factory=list, repr=False)
    convergence: list[Round] = field(default_factory=list, repr=False)
    measured: Measured | None = None
    workload: Workload | None = None


def planned(network: Network, search: Search, summaries: dict[str, Summary]) -> Result:
    scenario = network.scenario
    levels = network.by_demand({cache: s.hit_probability for cache, s in summaries.items()})
    timers = network.by_demand({cache: s.timer for cache, s in summaries.items()})
    hit_rate = dict.fromkeys(scenario.caches, 0.0)
    plan: list[Placement] = []
    for demand, flows in network.flows.items():
        path, hit_probability = scenario.demands[demand].path, levels[demand]
        for cache, level in zip(path, hit_probability, strict=True):
            hit_rate[cache] += float(level @ flows.rate)
        for flow in np.flatnonzero(hit_probability.any(axis=0)):
            content = network.catalogue[flows.content[flow]]
            columns = path, hit_probability[:, flow].tolist(), timers[demand][:, flow].tolist()
            plan.extend(Placement(demand, content, *row) for row in zip(*columns, strict=True))
    total_rate = sum(float(flows.rate.sum()) for flows in network.flows.values())
    return Result(
        scenario=scenario.name,
        policy=scenario.policy,
        objective=scenario.objective,
        method=search.method.name,
        converged=search.converged,
        optimal=search.gap <= OPTIMAL,
        rounds=len(search.history),
        utility=search.utility,
        ceiling=search.ceiling,
        gap=search.gap,
        ub=sum(s.upper_bound for s in summaries.values())
        if scenario.objective == "utility"
        else None,
        cost=cost(network, levels),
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
    )
