"""From each cache's ν to what one more unit of room there gains for the whole network."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Literal

import networkx as nx
import numpy as np

from orchestrator.workload.network import Network
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.scenario.pools import Pool

Goal = Literal["hits", "bytes", "hops", "latency"]
# Where the goal is hits or bytes, a hop saved is worth this much of one, so that ties go edgeward.
_NEARER = 0.01


def savings(network: Network, goal: Goal, demand: int) -> FloatArray:
    """What a hit at each cache of a path saves, beside a miss; and last 0, for the origin."""
    path = network.path(demand)
    hops = np.arange(len(path), -1, -1.0)
    if goal == "latency":
        round_trip = 2 * np.cumsum(network.scenario.links.delays(path))
        return np.asarray(round_trip[-1] - round_trip)
    return hops if goal == "hops" else np.sign(hops) + _NEARER * hops


def marginal_gains(network: Network, goal: Goal, prices: Mapping[str, float]) -> dict[str, float]:
    """By cache, in the goal's unit a second. `network` has the capacities that ν was found at.

    ν counts a cache's own hits, but the next cache would have served many of them. Those gain only
    what they save by being nearer, and free the next cache's room, which gains in its turn:

        gain = (ν − taken) · saving + taken · (saving − next saving) + freed · next gain

    A content that comes to the next cache from k sides is freed there only if all k hold it. So
    `freed` is this cache's share of a content's requests there, and `taken` is ν; unless the
    content is worth less than the next cache's own ν, and so was not there: then both are 0.
    """
    rate = _rates(network)
    # A pool's member may have room, and own none of the contents.
    gains = dict.fromkeys(prices, 0.0)
    for demand, flows in network.flows.items():
        path, saving = network.path(demand), savings(network, goal, demand)
        weight = flows.rate / flows.rate.sum()
        following, gain = None, 0.0
        for hops in reversed(_held_to_save_misses(network, demand)):
            cache, price = path[hops], prices[path[hops]]
            if following is None:
                gain = price * saving[hops]
            else:
                here, there = (rate[c][flows.content] for c in (cache, path[following]))
                freed = float(weight @ np.minimum(here / there, 1))
                theirs = freed * prices[path[following]]
                overlap = min(price / theirs, 1) if theirs else 1
                gain = price * saving[hops] + overlap * (freed * gain - price * saving[following])
            gains[cache] += gain * flows.rate.sum() / rate[cache].sum()
            following = hops
    return _evened(gains, network.scenario.pools.values())


def _held_to_save_misses(network: Network, demand: int) -> list[int]:
    """Leaves out the owner's siblings, whose ν already counts such a copy as a hop saved."""
    path, siblings = network.path(demand), network.hop_costs(demand)
    return [hops for hops in network.storing(demand) if path[hops] not in siblings]


def _evened(gains: Mapping[str, float], pools: Iterable[Pool]) -> dict[str, float]:
    """A pool's members own equal shares. Each is given their mean gain, and so equal room."""
    graph = nx.Graph()
    graph.add_nodes_from(gains)
    for pool in pools:
        nx.add_path(graph, [member for member in pool.members if member in gains])
    means: dict[str, float] = {}
    for group in nx.connected_components(graph):
        means |= dict.fromkeys(group, fmean(gains[cache] for cache in group))
    return {cache: means[cache] for cache in gains}


def _rates(network: Network) -> dict[str, FloatArray]:
    """By cache: each content's requests a second, on the paths where it is no sibling."""
    rates: dict[str, FloatArray] = defaultdict(lambda: np.zeros(len(network.catalogue)))
    for demand, flows in network.flows.items():
        for cache in network.path(demand):
            if cache not in network.hop_costs(demand):
                rates[cache][flows.content] += flows.rate
    return rates


def whole_parts(total: int, shares: FloatArray) -> IntArray:
    """Whole numbers in these proportions that add up to `total`."""
    bounds = np.cumsum(shares)
    return np.asarray(np.diff(np.round(bounds / bounds[-1] * total), prepend=0), np.int64)
