"""Placement, and what an operator sees:  user - a - b - origin."""

import json
import random

import pytest
from prometheus_client.parser import text_string_to_metric_families

from node_agent.http.cache.copy import OVERHEAD_BYTES
from node_agent.http.config import Origin, Route
from node_agent.http.control.telemetry import Telemetry, telemetry_topic
from tests.http.wire import ask, response
from tests.support import client_for, until
from ttlnet.errors import InputError
from ttlnet.mqtt.connection import Connection


@pytest.mark.parametrize("hand_offs", [True, False])
async def test_the_learner_fills_both_tiers_and_never_overfills(lab, origin, hand_offs):
    edge = await lab.start(capacity=30_000, unit="bytes", hand_offs=hand_offs)
    origin.reply = lambda request: response(request.target * (100 + int(request.target[1:])))
    ranks = range(1, 200)
    for n in random.Random(0).choices(ranks, [1 / rank for rank in ranks], k=600):
        assert (await ask(edge, f"/{n}")).text == f"/{n}" * (100 + n)
    for agent in lab.agents.values():
        copies = agent.store.copies.values()
        sizes = [len(copy.body) + len(copy.head) + OVERHEAD_BYTES for copy in copies]
        assert 20_000 < sum(sizes) < agent.store.occupancy == agent.store.learner.used
        assert agent.telemetry().peak_occupancy <= 30_000
    status = lab.agents["a"].telemetry()
    assert (status.requests[0].total, status.requests[0].misses) == (600, len(origin.requests))
    assert min(status.requests[0].hits.values()) > 0
    assert bool(status.moves) == hand_offs


async def test_a_cache_with_no_room_passes_requests_on(lab):
    edge = await lab.start(each={"a": {"capacity": 0}})
    assert [(await ask(edge)).text for _ in range(2)] == ["/x 1"] * 2
    assert (await lab.status("a")).requests[0].hits == {"a": 0, "b": 1}


async def test_metrics_count_requests_whatever_a_cache_is_called(lab, origin):
    name = 'é "x",\\ +#'
    edge = await lab.start(Route(demand=0, caches=(name, "b"), origin=origin.url))
    await ask(edge)
    assert (await ask(edge))["Cache-Status"].startswith(r'"%C3%A9 \"x\",\\ +#"; hit')
    text = (await ask(next(iter(lab.ports.values())).admin, "/metrics")).text
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    values = {
        (s.name, s.labels.get("outcome"), s.labels.get("served_by")): s.value for s in samples
    }
    assert values["ttlnet_requests_total", "hit", name] == 1
    assert values["ttlnet_sent_bytes_total", "miss", ""] == 4
    assert values["ttlnet_occupancy_contents", None, None] == 1


async def test_telemetry_and_prices_pass_over_the_broker(lab, broker, monkeypatch):
    await ask(await lab.start(broker=Connection.parse(broker)))
    learner, taken = lab.agents["a"].store.learner, []
    take = learner.take_prices
    monkeypatch.setattr(learner, "take_prices", lambda *prices: taken.append(take(*prices)))
    async with client_for(broker) as client:
        await client.subscribe(telemetry_topic("default", "a"))
        status = Telemetry.model_validate_json((await anext(client.messages)).payload)
    assert (status.caches, status.requests[0].misses, status.copies) == (["a", "b"], 1, 1)
    await until(lambda: taken)


async def test_the_access_log_gives_each_requests_host_size_and_server(lab, tmp_path):
    path = tmp_path / "access.jsonl"
    edge = await lab.start(access_log=path)
    await ask(edge, '/"x"')
    await ask(edge, '/"x"', {"Range": "bytes=0-1"})
    await until(lambda: path.read_text().count("\n") == 2)
    names = "edge", "host", "url", "status", "size", "sent", "served_by"
    assert [[json.loads(line)[name] for name in names] for line in path.open()] == [
        ["a", "site.test", '/"x"', 200, 6, 6, None],
        ["a", "site.test", '/"x"', 206, 6, 2, "a"],
    ]


@pytest.mark.parametrize(
    ("url", "plain"),
    [
        ("HTTP://Example.test:80/", "http://example.test"),
        ("https://[::1]:80", "https://[::1]:80"),
        ("https://bücher.test", "https://xn--bcher-kva.test"),
    ],
)
def test_an_origin_has_one_spelling(url, plain):
    assert str(Origin.parse(url)) == plain


@pytest.mark.parametrize(
    "url", ["h:80", "ftp://h", "http://", "http://h/x", "http://h:0", "http://a b", "http://u:pw@h"]
)
def test_what_is_no_origin_is_refused(url):
    with pytest.raises(InputError, match="origin") as error:
        Origin.parse(url)
    assert "pw" not in str(error.value)
