"""Caches, the broker and the origin fail, and nobody tells the agents."""

import asyncio
import signal

import pytest

from node_agent.http.agent import HttpAgent
from node_agent.http.control.telemetry import Telemetry
from tests.http.wire import ask, response
from tests.support import until
from ttlnet.errors import RunError
from ttlnet.mqtt.connection import Connection

WITHOUT_UVLOOP = "import sys; sys.modules['uvloop'] = None"


def caches_of(reply):
    return "".join(part[0] for part in reply["Cache-Status"].split(", "))


@pytest.mark.slow
async def test_a_get_goes_round_a_frozen_or_killed_cache_which_then_rejoins(lab, origin):
    """user - a - b - c - origin"""
    lab.configure("abc", limits={"neighbour_seconds": 1})
    edge = await lab.launch()
    origin.reply = lambda request: response(request.target)

    async def all_up():
        for name in "ab":
            await lab.until(name, lambda status: all(status.neighbours.values()))

    async def in_mid_request(target, name, number):
        await all_up()
        origin.gate.clear()
        asking = asyncio.create_task(ask(edge, target))
        await until(lambda: origin.requests and origin.requests[-1].target == target)
        lab.processes[name].send_signal(number)
        origin.gate.set()
        reply = await asking
        assert reply.text == target
        assert name not in caches_of(reply)

    await ask(edge, "/changed")
    await in_mid_request("/frozen", "b", signal.SIGSTOP)
    origin.reply = lambda _: response("new")
    assert (await ask(edge, "/changed", method="PUT", body=b"new")).status == 200
    lab.processes["b"].send_signal(signal.SIGCONT)
    await all_up()
    assert (await ask(edge, "/changed")).text == "new"
    origin.reply = lambda request: response(request.target)
    await in_mid_request("/killed", "c", signal.SIGKILL)
    await lab.launch("c", prelude=WITHOUT_UVLOOP)
    await all_up()
    assert caches_of(await ask(edge, "/rejoined")) == "cba"


@pytest.mark.slow
@pytest.mark.parametrize("prelude", ["", WITHOUT_UVLOOP], ids=["uvloop", "asyncio"])
async def test_sigterm_finishes_what_is_under_way_and_gives_the_counts(lab, origin, prelude):
    lab.configure("a", limits={"drain_seconds": 60})
    edge, process = await lab.launch(prelude=prelude), lab.processes["a"]
    idle, writer = await asyncio.open_connection(*edge)
    origin.gate.clear()
    asking = asyncio.create_task(ask(edge))
    await until(lambda: origin.requests)
    process.terminate()
    assert await idle.read() == b""
    writer.close()
    origin.gate.set()
    assert ((await asking).text, (await asking)["Connection"]) == ("/x 1", "close")
    final = Telemetry.model_validate_json(await asyncio.to_thread(process.stdout.readline))
    assert (final.state, final.requests[0].misses, process.wait(60)) == ("stopped", 1, 0)


async def test_an_unsafe_request_is_never_sent_twice(lab, origin):
    edge = await lab.start("abc")

    async def hang_up(_):
        yield None

    await ask(edge)
    origin.reply = hang_up
    assert (await ask(edge, method="POST")).status == 502
    assert len(origin.requests) == 2


async def test_a_get_is_repeated_when_a_kept_connection_turns_out_closed(lab, origin):
    edge = await lab.start("a")

    async def once_for_each_connection(request):
        yield None if len(origin.requests) == 2 else response(request.target)

    origin.reply = once_for_each_connection
    assert [(await ask(edge, target)).text for target in ("/x", "/y")] == ["/x", "/y"]


async def test_serving_goes_on_without_the_broker(lab, mosquitto):
    edge = await lab.start(broker=Connection.parse(mosquitto.url))
    assert caches_of(await ask(edge, "/before")) == "ba"
    await mosquitto.start()
    await lab.until("a", lambda status: status.broker_connected)
    mosquitto.process.kill()
    await lab.until("a", lambda status: not status.broker_connected)
    assert [caches_of(await ask(edge, target)) for target in ("/before", "/after")] == ["a", "ba"]


@pytest.mark.parametrize(
    ("directives", "on_error", "when_dead"),
    [
        ("max-age=60", 503, 200),
        ("max-age=60, stale-if-error=600", 200, 200),
        ("s-maxage=60, stale-if-error=600", 200, 200),
        ("max-age=60, stale-if-error=10", 503, 502),
        ("max-age=60, must-revalidate", 503, 502),
        ("s-maxage=60", 503, 502),
        ("no-cache", 503, 502),
        ("no-transform", 503, 502),
    ],
)
async def test_a_failing_origin_gives_a_stale_copy_where_allowed(
    lab, origin, directives, on_error, when_dead
):
    edge = await lab.start()
    origin.headers = {"Cache-Control": directives, "Age": 100, "ETag": '"v"'}
    await ask(edge)
    origin.reply = lambda _: response("busy", {}, 503)
    assert (await ask(edge)).status == on_error
    await origin.stop()
    reply = await ask(edge)
    assert (reply.status, reply.text == "/x 1") == (when_dead, when_dead == 200)


async def test_a_silent_origin_is_a_504_for_all_who_wait_and_no_cache_is_blamed(lab, origin):
    edge = await lab.start(limits={"origin_seconds": 0.5})
    origin.gate.clear()
    replies = await asyncio.gather(*(ask(edge) for _ in range(3)))
    assert [(reply.status, caches_of(reply)) for reply in replies] == [(504, "ba")] * 3
    status = lab.agents["a"].telemetry()
    assert (status.requests[0].unserved, status.neighbours) == (3, {"b": True})


@pytest.mark.parametrize("turns", range(5))
async def test_an_agent_can_be_stopped_at_any_moment_of_its_start(lab, turns):
    lab.configure("a")
    async with HttpAgent(lab.configs["a"]) as agent:
        for _ in range(turns):
            await asyncio.sleep(0)
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection(*agent.ports.users)


async def test_a_port_that_is_taken_is_named(lab):
    edge = await lab.start("a")
    with pytest.raises(RunError, match=f"cannot listen on {edge}: Address already in use$"):
        await HttpAgent(lab.configs["a"].model_copy(update={"listen": edge})).__aenter__()
