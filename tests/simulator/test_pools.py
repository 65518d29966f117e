"""Pools in every mode.

users ─► a ─┐
users ─► b ─┼─► the owner, one of a, b and c ─► origin
users ─► c ─┘
"""

import json
from collections import Counter, OrderedDict

import numpy as np
import pytest

from orchestrator.cli import main
from orchestrator.control.briefing import setups_for
from orchestrator.control.online import online_setups
from orchestrator.workload.network import from_rates
from orchestrator.workload.pools import shared_out
from ttlnet import load_scenario, run, simulate, solve
from ttlnet.learning import records
from ttlnet.learning.core import Core, Settings
from ttlnet.pricing.method import Method
from ttlnet.rendezvous import Rendezvous, number_of
from ttlnet.scenario.format import Utility, Zipf

LAW = {"contents": 600, "alpha": 0.9}


def site(hop_cost=0.05, capacity=20, law=LAW, **more):
    return {
        "caches": dict.fromkeys("abc", capacity),
        "pools": {"site": {"members": list("abc"), "hop_cost": hop_cost}},
        "demands": [{"path": [edge, "site"], "zipf": law} for edge in "abc"],
    } | more


def owner(name, members="abc"):
    return Rendezvous(members).owner(number_of(str(name)))


def hit_ratios(result):
    counts = result.measured
    assert sum(counts.hits.values()) + counts.misses + counts.unserved == counts.requests
    return counts.edge_hits / counts.requests, sum(counts.hits.values()) / counts.requests


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    """Its file, and each request's edge and content. A third repeat a recent request."""
    random = np.random.default_rng(0)
    contents = random.choice(LAW["contents"], 12_000, p=Zipf(**LAW).shares())
    for again in np.flatnonzero(random.random(len(contents)) < 1 / 3):
        contents[again] = contents[max(again - random.integers(1, 30), 0)]
    requests = [("abc"[number % 3], int(content)) for number, content in enumerate(contents)]
    file = tmp_path_factory.mktemp("pools") / "trace.csv"
    rows = (f"{time},{content},{edge}" for time, (edge, content) in enumerate(requests))
    file.write_text("\n".join(["time,id,edge", *rows]))
    return file, requests


@pytest.mark.parametrize("placement", ["owner", "lce"])
def test_lru_in_a_pool_is_hash_routing_hit_for_hit(trace, placement):
    file, requests = trace
    held, hits, edge_hits = {cache: OrderedDict() for cache in "abc"}, Counter(), 0
    for edge, content in requests:
        path = [owner(content)] if placement == "owner" else dict.fromkeys([edge, owner(content)])
        for cache in path:
            if content in held[cache]:
                held[cache].move_to_end(content)
                hits[cache] += 1
                edge_hits += cache == edge
                break
            held[cache][content] = True
            if len(held[cache]) > 20:
                held[cache].popitem(last=False)
    counts = simulate(site(), trace=file, policy="lru", placement=placement).measured
    assert (counts.hits, counts.edge_hits) == (hits, edge_hits)


@pytest.mark.slow
def test_a_plan_is_that_of_the_same_paths_written_out():
    law = {"contents": 30, "alpha": 0.9}
    rates = dict(zip(*Zipf(**law).popularity(), strict=True))
    demands = [
        {
            "path": list(dict.fromkeys([edge, member])),
            "rates": {name: rate for name, rate in rates.items() if owner(name) == member},
        }
        for edge in "abc"
        for member in "abc"
    ]
    scenario = site(capacity=3, law=law, discount=0.95)
    by_hand = scenario | {"pools": {}, "demands": demands}
    pooled, written = solve(scenario, restarts=0), solve(by_hand, restarts=0)
    assert pooled.paths == written.paths
    assert pooled.utility == pytest.approx(written.utility, rel=1e-3)
    assert pooled.pools.demand_of_path == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert all(pooled.paths[row.demand][-1] == owner(row.content) for row in pooled.plan)
    assert not pooled.notes


def test_a_plan_says_when_its_discount_is_not_the_hop_cost():
    (note,) = solve(site(capacity=3, law={"contents": 12, "alpha": 0.9}), restarts=0).notes
    assert "`discount: 0.95`" in note


def test_a_dearer_hop_buys_hits_at_the_edge_with_hits_in_all(trace):
    how = {"trace": trace[0], "warmup": 6000}
    edge, total = zip(
        *(hit_ratios(simulate(site(cost), online=True, **how)) for cost in (0, 0.2, 1)), strict=True
    )
    assert edge[0] + 0.03 < edge[1] < edge[2] - 0.03
    assert total[2] + 0.03 < total[1] < total[0] + 0.005
    assert total[0] > hit_ratios(simulate(site(), policy="lru", placement="owner", **how))[1]


def test_two_partitions_serve_about_as_much_as_one_learner_that_takes_requests_one_by_one(trace):
    file, requests = trace
    Core.load()
    cores, served = {cache: Core() for cache in "abc"}, []
    for core in cores.values():
        core.configure(Settings(20, False, Utility(), 1.0, hands_off=False))
    for time, (edge, content) in enumerate(requests):
        event = np.zeros(1, records.EVENT)
        event["key"], event["size"], event["time"] = content, 1, time
        level = 0
        for cache in dict.fromkeys([edge, owner(content)]):
            event["worth"] = 1 if cache == owner(content) else 0.2
            event["source"] = level * (1 + "abc".index(edge))
            answer, out = cores[cache].apply(event)
            if answer["flags"][0] & records.SERVED:
                break
            event, level = out[out["action"] == records.REQUEST], level + 1
        else:
            level = -1
        served.append(level)
    measured = np.array(served[6000:])
    edge, total = hit_ratios(simulate(site(0.2), trace=file, warmup=6000, online=True))
    assert edge == pytest.approx((measured == 0).mean(), abs=0.02)
    assert total == pytest.approx((measured >= 0).mean(), abs=0.01)


def test_a_pools_paths_need_no_late_visits_and_only_siblings_copies_are_cheap():
    network = shared_out(from_rates(load_scenario(site(0.2)), ""))
    setups = online_setups(network, setups_for(network, Method(), True), traced=False)
    for cache, setup in setups.items():
        assert not any(visit.late for visit in setup.visits)
        for visit in setup.visits:
            assert visit.hop_cost == (None if network.path(visit.demand)[-1] == cache else 0.2)


def test_a_member_that_stops_gives_up_only_its_share():
    whole = from_rates(load_scenario(site()), "")

    def owners(network):
        return {
            content: network.path(demand)[-1]
            for demand, flows in network.flows.items()
            for content in flows.content.tolist()
        }

    before, after = owners(shared_out(whole)), owners(shared_out(whole.without(["c"])))
    assert {before[content] for content in before if before[content] != after[content]} == {"c"}
    assert set(after.values()) == {"a", "b"}


@pytest.mark.parametrize("online", [False, True])
def test_a_pool_that_begins_a_path_serves_all_until_its_last_member_stops(online):
    events = [{"at": 1000, "stop": "a"}, {"at": 2000, "stop": "b"}, {"at": 3000, "start": "a"}]
    scenario = {
        "caches": {"a": 3, "b": 3, "core": 3},
        "pools": {"site": ["a", "b"]},
        "demands": [{"path": ["site", "core"], "zipf": {"contents": 20, "alpha": 0.9}}],
        "events": events,
    }
    epochs = simulate(scenario, requests=4000, online=online).epochs
    assert [epoch.measured.unserved for epoch in epochs] == [0, 0, 1000, 0]
    taken = [[demand.requests for demand in epoch.measured.demands] for epoch in epochs]
    assert min(taken[0]) > 0
    assert taken[1:] == [[0, 1000], [0, 0], [1000, 0]]


@pytest.mark.parametrize("how", [{"policy": "lru"}, {"online": True}, {"hard_limit": True}])
def test_a_change_of_demand_keeps_the_books_with_two_pools_on_a_path(how):
    law = {"contents": 12, "alpha": 0.9}
    scenario = {
        "caches": dict.fromkeys("abpq", 2),
        "pools": {"site": ["a", "b"], "parents": ["p", "q"]},
        "demands": [{"path": [edge, "site", "parents"], "zipf": law} for edge in "ab"],
        "events": [{"at": 1500, "demand": 1, "zipf": law | {"first": 100}}],
    }
    result = simulate(scenario, requests=3000, **how)
    assert 0 < hit_ratios(result)[0] < hit_ratios(result)[1]
    assert max(result.measured.peak_occupancy.values()) == 2
    for row in result.plan:
        assert result.paths[row.demand][-1] == owner(row.content, "pq")


def test_members_that_are_also_on_each_others_plain_paths_do_not_wait_for_ever():
    scenario = site()
    scenario["demands"] += [{"path": list(path), "zipf": LAW} for path in ("abc", "cba")]
    result = simulate(scenario, requests=4000, online=True)
    assert hit_ratios(result)[1] > 0.3
    assert max(result.measured.peak_occupancy.values()) == 20


@pytest.mark.slow
@pytest.mark.parametrize("online", [False, True])
def test_run_and_simulate_agree_while_a_member_goes_and_comes(online):
    events = [{"at": 2000, "stop": "c"}, {"at": 4000, "start": "c"}]
    scenario = site(capacity=4, law={"contents": 40, "alpha": 0.9}, events=events)
    how = {"requests": 6000, "online": online}
    ours, simulated = run(scenario, **how).measured, simulate(scenario, **how).measured
    assert (ours.hits, ours.edge_hits) == (simulated.hits, simulated.edge_hits)


@pytest.mark.slow
def test_every_command_takes_a_pool(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = site(pools={"<site>": list("abc")}, links={"delay": "1ms", "origin_delay": "50ms"})
    scenario["caches"] |= {"core": 20}
    scenario["demands"] = [{"path": [edge, "<site>", "core"], "zipf": LAW} for edge in "abc"]
    (tmp_path / "s.json").write_text(json.dumps(scenario))

    def ttlnet(words):
        assert main(words.split()) == 0
        return capsys.readouterr().out

    assert "pool <site> of 3 caches, with hop_cost 0.1" in ttlnet("check s.json")
    assert "where a request entered" in ttlnet("simulate s.json --online --requests 3000 --out one")
    stored = json.loads((tmp_path / "one/result.json").read_text())
    assert stored["pools"]["members"] == {"<site>": list("abc")}
    assert 0 < stored["measured"]["edge_hits"] < sum(stored["measured"]["hits"].values())
    assert "&lt;site&gt;" in (tmp_path / "one/report.html").read_text("utf-8")

    sweep = "--policy mcdp:online,lru:owner --sweep hop_cost=0,1 --seeds 1 --jobs 1"
    ttlnet(f"compare s.json {sweep} --requests 3000 --out many")
    rows = (tmp_path / "many/runs.csv").read_text().splitlines()
    column = rows[0].split(",").index("edge_hit_ratio")
    edge = {tuple(row.split(",")[:2]): float(row.split(",")[column]) for row in rows[1:]}
    assert edge["lru:owner", "0"] == edge["lru:owner", "1"] < edge["mcdp:online", "1"]
    assert edge["mcdp:online", "0"] < edge["mcdp:online", "1"]

    ttlnet("size s.json --budget 90 --rounds 2 --requests 3000 --out split")
    sized = load_scenario(next((tmp_path / "split").glob("*.yaml")))
    room = [sized.caches[member] for member in sized.pools["<site>"].members]
    assert max(room) - min(room) <= 1
    assert sum(room) > 2 * sized.caches["core"]
