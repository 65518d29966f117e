import json
import math
from collections import Counter

import pytest

from orchestrator.cli import main
from tests.simulator.cases import FORK, SIZED_FORK, drawn
from ttlnet import InputError, load_scenario, simulate, solve

PATHS = ["ac", "bca"]
SHIFT = {"at": 20_000, "demand": 0, "zipf": {"contents": 30, "alpha": 1.2, "first": 100}}


class Plainly:
    """A plan under a hard limit, on dicts. `copies` has each flow's level, expiry and size."""

    def __init__(self, result):
        self.pushes, self.copies, self.used, self.clock = result.policy == "mcdp", {}, {}, 0
        self.capacity = {name: int(cache.capacity) for name, cache in result.caches.items()}
        self.timers = {(row.demand, row.content, row.cache): row.timer for row in result.plan}

    def holders(self, cache):
        contents = {}
        for flow, (level, *_) in self.copies.items():
            if PATHS[flow[0]][level] == cache:
                contents.setdefault(flow[1], []).insert(0, flow)
        return contents

    def touch(self, flow, level):
        self.clock += 1
        self.used[PATHS[flow[0]][level], flow[1]] = self.clock

    def release(self, flow):
        level, _, size = self.copies.pop(flow)
        self.touch(flow, level)
        return flow, level + 1 if self.pushes else 9, size

    def enter(self, flow, level, size, now):
        displaced = []
        for own, cache in list(enumerate(PATHS[flow[0]]))[
            level : None if self.pushes else level + 1
        ]:
            expiry = now + self.timers.get((*flow, cache), 0)
            if expiry > now and size <= self.capacity[cache]:
                self.copies[flow] = own, expiry, size
                self.touch(flow, own)
                displaced = self.make_room(cache, spared=flow[1])
                break
        for each in reversed(displaced):
            self.enter(*each, now)

    def make_room(self, cache, spared):
        displaced = []
        while True:
            held = self.holders(cache)
            if sum(self.copies[flows[0]][2] for flows in held.values()) <= self.capacity[cache]:
                return displaced
            _, _, first = min(
                (max(self.copies[flow][1] for flow in flows), self.used[cache, content], flows)
                for content, flows in held.items()
                if displaced or content != spared
            )
            displaced += map(self.release, first)

    def serve(self, now, demand, content, size):
        """The cache that has a hit, if any."""
        while (due := min(((c[1], f) for f, c in self.copies.items()), default=[math.inf]))[
            0
        ] <= now:
            self.enter(*self.release(due[1]), due[0])
        flow, path = (demand, content), PATHS[demand]
        level = self.copies[flow][0] if flow in self.copies else len(path)
        if level < len(path):
            self.release(flow)
        nearer = [own for own in range(level) if size <= self.capacity[path[own]]]
        self.enter(flow, max(nearer, default=level), size, now)
        return path[level : level + 1]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [FORK, SIZED_FORK], ids=["contents", "bytes"])
@pytest.mark.parametrize("policy", ["mcdp", "mcd"])
def test_a_full_cache_lets_go_of_the_copy_nearest_its_expiry(policy, scenario):
    options = {"policy": policy, "requests": 4_000, "restarts": 0}
    free, limited = (simulate(scenario, hard_limit=each, **options) for each in (False, True))
    plainly = Plainly(limited)
    hits = Counter(plainly.serve(*request) for request in drawn(scenario, 4_000, seed=0))
    assert hits.pop("") == limited.measured.misses
    assert hits == Counter(limited.measured.hits)
    # The sized fork has contents larger than its caches.
    assert (free.plan == limited.plan) == (scenario is FORK)
    for cache in "abc":
        peaks = [result.measured.peak_occupancy[cache] for result in (limited, free)]
        assert peaks[0] <= plainly.capacity[cache] < peaks[1]


def test_copies_still_reach_the_edge_through_full_caches():
    free, limited = (simulate("line", hard_limit=each).measured for each in (False, True))
    assert limited.peak_occupancy == dict.fromkeys("123", 10)
    assert limited.hits == pytest.approx(free.hits, rel=0.01)


def test_each_change_of_demand_gets_its_own_plan_under_the_limit():
    scenario, options = FORK | {"events": [SHIFT]}, {"requests": 40_000, "restarts": 0}
    free, limited = (simulate(scenario, hard_limit=each, **options) for each in (False, True))
    assert [epoch.at for epoch in limited.epochs] == [0, 20_000]
    for ours, theirs in zip(limited.epochs, free.epochs, strict=True):
        assert ours.utility == pytest.approx(theirs.utility, rel=0.01)
        assert 0.8 < ours.measured.utility / theirs.measured.utility < 1
        assert ours.measured.peak_occupancy == load_scenario(FORK).caches
    assert [row.round for row in limited.convergence] == list(range(1, limited.rounds + 1))


@pytest.mark.parametrize(
    ("events", "speed", "message"),
    [
        ([], 1e9, "--speed: not for --hard-limit"),
        ([{"at": 5, "stop": "c"}], None, "events: --hard-limit takes only changes of demand"),
    ],
)
def test_what_needs_the_agents_is_refused(events, speed, message):
    with pytest.raises(InputError, match=message):
        simulate(FORK | {"events": events}, hard_limit=True, speed=speed)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ([], "with a hard limit"),
        (["--policy", "lru"], "--hard-limit changes nothing: lru never exceeds"),
        (["--online"], "--hard-limit changes nothing: online mode never exceeds"),
    ],
)
def test_the_command_says_what_the_limit_did(tmp_path, capsys, options, said):
    common = ["--hard-limit", "--requests", "5000", "--out", str(tmp_path)]
    assert main(["simulate", "line", *common, *options]) == 0
    assert said in capsys.readouterr().out
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["hard_limit"] == (not options)
    assert max(stored["measured"]["peak_occupancy"].values()) <= 10


@pytest.mark.parametrize(
    "change",
    [{}, {"policy": "mcd"}, {"objective": "cost"}, {"utility": {"kind": "beta_fair", "beta": 1}}],
    ids=str,
)
def test_the_plan_gives_no_room_to_a_content_larger_than_its_cache(change):
    sizes = {"small": 60, "medium": 500, "huge": 5000}
    scenario = change | {
        "caches": {"edge": "100B", "core": "1000B"},
        "demands": [{"path": ["edge", "core"], "rates": {"huge": 900, "medium": 90, "small": 1}}],
        "sizes": sizes,
    }
    result = simulate(scenario, requests=20_000, hard_limit=True)
    planned = {(row.content, row.cache): row.hit_probability for row in result.plan}
    assert result.optimal
    assert all(sizes[c] <= result.caches[at].capacity for (c, at), h in planned.items() if h)
    assert planned["medium", "core"] == pytest.approx(1, abs=1e-3)
    assert result.timer_utility == pytest.approx(result.utility, rel=1e-3)
    assert result.measured.hits["core"] == pytest.approx(20_000 * 90 / 991, rel=0.1)
    assert result.objective == "utility" or result.utility == pytest.approx(-result.cost.total)


@pytest.mark.parametrize("policy", ["mcdp", "mcd"])
def test_timers_span_a_cache_that_a_content_skips(policy):
    # A fair utility splits x between the two caches that it fits.
    scenario = {
        "caches": {"a": "100B", "b": "10B", "c": "100B"},
        "demands": [{"path": ["a", "b", "c"], "rates": {"x": 1}}],
        "sizes": {"x": 100},
        "discount": 0.9,
        "utility": {"kind": "beta_fair", "beta": 1},
    }
    result = simulate(scenario, requests=50_000, policy=policy, hard_limit=True)
    for row in result.plan:
        assert result.measured.hits[row.cache] / 50_000 == pytest.approx(
            row.hit_probability, abs=0.02
        )
    assert [row.hit_probability > 0.1 for row in result.plan] == [True, False, True]


def test_a_long_catalogue_is_planned_as_if_its_oversized_contents_were_never_requested():
    rates = {str(rank): 1 / (1 + rank) for rank in range(1000)}
    sizes = {name: 100 + int(name) % 7 if int(name) % 3 else 2001 for name in rates}
    fitting = {name: rate for name, rate in rates.items() if sizes[name] < 2001}
    whole, without = (
        {
            "caches": {"a": "2000B"},
            "demands": [{"path": ["a"], "rates": requested}],
            "sizes": sizes,
            "utility": {"per": "byte"},
        }
        for requested in (rates, fitting)
    )
    limited = simulate(whole, requests=10, hard_limit=True)
    assert limited.optimal
    assert limited.utility == pytest.approx(solve(without).utility, rel=1e-5)
