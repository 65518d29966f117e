"""Pools of equal caches."""

import asyncio
import random
import socket

from node_agent.http.agent import HttpAgent
from node_agent.http.config import Address, Route
from orchestrator.serve.routes import routes_for
from tests.http.test_site_rules import numbers
from tests.http.wire import ask
from ttlnet.scenario.loading import load_scenario

URLS = [f"/{n}" for n in range(60)]


def pool(lab, *paths, members="abc", hop_cost=0.05):
    """The arguments of `Lab.start`."""
    caches = dict.fromkeys([*members, *(c for path in paths for c in path if c != "P")], 1)
    pools = {"P": {"members": list(members), "hop_cost": hop_cost}}
    demands = [{"path": list(path)} for path in paths]
    scenario = load_scenario({"caches": caches, "pools": pools, "demands": demands})
    return routes_for(scenario, [lab.origin.url], []), {"pools": scenario.pools, "discount": 1}


async def owners(edge):
    """The last cache that each URL's request reaches."""
    replies = [await ask(edge, url, {"Cache-Control": "no-cache"}) for url in URLS]
    assert {reply.status for reply in replies} == {200}
    return [reply["Cache-Status"][0] for reply in replies]


async def test_all_members_agree_on_the_owner_and_the_origin_is_asked_once(lab, origin):
    routes, options = pool(lab, "P")
    await lab.start(*routes, **options)
    edges = [lab.ports[name].users for name in "abc"]
    await asyncio.gather(*(ask(edge, url) for url in URLS for edge in edges))
    assert len(origin.requests) == len(URLS)
    found = [await owners(edge) for edge in edges]
    assert found[0] == found[1] == found[2]
    assert min(map(found[0].count, "abc")) > 10


async def test_only_a_members_own_share_moves_when_it_goes_and_returns(lab):
    routes, options = pool(lab, "eP")
    edge = await lab.start(*routes, **options)
    before = await owners(edge)
    await lab.agents["b"].__aexit__()
    await owners(edge)
    during = await owners(edge)
    assert [old for old, new in zip(before, during, strict=True) if old != new] == [
        "b"
    ] * before.count("b")
    assert set(during) == {"a", "c"}
    again = lab.configs["b"].model_copy(update={"neighbour_listen": lab.ports["b"].neighbours})
    await lab.stack.enter_async_context(HttpAgent(again))
    await lab.until("e", lambda now: now.neighbours["b"])
    assert await owners(edge) == before


async def test_a_change_holds_at_every_member_before_its_user_hears(lab):
    routes, options = pool(lab, "aP", "bP", "cP")
    await lab.start(*routes, **options)
    edges = [lab.ports[name].users for name in "abc"]
    for turn, edge in enumerate(edges * 2):
        assert [await numbers(each, "/x") for each in edges] == [[2 * turn + 1]] * 3
        await ask(edge, method="PUT")


async def test_the_cost_of_a_hop_decides_how_much_room_goes_to_others_contents(lab):
    shares = []
    for hop_cost in 0.01, 1:
        routes, options = pool(lab, "P", hop_cost=hop_cost)
        await lab.start(*routes, capacity=20, **options)
        ranks = range(1, 300)
        for turn, n in enumerate(random.Random(0).choices(ranks, [1 / r for r in ranks], k=600)):
            await ask(lab.ports["abc"[turn % 3]].users, f"/{n}")
        held = [copy for agent in lab.agents.values() for copy in agent.store.copies.values()]
        shares.append(sum(bool(copy.route.later) for copy in held) / len(held))
    assert shares[0] < 0.1 < 0.25 < shares[1]


async def test_a_member_that_is_not_in_dns_is_not_in_the_network(lab, monkeypatch):
    known, look_up = set(), socket.getaddrinfo

    def resolve(host, *rest, **options):
        if host.endswith(".pool") and host not in known:
            raise socket.gaierror(socket.EAI_NONAME, "unknown")
        return look_up("127.0.0.1", *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    monkeypatch.setattr("node_agent.http.control.neighbours._UNNAMED_SECONDS", 0.05)
    lab.addresses = lambda: {
        n: Address(f"{n}.pool", p.neighbours.port) for n, p in lab.ports.items()
    }
    routes, options = pool(lab, "P")
    edge = await lab.start(*routes, members_by_dns=True, **options)
    for members in "a", "ab", "abc":
        known.update(f"{name}.pool" for name in members)
        await lab.until(
            "a", lambda now, m=members: now.caches == list(m) and all(now.neighbours.values())
        )
        assert set(await owners(edge)) == set(members)
    assert "neighbour-down" not in [event["event"] for event in lab.events("a")]


async def test_a_neighbour_that_knows_no_such_cache_is_said_to_be_set_up_otherwise(lab, origin):
    routes = [Route(demand=0, caches=("a#1", "b"), origin=origin.url)]
    await lab.start("ab", each={"b": {"routes": routes}})
    await lab.until("a", lambda now: "other --workers" in "".join(now.log))
