"""Agents serve whole windows at once. That must equal MCDP taken one request at a time."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.serving import Serving
from node_agent.slots import Slots
from node_agent.sweeps import Sweeps
from orchestrator import load_scenario, run
from orchestrator.network import from_rates
from orchestrator.workload import WINDOW, Chunk, poisson, windows
from tests.independent import Model
from tests.support import zipf


def one_at_a_time(paths, timer, requests, warmup=0):
    """Hits, misses and content-seconds. `requests` are (time, demand, content)."""
    hits, misses, stays, copies = Counter(), 0, defaultdict(list), {}

    def advance(demand, content, now):
        path = paths[demand]
        level, since = copies.get((demand, content), (len(path), 0))
        while level < len(path):
            expiry = since + timer[demand, content, path[level]]
            stays[path[level], content].append((since, min(expiry, now)))
            if now < expiry:
                break
            level, since = level + 1, expiry
        return level

    for index, (now, demand, content) in enumerate(requests):
        level = advance(demand, content, now)
        if index >= warmup and level < len(paths[demand]):
            hits[paths[demand][level]] += 1
        elif index >= warmup:
            misses += 1
        copies[demand, content] = (max(level - 1, 0), now)
    for demand, content in copies:
        advance(demand, content, requests[-1][0])

    stored = Counter()
    for (cache, _), spans in stays.items():
        covered = requests[warmup - 1][0] if warmup else 0
        for start, end in sorted(spans):
            stored[cache] += max(end - max(start, covered), 0)
            covered = max(covered, end)
    return hits, misses, stored


def in_windows(scenario, timer, requests, cuts=(), warmup=0):
    """Each cache's counts, from the agents' own serving code with these timers."""
    network = from_rates(load_scenario(scenario), "test")
    whole = Chunk(*(np.array(column) for column in zip(*requests, strict=True)))
    chunks = [whole.cut(*span) for span in pairwise([0, *sorted(cuts), len(requests)])]
    sweeps, servers, timers = {}, {}, {}
    for cache, setup in network.setups(timeout=1).items():
        sweeps[cache] = Sweeps(setup.legs)
        servers[cache] = Serving(Slots(setup), sweeps[cache])
        slots = [(leg.demand, content, cache) for leg in setup.legs for content in leg.content]
        timers[cache] = np.array([timer.get(slot, 0.0) for slot in slots])
    for _, commands in windows(network, chunks, warmup):
        tasks = {cache: servers[cache].serve(commands[cache], timers[cache]) for cache in servers}
        for _ in range(20):
            tasks = {cache: task for cache, task in tasks.items() if next(task, True) is None}
            for sender, own in sweeps.items():
                while own.outbox:
                    recipient, batch = own.outbox.pop()
                    sweeps[recipient].deliver(sender, batch)
        assert not tasks
    return {cache: server.counts() for cache, server in servers.items()}


LINE = {"caches": {"edge": 1, "core": 1}, "demands": [zipf(["edge", "core"], contents=1)]}
TEN_SECONDS = {(0, 0, "edge"): 10.0, (0, 0, "core"): 10.0}


def served_by(*times):
    counts = in_windows(LINE, TEN_SECONDS, [(float(time), 0, 0) for time in times])
    return {"origin": counts["core"].misses} | {cache: c.hits for cache, c in counts.items()}


def test_each_request_moves_the_copy_one_cache_toward_the_user():
    assert served_by(0, 1, 2, 3) == {"origin": 1, "core": 1, "edge": 2}


def test_a_hit_restarts_the_timer():
    assert served_by(0, 1, 10, 19, 28) == {"origin": 1, "core": 1, "edge": 3}


def test_expired_copy_moves_one_cache_toward_the_origin():
    assert served_by(0, 1, 15) == {"origin": 1, "core": 2, "edge": 0}
    assert served_by(0, 1, 25) == {"origin": 2, "core": 1, "edge": 0}


def test_a_request_at_the_moment_of_expiry_is_too_late():
    assert served_by(0, 10) == {"origin": 2, "core": 0, "edge": 0}


@settings(max_examples=300)
@given(st.data())
def test_windows_give_exactly_what_single_requests_give(data):
    caches = {name: data.draw(st.sampled_from([1, 1, 1, 0])) for name in "abcd"}
    path = st.lists(st.sampled_from("abcd"), min_size=1, unique=True)
    paths = data.draw(st.lists(path, min_size=1, max_size=3))
    storing = [[cache for cache in each if caches[cache]] for each in paths]
    # Whole numbers, so that requests tie with each other and with expiries.
    timer = {
        (demand, content, cache): data.draw(st.sampled_from([3.0, 0.0, 1.0, 2.0, 7.0, 50.0]))
        for demand, each in enumerate(storing)
        for content in range(2)
        for cache in each
    }
    random = np.random.default_rng(data.draw(st.integers(0, 1000)))
    count = data.draw(st.integers(1, 120))
    times = random.choice([0.0, 0.0, 1.0, 1.0, 4.0], count).cumsum()
    requests = [(time, random.integers(len(paths)), random.integers(2)) for time in times]
    cuts = data.draw(st.lists(st.integers(0, count), max_size=4))
    warmup = data.draw(st.integers(0, count - 1))

    scenario = {"caches": caches, "demands": [zipf(each, contents=2) for each in paths]}
    counts = in_windows(scenario, timer, requests, cuts, warmup)
    hits, misses, stored = one_at_a_time(storing, timer, requests, warmup)
    assert Counter({cache: each.hits for cache, each in counts.items()}) == hits
    assert sum(each.misses for each in counts.values()) == misses
    if seconds := times[-1] - (times[warmup - 1] if warmup else 0):
        for cache, each in counts.items():
            assert each.mean_occupancy * seconds == pytest.approx(stored[cache])


def test_a_run_over_mqtt_counts_what_its_timers_and_trace_imply():
    caches = {"a": 3, "off": 0, "b": 2, "c": 4}
    demands = [zipf(["a", "off", "c"], rate=200), zipf("bca", rate=90)]
    scenario = {"caches": caches, "demands": demands, "discount": 0.7}
    result = run(scenario, requests=50_000, warmup=7_000, seed=3, restarts=0)

    chunks = poisson(from_rates(load_scenario(scenario), "test"), 50_000, seed=3)
    requests = [request for chunk in chunks for request in zip(*chunk, strict=True)]
    timer = defaultdict(float, {(r.demand, int(r.content), r.cache): r.timer for r in result.plan})
    hits, misses, stored = one_at_a_time(["ac", "bca"], timer, requests, warmup=7_000)
    measured, seconds = result.measured, requests[-1][0] - requests[6_999][0]
    assert (Counter(measured.hits), measured.misses, measured.requests) == (hits, misses, 43_000)
    assert measured.mean_occupancy == pytest.approx({c: stored[c] / seconds for c in caches})


def test_served_hit_ratios_follow_the_papers_formula():
    scenario = {"caches": dict.fromkeys("abc", 1), "demands": [zipf("abc", contents=1, rate=2)]}
    seconds = [0.6, 0.3, 0.5]
    chunks = poisson(from_rates(load_scenario(scenario), "test"), 100_000, seed=0)
    requests = [request for chunk in chunks for request in zip(*chunk, strict=True)]
    timer = {(0, 0, cache): each for cache, each in zip("abc", seconds, strict=True)}
    counts = in_windows(scenario, timer, requests).values()
    expected = pytest.approx(Model(scenario).stationary(seconds), abs=0.01)
    assert [each.hits / 100_000 for each in counts] == expected
    assert [each.mean_occupancy for each in counts] == expected


def test_a_seed_gives_one_trace_however_long():
    network = from_rates(load_scenario("tree-common"), "test")

    def times(count, seed):
        return np.concatenate([chunk.time for chunk in poisson(network, count, seed)])

    long = times(2 * WINDOW + 5, seed=1)
    assert len(long) / long[-1] == pytest.approx(4, rel=0.02)
    assert np.array_equal(times(WINDOW + 1, seed=1), long[: WINDOW + 1])
    assert not np.array_equal(times(10, seed=2), long[:10])
