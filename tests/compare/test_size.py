import json

import numpy as np
import pytest

from orchestrator.cli import main
from orchestrator.compare.split import marginal_gains, whole_parts
from orchestrator.workload.network import from_rates
from tests.compare.test_compare import rows
from tests.support import zipf
from ttlnet import load_scenario, simulate

APART = {
    "caches": {"busy": 10, "quiet": 10, "off": 0, "unused": 5},
    "demands": [zipf(["busy", "off"], rate=9), zipf(["quiet"], rate=1)],
}


def gains(demands, goal, prices, **keys):
    scenario = load_scenario({"caches": dict.fromkeys(prices, 1), "demands": demands, **keys})
    return marginal_gains(from_rates(scenario, "test"), goal, prices)


def test_room_at_an_edge_gains_the_way_saved_and_the_room_freed_behind_it():
    links = {"delay": "5s", "origin_delay": "40s"}
    found = gains([zipf("ab")], "latency", {"a": 3, "b": 1}, links=links)
    assert found == pytest.approx({"a": 3 * 10 + 80, "b": 80})


@pytest.mark.parametrize(("first", "freed"), [(0, 0.5), (1000, 1)])
def test_an_edge_frees_its_parent_only_of_what_no_sibling_asks_for(first, freed):
    found = gains([zipf("ac"), zipf("bc", first=first)], "hops", {"a": 3, "b": 3, "c": 2})
    assert found == pytest.approx({"a": 3 + 2 * freed, "b": 3 + 2 * freed, "c": 2})


def test_a_cache_that_is_not_full_gains_nothing():
    assert gains([zipf("ab")], "hits", {"a": 0, "b": 2})["a"] == 0


def test_whole_parts_add_up():
    assert whole_parts(10, np.array([1, 0, 1, 1.0])).tolist() == [3, 0, 4, 3]


def sized(tmp_path, scenario, options):
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    arguments = [str(tmp_path / "s.json"), "--out", str(tmp_path / "o"), *options.split()]
    return main(["size", *arguments])


def capacities(tmp_path):
    return {row["cache"]: int(row["capacity"]) for row in rows(tmp_path / "o/split.csv")}


def test_the_busy_cache_gets_the_room_and_the_written_scenario_gives_the_figure(tmp_path, capsys):
    assert sized(tmp_path, APART, "--budget 20 --requests 10000 --rounds 4") == 0
    split = capacities(tmp_path)
    assert (list(split), sum(split.values())) == (["busy", "quiet"], 20)
    assert split["busy"] >= 17
    table = rows(tmp_path / "o/budgets.csv")
    ratio = {(r["split"], r["policy"]): float(r["hit_ratio"]) for r in table if r["budget"] == "20"}
    assert ratio["priced", "online"] > ratio["even", "online"] > ratio["even", "lru"]
    assert [row["budget"] for row in table[:5]] == ["5", "10", "20", "40", "80"]
    again = simulate(tmp_path / "o/sized.yaml", online=True, requests=10_000).measured
    assert sum(again.hits.values()) / 10_000 == ratio["priced", "online"]
    assert f"hit ratio {ratio['priced', 'online']:.4f}" in capsys.readouterr().out
    page = (tmp_path / "o/report.html").read_text("utf-8")
    assert f"<b>{ratio['priced', 'online']:.2%}</b>hit ratio" in page
    assert (tmp_path / "o/budget.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_member_that_owns_none_of_the_contents_gets_as_much_room_as_its_siblings(tmp_path):
    scenario = {
        "caches": dict.fromkeys(["edge", *"abcdefgh"], 1),
        "pools": {"parents": list("abcdefgh")},
        "demands": [zipf(["edge", "parents"], contents=5)],
        "size_law": {"kind": "constant", "median": "100B"},
    }
    assert sized(tmp_path, scenario, "--budget 1000B --requests 500 --rounds 2") == 0
    split = capacities(tmp_path)
    members = [split[member] for member in "abcdefgh"]
    assert min(members) > 0
    assert max(members) - min(members) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("goal", "largest"), [("bytes", "root"), ("latency", "edge")])
def test_growth_goes_where_the_goal_is_served_and_no_cache_shrinks(tmp_path, goal, largest):
    ids = np.random.default_rng(0).zipf(1.2, 8_000) % 500
    (tmp_path / "t.csv").write_text("id,size\n" + "".join(f"c{i},{50 + i % 90}\n" for i in ids))
    scenario = {
        "caches": dict.fromkeys(["edge", "edge2", "root"], "1kB"),
        "demands": [{"path": ["edge", "root"]}, {"path": ["edge2", "root"]}],
        "links": {"delay": "50ms", "origin_delay": "1ms"},
    }
    options = f"--trace {tmp_path / 't.csv'} --budget 6kB --grow --goal {goal} --rounds 4"
    assert sized(tmp_path, scenario, options) == 0
    split = capacities(tmp_path)
    assert sum(split.values()) == 9_000
    assert min(split.values()) >= 1_000
    assert split[largest] > 3_500


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ("--budget 10GB", {}, "--budget: is in bytes, but contents have no sizes"),
        ("--budget 10XB", {}, '--budget: no unit "XB"'),
        ("--budget 0", {}, "--budget: expected bytes"),
        ("--budget lots", {}, "--budget: expected bytes"),
        ("--budget 0.1%", {}, "holds nothing"),
        ("--budget 9 --goal bytes", {}, "contents have no sizes"),
        ("--budget 9 --goal latency", {}, "has no delays"),
        ("--budget 9 --requests 0", {}, "--requests: must be 1 or more"),
        ("--budget 1kB --grow", {"size_law": {"median": 9, "sigma": 1}}, "which count contents"),
        ("--budget 9", {"events": [{"at": 1, "stop": "busy"}]}, "only changes of demand"),
    ],
)
def test_a_bad_question_is_refused_and_leaves_nothing(tmp_path, capsys, options, keys, message):
    assert sized(tmp_path, APART | keys, options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "o").exists()
