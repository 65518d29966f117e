"""A scenario as arrays of flows, and each cache's share of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import InputError, quoted
from ttlnet.messages import Leg, Setup
from ttlnet.method import Method
from ttlnet.scenario import MIN_RATE, Demand, Scenario

# The decades that a utility may span, leaving doubles room for the smallest h and the prices.
_MOST_DECADES = 140


class Flows(NamedTuple):
    """One demand's contents, as indices into the catalogue, and their rates λ."""

    content: IntArray
    rate: FloatArray


@dataclass(frozen=True)
class Network:
    """`flows` is by demand, and leaves out contents and demands that are never requested."""

    scenario: Scenario
    catalogue: list[str]
    flows: dict[int, Flows]

    def storing(self, demand: int) -> list[int]:
        """The hops from a demand's edge to each of its caches that has room."""
        path = self.scenario.demands[demand].path
        return [hops for hops, cache in enumerate(path) if self.scenario.caches[cache]]

    def by_demand(self, by_cache: Mapping[str, FloatArray]) -> dict[int, FloatArray]:
        """Regroup values for each cache's slots as (caches of the path, flows) for each demand."""
        taken = dict.fromkeys(by_cache, 0)
        levels = {}
        for demand, flows in self.flows.items():
            path, count = self.scenario.demands[demand].path, len(flows.rate)
            levels[demand] = np.array([by_cache[c][taken[c] : taken[c] + count] for c in path])
            taken |= {cache: taken[cache] + count for cache in path}
        return levels

    def setups(self, method: Method, timeout: float) -> dict[str, Setup]:
        """What each cache is told: its own slots and its neighbours, nothing more."""
        scenario = self.scenario
        legs: dict[str, list[Leg]] = {cache: [] for cache in scenario.caches}
        for demand, flows in self.flows.items():
            path, storing = scenario.demands[demand].path, self.storing(demand)
            for hops, cache in enumerate(path):
                legs[cache].append(
                    Leg(
                        demand=demand,
                        hops=hops,
                        path_length=len(path),
                        level=len(storing) - storing.index(hops) if hops in storing else 0,
                        levels=len(storing),
                        inner=path[hops - 1] if hops else None,
                        outer=path[hops + 1] if hops + 1 < len(path) else None,
                        content=flows.content,
                        rate=flows.rate,
                    )
                )
        return {
            cache: Setup(
                capacity=capacity,
                discount=scenario.discount,
                policy=scenario.policy,
                utility=scenario.utility,
                costs=scenario.costs if scenario.objective == "cost" else None,
                method=method,
                legs=legs[cache],
                timeout=timeout,
            )
            for cache, capacity in scenario.caches.items()
        }

    def checked(self, origin: str) -> "Network":
        """Itself, or an InputError if there is nothing to plan or the numbers would overflow."""
        if not self.flows:
            raise InputError(f"{origin}: demands: every rate is 0, so there is nothing to plan")
        beta = self.scenario.utility.beta or 0
        for demand, flows in self.flows.items():
            decades = np.abs(np.log10(flows.rate)) * (beta - 1)
            if decades.max() > _MOST_DECADES:
                worst = decades.argmax()
                raise InputError(
                    f"{origin}: demands[{demand}]: content "
                    f"{quoted(self.catalogue[flows.content[worst]])} has rate "
                    f"{flows.rate[worst]:g}, too extreme to compute with beta {beta:g}"
                )
        return self


def from_rates(scenario: Scenario, origin: str) -> Network:
    """The network with the rates that the scenario states."""
    catalogue: dict[str, int] = {}
    flows: dict[int, Flows] = {}
    for index, demand in enumerate(scenario.demands):
        if demand.zipf is None and demand.rates is None:
            raise InputError(f"{origin}: demands[{index}]: needs `zipf` or `rates`, or a trace")
        names, rate = _rates(demand)
        content = np.array([catalogue.setdefault(name, len(catalogue)) for name in names], np.int64)
        if (requested := rate >= MIN_RATE).any():
            flows[index] = Flows(content[requested], rate[requested])
    return Network(scenario, list(catalogue), flows).checked(origin)


def _rates(demand: Demand) -> tuple[list[str], FloatArray]:
    if (zipf := demand.zipf) is None:
        rates = demand.rates or {}
        return list(rates), np.array(list(rates.values()), np.float64)
    names = [str(zipf.first + (rank + zipf.shift) % zipf.contents) for rank in range(zipf.contents)]
    popularity = np.arange(1.0, zipf.contents + 1) ** -zipf.alpha
    return names, demand.rate * popularity / popularity.sum()
