"""What the agents are told: their part of the network, and then each window's requests."""

from bisect import bisect_right
from collections.abc import Mapping

import numpy as np

from orchestrator.control import online
from orchestrator.control.fleet import Fleet
from orchestrator.control.inputs import Planning
from orchestrator.workload.network import Network
from orchestrator.workload.requests import WINDOW, Segment
from orchestrator.workload.resolve import Workload
from ttlnet.mqtt.messages import Entering, Reserve, Serve, Served, Setup, Visit
from ttlnet.pricing.method import Method


class Briefing:
    """`warm` are the caches whose agent has state that a new epoch can go on from.

    Online, `longest_round` is the most requests that may go by between two rounds of prices.
    """

    def __init__(self, fleet: Fleet, planning: Planning, workload: Workload) -> None:
        self._fleet, self._planning, self._workload = fleet, planning, workload
        self._window = 0
        self.warm: set[str] = set()
        self.longest_round = WINDOW

    async def begin(self, network: Network, reserves: Mapping[str, Reserve] = {}) -> None:
        """Start an epoch on this network."""
        setups = setups_for(network, self._planning.method, self._planning.online)
        if self._planning.online:
            setups = online.online_setups(network, setups, bool(self._workload.trace))
            self.longest_round = online.longest_round(network, setups)
        for cache, setup in setups.items():
            state = {"fresh": cache not in self.warm, "window": self._window}
            setups[cache] = setup.model_copy(
                update=state | {"reserve": reserves.get(cache, setup.reserve)}
            )
        await self._fleet.begin(setups)
        self.warm = set(setups)

    async def serve(self, network: Network, segment: Segment) -> dict[str, Served]:
        """Have one window served. If a cache is lost meanwhile, the next try has its number."""
        requests = segment.requests
        entering: dict[str, list[Entering]] = {cache: [] for cache in self._fleet.caches}
        for demand, flows in network.flows.items():
            # A request is told to its edge alone, and with that down to nobody.
            own = np.flatnonzero(requests.demand == demand)
            if network.path(demand)[0] in network.down:
                own = own[:0]
            for edge in network.live_path(demand)[:1]:
                content = flows.content[requests.flow[own]]
                told = {"demand": demand, "time": requests.time[own], "content": content}
                if self._planning.online:
                    told |= {"size": network.size_of(content).astype(np.float64), "position": own}
                    if len(segment.lifetime):
                        told["lifetime"] = np.nan_to_num(segment.lifetime[own], posinf=-1)
                entering[edge].append(Entering.model_validate(told))
        commands = {
            cache: Serve(
                window=self._window,
                start=segment.start,
                end=segment.end,
                measured=segment.before >= self._workload.warmup,
                entering=own,
            )
            for cache, own in entering.items()
        }
        reports = await self._fleet.ask(commands, Served)
        self._window += 1
        return reports


def setups_for(network: Network, method: Method, online: bool = False) -> dict[str, Setup]:
    """What each live cache is told: its own slots and its neighbours, nothing more."""
    scenario = network.scenario
    visits: dict[str, list[Visit]] = {
        cache: [] for cache in scenario.caches if cache not in network.down
    }
    sized = network.in_bytes or scenario.utility.per == "byte"
    for route in network.routes():
        path, storing = network.path(route.demand), route.storing
        content, rate = network.flows_of(route)
        size = np.zeros(0) if online or not sized else network.size_of(content).astype(float)
        neighbours = [None, *(path[hops] for hops in route.live), None]
        for index, hops in enumerate(route.live):
            cache = path[hops]
            beyond = len(storing) - bisect_right(storing, hops)
            visits[cache].append(
                Visit(
                    demand=route.number,
                    hops=hops,
                    path_length=len(path),
                    level=beyond + 1 if scenario.caches[cache] else 0,
                    levels=len(storing),
                    beyond=beyond,
                    inner=neighbours[index],
                    outer=neighbours[index + 2],
                    content=content[:0] if online else content,
                    rate=rate[:0] if online else rate,
                    size=size,
                )
            )
    return {
        cache: Setup(
            capacity=scenario.caches[cache],
            discount=scenario.discount,
            policy=scenario.policy,
            utility=scenario.utility,
            costs=scenario.costs if scenario.objective == "cost" else None,
            method=method,
            legs=own,
            online=online,
            in_bytes=network.in_bytes,
        )
        for cache, own in visits.items()
    }
