"""Agents that are told no rates."""

import asyncio
import re
import time
from collections import Counter

import numpy as np
import pytest

from node_agent.validation import cause_to_drop
from orchestrator.control.briefing import setups_for
from orchestrator.control.over_time import OverTime
from orchestrator.results.result import Interval
from orchestrator.workload.network import from_rates
from tests.support import OPTIMA, SCENARIOS, as_dict, balanced, until, zipf
from ttlnet import InputError, load_scenario, run, run_async, simulate, solve
from ttlnet.learning.records import EVENT, FORGET, PRICE_CELLS
from ttlnet.messages import Batch, CellPrices, Estimates, Passing
from ttlnet.mqtt.frames import Frame
from ttlnet.pricing.method import Method

RESHUFFLE = {"at": 30_000, "demand": 0, "zipf": {"contents": 100, "alpha": 0.8, "shuffle": 1}}


def test_utility_is_back_to_95_percent_within_20_000_requests_of_a_reshuffle():
    scenario = as_dict("line") | {"events": [RESHUFFLE]}
    result = simulate(scenario, online=True, requests=50_000, warmup=45_000)
    assert result.measured.utility >= 0.95 * OPTIMA["line"]["best_known"]
    # Nobody was told: the agents went on in the same epoch, round after round.
    assert {row.phase for row in result.convergence} == {"online"}
    favourite = from_rates(
        load_scenario(
            {"caches": {"a": 1}, "demands": [{"path": ["a"], "zipf": RESHUFFLE["zipf"]}]}
        ),
        "",
    ).catalogue[0]
    assert next(r for r in result.plan if r[1:3] == (favourite, "3")).hit_probability > 0.9


@pytest.mark.parametrize(
    ("name", "share", "served"),
    [
        ("line", 0.98, 0.65),
        ("line-busy", 0.95, 0.6),
        ("line-mcd", 0.98, 0.63),
        ("tree-common", 0.98, 0.63),
        ("tree-distinct", 0.98, 0.35),
    ],
)
def test_the_optimum_is_approached_within_capacity(name, share, served):
    result = simulate(SCENARIOS[name], online=True, requests=60_000, warmup=30_000)
    assert result.measured.utility >= share * OPTIMA[name]["best_known"]
    assert 1 - result.measured.misses / 30_000 >= served
    assert 0.5 < result.utility / result.measured.utility < 1.5
    assert max(result.measured.peak_occupancy.values()) == 10
    copies = Counter()
    for row in result.plan:
        copies[row.demand, row.content] += row.hit_probability
    assert max(copies.values()) <= 1 + 1e-9


@pytest.mark.parametrize("beta", [0.5, 1, 10])
def test_a_fair_utility_keeps_to_capacity_and_uses_every_level(beta):
    scenario = as_dict("line") | {"utility": {"kind": "beta_fair", "beta": beta}}
    measured = simulate(scenario, online=True, requests=20_000, warmup=10_000).measured
    assert max(measured.peak_occupancy.values()) <= 10
    assert min(measured.hits.values()) > 0


def test_a_fair_utility_spreads_the_hits_over_more_contents():
    def contents_with_hits(beta):
        utility = {"kind": "beta_fair", "beta": beta, "weight": "one"}
        scenario = {"caches": {"a": 10}, "demands": [zipf("a", contents=50)], "utility": utility}
        measured = simulate(scenario, online=True, requests=40_000, warmup=20_000).measured
        return (measured.hit_probability[0] > 0.05).sum()

    assert contents_with_hits(0) < 25 < 45 < contents_with_hits(2)


@pytest.mark.parametrize(("discount", "favoured"), [(1, 1), (0.01, 0)])
def test_a_hit_for_a_distant_user_is_worth_less_by_the_discount(discount, favoured):
    near, far = zipf("a", contents=20), zipf("ba", contents=20, first=20) | {"rate": 4}
    scenario = {"caches": {"a": 10, "b": 0}, "demands": [near, far], "discount": discount}
    held = Counter(
        row.demand
        for row in simulate(scenario, online=True, requests=20_000).plan
        if row.cache == "a"
    )
    assert held[favoured] >= 7


def _zipf_ids(random):
    share = np.arange(1, 10_001) ** -0.8
    return random.choice(len(share), 40_000, p=share / share.sum())


def _short_lived_ids(random):
    requests = np.minimum(random.pareto(1.3, 12_000) + 1, 2_000).astype(int)
    time = np.repeat(random.random(len(requests)), requests)
    time += random.exponential(np.repeat(10 ** random.uniform(-3, -1, len(requests)), requests))
    return np.repeat(np.arange(len(requests)), requests)[np.argsort(time)][: (time < 1).sum()]


@pytest.mark.parametrize(
    ("draw", "capacity"), [(_zipf_ids, 100), (_zipf_ids, 1_000), (_short_lived_ids, 300)]
)
def test_more_is_served_than_by_lru_however_bursty_the_clock(tmp_path, draw, capacity):
    ids = draw(random := np.random.default_rng(0))
    pace = np.repeat(10 ** random.uniform(-2, 2, len(ids)), 2_000)[: len(ids)]
    rows = map("{},{}".format, (1 / pace).cumsum(), ids)
    (tmp_path / "t.csv").write_text("\n".join(["time,id", *rows]))
    scenario = {"caches": dict.fromkeys("abc", capacity), "demands": [{"path": list("abc")}]}
    options = {"trace": tmp_path / "t.csv", "warmup": len(ids) // 2}
    ours = simulate(scenario, online=True, **options).measured
    assert (
        ours.misses < simulate(scenario, policy="lru", placement="lcd", **options).measured.misses
    )
    assert max(ours.peak_occupancy.values()) <= capacity


def test_a_demand_that_falls_silent_gives_up_its_room():
    demands = [zipf("a", contents=5), zipf("a", contents=50, first=5)]
    events = [{"at": 5_000, "demand": 0, "rate": 1e-9}]
    scenario = {"caches": {"a": 10}, "demands": demands, "events": events}
    result = simulate(scenario, online=True, requests=55_000, warmup=45_000)
    best = solve({"caches": {"a": 10}, "demands": demands[1:]})
    assert result.measured.utility >= 0.95 * best.utility


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["mcdp", "mcd"])
def test_run_and_simulate_agree_online_through_a_fault(policy):
    events = [{"at": 3_000, "stop": "2"}, {"at": 5_000, "start": "2"}, {"at": 6_000, "stop": "3"}]
    options = {"online": True, "requests": 8_000, "policy": policy}
    result = run(as_dict("line") | {"events": events}, **options)
    assert balanced(result.measured, 8_000)
    assert result.measured.unserved == 2_000
    assert result.epochs[2].measured.hits["2"] > 0
    assert result.measured == simulate(as_dict("line") | {"events": events}, **options).measured


def test_the_hit_ratio_is_recorded_over_time():
    result = simulate(as_dict("line") | {"events": [RESHUFFLE]}, online=True, requests=40_000)
    ends = [0, *(each.at for each in result.over_time)]
    hits = np.diff(ends) @ [[each.hit_ratio, each.edge_hit_ratio] for each in result.over_time]
    assert hits == pytest.approx([40_000 - result.measured.misses, result.measured.hits["3"]])
    assert result.over_time[ends.index(30_000)].hit_ratio < result.over_time[-1].hit_ratio


def test_an_endless_record_keeps_a_few_hundred_even_intervals():
    record = OverTime()
    for _ in range(20_000):
        record.add(10, 5, 2)
    intervals = record.intervals()
    assert 150 < len(intervals) <= 400
    assert np.diff([0, *(each.at for each in intervals)]).max() < 200_000 / 25
    assert intervals[-1] == Interval(200_000, 0.5, 0.2)


def test_logs_show_each_caches_price_and_timers(tmp_path):
    result = run("line", online=True, requests=3_000, out=tmp_path)
    last = re.search(
        r"at the end: ν (\S+), timers by count of requests: \d+: \S+ s",
        (tmp_path / "logs/cache-3.log").read_text(),
    )
    assert float(last[1]) == pytest.approx(result.caches["3"].price, rel=1e-3)


def test_agents_are_told_no_rate_and_no_content():
    setups = setups_for(from_rates(load_scenario("grid"), ""), Method(), online=True)
    assert {len(x.rate) + len(x.content) for setup in setups.values() for x in setup.visits} == {0}


def test_events_and_prices_that_do_not_fit_are_objected_to():
    setup = setups_for(from_rates(load_scenario("line"), ""), Method(), online=True)["2"]

    def verdict(parcel):
        sent = Frame(process="", body=Batch(sweep=1, cache_price=0, parcels=[(0, parcel)]))
        return cause_to_drop(setup, "3", Frame.decode(sent.encode()).body)

    def events(**spoilt):
        made = np.zeros(2, EVENT)
        for name, value in ({"size": 1} | spoilt).items():
            made[name] = value
        return Passing(events=made)

    assert verdict(events()) is verdict(CellPrices(flow_price=np.zeros(PRICE_CELLS))) is None
    unfit = [CellPrices(flow_price=np.zeros(3)), events(position=[1, 0]), events(time=np.nan)]
    unfit += [events(size=0), events(key=-1), events(hint=-1), events(action=FORGET)]
    unfit.append(Estimates(**dict.fromkeys(["chance", "population", "size", "claim"], np.ones(1))))
    for parcel in unfit:
        assert "wrong length or range" in verdict(parcel)


def test_later_requests_change_nothing_about_earlier_ones(tmp_path):
    ids = np.random.default_rng(0).zipf(1.2, 6_000) % 500
    scenario = {"caches": {"a": 20, "b": 20}, "demands": [{"path": ["a", "b"]}]}
    scenario["events"] = [{"at": 3_210, "resize": {"a": 20}}]

    def first_part(tail):
        (tmp_path / "t").write_text("\n".join(map(str, [*ids[:3_210], *tail])))
        result = simulate(scenario, trace=tmp_path / "t", online=True)
        assert not result.workload.seen_by_plan
        return result.epochs[0].measured.hits

    assert first_part(ids[3_210:]) == first_part([7] * 100)


def test_speed_holds_requests_back_and_changes_no_count():
    scenario = {"caches": {"a": 3}, "demands": [zipf("a")]}
    start = time.monotonic()
    paced = simulate(scenario, online=True, requests=2_000, speed=1_000)
    # A lower bound, which no slow machine can break: the trace spans about 2,000 s.
    assert time.monotonic() - start > 1.8
    assert balanced(paced.measured, 2_000)
    assert paced.measured.hits == simulate(scenario, online=True, requests=2_000).measured.hits
    assert (
        simulate(scenario, requests=900, speed=2_000).measured.hits
        == simulate(scenario, requests=900).measured.hits
    )


@pytest.mark.slow
async def test_a_run_can_go_on_until_it_is_stopped():
    said = []
    task = asyncio.create_task(
        run_async(
            "line", online=True, requests="forever", progress=lambda _, text: said.append(text)
        )
    )
    await until(lambda: sum(text.startswith("served") for text in said) > 20)
    task.cancel()
    result = await task
    assert result.interrupted is None
    assert balanced(result.measured, result.measured.requests)
    assert "0" in {row.content for row in result.plan}


def test_what_online_mode_cannot_do_is_refused():
    with pytest.raises(InputError, match="--online: is only for a utility"):
        simulate(as_dict("line") | {"objective": "cost"}, online=True)
