"""Plans, ceilings and timers, held against optima that were found without this code."""

import math
from unittest.mock import patch

import pytest

from tests.independent import Model
from tests.random_scenarios import (
    random_cost_scenario,
    random_mcd_scenario,
    random_scenario,
    with_sizes,
)
from tests.support import OPTIMA, SCENARIOS, as_dict, settling_round, zipf
from ttlnet import solve
from ttlnet.scenario.loading import BUILT_IN


def check_plan_and_timers(model, result):
    plan = model.column(result.plan, "hit_probability")
    assert result.converged
    assert model.violation(plan) <= 1e-6
    assert model.utility(plan) == pytest.approx(result.utility, rel=1e-9)
    assert result.ceiling >= result.utility
    for name, predicted in model.costs(plan).items():
        assert getattr(result.cost, name) == pytest.approx(predicted, abs=1e-9 * result.cost.total)

    timers = model.column(result.plan, "timer")
    assert all(0 <= timer < math.inf for timer in timers)
    timed = model.stationary(timers)
    assert model.violation(timed) <= 1e-6
    assert model.utility(timed) >= result.utility - 1e-3 * abs(result.utility)
    assert model.utility(timed) == pytest.approx(result.timer_utility, rel=1e-6)


def check_against_ipopt(scenario, **options):
    model, result = Model(scenario), solve(scenario, **options)
    best = model.best_utility()
    check_plan_and_timers(model, result)
    assert result.utility >= best - (1e-3 if model.shared else 1e-4) * abs(best)
    assert result.ceiling >= best - 1e-7 * abs(best)
    assert result.optimal or model.shared


@pytest.mark.parametrize("name", SCENARIOS)
def test_reference_scenario_reaches_its_known_optimum(name):
    result, known = solve(SCENARIOS[name]), OPTIMA[name]
    check_plan_and_timers(Model(as_dict(name)), result)
    assert result.utility == pytest.approx(known["best_known"], rel=1e-4)
    assert result.ceiling == pytest.approx(known["ceiling"], rel=1e-3)
    assert result.ub == pytest.approx(known.get("ub", result.ub), rel=1e-6)
    assert result.ub >= known["best_known"]
    # The references have eight digits.
    assert result.ceiling >= known["best_known"] - 1e-7 * abs(known["best_known"])


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_papers_scenario_settles_by_round_25(name):
    result = solve(name)
    assert settling_round(result, OPTIMA[name]["best_known"]) <= min(25, result.rounds)


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 30))]
)
def test_random_scenario_matches_ipopt(seed):
    check_against_ipopt(random_scenario(seed))


@pytest.mark.parametrize("seed", range(1, 16))
def test_random_mcd_scenario_matches_ipopt(seed):
    check_against_ipopt(random_mcd_scenario(seed), restarts=6)


@pytest.mark.parametrize("seed", range(1, 16))
def test_random_cost_scenario_matches_ipopt(seed):
    check_against_ipopt(random_cost_scenario(seed), restarts=6)


def test_prices_do_not_run_away_on_a_long_mcd_path_with_a_fair_utility():
    check_against_ipopt(random_mcd_scenario(10255))


@pytest.mark.slow
def test_mcd_levels_that_rise_from_nothing_do_not_outrun_their_prices():
    # Two opposed paths of seven caches, with β = 0.3 and edges that hold contents all the time.
    scenario = random_mcd_scenario(50090)
    check_against_ipopt(scenario, restarts=0, max_rounds=400)
    # Cut short, the rounds could be called settled in a lull between two bursts.
    with patch("orchestrator.control.convergence.Convergence.spread", return_value=math.inf):
        rounds = solve(scenario, restarts=0, max_rounds=400).convergence
    assert max(row.residual for row in rounds[-50:]) < 1e-4


def test_a_slow_convex_phase_does_not_keep_the_search_from_the_true_occupancy():
    with patch("orchestrator.control.search._SLOW_ROUNDS", 50):
        result = solve(random_cost_scenario(10075), max_rounds=120)
    assert result.convergence[-1].phase != "relaxed"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1469, 1979, 2561, 2673])
def test_prices_do_not_cycle_where_utility_curves_sharply(seed):
    check_against_ipopt(random_scenario(seed))


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        random_cost_scenario(40107),
        random_cost_scenario(40258),
        with_sizes(random_scenario(56), 56),
    ],
)
def test_restarts_find_which_shared_contents_to_store_whole(scenario):
    check_against_ipopt(scenario)


def test_mcd_on_a_line_settles_by_round_20():
    assert settling_round(solve(SCENARIOS["line-mcd"]), OPTIMA["line-mcd"]["best_known"]) <= 20


@pytest.mark.slow
def test_tied_caches_come_to_agree_on_where_a_shared_content_lives():
    check_against_ipopt(random_scenario(1833))


LONG = [f"c{index}" for index in range(15)]
AWKWARD = {
    "slow": {"caches": {"a": 3, "b": 3}, "demands": [zipf("ab", rate=1e-3)]},
    "busy": {"caches": {"a": 3, "b": 3}, "demands": [zipf("ab", rate=1e3)]},
    "slow beside busy": {
        "caches": {"a": 3, "b": 3, "c": 4},
        "demands": [zipf("ac", rate=1e-3), zipf("bc", rate=1e3, first=20)],
    },
    "no discount": {"caches": {"a": 3, "b": 3}, "demands": [zipf("ab")], "discount": 1},
    "only the edge counts": {"caches": {"a": 3, "b": 3}, "demands": [zipf("ab")], "discount": 0},
    "long": {"caches": dict.fromkeys(LONG, 1), "demands": [zipf(LONG, 30)], "discount": 0.9},
    "opposed": {"caches": dict.fromkeys("abc", 3), "demands": [zipf("abc"), zipf("cba")]},
    "one cache": {"caches": {"a": 2.5}, "demands": [zipf("a")]},
    "empty edge": {"caches": {"a": 0, "b": 3}, "demands": [zipf("ab")]},
    "all empty": {"caches": {"a": 0, "b": 0}, "demands": [zipf("ab")]},
    "room for all": {"caches": {"a": 500, "b": 500}, "demands": [zipf("ab"), zipf("b")]},
    "all rates equal": {"caches": {"a": 3, "b": 3}, "demands": [zipf("ab", alpha=0)]},
    "idle cache and flow": {
        "caches": {"a": 1, "b": 1, "idle": 5},
        "demands": [{"path": ["a"], "rates": {"x": 1, "y": 0, "z": 2}}, zipf("ba", rate=0)],
    },
    "very fair and far": {
        "caches": {"a": 2, "b": 2, "c": 7.5},
        "demands": [zipf("abc", 3)],
        "discount": 0.01,
        "utility": {"kind": "beta_fair", "beta": 4},
    },
}


@pytest.mark.parametrize("change", [{}, {"policy": "mcd"}, {"objective": "cost"}], ids=str)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_scenario_matches_ipopt(name, change):
    check_against_ipopt(AWKWARD[name] | change, restarts=6)


def test_a_utility_that_sums_to_zero_still_converges():
    # log(λh) with λ = 2 and h = 1/2.
    demand = {"path": ["a"], "rates": {"x": 2, "y": 2}}
    result = solve(
        {"caches": {"a": 1}, "demands": [demand], "utility": {"kind": "beta_fair", "beta": 1}}
    )
    assert result.optimal
    assert result.utility == pytest.approx(0, abs=1e-9)


def test_a_duality_gap_is_shown_and_not_called_optimal():
    demand = {"path": ["a"], "rates": {"x": 1}}
    result = solve({"caches": {"a": 0.5}, "demands": [demand, demand]})
    assert result.converged
    assert not result.optimal
    # Both flows at h, with 1 − (1 − h)² = 1/2; the ceiling lets both have 1/2.
    assert result.utility == pytest.approx(2 * math.log(2 - math.sqrt(0.5)), rel=1e-5)
    assert result.ceiling == pytest.approx(2 * math.log(1.5), rel=1e-5)
    assert result.gap == pytest.approx(result.ceiling / result.utility - 1)


def test_restarts_escape_a_local_optimum():
    scenario = random_scenario(214)
    assert solve(scenario).utility > 1.001 * solve(scenario, restarts=0).utility


@pytest.mark.parametrize("rounds", [1, 3, 7])
def test_a_search_cut_short_says_so_and_is_still_feasible(rounds):
    result, model = (
        solve(SCENARIOS["tree-shifted"], max_rounds=rounds),
        Model(as_dict("tree-shifted")),
    )
    assert (result.converged, result.rounds) == (False, rounds)
    assert model.violation(model.column(result.plan, "hit_probability")) <= 1e-6
    assert model.violation(model.stationary(model.column(result.plan, "timer"))) <= 1e-6
    assert result.utility < OPTIMA["tree-shifted"]["best_known"] < result.ceiling


def test_a_corner_optimum_gets_timers_that_let_its_copy_in():
    rows = [row for row in solve("line").plan if row.content == "0"]
    assert [row.hit_probability for row in rows] == pytest.approx([1, 0, 0], abs=1e-6)
    rate = Model(as_dict("line")).slots[0].rate
    chance_of_a_request_in_time = [1 - math.exp(-rate * row.timer) for row in rows]
    assert min(chance_of_a_request_in_time) >= 0.5


def test_a_flow_that_lives_on_both_sides_of_a_full_cache_can_cross_it():
    demands = [{"path": ["edge", "core"], "rates": {"x": 1}}, {"path": ["core"], "rates": {"y": 2}}]
    scenario = {"caches": {"edge": 0.5, "core": 1}, "demands": demands}
    model, result = Model(scenario), solve(scenario)
    check_plan_and_timers(model, result)
    assert model.column(result.plan, "hit_probability") == pytest.approx([0.5, 0, 1], abs=1e-6)
    crossing = model.stationary(model.column(result.plan, "timer"))[1]
    assert crossing == pytest.approx(result.timer_floor, rel=1e-3)
    assert result.timer_floor >= 1e-4


@pytest.mark.parametrize("name", ["grid", "lollipop"])
def test_general_graphs_fall_as_far_below_the_papers_bound_as_in_its_table(name):
    assert 0.09 <= 1 - solve(name).utility / OPTIMA[name]["ub"] <= 0.12
