"""Real agent processes on real brokers."""

import asyncio
import json
from collections import defaultdict
from itertools import pairwise

import pytest

from orchestrator.deploy.broker import free_port
from tests.support import OPTIMA, SCENARIOS, as_dict, settling_round, until, zipf
from ttlnet import RunError, run_async, solve_async
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import Address, Frame
from ttlnet.mqtt.link import Link
from ttlnet.mqtt.messages import ORCHESTRATOR, Batch, Setup
from ttlnet.tasks import background

PAIR = {"caches": {"edge": 3, "core": 3}, "demands": [zipf(["edge", "core"])]}


async def test_the_tree_converges_and_measures_99_percent_of_its_optimum(broker):
    result = await run_async("tree-common", broker=broker, requests=300_000)
    optimum, measured = OPTIMA["tree-common"]["best_known"], result.measured
    assert result.optimal
    assert settling_round(result, optimum) <= min(25, result.rounds)
    assert measured.utility >= 0.99 * optimum
    assert sum(measured.hits.values()) + measured.misses == measured.requests == 300_000
    assert measured.mean_occupancy == pytest.approx(dict.fromkeys("1234567", 10), rel=0.01)


@pytest.mark.parametrize("name", ["line-proportional-fair", "tree-shifted", "line-mcd"])
async def test_agents_on_a_broker_reach_the_very_plan_of_one_process(broker, name):
    spread = await run_async(SCENARIOS[name], broker=broker, requests=0)
    assert spread == await solve_async(SCENARIOS[name])
    assert spread.utility == pytest.approx(OPTIMA[name]["best_known"], rel=1e-4)


async def test_prices_and_partial_sums_pass_only_between_neighbours(broker):
    seen = []

    def watch(topic, payload):
        if "/@watchers/" not in topic:
            seen.append((Address.of(topic), Frame.decode(payload).body))

    link = Link(Connection.parse(broker), "#", watch, lambda _: None)
    async with background(link.run()):
        await until(lambda: link.trouble is None)
        await run_async("tree-common", broker=broker, requests=1000)
        await until(lambda: len({a.sender for a, b in seen if b and b.kind == "farewell"}) == 7)

    paths = [demand["path"] for demand in as_dict("tree-common")["demands"]]
    outward = {(demand, *hop) for demand, path in enumerate(paths) for hop in pairwise(path)}
    inward = {(demand, outer, inner) for demand, inner, outer in outward}
    hops, commands = defaultdict(set), set()
    for (_, recipient, sender, _), body in seen:
        if isinstance(body, Batch):
            for demand, parcel in body.parcels:
                hops[parcel.kind].add((demand, sender, recipient))
        elif ORCHESTRATOR not in (sender, recipient):
            assert body is None
            assert any({sender, recipient} == {a, b} for _, a, b in outward)
        elif body and sender == ORCHESTRATOR:
            commands.add(body.kind)
        if isinstance(body, Setup):
            own = [demand for demand, path in enumerate(paths) if recipient in path]
            assert [visit.demand for visit in body.visits] == own
    assert hops == {
        "sums": inward,
        "prices": outward,
        "levels": inward | outward,
        "requests": outward,
        "promotions": inward,
    }
    assert commands == {"setup", "iterate", "settle", "set_timers", "describe", "serve", "finish"}


async def test_a_catalogue_that_needs_megabyte_messages_gets_through(broker):
    large = PAIR | {"demands": [zipf(["edge", "core"], contents=100_000)]}
    result = await run_async(large, broker=broker, requests=0, max_rounds=2)
    assert result == await solve_async(large, max_rounds=2)


@pytest.mark.slow
async def test_two_runs_on_one_broker_do_not_disturb_each_other(broker):
    other = PAIR | {"discount": 0.9, "demands": [zipf(["core", "edge"], rate=50)]}
    together = await asyncio.gather(*(run_async(s, broker=broker) for s in (PAIR, other)))
    assert together == [await run_async(s, broker=broker) for s in (PAIR, other)]


async def test_agents_started_by_hand_in_any_order_serve_run_after_run(
    broker, start_agent, tmp_path
):
    early = start_agent("core", broker, "--log-format", "json")
    await until(lambda: "connected" in early.log.read_text())
    said = []
    options = {"broker": broker, "network": "lab", "requests": 30_000}
    first = asyncio.create_task(
        run_async(PAIR, out=tmp_path / "out", progress=lambda _, text: said.append(text), **options)
    )
    await until(lambda: 'waiting for the agent of "edge"' in said)
    start_agent("edge", broker)
    result = await first
    assert result.plan == (await solve_async(PAIR)).plan
    assert "neighbours: core" in (tmp_path / "out/logs/cache-edge.log").read_text("utf-8")

    again, other = await asyncio.gather(
        run_async(PAIR, **options), run_async(PAIR, seed=1, **options)
    )
    assert again == result
    assert other.measured.hits != result.measured.hits
    events = [json.loads(line) for line in early.log.read_text().splitlines()]
    hits = sorted(event["hits"] for event in events if event["event"] == "served")
    assert hits == sorted(each.measured.hits["core"] for each in (result, again, other))


@pytest.mark.slow
async def test_awkward_names_stay_text_in_topics_commands_and_file_names(broker, tmp_path):
    names = ["a/b", "+", "# é", "--help", "../A", "../a", "@orchestrator"]
    scenario = {"caches": dict.fromkeys(names, 1), "demands": [zipf(names)], "discount": 0.9}
    result = await run_async(scenario, broker=broker, requests=5000, out=tmp_path / "out")
    assert result.optimal
    assert all(result.measured.hits[name] > 0 for name in names)
    assert len(list((tmp_path / "out" / "logs").iterdir())) == len(names)


async def test_missing_agents_are_named(embedded):
    with pytest.raises(RunError, match='agent of "edge", "core" did not answer within 1 s'):
        await run_async(PAIR, broker=embedded, network="lab", timeout=1)


async def test_an_unreachable_broker_is_named_and_the_folder_stays_free(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    with pytest.raises(RunError, match=f"cannot reach the broker at {url}: .*refused"):
        await run_async(PAIR, broker=url, timeout=1, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
