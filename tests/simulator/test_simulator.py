import numpy as np
import pytest

from orchestrator.cli import main
from orchestrator.simulator import policies
from tests.simulator.cases import FORK, SIZED_FORK, replayed
from tests.support import zipf
from ttlnet import InputError, load_scenario, run, simulate


@pytest.mark.parametrize("policy", ["mcdp", "mcd"])
@pytest.mark.parametrize("tied", [pytest.param(False, marks=pytest.mark.slow), True])
def test_run_and_simulate_count_alike(tmp_path, policy, tied):
    options = {"requests": 50_000, "warmup": 3_000, "seed": 5, "policy": policy, "restarts": 0}
    if tied:
        ids = np.random.default_rng(0).zipf(1.3, options.pop("requests")) % 40
        options["trace"] = tmp_path / "t.csv"
        options["trace"].write_text(
            "time,id\n" + "".join(f"{i // 300},{x}\n" for i, x in enumerate(ids))
        )
    agents, kernel = run(FORK, **options), simulate(FORK, **options)
    assert agents.plan == kernel.plan
    for field in ("hits", "misses", "mean_hops", "utility", "cost"):
        assert getattr(agents.measured, field) == getattr(kernel.measured, field)
    for cache, shares in kernel.measured.occupancy.items():
        assert agents.measured.occupancy[cache] == pytest.approx(shares)


# From Icarus 0.8.1: the share of all requests that each edge, each middle and the last cache serve.
@pytest.mark.parametrize(
    ("name", "placement", "expected"),
    [
        ("line", "lce", {"3": 0.2648, "2": 0.0153, "1": 0.0021}),
        ("line", "lcd", {"3": 0.3816, "2": 0.0606, "1": 0.0774}),
        ("tree-common", "lce", {"1234": 0.0662, "56": 0.0314, "7": 0.0525}),
        ("tree-common", "lcd", {"1234": 0.0934, "56": 0.0339, "7": 0.0705}),
    ],
)
def test_lru_matches_icarus(name, placement, expected):
    result = simulate(name, policy="lru", placement=placement, requests=10_050_000, warmup=50_000)
    shares = {cache: hits / 10_000_000 for cache, hits in result.measured.hits.items()}
    each = {cache: share for caches, share in expected.items() for cache in caches}
    assert shares == pytest.approx(each, abs=0.002)
    assert sum(shares.values()) == pytest.approx(sum(each.values()), abs=0.002)


def test_random_eviction_hits_as_often_as_fifo_under_independent_requests():
    scenario = {"caches": {"a": 5}, "demands": [zipf("a")]}
    random, fifo = (simulate(scenario, policy=policy).measured for policy in ("random", "fifo"))
    assert random.misses == pytest.approx(fifo.misses, rel=0.01)
    assert random.misses != fifo.misses


def test_random_eviction_follows_its_seed_whatever_the_warm_up(tmp_path):
    def misses(ids, **options):
        return replayed(tmp_path, ids, {"x": 3}, policy="random", **options).misses

    loop = "abcde" * 200
    assert misses(loop, seed=1) == misses(loop[:400], seed=1) + misses(loop, seed=1, warmup=400)
    assert len({misses(loop, seed=seed) for seed in range(4)}) > 1


def test_k_lru_stores_a_content_on_its_kth_request(tmp_path):
    hits = [replayed(tmp_path, "aaaaa", {"x": 1}, policy="k-lru", k=k).hits["x"] for k in (1, 2, 3)]
    assert hits == [4, 3, 2]


def test_hops_costs_and_occupancy_are_counted(tmp_path):
    # Served by the origin, y, x and the origin, at times 0 to 3.
    measured = replayed(tmp_path, "aaab", {"x": 2, "y": 2}, policy="lru", placement="lcd")
    assert measured.mean_hops == (2 + 1 + 0 + 2) / 4
    assert (measured.cost.fetch, measured.cost.transfer) == pytest.approx((9 / 4, 3 / 4))
    assert measured.occupancy["x"] == pytest.approx({0: 1 / 3, 1: 2 / 3})


def test_a_request_that_passes_another_paths_copy_is_counted(tmp_path):
    caches, paths = {"x": 1, "y": 0}, ["x", "yx"]
    assert replayed(tmp_path, "aaAAA", caches, paths).nearer_copy == 1
    assert replayed(tmp_path, "aaAAA", caches, paths, policy="lru").nearer_copy == 0


@pytest.mark.parametrize("policy", ["mcdp", "mcd", *policies.names()])
def test_every_policy_keeps_the_books_and_writes_the_usual_files(tmp_path, policy, capsys):
    assert main(["simulate", "line", "--policy", policy, "--out", str(tmp_path)]) == 0
    assert "hops a request" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {
        "result.json",
        "plan.csv",
        "report.html",
        "convergence.csv",
    }
    odd = FORK | {"caches": {"a": 0.5, "b": 1e30, "off": 0, "c": 2.5}}
    measured = simulate(odd, policy=policy, requests=50_000, restarts=0).measured
    assert sum(measured.hits.values()) + measured.misses == 50_000
    assert measured.mean_occupancy["a"] < 0.55
    assert measured.mean_occupancy["c"] < 2.75


@pytest.mark.parametrize("policy", ["mcdp", "mcd"])
def test_the_least_cost_is_what_simulation_measures(policy):
    costs = {"fetch": {"power": 3}, "transfer": {"weight": 4, "power": 2}}
    scenario = load_scenario("line").model_dump() | {"objective": "cost", "costs": costs}
    result = simulate(scenario, policy=policy, requests=2_000_000, warmup=200_000)
    assert result.optimal
    assert sum(0.05 < row.hit_probability < 0.95 for row in result.plan) > 10
    assert result.cost.total == pytest.approx(-result.utility)
    for name in ("search", "fetch", "transfer"):
        assert getattr(result.measured.cost, name) == pytest.approx(
            getattr(result.cost, name), rel=0.01
        )


@pytest.mark.parametrize("policy", ["mcdp", "mcd"])
def test_run_and_simulate_agree_byte_for_byte(policy):
    options = {"requests": 30_000, "warmup": 3_000, "policy": policy, "restarts": 0}
    agents, kernel = (each(SIZED_FORK, **options).measured for each in (run, simulate))
    for field in ("hits", "bytes", "links", "peak_occupancy"):
        assert getattr(agents, field) == getattr(kernel, field)
    assert agents.mean_occupancy == pytest.approx(kernel.mean_occupancy)


def test_a_content_larger_than_a_cache_leaves_it_alone(tmp_path):
    caches, sizes = {"x": "20B", "y": "10B"}, {"a": 4, "b": 6, "c": 15, "d": 21}
    measured = replayed(tmp_path, "abccddab", caches, sizes=sizes, policy="lru", placement="lcd")
    assert measured.hits == {"x": 1, "y": 2}
    assert (measured.bytes.hits, measured.bytes.misses) == ({"x": 15, "y": 10}, 67)
    assert measured.peak_occupancy == {"x": 19, "y": 10}


RELEASED_MRU = """
from functools import partial

import numpy as np

from orchestrator.simulator.books import kernel, step
from orchestrator.simulator.eviction import walk


@step
def see(last, cache, content, hit):  # Hears each request; says whether to admit a miss.
    if hit:
        last[cache] = content
    return True


@step
def store(last, cache, content, full):  # Gives the content to evict, if the cache is full.
    evicted, last[cache] = last[cache], content
    return evicted


@kernel
def serve(books, options, last, requests):
    walk(books, options, last, requests, see, store)


def start(books, options):
    return partial(serve, books, options, np.zeros(len(books.capacity), np.int64))
"""


def test_a_policy_written_for_the_first_release_runs_but_not_on_bytes(tmp_path, monkeypatch):
    (tmp_path / "old_mru.py").write_text(RELEASED_MRU)
    monkeypatch.setattr(policies, "__path__", [*policies.__path__, str(tmp_path)])
    measured = replayed(tmp_path, "abcabc", {"x": 2}, policy="old-mru")
    assert (measured.hits, measured.peak_occupancy) == ({"x": 2}, {"x": 2})
    with pytest.raises(InputError, match="old-mru counts contents, but the capacities are bytes"):
        simulate(SIZED_FORK, policy="old-mru")


# From the first release, so that a seed goes on giving what it gave.
def test_random_eviction_keeps_its_counts():
    hits = simulate(FORK, policy="random", requests=50_000, seed=1).measured.hits
    assert hits == {"a": 7182, "b": 3363, "off": 0, "c": 8821}
