"""From raw counts to a measurement, in one way for agents and for the simulator."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field

import numpy as np

from orchestrator.results import traffic
from orchestrator.results.objective import ByDemand, Cost, cost, objective
from orchestrator.results.tally import Tally, padded_sum


@dataclass(frozen=True)
class Measured:
    """What was counted after the warm-up. See docs/reference/results.md."""

    requests: int
    hits: dict[str, int]
    misses: int
    unserved: int
    mean_occupancy: dict[str, float]
    occupancy: dict[str, dict[int, float]]
    mean_hops: float
    utility: float
    cost: Cost
    nearer_copy: int | None
    # By demand, in the last epoch: (caches of the path, contents asked for). Not in result.json.
    hit_probability: ByDemand = field(repr=False, compare=False)
    peak_occupancy: dict[str, int] = field(default_factory=dict)
    demands: list[traffic.DemandCounts] = field(default_factory=list)
    links: list[traffic.LinkLoad] = field(default_factory=list)
    bytes: traffic.ByteCounts | None = None
    latency: traffic.Latency | None = None
    edge_hits: int = 0


def measure(tallies: Sequence[Tally]) -> Measured | None:
    """Utility and costs are worked out for each tally, and averaged by their requests."""
    if not (tallies := [tally for tally in tallies if tally.injected]):
        return None
    requests, unserved = sum(t.injected for t in tallies), sum(t.unserved for t in tallies)
    hits = dict.fromkeys(tallies[0].held, 0)
    hops, utility, costs = 0.0, 0.0, np.zeros(4)
    for tally in tallies:
        for demand, levels in tally.hits.items():
            path, served = tally.network.path(demand), levels.sum(axis=1)
            for cache, count in zip(path, served, strict=True):
                hits[cache] += int(count)
            hops += served @ np.arange(len(path))
            hops += len(path) * (tally.requests[demand].sum() - served.sum())
        observed, moved = tally.shares(tally.hits), tally.shares(tally.moves)
        utility += tally.injected / requests * objective(tally.network, observed, moved)
        costs += tally.injected / requests * np.array(astuple(cost(tally.network, observed, moved)))
    occupancy, mean, peak = {}, {}, {}
    for cache, held in tallies[-1].held.items():
        seconds = padded_sum([tally.seconds_holding[cache] for tally in tallies])
        shares = {int(n): float(seconds[n] / seconds.sum()) for n in np.flatnonzero(seconds)}
        # Requests that all came at once leave only the present to report.
        occupancy[cache] = shares or {held: 1.0}
        if tallies[-1].network.in_bytes:
            own = [tally.bytes_held[cache] for tally in tallies]
            stored = sum(each.byte_seconds for each in own)
            mean[cache] = float(stored / seconds.sum()) if shares else own[-1].now
            peak[cache] = int(max(own[-1].now, *(each.peak for each in own)))
        else:
            mean[cache] = sum(n * share for n, share in occupancy[cache].items())
            peak[cache] = max(held, *occupancy[cache])
    nearer = [tally.nearer_copy for tally in tallies if tally.nearer_copy is not None]
    demands = traffic.demand_counts(tallies)
    return Measured(
        requests=requests,
        hits=hits,
        misses=sum(tally.misses for tally in tallies),
        unserved=unserved,
        mean_occupancy=mean,
        occupancy=occupancy,
        mean_hops=float(hops / max(requests - unserved, 1)),
        utility=utility,
        cost=Cost(*costs.tolist()),
        nearer_copy=sum(nearer) if nearer else None,
        hit_probability=observed,
        peak_occupancy=peak,
        demands=demands,
        links=traffic.link_loads(tallies),
        bytes=traffic.byte_counts(tallies),
        latency=traffic.latency(tallies),
        edge_hits=sum(demand.hits[0] for demand in demands),
    )
