"""The orchestrator's side of online mode: what visits are told, when prices go round, the plan."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from orchestrator.results.result import Placement
from orchestrator.workload.network import Network
from orchestrator.workload.requests import WINDOW
from ttlnet.learning.records import LINK_PRICE
from ttlnet.mqtt.messages import Setup, Summary, Tracked, Visit

# Requests between two rounds of prices: at first, and with late visits unless the caches are large.
_FIRST_ROUND, _LATE_ROUND = 100, 500


class Role(NamedTuple):
    """A member of a pool has two: for its siblings' contents, and for its own.

    A content goes from the first kind to the second, so a pool's paths make no circle of roles.
    """

    cache: str
    for_siblings: bool


def compile_learner() -> None:
    """Once, here: agents on this machine then find it on disk, and do not all compile it."""
    from ttlnet.learning.core import Core

    Core.load()


def _ranks(paths: list[list[Role]]) -> dict[Role, int]:
    """An order of the roles that few links of the paths run against; none, if it can be so."""
    onward: defaultdict[Role, Counter[Role]] = defaultdict(Counter)
    waiting = {role: 0 for path in paths for role in path}
    for path in paths:
        for inner, outer in pairwise(path):
            onward[inner][outer] += 1
            waiting[outer] += 1
    queue, ranks = sorted((count, role) for role, count in waiting.items()), dict[Role, int]()
    while queue:
        if (role := heapq.heappop(queue)[1]) not in ranks:
            ranks[role] = len(ranks)
            for outer, count in onward[role].items():
                waiting[outer] -= count
                heapq.heappush(queue, (waiting[outer], outer))
    return ranks


def online_setups(network: Network, setups: Mapping[str, Setup], traced: bool) -> dict[str, Setup]:
    """Each visit also gets its turn, any hop's cost, and the price of the way to its next cache."""
    roles = {
        demand: [Role(c, c in network.hop_costs(demand)) for c in network.live_path(demand)]
        for demand in network.flows
    }
    ranks, links = _ranks(list(roles.values())), network.scenario.links
    # Between siblings `hop_cost` says what a hop is worth, in the discount's place.
    siblings = {role.cache for role in ranks if role.for_siblings}

    def told(cache: str, visit: Visit) -> Visit:
        path, hop_costs = network.path(visit.demand), network.hop_costs(visit.demand)
        live, role = roles[visit.demand], Role(cache, cache in hop_costs)
        late = any(ranks[nearer] > ranks[role] for nearer in live[: live.index(role)])
        way = path[visit.hops : path.index(visit.outer or cache) + 1]
        prices = [links.price_between(*ends) for ends in pairwise(way)]
        price = sum(LINK_PRICE if each is None else each for each in prices)
        when = {"late": late, "turn": ranks[role]}
        values = {"link_price": float(price), "hop_cost": hop_costs.get(cache)}
        return visit.model_copy(update=when | values)

    return {
        cache: setup.model_copy(
            update={
                "traced": traced,
                "legs": [told(cache, visit) for visit in setup.visits],
                "discount": 1.0 if cache in siblings else setup.discount,
            }
        )
        for cache, setup in setups.items()
    }


def longest_round(network: Network, setups: Mapping[str, Setup]) -> int:
    """Late visits learn once a round, so five rounds then go by while requests fill all caches."""
    if not any(visit.late for setup in setups.values() for visit in setup.visits):
        return WINDOW
    room = network.sizes.mean() if network.in_bytes and network.sizes is not None else 1
    return int(min(max(sum(network.scenario.caches.values()) / room / 5, _LATE_ROUND), WINDOW))


def next_round(injected: int, began: int, longest: int) -> int:
    """When prices next go round: often early in an epoch, and then at multiples of `longest`."""
    return min(
        injected + _FIRST_ROUND + (injected - began) // 8, (injected // longest + 1) * longest
    )


def placements(network: Network, summaries: Mapping[str, Summary]) -> list[Placement]:
    """The copies that were held at the end. A request is a hit only at the nearest that has one."""
    by_demand: defaultdict[int, dict[str, Tracked]] = defaultdict(dict)
    for cache, summary in summaries.items():
        for tracked in summary.tracked:
            by_demand[tracked.demand][cache] = tracked
    plan = []
    for demand, held in sorted(by_demand.items()):
        path = network.path(demand)
        content = np.unique(np.concatenate([each.content for each in held.values()]))
        chance, timer = np.zeros((2, len(path), len(content)))
        for cache, each in held.items():
            place = path.index(cache), np.searchsorted(content, each.content)
            chance[place] = summaries[cache].hit_probability[each.kind_of]
            timer[place] = summaries[cache].timer[each.kind_of]
        chance[1:] *= np.cumprod(1 - chance, axis=0)[:-1]
        names = [network.catalogue[number] for number in content.tolist()]
        slots = zip(
            product(names, path), chance.T.ravel().tolist(), timer.T.ravel().tolist(), strict=True
        )
        plan += [Placement(demand, name, cache, h, seconds) for (name, cache), h, seconds in slots]
    return plan
