"""Purges, invalidations and hand-offs, and the races between them.

a - c - origin
b - ┘
"""

import asyncio

import pytest

from node_agent.http.cache import purges
from node_agent.http.control.purging import purge, purge_of
from node_agent.http.messages import http_topic
from tests.http.wire import FRESH, ask, response
from tests.mqtt.relay import Front
from tests.support import client_for, until
from ttlnet.errors import InputError, RunError
from ttlnet.learning.learner import Eviction
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.messages import ORCHESTRATOR


def held(lab):
    """The targets in each cache that holds any."""
    copies = {name: agent.store.copies.values() for name, agent in lab.agents.items()}
    return {
        name: sorted(c.key.target.decode() for c in each) for name, each in copies.items() if each
    }


async def let_go(lab):
    """Make `a` hand its one copy to `c`, which has none."""
    await until(lambda: "c" in lab.agents["a"].purges.seen)
    store, parent = lab.agents["a"].store, lab.agents["c"].store
    (copy,) = store.copies.values()
    store.drop([copy])
    parent.drop(list(parent.copies.values()))
    store.on_eviction(Eviction(copy.content, copy.size, 0, 0, True), copy)
    return copy


async def test_a_copy_that_is_handed_off_keeps_its_age_and_its_variant(lab, origin):
    edge = await lab.start("ac", "bc")
    origin.headers = FRESH | {"Age": 100, "Vary": "Tongue"}
    await ask(edge, headers={"Tongue": "de"})
    copy = await let_go(lab)
    await until(lambda: lab.agents["a"].telemetry().moved_to == {"c": 4})
    (moved,) = lab.agents["c"].store.copies.values()
    assert copy.generated_at - 20 < moved.generated_at <= copy.generated_at
    reply = await ask(lab.ports["b"].users, headers={"Tongue": "de"})
    assert (reply.text, reply["Cache-Status"][:6], int(reply["Age"]) >= 100) == (
        "/x 1",
        "c; hit",
        True,
    )
    assert (await ask(edge, headers={"Tongue": "fr"})).text == "/x 2"


@pytest.mark.parametrize("knower", "ac")
async def test_a_hand_off_in_flight_does_not_undo_a_purge(lab, knower):
    await ask(await lab.start("ac"))
    await let_go(lab)
    lab.agents[knower].purges.apply(purge_of("/x", prefix=False))
    await until(lambda: lab.agents["a"].telemetry().moves and lab.agents["c"].purges.length)
    assert held(lab) == {}


@pytest.mark.parametrize("knower", "ac")
@pytest.mark.parametrize("size", [1, 500_000])
async def test_a_fetch_in_flight_does_not_undo_a_purge(lab, origin, knower, size):
    edge = await lab.start("ac")
    origin.reply = lambda _: response(str(len(origin.requests)) * size)
    origin.gate.clear()
    before = asyncio.create_task(ask(edge))
    await until(lambda: origin.requests)
    lab.agents[knower].purges.apply(purge_of("/x", prefix=False))
    await until(lambda: lab.agents["a"].purges.length)
    origin.gate.set()
    assert [(await each).text[0] for each in (before, ask(edge))] == ["1", "2"]


async def test_a_request_after_a_purge_joins_no_fetch_from_before_it(lab, origin):
    edge = await lab.start("ac")
    origin.gate.clear()
    before = asyncio.create_task(ask(edge))
    await until(lambda: origin.requests)
    lab.agents["a"].purges.apply(purge_of("/x", prefix=False))
    after = asyncio.create_task(ask(edge))
    await until(lambda: len(origin.requests) == 2)
    origin.gate.set()
    assert [(await each).text for each in (before, after, ask(edge))] == ["/x 1", "/x 2", "/x 2"]


async def test_a_cache_that_has_not_heard_of_a_purge_is_told_before_it_is_asked(lab):
    edge = await lab.start("ac")
    await ask(edge)
    lab.agents["a"].purges.apply(purge_of("/x", prefix=False))
    assert (await ask(edge)).text == "/x 2"


async def test_an_invalidation_reaches_the_other_edge_without_a_broker(lab):
    edge = await lab.start("ac", "bc")
    await ask(lab.ports["b"].users)
    await ask(edge, method="POST")
    await until(lambda: not held(lab))
    assert [agent.purges.length for agent in lab.agents.values()] == [1, 1, 1]


async def test_a_cache_that_has_missed_more_than_the_log_holds_drops_everything(lab, monkeypatch):
    monkeypatch.setattr(purges, "MOST_ENTRIES", 3)
    edge = await lab.start("ac")
    await ask(edge)
    for n in range(5):
        lab.agents["c"].purges.apply(purge_of(f"/other/{n}", prefix=False))
    await until(lambda: "emptied" in [event["event"] for event in lab.events("a")])
    assert held(lab) == {"c": ["/x"]}


async def test_a_purge_clears_a_url_or_a_prefix_in_every_cache(lab, origin, broker):
    connection = Connection.parse(broker)
    await lab.start("ac", "bc", broker=connection)
    for name in "ab":
        for target in "/d/1", "/d/12", "/d/%C3%A9", "/e":
            await ask(lab.ports[name].users, target)
    for url, prefix, dropped in [
        ("http://other.test/", True, 0),
        ("http://SITE.test:8080/d/1#top", False, 1),
        (f"{origin.url}/d/é", False, 1),
        ("/d", True, 1),
    ]:
        assert await purge(connection, "default", url, prefix, seconds=60) == (
            dict.fromkeys("abc", dropped),
            [],
        )
    assert held(lab) == {name: ["/e"] for name in "abc"}


@pytest.mark.slow
async def test_a_purge_reaches_a_cache_that_was_away(lab, mosquitto, running_mosquitto):
    """`b` shares no path with `a`, so only the broker can bring it."""
    connection = Connection.parse(running_mosquitto)
    async with Front(mosquitto.port) as front:
        behind_it = {"b": {"broker": Connection.parse(front.url)}}
        await lab.start("a", "b", broker=connection, each=behind_it)
        await ask(lab.ports["b"].users)
        for name in "ab":
            await lab.until(name, lambda status: status.broker_connected)
        front.script = ["close"] * 1000
        front.silence()
        assert await purge(connection, "default", "/x", caches="ab", seconds=1.5) == (
            {"a": 0},
            ["b"],
        )
        front.script = []
        await until(lambda: not held(lab))


async def test_a_purge_heard_from_another_cache_is_passed_on_to_all(lab):
    await lab.start("a", "b", "c")
    a, b, c = (agent.purges for agent in lab.agents.values())
    await ask(lab.ports["c"].users)
    a.apply(purge_of("/x", prefix=False))
    b.take("a", a.message_for("b"))
    c.take("b", b.message_for("c"))
    assert held(lab) == {}


async def test_a_purge_that_nobody_hears_is_an_error(running_mosquitto):
    with pytest.raises(RunError, match='no cache of the network "lab" answered'):
        await purge(Connection.parse(running_mosquitto), "lab", "/x", seconds=1)


@pytest.mark.parametrize(
    "url", ["", "x", "ftp://h/x", "http:///x", "http://a b/", "/" + "x" * 9000], ids=range(6)
)
def test_what_is_no_url_cannot_be_purged(url):
    with pytest.raises(InputError):
        purge_of(url, prefix=True)


async def test_malformed_messages_are_dropped(lab, running_mosquitto):
    edge = await lab.start("ac", broker=Connection.parse(running_mosquitto))
    await lab.until("a", lambda status: status.broker_connected)
    async with client_for(running_mosquitto) as client:
        for sender, subject in [("c", "prices"), ("c", "purges"), (ORCHESTRATOR, "purge")] * 2:
            await client.publish(http_topic("default", "a", sender, subject), b"\x93\x01")
        await until(lambda: [event["event"] for event in lab.events("a")].count("dropped") == 3)
    assert (await ask(edge)).status == 200
