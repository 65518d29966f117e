"""Online mode between caches: hand-offs, sizes, paths that cross, and windows served twice."""

import asyncio

import numpy as np
import pytest

from node_agent.replay import streams
from orchestrator.control.controller import Controller
from orchestrator.control.fleet import CacheLost, LocalFleet
from orchestrator.control.inputs import Planning
from orchestrator.workload.events import Stage
from orchestrator.workload.network import from_rates
from orchestrator.workload.pacing import Pacer
from orchestrator.workload.requests import poisson, segments
from orchestrator.workload.resolve import Requests, Workload
from tests.support import as_dict, balanced, zipf
from ttlnet import load_scenario, run, simulate
from ttlnet.learning import records
from ttlnet.learning.core import Core, Settings
from ttlnet.mqtt.messages import Serve, Setup
from ttlnet.pricing.method import Method
from ttlnet.scenario.format import Utility

SIZES = {str(n): int(size) for n, size in enumerate(np.random.default_rng(0).integers(1, 99, 100))}
SIZED = as_dict("line") | {"caches": dict.fromkeys("123", "500B"), "sizes": SIZES}
CIRCLE = {
    "caches": dict.fromkeys("abc", 8),
    "demands": [
        zipf(path, contents=60, first=20 * n) for n, path in enumerate(["abc", "bca", "cba"])
    ],
}


def measured(scenario, requests=20_000, **options):
    return simulate(scenario, online=True, requests=requests, **options).measured


def hand_offs(counts):
    return [link.hand_offs for link in counts.links if link.outer]


def test_a_dearer_link_moves_fewer_bytes_and_mcd_none():
    free, usual, dear = (measured(SIZED | {"links": {"price": x}}) for x in (0, None, 0.5))
    assert free.bytes.moved > usual.bytes.moved > dear.bytes.moved > 0
    assert usual.bytes.moved == sum(hand_offs(usual))
    assert measured(SIZED, policy="mcd").bytes.moved == 0


def test_each_link_has_its_own_price():
    links = {"between": [{"ends": ["2", "1"], "price": 1e9}]}
    near, far = hand_offs(measured(as_dict("line") | {"links": links}))
    assert near > far == 0


@pytest.mark.parametrize("small", [0, 1, 2])
@pytest.mark.parametrize("cache", ["1", "2"])
def test_a_very_small_cache_does_not_block_the_path(cache, small):
    line = as_dict("line") | {"caches": dict.fromkeys("123", 10) | {cache: small}}
    counts, share = measured(line, warmup=10_000), np.arange(1, 101) ** -0.8
    best = share.cumsum() / share.sum()
    assert counts.hits["3"] / counts.requests > best[9] - 0.02
    assert 1 - counts.misses / counts.requests > best[19 + small] - 0.03


def test_bytes_never_exceed_a_capacity_even_as_it_shrinks():
    events = [
        {"at": 5_000, "resize": {"2": "120B", "3": "0B"}},
        {"at": 8_000, "resize": {"3": "900B"}},
    ]
    result = simulate(SIZED | {"events": events}, online=True, requests=12_000)
    for epoch, rooms in zip(result.epochs, [(500, 500), (120, 0), (120, 900)], strict=True):
        for cache, room in zip("23", rooms, strict=True):
            assert 0.9 * room <= epoch.measured.peak_occupancy[cache] <= room


def test_bytes_can_be_what_counts():
    hits = {"kind": "beta_fair", "beta": 0, "weight": "one"}
    requests, by_bytes = (
        measured(SIZED | {"utility": hits | {"per": x}}) for x in ("request", "byte")
    )
    assert by_bytes.bytes.hit_ratio > requests.bytes.hit_ratio + 0.02
    assert by_bytes.misses > requests.misses


@pytest.mark.parametrize("scenario", [CIRCLE, as_dict("tree-common")], ids=["circle", "tree"])
def test_how_requests_are_cut_into_windows_changes_nothing(monkeypatch, scenario):
    whole = measured(scenario, 1_500)
    monkeypatch.setattr(Pacer, "window", lambda *_: 13)
    cut = measured(scenario, 1_500)
    assert (cut.demands, cut.links) == (whole.demands, whole.links)


def test_run_and_simulate_agree_where_paths_form_a_circle():
    counts = run(CIRCLE, online=True, requests=6_000).measured
    assert counts == measured(CIRCLE, 6_000)
    assert balanced(counts, 6_000)
    assert min(min(demand.hits) for demand in counts.demands) > 0
    assert set(counts.peak_occupancy.values()) == {8}


def test_counts_do_not_echo_round_a_circle():
    demands = [zipf("ab", rate=0.5), zipf("ba", rate=0.5, shift=3)]
    counts = measured(
        {"caches": {"a": 2, "b": 2}, "demands": demands}, 160_000, warmup=130_000, seed=1
    )
    share = np.arange(1, 21) ** -0.8
    # Each edge keeps its own users' two favourites, which the other's users then find there too.
    best = (share[[0, 1, 3, 4]].sum() + share[[0, 1, 17, 18]].sum()) / share.sum() / 2
    assert 1 - counts.misses / counts.requests > best - 0.01


@pytest.mark.parametrize(("first", "second"), ["ab", "ba"])
def test_in_a_circle_no_request_hits_a_copy_that_a_later_one_fetched(tmp_path, first, second):
    lines = [f"{n},{edge}" for n in range(200) for edge in (first, second)]
    (tmp_path / "t.csv").write_text("\n".join(["id,edge", *lines]))
    scenario = {"caches": {"a": 500, "b": 500}, "demands": [{"path": [*x]} for x in ("ab", "ba")]}
    counts = simulate(scenario, trace=tmp_path / "t.csv", online=True).measured
    assert counts.demands["ab".index(first)].hits == [0, 0]
    assert counts.misses == 200


def test_what_a_cache_held_at_each_moment_can_be_told_afterwards():
    core, events = Core(), np.zeros(600, records.EVENT)
    core.configure(Settings(5, False, Utility()))
    events["key"], events["position"] = np.random.default_rng(0).integers(15, size=600), range(600)
    core.apply(events[:100])
    answers, out = core.apply(events := events[100:])
    holdings = streams.Holdings(core.copies()["key"], events, answers, out)
    assert (holdings.had(events) == (answers["flags"] & records.HELD > 0)).all()
    events["position"] -= 1
    assert (holdings.had(events) == (answers["flags"] & records.SERVED > 0)).all()


class Losing(LocalFleet):
    """Loses cache 1 in a window: before any has begun it, or `after` all have served it."""

    def __init__(self, window, after):
        super().__init__()
        self.window, self.after = window, after

    async def _exchange(self, commands):
        command = commands["3"]
        if isinstance(command, Setup):
            commands = {c: x.model_copy(update={"timeout": 9.0}) for c, x in commands.items()}
        elif isinstance(command, Serve) and command.window == self.window and "1" in commands:
            if self.after:
                await super()._exchange(commands)
            raise CacheLost("1", "lost")
        return await super()._exchange(commands)


@pytest.mark.parametrize("window", [0, 5, 22])
def test_a_window_that_is_served_again_starts_from_where_it_began(window):
    def counts(fleet):
        network = from_rates(load_scenario("line"), "")
        requests = segments(poisson(network, 20_000, seed=0), [])
        source = Requests([Stage(0, network)], requests, Workload(None, 20_000, 0, 0, []))
        controller = Controller(source, Planning(Method(), 1, 0, True), lambda *_: None)
        asyncio.run(controller.run(fleet))
        assert controller.result().epochs[-1].down == ["1"]
        return controller.result().measured

    assert counts(Losing(window, after=True)) == counts(Losing(window, after=False))
