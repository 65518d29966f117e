"""One cache's learner, as a server calls it."""

import numpy as np
import pytest

from ttlnet.learning import hints
from ttlnet.learning.learner import Learner


def _zipf(contents, requests, seed=0):
    share = np.arange(1, contents + 1) ** -0.8
    return np.random.default_rng(seed).choice(contents, requests, p=share / share.sum()).tolist()


class Line:
    """Learners in a row, each with the bodies that it was told to keep."""

    def __init__(self, capacities, **options):
        self.learners = [Learner(capacity, **options) for capacity in capacities]
        self.bodies = [{} for _ in capacities]
        self.hits, self.moved = [0] * len(capacities), 0

    def request(self, key, size, level=0, hint=0):
        if level == len(self.learners):
            return
        learner = self.learners[level]
        if key in self.bodies[level]:
            learner.hit(key, hint)
            self.hits[level] += 1
            return
        self.request(key, size, level + 1, learner.miss(key, hint))
        self._follow(level, key, size, learner.store(key, size, hint, 0, self._route(level)))

    def trade_prices(self):
        for inner, outer in zip(self.learners, self.learners[1:], strict=False):
            inner.take_prices(0, outer.prices())

    def _route(self, level):
        return 0 if level + 1 < len(self.learners) else -1

    def _follow(self, level, key, size, outcome):
        if outcome.kept:
            self.bodies[level][key] = size
        for key, size, route, hint, worth_sending in outcome.evictions:
            self.bodies[level].pop(key, None)
            if route < 0:
                continue
            outer, told = self.learners[level + 1], (key, size, hint, 0, self._route(level + 1))
            if not worth_sending:
                outer.notice(*told)
            elif outer.offer(*told):
                self.moved += size
                self._follow(level + 1, key, size, outer.receive(*told))

    def serve(self, keys, size_of=lambda key: 1):
        for number, key in enumerate(keys):
            self.request(key, size_of(key))
            if number % 500 == 0:
                self.trade_prices()
        return self


def test_a_line_keeps_the_popular_at_the_edge_and_few_copies_twice():
    line = Line([10, 10, 10], in_bytes=False).serve(_zipf(100, 6_000))
    assert set(range(5)) <= set(line.bodies[0])
    assert len({key for bodies in line.bodies for key in bodies}) >= 27


def test_a_dear_link_carries_nothing_and_neither_does_mcd():
    def moved(**options):
        return Line([10, 10], in_bytes=False, **options).serve(_zipf(100, 1_500)).moved

    assert moved() > moved(link_price=0.5) > moved(link_price=2) == moved(hands_off=False) == 0


@pytest.mark.parametrize("capacity", [0, 5_000, 300_000])
def test_the_books_balance_within_capacity_whatever_is_called(capacity):
    random, learner, bodies = np.random.default_rng(1), Learner(capacity), {}
    for step in range(4_000):
        key = int(random.integers(400)) * (2**54 + 1)
        size, hint = int(2 ** random.uniform(0, 13)), int(random.integers(2**63))
        told, evictions = (key, size, hint, step % 40, step % 3 - 1), []
        match int(random.integers(7)):
            case 0:
                learner.hit(key, hint)
            case 1:
                assert 0 < learner.miss(key, hint) < 2**63
            case 2:
                learner.notice(*told)
                assert not (learner.offer(*told) and key in bodies)
            case 3:
                learner.forget(key)
                bodies.pop(key, None)
            case 4 if step % 50 == 0:
                evictions = learner.resize(capacity := capacity * random.uniform(0.5, 1.8))
            case choice:
                kept, evictions = (learner.store if choice % 2 else learner.receive)(*told)
                bodies.pop(key, None)
                bodies |= {key: size} if kept else {}
        for each in evictions:
            assert bodies.pop(each.key, None) or not each.worth_sending or each.key == key
        assert learner.used == sum(bodies.values()) <= capacity
        assert learner.held == len(bodies)
    assert all(key in learner for key in bodies)


def test_a_large_newcomer_that_is_refused_evicts_nothing():
    line = Line([1_000]).serve([*range(9)] * 50 + [9], lambda key: 100)
    assert line.learners[0].store(99, 900) == (False, [])
    assert line.learners[0].used == 1_000


def test_everything_is_kept_while_there_is_room():
    learner = Learner(3_000, in_bytes=False)
    assert all(learner.store(key << 20, 5) == (True, []) for key in range(3_000))


def test_the_unit_of_time_changes_only_what_is_reported():
    def after(seconds):
        line = Line([10], in_bytes=False)
        for number in range(4):
            line.learners[0].tick(number * seconds)
            line.serve(_zipf(100, 400, number))
        return line.hits, line.learners[0].cache_price, line.learners[0].timers()

    (hits, price, timers), fast = after(1_000), after(0.1)
    assert timers
    assert fast == (
        hits,
        pytest.approx(price * 1e4),
        pytest.approx({n: t / 1e4 for n, t in timers.items()}),
    )


def test_prices_that_do_not_fit_are_refused():
    learner = Learner(10)
    sound = learner.prices()
    assert learner.take_prices(2, sound) == 0
    for spoilt in b"", sound[:-1], b"\2" + sound[1:], sound[:-4] + np.float32("nan").tobytes():
        with pytest.raises(ValueError, match="prices"):
            learner.take_prices(0, spoilt)


@pytest.mark.parametrize("caches", [2, 3])
def test_requests_that_go_round_a_circle_of_paths_are_not_counted_again(caches):
    """Each cache has no room, and its users' path goes on to the next."""
    learners = [Learner(0) for _ in range(caches)]
    for _ in range(100):
        learners[0].hit(7)
    for step in range(60):
        edge, outer = learners[step % caches], learners[(step + 1) % caches]
        hint = edge.miss(7)
        outer.hit(7, hint, source=1)
        edge.store(7, 1, route=0)
    assert 100 < hints.unpacked(hint, hints.COUNT) < 2 * 160
