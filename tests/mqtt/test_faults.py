"""Faults that come unannounced, on real brokers and processes."""

import asyncio
import json
import signal
import subprocess

import msgpack
import numpy as np
import pytest

from orchestrator.results.files import claimed, write_csv
from tests.mqtt.relay import faulty_relay
from tests.support import COMMAND, OPTIMA, PATIENCE, balanced, client_for, until, zipf
from ttlnet import InputError, RunError, load_scenario, run_async, simulate_async, solve_async
from ttlnet.mqtt import frames, mailbox, session
from ttlnet.mqtt.channel import Timeouts
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import Address, Frame, topic
from ttlnet.mqtt.messages import ORCHESTRATOR
from ttlnet.tasks import background

PAIR = {"caches": {"edge": 3, "core": 3}, "demands": [zipf(["edge", "core"])]}


class Watcher(list):
    """Collects progress, and can wait for the serving that follows some news."""

    def __call__(self, stage, text):
        self.append(text)

    async def serving_after(self, news):
        def seen():
            index = next((i for i, text in enumerate(self) if news in text), len(self))
            return any(text.startswith("served") for text in self[index + 1 :])

        await until(seen)


async def finished(task):
    """The result of a run that goes on until it is stopped."""
    task.cancel()
    return await task


@pytest.mark.parametrize("fault", [pytest.param("kill", marks=pytest.mark.slow), "freeze"])
async def test_a_lost_cache_is_bypassed_and_the_network_heals_when_it_returns(
    running_mosquitto, start_agent, fault
):
    agents = {cache: start_agent(cache, running_mosquitto) for cache in "1234567"}
    said = Watcher()
    options = {"broker": running_mosquitto, "network": "lab", "patience": 3, "progress": said}
    task = asyncio.create_task(run_async("tree-common", requests="forever", **options))
    await said.serving_after("connected")
    agents["5"].send_signal(signal.SIGKILL if fault == "kill" else signal.SIGSTOP)
    await said.serving_after('the agent of "5" has been silent')
    if fault == "kill":
        start_agent("5", running_mosquitto)
    else:
        agents["5"].send_signal(signal.SIGCONT)
    await said.serving_after('the agent of "5" is back')
    result = await finished(task)

    optima = [OPTIMA[f"tree-common{name}"]["best_known"] for name in ("", "-without-5", "")]
    assert [epoch.utility for epoch in result.epochs] == pytest.approx(optima, rel=1e-4)
    assert balanced(result.measured, result.measured.requests)
    # Nothing was served twice or lost: it is the run that announced events would have given.
    events = [{"at": result.epochs[1].at, "stop": "5"}, {"at": result.epochs[2].at, "start": "5"}]
    scenario = load_scenario("tree-common").model_dump() | {"events": events}
    announced = await simulate_async(scenario, requests=result.measured.requests)
    assert result.measured == announced.measured


@pytest.mark.slow
async def test_a_late_answer_to_a_probe_is_not_taken_for_a_return(embedded, start_agent):
    _, core = (start_agent(cache, embedded) for cache in PAIR["caches"])
    said = Watcher()
    options = {"broker": embedded, "network": "lab", "patience": 2, "progress": said}
    task = asyncio.create_task(run_async(PAIR, requests="forever", **options))
    async with client_for(embedded) as client:
        await client.subscribe(topic("lab", ORCHESTRATOR, "core", None))
        await said.serving_after("connected")
        answer = Frame(process="earlier", signal="here").encode()
        await client.publish((await anext(client.messages)).topic.value, answer)
    core.kill()
    await said.serving_after('"core" has been silent')
    assert (await finished(task)).epochs[-1].causes == [
        'the agent of "core" has been silent for 2 s'
    ]


async def test_a_lost_edge_leaves_its_requests_unserved_and_losing_all_ends_the_run(
    embedded, start_agent, tmp_path
):
    edge, core = (start_agent(cache, embedded) for cache in PAIR["caches"])
    said = Watcher()
    options = {"broker": embedded, "network": "lab", "patience": 2, "progress": said}
    task = asyncio.create_task(run_async(PAIR, requests=10**9, out=tmp_path / "out", **options))
    await said.serving_after("connected")
    edge.terminate()
    await said.serving_after('"edge" has left')
    core.kill()
    with pytest.raises(RunError, match='"core" has been silent for 2 s, and no other is left'):
        await task
    kept = json.loads((tmp_path / "out/result.json").read_text())
    assert "no other is left" in kept["interrupted"]
    last = kept["epochs"][-1]["measured"]
    assert last["unserved"] == last["requests"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("outage", ["restart", "freeze"])
async def test_a_broker_that_is_late_and_then_away_changes_nothing(mosquitto, start_agent, outage):
    agents = [start_agent(cache, mosquitto.url) for cache in PAIR["caches"]]
    await until(lambda: all("waiting for the broker" in a.log.read_text() for a in agents))
    struck = asyncio.Event()

    def progress(stage, text):
        if text.startswith("served 20,000"):
            mosquitto.process.send_signal(signal.SIGKILL if outage == "restart" else signal.SIGSTOP)
            struck.set()

    options = {"broker": mosquitto.url, "network": "lab", "patience": 3}
    work = asyncio.create_task(run_async(PAIR, progress=progress, **options))
    await mosquitto.start()
    await asyncio.wait_for(struck.wait(), PATIENCE)
    # The outage is the fault itself, and must outlast the patience for a silent agent.
    assert not (await asyncio.wait([work], timeout=4))[0]
    if outage == "restart":
        await mosquitto.start()
    else:
        mosquitto.process.send_signal(signal.SIGCONT)
    assert await work == await run_async(PAIR, **options)


@pytest.mark.slow
async def test_dropped_repeated_delayed_and_reordered_messages_change_nothing(broker):
    async with faulty_relay(Connection.parse(broker).port, seed=1) as (url, faults):
        result = await run_async("line", broker=url, requests=60_000)
    assert min(faults[kind] for kind in ("drop", "repeat", "delay")) >= 10
    assert result == await run_async("line", broker=broker, requests=60_000)


@pytest.mark.slow
async def test_deployed_agents_keep_their_plan_when_the_orchestrator_dies(
    embedded, start_agent, spawn, tmp_path
):
    edge, _ = (start_agent(cache, embedded) for cache in PAIR["caches"])
    (tmp_path / "s.json").write_text(json.dumps(PAIR))
    options = ["--broker", embedded, "--network", "lab", "--requests", "forever", "--timeout", 3]
    await until(lambda: "connected" in edge.log.read_text())
    orchestrator = spawn(
        [*COMMAND, "run", "s.json", *options, "--patience", 1],
        cwd=tmp_path,
        stderr=subprocess.DEVNULL,
    )
    await until(lambda: "converged" in edge.log.read_text("utf-8"))
    orchestrator.kill()
    await until(lambda: "keeping the plan" in edge.log.read_text("utf-8"))

    planned = await solve_async(PAIR)
    async with client_for(embedded) as client, asyncio.timeout(PATIENCE):
        await client.subscribe(topic("lab", ORCHESTRATOR, "edge", "asking"))
        await client.publish(
            topic("lab", "edge", ORCHESTRATOR, "asking"),
            Frame(process="me", signal="probe").encode(),
        )
        answer = Frame.decode((await anext(client.messages)).payload)
    assert list(answer.plans.values()) == [planned.caches["edge"].price]
    assert await run_async(PAIR, broker=embedded, network="lab", requests=0) == planned


def _spoiled(frame):
    """Variants of a frame of partial sums, each with the cause that its receiver should give."""

    def variant(**changes):
        copy = msgpack.unpackb(frame)
        copy["body"]["parcels"][0][1] |= changes.pop("parcel", {})
        return msgpack.packb(copy | changes)

    return {
        "not MessagePack": b"junk",
        "version": variant(version=2),
        "its run or epoch is over": variant(epoch=7),
        "wrong length": variant(seq=10**6, parcel={"total": b"\0" * 8}),
        "finite numbers": variant(parcel={"total": np.full(20, np.nan).tobytes()}),
        "may not send": variant(seq=10**6, body={"kind": "finish"}),
    }


async def test_bad_messages_are_logged_and_dropped_and_the_run_is_unharmed(embedded, start_agent):
    edge, _ = (start_agent(cache, embedded) for cache in PAIR["caches"])
    causes = []

    async def meddle(client):
        async for message in client.messages:
            body = msgpack.unpackb(message.payload)["body"]
            if body and body["parcels"][0][1]["kind"] == "sums":
                for cause, payload in _spoiled(message.payload).items():
                    await client.publish(message.topic.value, payload)
                    causes.append(cause)
                _, _, _, run = Address.of(message.topic.value)
                report = {"process": "x", "seq": 10**6, "body": {"kind": "progress", "rounds": []}}
                await client.publish(topic("lab", ORCHESTRATOR, "edge", run), msgpack.packb(report))
                return

    said = Watcher()
    async with client_for(embedded) as client:
        await client.subscribe(topic("lab", "edge", "core", None))
        async with background(meddle(client)):
            result = await run_async(PAIR, broker=embedded, network="lab", progress=said)
    assert result.measured.hits == (await simulate_async(PAIR)).measured.hits
    dropped = [line for line in edge.log.read_text("utf-8").splitlines() if "dropped" in line]
    assert len(causes) == 6
    assert all(any(cause in line for line in dropped) for cause in causes)
    assert any("dropped a message" in text for text in said)


def test_an_oversized_frame_is_not_even_decoded():
    with pytest.raises(ValueError, match="over 128,000,000 bytes"):
        Frame.decode(bytes(frames.LARGEST_FRAME + 1))


async def test_a_flood_fills_no_queue_and_no_log():
    said = []
    outgoing = mailbox.Mailbox(
        Connection("127.0.0.1", 1), "lab", "a", lambda _, text: said.append(text), lambda *_: None
    )
    outgoing.open("run", 0, "b", Timeouts(10))
    for seq in range(3 * session.MOST_QUEUED):
        frame = {"process": "b", "seq": seq, "body": {"kind": "done"}}
        outgoing._accept(topic("lab", "a", "b", "run"), msgpack.packb(frame))
    assert outgoing._inbox.qsize() == session.MOST_QUEUED
    assert len(said) < 200


async def test_two_agents_that_claim_one_cache_are_reported(embedded, start_agent):
    agents = [start_agent(cache, embedded) for cache in ("edge", "core", "core")]
    await until(lambda: all("connected" in agent.log.read_text() for agent in agents))
    with pytest.raises(RunError, match='"core" is claimed by two processes'):
        await run_async(PAIR, broker=embedded, network="lab")


def test_a_file_that_fails_half_way_never_takes_its_name(tmp_path):
    def rows():
        yield [1]
        raise OSError

    with pytest.raises(OSError):
        write_csv(tmp_path / "plan.csv", ["x"], rows())
    assert not (tmp_path / "plan.csv").exists()


def test_two_commands_cannot_share_a_folder(tmp_path):
    with (
        claimed(tmp_path),
        pytest.raises(InputError, match="not an empty folder"),
        claimed(tmp_path),
    ):
        pass
