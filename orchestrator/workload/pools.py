"""Shares each demand's contents out among the members of the pools on its path.

A resolved network is in the scenario's terms, where a path may name a pool. Who owns a content
depends on who is up, so a run takes the network through `shared_out` whenever that changes.
"""

from dataclasses import replace

import numpy as np

from orchestrator.workload.flows import Flows
from orchestrator.workload.network import Branch, Network, Sharing
from orchestrator.workload.requests import Chunk
from ttlnet.arrays import IntArray
from ttlnet.rendezvous import Rendezvous
from ttlnet.scenario.format import Demand
from ttlnet.scenario.pools import choices, through


def shared_out(network: Network) -> Network:
    """The same network with a demand for each path of caches, numbered as `Scenario.paths` are."""
    scenario = network.scenario
    if network.hashes is None or network.sharing:
        return network
    owners = {pool: _owners(network, network.hashes, pool) for pool in scenario.pools}
    demands, branches, flows = list[Demand](), list[Branch](), dict[int, Flows]()
    first_flow, taken = np.zeros(len(scenario.demands), np.int64), 0
    count = sum(len(each.rate) for each in network.flows.values())
    new_demand, new_flow = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for index, demand in enumerate(scenario.demands):
        first = len(demands)
        for chosen in choices(demand.path, scenario.pools):
            demands.append(Demand.model_construct(path=through(demand.path, chosen)))
            branches.append(Branch(index, _hop_costs(network, demands[-1].path, chosen)))
        if index not in network.flows:
            continue
        content, rate = network.flows[index]
        # Each content's place among the `choices`: its owners are the digits of that number.
        choice = np.zeros(len(content), np.int64)
        for step in demand.path:
            if pool := scenario.pools.get(step):
                choice = choice * len(pool.members) + owners[step][content]
        order = np.argsort(choice, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(choice[order])) + 1):
            number = first + int(choice[own[0]])
            flows[number] = Flows(content[own], rate[own])
            new_demand[taken + own], new_flow[taken + own] = number, np.arange(len(own))
        first_flow[index], taken = taken, taken + len(content)
    return replace(
        network,
        scenario=scenario.model_copy(update={"demands": demands}),
        flows=flows,
        sharing=Sharing(branches, first_flow, new_demand, new_flow),
    )


def to_owners(network: Network, requests: Chunk) -> Chunk:
    """The scenario's requests, as those of a network that has been `shared_out`."""
    if not (sharing := network.sharing):
        return requests
    stated = sharing.first_flow[requests.demand] + requests.flow
    return Chunk(requests.time, sharing.demand[stated], sharing.flow[stated])


def _owners(network: Network, hashes: IntArray, pool: str) -> IntArray:
    """Each content's, as an index into the members. If all are down, it is as if none were."""
    members = network.scenario.pools[pool].members
    up = [index for index, member in enumerate(members) if member not in network.down]
    among = np.array(up or range(len(members)), np.int32)
    return among[Rendezvous(members[index] for index in among).owners(hashes)].astype(np.int64)


def _hop_costs(network: Network, path: list[str], owners: dict[str, str]) -> dict[str, float]:
    """For the members that a content passes on its way to its owner."""
    costs = {}
    for name, owner in owners.items():
        pool = network.scenario.pools[name]
        for cache in path[: path.index(owner)]:
            if cache in pool.members:
                costs[cache] = pool.hop_cost
    return costs
