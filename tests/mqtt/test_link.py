"""Connections that close, hang or crawl, through a TCP front before Mosquitto."""

import asyncio
import logging
import random
import signal
import socket
import threading
from contextlib import asynccontextmanager
from unittest.mock import patch

import psutil
import pytest

from tests.mqtt.relay import Front
from tests.support import COMMAND, PATIENCE, until
from ttlnet import RunError, run_async, simulate_async
from ttlnet.mqtt import session
from ttlnet.mqtt.channel import Channel, Timeouts
from ttlnet.mqtt.client import Client
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import Frame
from ttlnet.mqtt.link import Link
from ttlnet.tasks import background


@asynccontextmanager
async def linked(url, subscription="t"):
    """A running link, with what it has `heard` and each of its `states`."""
    heard, states = [], []
    link = Link(Connection.parse(url), subscription, lambda _, p: heard.append(p), states.append)
    link.heard, link.states = heard, states
    async with background(link.run()) as task:
        await until(lambda: None in states or task.done())
        yield link


async def test_a_dial_that_is_closed_or_never_answered_is_made_again(mosquitto):
    await mosquitto.start()
    async with Front(mosquitto.port) as front:
        front.script = ["hold", "close", "close"]
        async with linked(front.url) as link:
            assert link.states == ["it does not answer", "it closed the connection", None]


def connack(code):
    return bytes([0x20, 2, 0, code])


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ([connack(2)], "refused the connection: client identifier not valid"),
        ([connack(0), bytes([0x90, 3, 0, 1, 0x80])], "refused the subscription to t"),
    ],
)
async def test_a_refusal_ends_the_link_unless_the_broker_is_only_unavailable(answers, cause):
    async with Front(None) as front:
        front.script = [[connack(3)], answers]
        with pytest.raises(RunError, match=cause):
            async with linked(front.url):
                pass


async def test_a_broker_that_refuses_an_empty_client_id_lets_every_link_in(mosquitto):
    mosquitto.config.write_text(mosquitto.config.read_text() + "allow_zero_length_clientid false\n")
    await mosquitto.start()
    async with linked(mosquitto.url, ["a", "b"]) as one, linked(mosquitto.url) as other:
        for topic in "ab":
            other.publish(topic, topic.encode())
        await until(lambda: one.heard == [b"a", b"b"])
        assert one.states == other.states == [None]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["restart", "failover"])
async def test_a_run_behind_a_front_gives_the_same_hits_after_a_fault(mosquitto, fault):
    await mosquitto.start()
    said = []
    options = {"requests": 60_000, "speed": 30_000, "progress": lambda _, text: said.append(text)}
    async with Front(mosquitto.port) as front:
        work = asyncio.create_task(run_async("line", broker=front.url, **options))
        await until(lambda: any(text.startswith("served") for text in said))
        before = front.accepted
        if fault == "restart":
            mosquitto.process.kill()
            await until(lambda: front.accepted >= before + 8)
            await mosquitto.start()
            front.script = ["close", "hold"]
        else:
            front.silence()
        result = await work
    assert front.accepted >= before + 4
    assert len(result.epochs) <= 1
    assert result.measured.hits == (await simulate_async("line", requests=60_000)).measured.hits


@pytest.mark.slow
async def test_one_agent_whose_connection_goes_silent_is_not_given_up_on(mosquitto):
    await mosquitto.start()
    said = []
    options = {"requests": 60_000, "speed": 30_000, "progress": lambda _, text: said.append(text)}
    async with Front(mosquitto.port) as front:
        work = asyncio.create_task(run_async("line", broker=front.url, **options))
        await until(lambda: any(text.startswith("served") for text in said))
        front.silence(slice(-1, None))
        result = await work
    assert front.accepted >= 5
    assert result.measured.hits == (await simulate_async("line", requests=60_000)).measured.hits


def test_a_peer_has_longer_to_return_after_this_end_lost_the_broker():
    channel = Channel(Frame(process="me"), [].append, 0, Timeouts(100, silence=3))
    channel.receive(Frame(process="peer"), 0)
    channel.excuse_silence(10)
    channel.tick(12)
    assert not channel.lost
    channel.receive(Frame(process="peer"), 5)
    channel.tick(9)
    assert channel.lost.kind == "gone"


@pytest.mark.slow
async def test_a_broker_that_stays_silent_is_blamed_and_not_the_login(mosquitto):
    await mosquitto.start()

    def freeze(stage, text):
        if text.startswith("round"):
            mosquitto.process.send_signal(signal.SIGSTOP)

    with pytest.raises(RunError, match=r"lost the broker at .*: (.*went silent|.*not answer)$"):
        await run_async("line", broker=mosquitto.url, timeout=8, progress=freeze)


@pytest.mark.slow
async def test_a_slow_connection_with_a_backlog_is_not_taken_for_a_silent_one(mosquitto):
    await mosquitto.start()
    payload = random.Random(0).randbytes(2_000_000)
    async with (
        Front(mosquitto.port, rate=300_000) as front,
        linked(front.url, "other") as sender,
        linked(front.url) as receiver,
    ):
        sender.publish("t", payload)
        await until(lambda: receiver.heard or len(sender.states) > 1)
        assert sender.states == receiver.states == [None]
        assert receiver.heard == [payload]


async def test_a_broker_killed_amid_traffic_leaves_no_traceback(mosquitto, caplog):
    await mosquitto.start()
    payload = bytes(1_000_000)

    def echo(topic, _):
        link.publish(topic, payload)

    states = []
    link = Link(Connection.parse(mosquitto.url), "t", echo, states.append)
    async with background(link.run()):
        for _ in range(3):
            await until(lambda: link.trouble is None)
            for _ in range(20):
                link.publish("t", payload)
            mosquitto.process.kill()
            mosquitto.process.wait()
            link.publish("t", payload)
            await until(lambda: link.trouble)
            await mosquitto.start()
    assert states.count("connection lost") == 3
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.slow
async def test_a_broker_killed_in_online_mode_gives_a_message_and_no_traceback(
    mosquitto, spawn, tmp_path
):
    await mosquitto.start()
    options = ["--online", "--requests", "forever", "--broker", mosquitto.url, "--timeout", 5]
    said = tmp_path / "said"
    with said.open("w") as output:
        run = spawn([*COMMAND, "run", "line", *options], cwd=tmp_path, stdout=output, stderr=output)
    await until(lambda: "served" in said.read_text("utf-8") or run.poll() is not None)
    mosquitto.process.kill()
    assert run.wait(PATIENCE) == 1
    assert f"lost the broker at {mosquitto.url}" in said.read_text("utf-8")
    for file in said, *tmp_path.rglob("*.log"):
        assert "Traceback" not in file.read_text("utf-8")


async def test_what_waits_for_a_frozen_broker_is_bounded(mosquitto):
    await mosquitto.start()
    async with linked(mosquitto.url) as link:
        mosquitto.process.send_signal(signal.SIGSTOP)
        for _ in range(4 * session.MOST_QUEUED):
            link.publish("t", bytes(5000))
        assert len(link._session._outbox) == session.MOST_QUEUED


async def test_a_failure_of_the_listener_ends_the_link(mosquitto):
    await mosquitto.start()
    link = Link(
        Connection.parse(mosquitto.url), "t", lambda *_: 1 / 0, lambda _: link.publish("t", b"")
    )
    with pytest.raises(ZeroDivisionError):
        await asyncio.wait_for(link.run(), 60)


def sockets_to(port):
    return [each for each in psutil.Process().net_connections() if each.raddr[1:] == (port,)]


async def test_a_connection_too_full_to_say_goodbye_is_closed_all_the_same(mosquitto):
    await mosquitto.start()
    async with linked(mosquitto.url) as link:
        mosquitto.process.send_signal(signal.SIGSTOP)
        link.publish("t", bytes(50_000_000))
        await link.flush()
        assert link._session.is_sending
        assert len(sockets_to(mosquitto.port)) == 1
    assert not sockets_to(mosquitto.port)


async def test_a_dial_that_gets_through_too_late_does_not_claim_the_client_id(monkeypatch):
    connect, given_up = socket.create_connection, threading.Event()

    def slowly(*arguments, **options):
        given_up.wait(PATIENCE)
        return connect(*arguments, **options)

    monkeypatch.setattr(socket, "create_connection", slowly)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        late = session.Session(Connection(*listener.getsockname()), "id", print)
        with pytest.raises(session.Silent):
            await late.open(["t"], 0.2)
        late.close()
        given_up.set()
        with (await asyncio.to_thread(listener.accept))[0] as accepted:
            accepted.settimeout(PATIENCE)
            assert await asyncio.to_thread(accepted.recv, 100) == b""


async def test_a_message_with_an_illegal_topic_does_not_hold_up_the_next():
    granted = bytes([0x90, 3, 0, 1, 0])
    async with Front(None) as front:
        front.script = [[connack(0), granted + b"\x30\x04\x00\x01#a" + b"\x30\x04\x00\x01tb"]]
        async with linked(front.url) as link:
            await until(lambda: link.heard)
            assert (link.heard, link.states) == ([b"b"], [None])
            assert type(link.heard[0]) is bytes


@pytest.mark.slow
@pytest.mark.parametrize("subscription", ["t", []])
async def test_an_idle_link_to_the_embedded_broker_stays_up(embedded, subscription):
    with patch.object(Client, "subscribe", autospec=True, side_effect=Client.subscribe) as pings:
        async with linked(embedded, subscription) as link:
            await until(lambda: pings.call_count > 2)
            link.publish("t", b"once")
            await until(lambda: pings.call_count > 3)
    assert link.states == [None]
    assert link.heard == ([b"once"] if subscription else [])
