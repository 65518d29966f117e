"""A disk's learner: taking its copies back at a start, and holding many in little memory."""

import numpy as np
import pytest

from ttlnet.learning import records
from ttlnet.learning.core import Core, Settings
from ttlnet.learning.learner import Learner
from ttlnet.scenario.format import Utility


def serve(learner, keys):
    hits = 0
    for key in keys.tolist():
        if key in learner:
            learner.hit(key)
            hits += 1
        else:
            learner.store(key, 1)
    return hits / len(keys)


def test_restored_copies_are_held_and_can_leave():
    learner, keys = Learner(10_000, compact=True), np.arange(1_000) << 40
    assert not len(learner.restore(keys, np.full(1_000, 10)))
    assert (learner.held, learner.used) == (1_000, 10_000)
    assert all(key in learner for key in keys.tolist())
    assert learner.store(7, 10).evictions[0][:3] == (0, 10, -1)
    assert len(learner.resize(0)) == 1_000


@pytest.mark.parametrize(
    "told",
    [
        {"worths": [1, 1, 0, 1]},
        {"lifetimes": [9, 0, -5, np.inf], "stale_shares": [0, 0.5, 0, 0]},
        {"sizes": [1, 1, 2, 1]},
    ],
)
def test_a_smaller_disk_gives_up_the_copy_that_earns_least(told):
    assert Learner(3).restore(range(4), **{"sizes": [1] * 4} | told).tolist() == [2]


def test_with_their_standings_copies_do_as_well_as_if_there_had_been_no_restart():
    share = np.arange(1, 5_001) ** -0.9
    keys = np.random.default_rng(0).choice(5_000, 36_000, p=share / share.sum())
    running = Learner(300)
    serve(running, keys[:30_000])
    held = [key for key in range(5_000) if key in running]
    with_standings, without = Learner(300), Learner(300)
    with_standings.restore(held, np.ones(300), standings=running.standings(held))
    without.restore(held, np.ones(300))
    best, ours, plain = (serve(each, keys[30_000:]) for each in (running, with_standings, without))
    assert ours > best - 0.01
    assert ours > plain + 0.01
    assert running.standings([10**9]).tolist() == [0]


def test_any_standing_is_safe():
    learner = Learner(60_000, compact=True)
    evicted = learner.restore(range(2**16), np.ones(2**16), standings=range(2**16))
    assert len(evicted) == 2**16 - 60_000
    serve(learner, np.arange(60_000, 70_000))
    assert learner.held == 60_000


def test_what_cannot_be_restored_is_refused():
    learner = Learner(10)
    assert not len(learner.restore([], []))
    with pytest.raises(ValueError, match="key 5 is there twice"):
        learner.restore([5, 6, 5], [1, 1, 1])
    with pytest.raises(ValueError, match="one for each key"):
        learner.restore([5, 6], [1, 1, 1])
    assert 5 not in learner
    learner.hit(1)
    with pytest.raises(ValueError, match="before the first event"):
        learner.restore([5], [1])


@pytest.mark.parametrize("restored", [0, 100_000])
def test_a_compact_learner_takes_170_bytes_for_each_copy_and_loses_none(restored):
    core, events = Core(), np.zeros(200_000, records.EVENT)
    core.configure(Settings(np.inf, False, Utility(), compact=True))
    fixed = core.nbytes + 100_000
    events["key"], events["size"], events["worth"] = np.arange(len(events)), 1, 1
    core.restore(events[:restored], np.zeros(restored, np.uint16))
    for start in range(restored, len(events), 5_000):
        core.apply(events[start : start + 5_000])
        assert core.nbytes - fixed < 170 * max(core.state["held"], 50_000)
    assert (core.apply(events)[0]["flags"] & records.SERVED).all()
