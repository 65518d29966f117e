"""Agents serve whole windows at once, and the simulator has a heap. Both must equal the policy."""

import asyncio
import functools
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.planning.slots import concatenated
from orchestrator.control.controller import Controller
from orchestrator.control.fleet import LocalFleet
from orchestrator.control.inputs import Planning
from orchestrator.results.measurement import measure
from orchestrator.simulator import engine, timed
from orchestrator.workload.events import Stage
from orchestrator.workload.network import from_rates
from orchestrator.workload.requests import WINDOW, Chunk, poisson, segments
from orchestrator.workload.resolve import Requests, Workload
from tests.independent import Model
from tests.support import zipf
from ttlnet import load_scenario, run
from ttlnet.model.timers import level_timers
from ttlnet.pricing.method import Method


def one_at_a_time(paths, timer, requests, warmup=0, policy="mcdp"):
    """Hits, misses, moves and content-seconds. `requests` are (time, demand, content)."""
    hits, misses, moves, stays, copies = Counter(), 0, 0, defaultdict(list), {}

    def advance(demand, content, now):
        nonlocal moves
        path = paths[demand]
        level, since = copies.get((demand, content), (len(path), 0))
        while level < len(path):
            expiry = since + timer[demand, content, path[level]]
            stays[path[level], content].append((since, min(expiry, now)))
            if now < expiry:
                break
            level, since = level + 1 if policy == "mcdp" else len(path), expiry
            moves += level < len(path)
        copies[demand, content] = (level, since)
        return level

    for index, (now, demand, content) in enumerate(requests):
        level = advance(demand, content, now)
        if level < len(paths[demand]):
            hits[paths[demand][level]] += 1
        else:
            misses += 1
        moves += level > 0
        copies[demand, content] = (max(level - 1, 0), now)
        if index + 1 in (warmup, len(requests)):
            for flow in copies:
                advance(*flow, now)
        if index + 1 == warmup:
            hits, misses, moves = Counter(), 0, 0

    stored = Counter()
    for (cache, _), spans in stays.items():
        covered = requests[warmup - 1][0] if warmup else 0
        for start, end in sorted(spans):
            stored[cache] += max(end - max(start, covered), 0)
            covered = max(covered, end)
    return hits, misses, moves, stored


def prepared(scenario, timer, requests, cuts, warmup):
    """The scenario's requests as given, and its timers by demand."""
    network = from_rates(load_scenario(scenario), "test")
    whole = Chunk(*(np.array(column) for column in zip(*requests, strict=True)))
    workload = Workload(None, len(requests), warmup, 0, [])
    source = Requests([Stage(0, network)], segments([whole], [*cuts, warmup]), workload)
    timers = {
        demand: np.array(
            [
                [timer.get((demand, c, cache), 0.0) for c in flows.content]
                for cache in network.path(demand)
            ]
        )
        for demand, flows in network.flows.items()
    }
    return network, source, timers


def in_windows(scenario, timer, requests, cuts=(), warmup=0):
    """The tally of the agents, with these timers in place of their own."""
    _, source, timers = prepared(scenario, timer, requests, cuts, warmup)

    class WithGivenTimers(LocalFleet):
        async def ask(self, commands, kind):
            for agent in self._agents.values():
                agent._timer = concatenated(timers[x.demand][x.hops] for x in agent.setup.visits)
            return await super().ask(commands, kind)

    controller = Controller(source, Planning(Method(), 1, 0, False), lambda *_: None)
    asyncio.run(controller.run(WithGivenTimers()))
    return controller.epochs[0].tally


def in_the_kernel(scenario, timer, requests, cuts=(), warmup=0):
    """The tally of the simulator, with these timers."""
    network, source, timers = prepared(scenario, timer, requests, cuts, warmup)
    playing = engine.Engine(source, lambda *_: None)
    serve = timed.Timed(playing.counters, network, hard_limit=False)
    serve.follow(timers, network, 0.0)
    asyncio.run(playing.play(source.stages[0], serve))
    return playing.epochs[0].tally


both_ways = pytest.mark.parametrize("serve", [in_windows, in_the_kernel])
LINE = {"caches": {"edge": 1, "core": 1}, "demands": [zipf(["edge", "core"], contents=1)]}
TEN_SECONDS = {(0, 0, "edge"): 10.0, (0, 0, "core"): 10.0}


def served_by(*times, policy="mcdp"):
    requests = [(float(time), 0, 0) for time in times]
    measured = measure([in_windows(LINE | {"policy": policy}, TEN_SECONDS, requests)])
    return {"origin": measured.misses} | measured.hits


def test_under_mcd_an_expired_copy_is_dropped():
    assert served_by(0, 1, 15, policy="mcd") == {"origin": 2, "core": 1, "edge": 0}


def test_each_request_moves_the_copy_one_cache_toward_the_user():
    assert served_by(0, 1, 2, 3) == {"origin": 1, "core": 1, "edge": 2}


def test_a_hit_restarts_the_timer():
    assert served_by(0, 1, 10, 19, 28) == {"origin": 1, "core": 1, "edge": 3}


def test_expired_copy_moves_one_cache_toward_the_origin():
    assert served_by(0, 1, 15) == {"origin": 1, "core": 2, "edge": 0}
    assert served_by(0, 1, 25) == {"origin": 2, "core": 1, "edge": 0}


def test_a_request_at_the_moment_of_expiry_is_too_late():
    assert served_by(0, 10) == {"origin": 2, "core": 0, "edge": 0}


@both_ways
@settings(max_examples=200)
@given(st.data())
def test_serving_gives_exactly_what_single_requests_give(serve, data):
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

    policy = data.draw(st.sampled_from(["mcdp", "mcd"]))
    scenario = {"caches": caches, "demands": [zipf(p, contents=2) for p in paths], "policy": policy}
    tally = serve(scenario, timer, requests, cuts, warmup)
    measured = measure([tally])
    hits, misses, moves, stored = one_at_a_time(storing, timer, requests, warmup, policy)
    assert (Counter(measured.hits), measured.misses) == (hits, misses)
    assert sum(each.sum() for each in tally.moves.values()) == moves
    if seconds := times[-1] - (times[warmup - 1] if warmup else 0):
        assert measured.mean_occupancy == pytest.approx({c: stored[c] / seconds for c in caches})


def test_a_run_over_mqtt_counts_what_its_timers_and_trace_imply():
    caches = {"a": 3, "off": 0, "b": 2, "c": 4}
    demands = [zipf(["a", "off", "c"], rate=200), zipf("bca", rate=90)]
    scenario = {"caches": caches, "demands": demands, "discount": 0.7}
    result = run(scenario, requests=50_000, warmup=7_000, seed=3, restarts=0)

    chunks = poisson(from_rates(load_scenario(scenario), "test"), 50_000, seed=3)
    requests = [request for chunk in chunks for request in zip(*chunk, strict=True)]
    timer = defaultdict(float, {(r.demand, int(r.content), r.cache): r.timer for r in result.plan})
    hits, misses, _, stored = one_at_a_time(["ac", "bca"], timer, requests, warmup=7_000)
    measured, seconds = result.measured, requests[-1][0] - requests[6_999][0]
    assert (Counter(measured.hits), measured.misses, measured.requests) == (hits, misses, 43_000)
    assert measured.mean_occupancy == pytest.approx({c: stored[c] / seconds for c in caches})


def three_levels(policy):
    return {
        "caches": dict.fromkeys("abc", 1),
        "demands": [zipf("abc", 1, rate=2)],
        "policy": policy,
    }


chains = given(
    st.sampled_from(["mcdp", "mcd"]), st.lists(st.floats(0.05, 0.8), min_size=3, max_size=3)
)


@functools.cache
def one_flows_requests():
    chunks = poisson(from_rates(load_scenario(three_levels("mcdp")), "test"), 100_000, seed=0)
    return [request for chunk in chunks for request in zip(*chunk, strict=True)]


@settings(max_examples=20)
@chains
def test_simulation_agrees_with_the_formulas_for_hits_and_moves(policy, seconds):
    scenario = three_levels(policy)
    timer = {(0, 0, name): each for name, each in zip("abc", seconds, strict=True)}
    measured = measure([in_the_kernel(scenario, timer, one_flows_requests())])
    model = Model(scenario)
    expected = model.stationary(seconds)
    assert [hits / 100_000 for hits in measured.hits.values()] == pytest.approx(expected, abs=0.015)
    assert list(measured.mean_occupancy.values()) == pytest.approx(expected, abs=0.015)
    for name, predicted in model.costs(expected).items():
        assert getattr(measured.cost, name) == pytest.approx(predicted, rel=0.03)


@chains
def test_timers_come_back_from_the_hit_probabilities_that_they_give(policy, seconds):
    h = Model(three_levels(policy)).stationary(seconds)
    levels = np.array([*h, 1 - sum(h)])[:, None]
    again = [
        level_timers(levels[k], levels[k + 1], np.array([2.0]), policy == "mcd" and k > 0)[0]
        for k in range(3)
    ]
    assert again == pytest.approx(seconds)


def test_a_seed_gives_one_trace_however_long():
    network = from_rates(load_scenario("tree-common"), "test")

    def times(count, seed):
        return np.concatenate([chunk.time for chunk in poisson(network, count, seed)])

    long = times(2 * WINDOW + 5, seed=1)
    assert len(long) / long[-1] == pytest.approx(4, rel=0.02)
    assert np.array_equal(times(WINDOW + 1, seed=1), long[: WINDOW + 1])
    assert not np.array_equal(times(10, seed=2), long[:10])
