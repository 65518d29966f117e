"""A scenario as arrays of flows, with its sizes and capacities settled."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from orchestrator.workload.catalogue import Numbering
from orchestrator.workload.flows import Demanded, Flows, stated
from orchestrator.workload.sizes import settle_capacities, sizes_of
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.rendezvous import number_of
from ttlnet.scenario.format import Scenario


class Route(NamedTuple):
    """Those of a demand's flows that can use the same caches, and the hops to these.

    Agents take it for a demand, by its `number`. `live` and `storing` leave out the caches that
    are down, and `storing` also those without room.
    """

    number: int
    demand: int
    flows: IntArray | slice
    live: list[int]
    storing: list[int]


class Branch(NamedTuple):
    """Of a path of caches: the scenario's demand that takes it, and the siblings of its owner.

    A copy at such a sibling saves only a hop, so `hop_costs` has what a hit there is worth.
    """

    demand: int
    hop_costs: dict[str, float]


class Sharing(NamedTuple):
    """How pools have split the scenario's demands into `branches`, the network's own demands.

    The scenario's flows are end to end, each demand's from `first_flow`. Each is now that `flow`
    of that `demand`.
    """

    branches: list[Branch]
    first_flow: IntArray
    demand: IntArray
    flow: IntArray


@dataclass(frozen=True)
class Network:
    """`flows` is by demand, and leaves out contents and demands that are never requested.

    Caches that are `down` have no agent, and a capacity of 0. `sizes` are bytes, by
    catalogue. Capacities count contents unless they are `in_bytes`. Under a `hard_limit`, a content
    skips the caches that are smaller than it.

    With pools, `hashes` decide each content's owner, and paths name pools until there is a
    `sharing`: see `pools.shared_out`. With `owners_only`, no member stores a sibling's content.
    """

    scenario: Scenario
    catalogue: Sequence[str]
    flows: dict[int, Flows]
    down: frozenset[str] = frozenset()
    sizes: IntArray | None = None
    in_bytes: bool = False
    hard_limit: bool = False
    hashes: IntArray | None = None
    sharing: Sharing | None = None
    owners_only: bool = False

    def size_of(self, content: IntArray) -> IntArray:
        """Bytes; or 1 each, if there are no sizes."""
        return np.ones_like(content) if self.sizes is None else self.sizes[content]

    def room_of(self, content: IntArray) -> IntArray:
        """How much of a capacity each takes."""
        return self.size_of(content) if self.in_bytes else np.ones_like(content)

    def worth_of(self, content: IntArray) -> IntArray:
        """The factor on each one's utility or cost."""
        by_size = self.scenario.utility.per == "byte"
        return self.size_of(content) if by_size else np.ones_like(content)

    def resized(self, capacities: Mapping[str, float]) -> "Network":
        caches = self.scenario.caches | dict(capacities)
        return replace(self, scenario=self.scenario.model_copy(update={"caches": caches}))

    def without(self, caches: Collection[str]) -> "Network":
        return replace(self.resized(dict.fromkeys(caches, 0.0)), down=self.down.union(caches))

    def path(self, demand: int) -> list[str]:
        return self.scenario.demands[demand].path

    def hop_costs(self, demand: int) -> dict[str, float]:
        return self.sharing.branches[demand].hop_costs if self.sharing else {}

    def live_path(self, demand: int) -> list[str]:
        return [cache for cache in self.path(demand) if cache not in self.down]

    def storing(self, demand: int) -> list[int]:
        """The hops from a demand's edge to each of its caches that has room."""
        room, barred = self.scenario.caches, self.hop_costs(demand) if self.owners_only else {}
        return [hops for hops, c in enumerate(self.path(demand)) if room[c] and c not in barred]

    def routes(self) -> Iterator[Route]:
        """One for each demand, unless some of its contents skip caches."""
        for demand, flows in self.flows.items():
            path, storing = self.path(demand), self.storing(demand)
            live = [hops for hops, cache in enumerate(path) if cache not in self.down]
            if not (self.hard_limit and self.in_bytes):
                yield Route(demand, demand, slice(None), live, storing)
                continue
            smallest_first = sorted(storing, key=lambda hops: self.scenario.caches[path[hops]])
            capacities = [self.scenario.caches[path[hops]] for hops in smallest_first]
            too_small = np.searchsorted(capacities, self.size_of(flows.content))
            for count in np.unique(too_small).tolist():
                skipped = smallest_first[:count]
                yield Route(
                    demand + count * len(self.scenario.demands),
                    demand,
                    np.flatnonzero(too_small == count),
                    [hops for hops in live if hops not in skipped],
                    [hops for hops in storing if hops not in skipped],
                )

    def flows_of(self, route: Route) -> Flows:
        content, rate = self.flows[route.demand]
        return Flows(content[route.flows], rate[route.flows])

    def by_demand(self, by_cache: Mapping[str, FloatArray]) -> dict[int, FloatArray]:
        """Regroup each cache's values as (caches of the path, flows) for each demand."""
        taken = dict.fromkeys(by_cache, 0)
        levels = {d: np.zeros((len(self.path(d)), len(f.rate))) for d, f in self.flows.items()}
        if not by_cache:
            return levels
        for route in self.routes():
            path, count = self.path(route.demand), len(self.flows_of(route).rate)
            for hops in route.live:
                if (cache := path[hops]) in by_cache:
                    own = by_cache[cache][taken[cache] : taken[cache] + count]
                    levels[route.demand][hops, route.flows] = own
                    taken[cache] += count
        return levels


def network_for(scenario: Scenario, origin: str, demanded: Demanded) -> Network:
    """The network, with its sizes and with every share turned into a capacity."""
    catalogue = demanded.catalogue
    sizes = sizes_of(scenario, origin, catalogue, demanded.sizes)
    scenario, in_bytes = settle_capacities(scenario, origin, len(catalogue), sizes)
    hashes = np.fromiter(map(number_of, catalogue), np.int64) if scenario.pools else None
    return Network(
        scenario, catalogue, demanded.flows, sizes=sizes, in_bytes=in_bytes, hashes=hashes
    )


def from_rates(scenario: Scenario, origin: str) -> Network:
    """The network with the rates that the scenario states."""
    return network_for(scenario, origin, stated(scenario, origin, Numbering(scenario).first))
