"""A few of the campaign's schedules, and proof that it notices what it looks for."""

import random

import pytest

from node_agent.http.cache import purges
from node_agent.http.rules import cache_control
from orchestrator.control.fleet import Fleet
from orchestrator.deploy.remote import RemoteFleet
from tests.soak.campaign import TARGETS, differential, disks, soak
from tests.soak.disk import network as disk_network
from tests.soak.links import network as links

SEEDS = {target: number for number, target in enumerate(TARGETS)}
LATER = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 18)]


@pytest.mark.parametrize("seed", [0, 1, 2, *LATER])
def test_a_schedule_in_one_process(seed):
    assert soak(seed, real=False)["requests"] > 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 6))
def test_a_schedule_on_real_processes(seed):
    assert soak(seed, real=True)["requests"] > 50


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3], ids=["tiers", "pool"])
def test_a_schedule_on_links_with_delay_loss_and_partitions(seed):
    assert links.soak(seed)["requests"] > 50


@pytest.mark.parametrize(
    ("target", "part", "name", "broken", "failure"),
    [
        ("run --online", RemoteFleet, "returned", Fleet.returned, "did not heal"),
        ("serve", purges.PurgeLog, "covers", lambda *_: False, "was purged"),
        ("serve", cache_control, "of_response", lambda _: ({"s-maxage": 600}, False), "private"),
    ],
)
def test_a_broken_promise_is_noticed_and_its_seed_named(
    monkeypatch, target, part, name, broken, failure
):
    monkeypatch.setattr(part, name, broken)
    with pytest.raises((AssertionError, ExceptionGroup)) as caught:
        soak(SEEDS[target], real=False)
    assert failure in repr(caught.value)
    assert f"--in-process 1 --first {SEEDS[target]}" in caught.value.__notes__[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_schedule_with_disks(seed):
    assert disks(seed)["hits"] > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("broken", "failure"),
    [
        (
            "from node_agent.http.disk import catalogue, store\n"
            "catalogue.Catalogue.near = lambda *_: []\n"
            "store.PurgeLog.has_covered = lambda *_: False",
            "was purged",
        ),
        (
            "from node_agent.http.disk import reading\n"
            "parse = reading.parse\n"
            "reading._whole = lambda data: (parse(data)[0], bytes(data[parse(data)[1] - 1 : -1]))",
            "wrong body",
        ),
    ],
)
async def test_a_disk_that_breaks_a_promise_is_noticed(broken, failure, tmp_path):
    with pytest.raises((AssertionError, ExceptionGroup)) as caught:
        await disk_network.soak(random.Random(0), tmp_path, print, broken)
    assert failure in repr(caught.value)


@pytest.mark.slow
def test_a_differential_trial_counts_its_requests():
    assert differential(20)["requests"] >= 600
