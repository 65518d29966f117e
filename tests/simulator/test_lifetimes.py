"""Copies that go stale, by a scenario's lifetimes or a trace's, online and under the rivals."""

import numpy as np
import pytest

from tests.support import zipf
from ttlnet import InputError, TraceFile, load_scenario, run, simulate

HOW = [{"online": True}, {"policy": "lru"}, {"policy": "sieve"}]
ONE_CACHE = {"caches": {"a": 10}, "demands": [{"path": ["a"]}]}
LINE = {"caches": dict.fromkeys("ab", 10), "demands": [zipf("ab", contents=60)]}
CIRCLE = {"caches": {"a": 50, "b": 50}, "demands": [{"path": [*x]} for x in ("ab", "ba")]}


@pytest.fixture
def trace(tmp_path):
    def write(header, rows):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "t.csv").write_text("\n".join(lines))
        return tmp_path / "t.csv"

    return write


def misses(scenario, **options):
    return simulate(scenario, **options).measured.misses


@pytest.mark.parametrize("how", HOW)
def test_a_content_is_fetched_once_in_each_of_its_lifetimes(trace, how):
    lifetimes = {"x": 10, "y": 0, "z": "inf"}
    file = trace("time,id,lifetime", [(t, *each) for t in range(100) for each in lifetimes.items()])
    result = simulate(ONE_CACHE, trace=file, **how)
    assert result.measured.misses == 10 + 100 + 1
    assert any("--lifetime-column none" in note for note in result.workload.notes)
    assert misses(ONE_CACHE, trace=TraceFile(file, lifetime_column="none"), **how) == 3
    stated = ONE_CACHE | {"lifetimes": [{"lifetime": "0.5m", "contents": ["y"]}]}
    result = simulate(stated, trace=file, **how)
    assert result.measured.misses == 10 + 4 + 1
    assert any("`lifetimes`, or else by the trace's" in note for note in result.workload.notes)


@pytest.mark.parametrize("how", HOW)
def test_poisson_requests_miss_once_for_each_lifetime_and_the_wait_after_it(how):
    scenario = ONE_CACHE | {"demands": [{"path": ["a"], "rates": {"x": 2, "y": 2}}]}
    scenario["lifetimes"] = [{"lifetime": "2s"}]
    assert misses(scenario, requests=20_000, **how) == pytest.approx(20_000 / (1 + 2 * 2), rel=0.02)


@pytest.mark.parametrize("how", HOW)
def test_lifetimes_that_never_end_in_the_run_change_nothing(how):
    lasting = LINE | {"lifetimes": [{"lifetime": "3000d", "share": 0.5}]}
    assert simulate(lasting, requests=5_000, **how).measured == (
        simulate(LINE, requests=5_000, **how).measured
    )


@pytest.mark.parametrize("placement", ["lce", "lcd"])
def test_lru_with_lifetimes_on_a_line_is_the_plain_one(trace, placement):
    random = np.random.default_rng(0)
    rows = [(t, int(random.integers(25)), int(random.choice([0, 9, 70]))) for t in range(3_000)]
    tiers, hits = [{}, {}], [0, 0, 0]
    for time, content, lifetime in rows:
        found = next((n for n, tier in enumerate(tiers) if tier.get(content, 0) > time), 2)
        hits[found] += 1
        for level, tier in enumerate(tiers[: found + 1]):
            if level == found:
                tier[content] = tier.pop(content)
            elif lifetime and (tier.pop(content, 0) or placement == "lce" or level == found - 1):
                tier[content] = time + lifetime
            if len(tier) > 10:
                del tier[next(iter(tier))]
    scenario = LINE | {"demands": [{"path": ["a", "b"]}]}
    file = trace("time,id,lifetime", rows)
    counts = simulate(scenario, trace=file, policy="lru", placement=placement).measured
    assert [*counts.hits.values(), counts.misses] == hits


@pytest.mark.parametrize(("first", "second"), ["ab", "ba"])
def test_in_a_circle_a_neighbour_serves_its_copy_only_while_it_is_fresh(trace, first, second):
    def neighbours_hits(wait):
        rows = [(100 * n + t, n, e, 10) for n in range(30) for t, e in [(0, first), (wait, second)]]
        counts = simulate(CIRCLE, trace=trace("time,id,edge,lifetime", rows), online=True).measured
        return counts.requests - counts.misses

    assert neighbours_hits(9) == 30
    assert neighbours_hits(10) == 0


def test_online_mode_gives_the_room_of_stale_copies_to_others():
    rates = {f"short{n}": 225 / 400 for n in range(400)} | {f"{n}": 75 / 400 for n in range(400)}
    scenario = {
        "caches": {"a": 400},
        "demands": [{"path": ["a"], "rates": rates}],
        "utility": {"kind": "beta_fair", "beta": 0, "weight": "one"},
        "lifetimes": [{"lifetime": "1h"}, {"lifetime": "1s", "contents": ["short*"]}],
    }
    options = {"requests": 40_000, "warmup": 20_000}
    ours, lru = (1 - misses(scenario, **how, **options) / 20_000 for how in HOW[:2])
    assert ours > max(0.41, lru + 0.05)


@pytest.mark.slow
def test_run_and_simulate_agree_on_a_circle_with_lifetimes():
    scenario = {
        "caches": {"a": 8, "b": 8},
        "demands": [zipf(path, contents=40) for path in ("ab", "ba")],
        "lifetimes": [{"lifetime": "30s", "share": 0.5}, {"lifetime": 0, "contents": [3]}],
    }
    ours = run(scenario, online=True, requests=3_000).measured
    assert ours == simulate(scenario, online=True, requests=3_000).measured
    assert ours.misses > misses(scenario | {"lifetimes": []}, online=True, requests=3_000)


def test_lifetimes_follow_contents_through_a_change_of_demand():
    scenario = ONE_CACHE | {
        "demands": [{"path": ["a"], "rates": {"x": 1}}],
        "events": [{"at": 100, "demand": 0, "rates": {"y": 1}}],
        "lifetimes": [{"lifetime": 0, "contents": ["y"]}],
    }
    assert misses(scenario, requests=300, policy="lru") == 1 + 200


def test_a_rule_matches_whole_names_and_only_a_star_is_special():
    rules = [{"lifetime": "1s", "contents": ["/a?b=[1]*"]}, {"lifetime": "1s", "share": 0.25}]
    by_name, by_share = load_scenario(ONE_CACHE | {"lifetimes": rules}).lifetimes
    names = ["/a?b=[1]", "/a?b=[1]&c", "/axb=[1]", "/a?b=1", "x/a?b=[1]"]
    assert by_name.applies_to(names, 0).tolist() == [True, True, False, False, False]
    many = [*map(str, range(10_000))]
    assert by_share.applies_to(many, 1).mean() == pytest.approx(0.25, abs=0.02)


def test_a_rule_that_applies_to_nothing_is_noted():
    scenario = LINE | {"lifetimes": [{"lifetime": "1s", "contents": ["/feed"]}]}
    notes = simulate(scenario, requests=10, policy="lru").workload.notes
    assert "lifetimes[0] applies to no content at the start" in notes


@pytest.mark.parametrize(
    ("rule", "error"),
    [
        ({"lifetime": 30}, r"lifetimes\[0\].lifetime: a time has a unit"),
        ({"lifetime": "-1s"}, "a time has a unit"),
        ({"lifetime": "1s", "share": 2}, r"lifetimes\[0\].share"),
        ({"lifetime": "1s", "content": ["a"]}, 'did you mean "contents"'),
    ],
)
def test_a_bad_rule_is_refused_with_its_place(rule, error):
    with pytest.raises(InputError, match=error):
        load_scenario(ONE_CACHE | {"lifetimes": [rule]})


@pytest.mark.parametrize("how", HOW[:2])
def test_a_pool_fetches_a_content_once_in_each_of_its_lifetimes(trace, how):
    scenario = {
        "caches": dict.fromkeys("abc", 100),
        "pools": {"site": [*"abc"]},
        "demands": [{"path": [edge, "site"]} for edge in "abc"],
    }
    rows = [(10 * t, n, edge, 50) for t in range(50) for n in range(12) for edge in "abc"]
    assert misses(scenario, trace=trace("time,id,edge,lifetime", rows), **how) == 12 * 10
