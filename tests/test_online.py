"""Agents that are told no rates."""

import asyncio
import time

import numpy as np
import pytest

from orchestrator import InputError, load_scenario, run, run_async, simulate
from orchestrator.network import from_rates
from tests.support import OPTIMA, as_dict, balanced, until, zipf
from ttlnet.estimator import Estimator
from ttlnet.method import Method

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


@pytest.mark.parametrize("name", ["line", "tree-common"])
def test_the_optimum_is_approached_within_capacity(name):
    measured = simulate(name, online=True, requests=60_000, warmup=30_000).measured
    assert measured.utility >= 0.95 * OPTIMA[name]["best_known"]
    assert max(measured.mean_occupancy.values()) <= 10


def test_run_and_simulate_agree_online_through_a_fault():
    events = [{"at": 3_000, "stop": "2"}, {"at": 5_000, "start": "2"}, {"at": 6_000, "stop": "3"}]
    options = {"online": True, "requests": 8_000}
    result = run(as_dict("line") | {"events": events}, **options)
    assert balanced(result.measured, 8_000)
    assert result.measured.unserved == 2_000
    assert result.epochs[2].measured.hits["2"] > 0
    assert result.measured == simulate(as_dict("line") | {"events": events}, **options).measured


def test_agents_are_told_no_rate_and_no_content():
    setups = from_rates(load_scenario("grid"), "").setups(Method(), online=True)
    assert {len(x.rate) + len(x.content) for setup in setups.values() for x in setup.legs} == {0}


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


def test_memory_is_bounded_and_keeps_what_is_popular():
    estimator = Estimator(memory=3_000)
    for start in range(0, 50_000, 1_000):
        request = np.arange(start, start + 1_000)
        estimator.observe(
            1.0 + request, np.where(request % 100, request + 1, 0), start, start + 1_000
        )
    assert len(estimator.content) == 3_000
    assert estimator.content[estimator.kind.argmax()] == 0


def test_a_poisson_rate_is_estimated():
    estimator, times = (
        Estimator(memory=10_000),
        np.random.default_rng(0).exponential(0.2, 20_000).cumsum(),
    )
    estimator.observe(times, np.zeros(20_000, int), 0, times[-1])
    rate, size = estimator.cells()
    assert size.sum() == pytest.approx(1, rel=0.01)
    assert np.abs(rate - 5).ravel() @ size.ravel() < 0.5


def test_speed_holds_requests_back_and_changes_no_count():
    scenario = {"caches": {"a": 3}, "demands": [zipf("a")]}
    start = time.monotonic()
    paced = simulate(scenario, online=True, requests=2_000, speed=1_000)
    # A lower bound, which no slow machine can break: the trace spans about 2,000 s.
    assert time.monotonic() - start > 1.8
    assert balanced(paced.measured, 2_000)
    assert (
        simulate(scenario, requests=900, speed=2_000).measured.hits
        == simulate(scenario, requests=900).measured.hits
    )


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
    with pytest.raises(InputError, match="--online: is only for the policy mcdp"):
        simulate("line", online=True, policy="mcd")
