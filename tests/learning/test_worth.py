"""What a copy earns: its worth, for as long as it is fresh, less the price of writing it."""

import numpy as np
import pytest

from ttlnet.learning import records
from ttlnet.learning.core import Core, Settings
from ttlnet.learning.learner import Learner
from ttlnet.scenario.format import Utility


class Cache:
    """A learner with a clock, and the second at which each of its copies goes stale."""

    def __init__(self, capacity, **options):
        self.now, self.expires, self.writes = 0.0, {}, 0
        self.learner = Learner(capacity, clock=lambda: self.now, **options)

    def request(self, key, size=1, lifetime=np.inf, **terms):
        if self.expires.get(key, -1) > self.now:
            self.learner.hit(key)
            return True
        kept, evictions = self.learner.store(key, size, lifetime=lifetime, **terms)
        if kept:
            self.writes += key not in self.expires
            self.expires[key] = self.now + lifetime
        for each in evictions:
            del self.expires[each.key]
        return False

    def serve(self, keys, terms_of=lambda key: {}, pace=300):
        hits = []
        for key in keys.tolist():
            self.now += 1 / pace
            hits.append(self.request(key, **terms_of(key)))
        return np.array(hits)


def uniform(contents, requests):
    return np.random.default_rng(0).integers(contents, size=requests)


def short_and_long(requests):
    """400 contents that have 75% of the requests, and then 400 that have the rest."""
    return uniform(400, requests) + 400 * (np.random.default_rng(1).random(requests) > 0.75)


def in_bulk(capacity, keys, **fields):
    core, events = Core(), np.zeros(len(keys), records.EVENT)
    core.configure(Settings(capacity, False, Utility()))
    core.set_routes({1: (records.LINK_PRICE, 0)})
    for name, values in {"key": keys, "size": 1, "route": 1, **fields}.items():
        events[name] = values
    answers, out = core.apply(events)
    return answers["flags"] & records.SERVED > 0, out


def test_of_contents_that_are_asked_for_alike_those_that_save_most_stay():
    cache, keys = Cache(20), uniform(100, 5_000)
    hits = cache.serve(keys, lambda key: {"worth": 2.0 if key < 20 else 0.05})
    assert set(cache.expires) == set(range(20))
    assert (hits == in_bulk(20, keys, worth=np.where(keys < 20, 2.0, 0.05))[0]).all()


def test_a_content_that_saves_little_stays_if_it_is_asked_for_often_enough():
    keys = np.where(np.arange(5_000) % 2, uniform(100, 5_000), 100)
    cache = Cache(20)
    cache.serve(keys, lambda key: {"worth": 0.05 if key in (99, 100) else 1.0})
    assert 100 in cache.expires
    assert 99 not in cache.expires


def test_the_unit_of_worth_changes_nothing():
    def served(unit):
        cache = Cache(30, write_price=records.WRITE_PRICE)
        return cache.serve(
            uniform(60, 3_000) ** 2 // 30, lambda key: {"worth": unit * 2 ** (key % 3)}
        )

    assert (served(1.0) == served(2.0**-10)).mean() > 0.99


def test_a_worth_that_is_not_said_again_stands():
    learner = Learner(2)
    learner.store(1, 1, worth=1e-3)
    learner.store(2, 1, worth=0.5)
    learner.store(1, 1)
    assert [each.key for each in learner.store(3, 1).evictions] == [1]


def test_stale_copies_give_their_room_to_fresh_ones():
    """Dropping each at once would serve 43%, and knowing no lifetimes 27%."""
    keys = short_and_long(30_000)
    hits = Cache(400).serve(keys, lambda key: {"lifetime": 1 if key < 400 else 3600})
    assert hits[15_000:].mean() > 0.41
    time, lifetime = np.arange(len(keys)) / 300, np.where(keys < 400, 1, 3600)
    assert in_bulk(400, keys, time=time, lifetime=lifetime)[0][15_000:].mean() > 0.41


@pytest.mark.parametrize(("share", "stay"), [(0.0, False), (0.05, False), (0.9, True)])
def test_a_stale_copy_stays_for_the_share_that_it_saves(share, stay):
    cache = Cache(400)
    stale = {"lifetime": 0, "stale_share": share}
    cache.serve(short_and_long(20_000), lambda key: stale if key < 400 else {})
    held = sum(key < 400 for key in cache.expires)
    assert held > 360 if stay else held < 40


@pytest.mark.parametrize("renewal", ["store", "renew", None])
def test_a_revalidation_renews_a_copy(renewal):
    cache = Cache(2)
    for key in [1] * 20 + [2]:
        cache.request(key, lifetime=10 if key == 1 else 1000)
    cache.now = 11
    if renewal == "store":
        assert cache.learner.store(1, 1, lifetime=10) == (True, [])
    elif renewal:
        cache.learner.renew(1, 10)
    for _ in range(3):
        cache.request(3)
    assert set(cache.expires) == ({1, 3} if renewal else {2, 3})


def test_a_copy_that_goes_stale_before_its_turn_in_a_loop_is_not_kept():
    keys = np.arange(40_000) % 400
    hits = Cache(200).serve(keys, lambda key: {"lifetime": 0.3 if key % 2 else 1e6})
    assert hits[20_000:].mean() > 0.45


def test_a_request_for_a_stale_copy_goes_on_and_renews_it():
    time = np.array([0, 4.9, 5, 9.9, 10])
    served, out = in_bulk(1, np.zeros(5), time=time, lifetime=5)
    assert served.tolist() == [False, True, False, True, False]
    assert out[["time", "lifetime"]].tolist() == [(0, 5), (5, 5), (10, 5)]


def test_a_hand_off_has_the_lifetime_that_is_left_and_a_dead_copy_is_not_offered():
    def eviction(lifetime):
        _, out = in_bulk(1, np.array([1, 2, 2, 2]), time=[0, 3, 3, 3], lifetime=[lifetime, 0, 0, 0])
        return out[out["source"] == records.EVICTED][["action", "lifetime"]].tolist()

    assert eviction(10) == [(records.OFFER, 7)]
    assert eviction(2) == [(records.NOTICE, records.ALREADY_STALE)]


def test_a_price_on_writes_keeps_out_what_is_asked_for_once():
    number = np.arange(20_000)
    keys = np.where(number % 2, uniform(100, 20_000), 100 + number)
    free, priced = Cache(200), Cache(200, write_price=records.WRITE_PRICE)
    assert priced.serve(keys).mean() > free.serve(keys).mean() - 0.005
    assert priced.writes < 600 < 3_000 < free.writes


def test_what_is_asked_for_again_is_written_the_first_time():
    keys = np.arange(8_000) // 4
    assert Cache(50, write_price=records.WRITE_PRICE).serve(keys)[4_000:].mean() > 0.74


def test_what_goes_stale_before_it_is_asked_for_again_is_not_written():
    cache = Cache(50, write_price=records.WRITE_PRICE)
    cache.serve(uniform(2_000, 6_000), lambda key: {"lifetime": 0.1})
    assert cache.writes < 200


def test_a_new_disk_keeps_everything_whatever_the_price():
    learner = Learner(1_000, write_price=1e9)
    assert [learner.store(key, 100).kept for key in range(11)] == [True] * 10 + [False]


@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf, -1.0, 0.0, 1e-30, 1e30])
def test_any_worth_lifetime_or_share_is_safe(odd):
    cache = Cache(10, write_price=0.1)
    for number, key in enumerate(uniform(40, 1_200).tolist()):
        cache.now = number
        field = ["worth", "lifetime", "stale_share"][number % 3]
        cache.learner.store(key, 1, **{"lifetime": 50, field: odd})
    assert cache.learner.used == sum(key in cache.learner for key in range(40)) == 10
    assert np.isfinite(np.frombuffer(cache.learner.prices()[9:], "<f4")).all()
