"""Puts what each epoch planned and counted together as one result."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.control.inputs import Planning
from orchestrator.control.online import placements
from orchestrator.control.search import Search
from orchestrator.results.measurement import measure
from orchestrator.results.objective import ByDemand, cost
from orchestrator.results.result import CachePlan, Epoch, Placement, Pools, Result, Round
from orchestrator.results.tally import Tally
from orchestrator.workload.network import Network
from orchestrator.workload.resolve import Requests
from ttlnet.arrays import locate
from ttlnet.mqtt.messages import Summary
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.pools import count_ways


@dataclass
class EpochRecord:
    """One shape of the network, from request `at` on. Online, and for LRU, there is no `search`."""

    at: int
    causes: list[str]
    network: Network
    tally: Tally
    search: Search | None = None
    summaries: dict[str, Summary] = field(default_factory=dict)

    @property
    def planned(self) -> Network:
        """The network with the flows that the agents were told of."""
        return self.search.network if self.search else self.network

    def levels(self, name: str) -> ByDemand:
        values = {cache: getattr(summary, name) for cache, summary in self.summaries.items()}
        return self.planned.by_demand(values)

    def for_all_flows(self, levels: ByDemand) -> ByDemand:
        """With zeros for the flows that were left out."""
        whole = self.network.by_demand({})
        for demand, flows in self.network.flows.items():
            planned = locate(flows.content, self.planned.flows[demand].content)
            whole[demand][:, planned] = levels[demand]
        return whole


def outcome(
    source: Requests,
    planning: Planning | None,
    epochs: list[EpochRecord],
    history: list[Round],
    interrupted: str | None = None,
) -> Result:
    """The plan is the last epoch's. `planning` is None for a policy that makes none."""
    scenario = (epochs[-1] if epochs else source.stages[0]).network.scenario
    stated = source.network.scenario
    measured = measure([epoch.tally for epoch in epochs])
    seen = bool(source.workload.trace and planning and not planning.online)
    result = Result(
        scenario=scenario.name,
        notes=scenario.notes,
        paths=stated.paths(),
        pools=_pools(stated),
        policy=scenario.policy,
        objective=scenario.objective,
        method=planning.method.name if planning else None,
        online=bool(planning and planning.online),
        interrupted=interrupted,
        converged=bool(epochs) and all(e.search.converged for e in epochs if e.search),
        rounds=history[-1].round if history else 0,
        caches={cache: CachePlan(float(capacity)) for cache, capacity in scenario.caches.items()},
        convergence=history,
        positions=scenario.positions,
        unit="bytes" if source.stages[0].network.in_bytes else "contents",
        epochs=[_described(epoch) for epoch in epochs] if any(e.causes for e in epochs) else [],
        measured=measured,
        workload=replace(source.workload, seen_by_plan=seen) if measured else None,
    )
    if epochs and epochs[-1].search:
        return _with_plan(result, epochs[-1], epochs[-1].search)
    return _with_online_plan(result, epochs[-1]) if epochs and result.online else result


def _pools(scenario: Scenario) -> Pools | None:
    if not (pools := scenario.pools):
        return None
    counts = [count_ways(demand.path, pools) for demand in scenario.demands]
    return Pools(
        members={name: pool.members for name, pool in pools.items()},
        hop_cost={name: pool.hop_cost for name, pool in pools.items()},
        demand_of_path=np.repeat(np.arange(len(counts)), counts).tolist(),
    )


def _notes_on_hops(network: Network) -> list[str]:
    """A plan knows only the discount, whose default has all members keep the same contents."""
    discount = network.scenario.discount
    costs = {cost for demand in network.flows for cost in network.hop_costs(demand).values()}
    if network.scenario.objective == "cost" or all(math.isclose(discount, 1 - x) for x in costs):
        return []
    return [
        f"a plan weighs a hop between members by the discount, {discount:g}, and only --online "
        f"by hop_cost; `discount: {1 - max(costs):g}` says what hop_cost {max(costs):g} does"
    ]


def _described(epoch: EpochRecord) -> Epoch:
    search = epoch.search
    return Epoch(
        at=epoch.at,
        causes=epoch.causes,
        down=sorted(epoch.network.down),
        converged=search.converged if search else True,
        rounds=search.rounds if search else 0,
        utility=search.convergence.utility if search else math.nan,
        ceiling=search.convergence.ceiling if search else math.nan,
        measured=measure([epoch.tally]),
    )


def _rows(epoch: EpochRecord, demand: int, levels: ByDemand, timers: ByDemand) -> list[Placement]:
    """A demand's flows, leaving out those that are never cached."""
    network, content = epoch.network, epoch.planned.flows[demand].content
    hit_probability, timer = levels[demand], timers[demand]
    return [
        Placement(demand, network.catalogue[content[flow]], *row)
        for flow in np.flatnonzero(hit_probability.any(axis=0))
        for row in zip(
            network.path(demand),
            hit_probability[:, flow].tolist(),
            timer[:, flow].tolist(),
            strict=True,
        )
    ]


def _with_plan(result: Result, epoch: EpochRecord, search: Search) -> Result:
    network, summaries = epoch.network, epoch.summaries
    levels, timers = epoch.levels("hit_probability"), epoch.levels("timer")
    total_rate = sum(float(flows.rate.sum()) for flows in network.flows.values())
    hit_ratio = dict.fromkeys(result.caches, 0.0)
    plan: list[Placement] = []
    for demand, (_, rate) in epoch.planned.flows.items():
        plan += _rows(epoch, demand, levels, timers)
        for cache, level in zip(network.path(demand), levels[demand], strict=True):
            hit_ratio[cache] += float(level @ rate) / total_rate
    caches = dict.fromkeys(result.caches, CachePlan(0.0, 0.0, 0.0, 0.0)) | {
        cache: CachePlan(
            float(network.scenario.caches[cache]), s.cache_price, s.occupancy, hit_ratio[cache]
        )
        for cache, s in summaries.items()
    }
    return replace(
        result,
        notes=result.notes + _notes_on_hops(network),
        optimal=search.convergence.optimal,
        utility=search.convergence.utility,
        ceiling=search.convergence.ceiling,
        gap=search.convergence.gap,
        ub=sum(s.upper_bound for s in summaries.values())
        if result.objective == "utility"
        else None,
        cost=cost(network, epoch.for_all_flows(levels)),
        timer_floor=search.timer_floor,
        timer_utility=search.timer_utility,
        caches=caches,
        plan=plan,
    )


def _with_online_plan(result: Result, epoch: EpochRecord) -> Result:
    plan = placements(epoch.network, epoch.summaries)
    prices = {c: replace(result.caches[c], price=s.cache_price) for c, s in epoch.summaries.items()}
    utility = result.convergence[-1].utility if result.convergence else math.nan
    return replace(result, utility=utility, caches=result.caches | prices, plan=plan)
