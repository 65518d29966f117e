"""The learner's core, given events in bulk."""

import numpy as np
import pytest

from ttlnet.learning import hints, records
from ttlnet.learning.core import Core, Settings
from ttlnet.scenario.format import Utility


def cache_of(capacity):
    core = Core()
    core.configure(Settings(capacity, False, Utility()))
    return core


def hits(core, keys):
    events = np.zeros(len(keys), records.EVENT)
    events["key"], events["time"] = keys, core.state["now"] + np.arange(len(keys))
    return core.apply(events)[0]["flags"] & records.SERVED > 0


def test_a_hint_without_its_counts_tells_of_one_request_or_none():
    rest = 3 | hints.HELD_NEARER | hints.packed(8.0, hints.BURST)
    hint = rest | hints.packed(64.0, hints.COUNT) | hints.packed(16.0, hints.UNTOLD)
    bare = hints.without_counts(np.array([hint, hint]), np.array([True, False]))
    assert bare.tolist() == [rest | hints.packed(1.0, hints.UNTOLD), rest]


def test_memory_levels_off_and_what_is_popular_stays():
    core, sizes = cache_of(100), []
    for start in range(0, 600_000, 100_000):
        number = np.arange(start, start + 100_000)
        served = hits(core, np.where(number % 100, number + 100, number // 100 % 50))
        sizes.append(core.nbytes)
    assert sizes[-1] == sizes[2] < 6e6
    assert served[::100].all()


def test_rates_and_the_price_are_learnt():
    core = cache_of(10)
    hits(core, np.random.default_rng(0).integers(20, size=100_000))
    assert core.copies()["rate"] == pytest.approx(1 / 20, rel=0.2)
    # One more place would serve one more content.
    assert core.cache_price(pace=100) == pytest.approx(100 / 20, rel=0.2)


def test_a_loop_longer_than_the_cache_is_partly_kept_where_lru_keeps_none():
    assert hits(cache_of(100), np.arange(40_000) % 200)[20_000:].mean() > 0.45


def test_a_content_that_is_only_ever_asked_for_twice_is_kept_until_the_second_time():
    number = np.arange(10_000)
    keys = np.column_stack([number + 20, number]).ravel()
    assert hits(cache_of(25), keys)[10_000:].mean() > 0.49


@pytest.mark.parametrize("amount", [0, 1e-5, 0.02, 1, 3, 12_345, 1e12])
def test_an_amount_comes_back_from_a_hint_within_one_percent(amount):
    for shift in hints.COUNT, hints.THRESHOLD:
        hint = hints.packed(float(amount), shift)
        assert hints.unpacked(hint, shift) == pytest.approx(amount, rel=0.01, abs=0)
    assert hints.packed(np.inf, hints.THRESHOLD) < 2**63
