"""One learner, and the visits whose events it takes. Outside a pool, that is the whole cache.

It takes the events of all its paths in the order of their requests. Where paths make a circle of
caches, each would wait for the one before, so some visits are `late`. Their requests are answered
from what it held at that moment, and are learnt from after the next round of prices.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from node_agent.replay import streams
from node_agent.replay.journal import Journal
from ttlnet.arrays import BoolArray, FloatArray
from ttlnet.learning import hints, records
from ttlnet.learning.core import Core, Settings
from ttlnet.learning.records import EVENT, Records
from ttlnet.model.utility import SlotUtility
from ttlnet.mqtt.messages import Serve, Setup, Visit, VisitCounts

# How many copies stand for all in the estimate of the utility.
_SAMPLE = 2048


class Window(NamedTuple):
    """What the learner made of a window, having begun it `before` with so many copies and bytes.

    The mappings are by demand: the events for the next cache, and the contents that were served,
    kept, and taken from a hand-off.
    """

    number: int
    before: tuple[int, int]
    events: Records
    answers: Records
    onward: dict[int, Records]
    hits: dict[int, Records]
    kept: dict[int, Records]
    received: dict[int, Records]

    def counts(self, demand: int) -> VisitCounts:
        hits, kept, received = self.hits[demand], self.kept[demand], self.received[demand]
        return VisitCounts(demand=demand, hits=hits, moves=kept, received=received)


class Partition:
    """With `previous`, it goes on with that one's learner, as of the window that `setup` names."""

    def __init__(
        self, setup: Setup, visits: list[Visit], capacity: float, previous: "Partition | None"
    ) -> None:
        self._setup, self.visits = setup, visits
        self.prompt = [visit for visit in visits if not visit.late]
        self._sources: dict[str | None, int] = previous._sources if previous else {None: 0}
        for visit in visits:
            self._sources.setdefault(visit.inner, len(self._sources))
        outers = sorted({visit.outer for visit in visits if visit.outer})
        self._outers = {name: number for number, name in enumerate(outers)}

        Core.load()
        # A cache without room hands nothing off: its copies are gone.
        core = previous._journal.before(setup.window) if previous and setup.capacity else Core()
        core.configure(
            Settings(
                capacity,
                setup.in_bytes,
                setup.utility,
                setup.discount,
                hands_off=setup.policy == "mcdp",
                beyond=max((visit.beyond for visit in visits), default=0),
                steady_rates=not setup.traced,
            )
        )
        core.set_routes(
            {_route(x): (x.link_price, self._outers.get(x.outer or "", -1)) for x in visits}
        )
        # Only a neighbour on a broker can be lost in the middle of a window.
        self._journal: Journal = Journal(core, rewinds=setup.timeout < math.inf)
        self.core = core
        # What the next window starts with, and what waits for the next round, by window and demand.
        self._due: list[Records] = [_shrink()]
        self._deferred: defaultdict[int, dict[int, Records]] = defaultdict(dict)

    @property
    def pace(self) -> float:
        return float(self.core.state["pace"]) or 1.0

    @property
    def cache_price(self) -> float:
        return self.core.cache_price(self.pace)

    def resize(self, capacity: float) -> None:
        self._journal.resize(capacity)
        self._due.insert(0, _shrink())

    def take(self, command: Serve, arrived: Mapping[int, Records]) -> Window:
        """Learn from and answer the events of the prompt visits, which are by demand."""
        self._journal.begin(command.window)
        due = streams.joined(self._due)
        due["position"], self._due = -1, []
        streams.postpone(due, command.start)
        own = [arrived[visit.demand] for visit in self.prompt]
        events = streams.in_order(self._labelled(due, self.prompt, own))

        before = self.core.state["held"], self.core.state["used"]
        expiring = self.core.expiring() if len(self.prompt) < len(self.visits) else None
        answers, out = self._journal.apply(events)
        if expiring is not None:
            self._holdings = streams.Holdings(self.core.copies()["key"], events, answers, out)
            self._expiries = streams.Expiries(expiring, events, answers)
        flags = answers["flags"].astype(np.uint8)
        hits, kept, received = (
            self._keys(events, flags & flag != 0)
            for flag in (records.SERVED, records.ADMITTED, records.WANTED)
        )
        onward = self.by_demand(out["route"], out)
        return Window(command.window, before, events, answers, onward, hits, kept, received)

    def answer_late(self, window: Window, visit: Visit, arrived: Records) -> None:
        """Add a late visit's hits and its misses to the window, and keep its events for later."""
        events = self._labelled(arrived[:0], [visit], [arrived])
        asks = events["action"] == records.REQUEST
        hit = asks & self._holdings.had(events) & ~self._expiries.had_passed(events)
        missed = streams.passed_on(events.compress(asks & ~hit))
        events["action"][asks] = np.where(hit[asks], records.HIT, records.FETCHED)
        # Counts that went round a circle would come back as news, and grow with every lap.
        events["hint"] = hints.without_counts(events["hint"], asks)
        self._deferred[window.number][visit.demand] = events
        window.hits[visit.demand] = events["key"][hit]
        onward = streams.joined([missed, window.onward[visit.demand]])
        window.onward[visit.demand] = streams.in_order(onward)

    def begin_round(self) -> None:
        """The late visits' events fall due."""
        # In the order of their requests, whichever visit came first and however windows were cut.
        for _, window in sorted(self._deferred.items()):
            self._due.append(streams.in_order(streams.joined(window[d] for d in sorted(window))))
        self._deferred.clear()

    def take_prices(self, outer: str, prices: FloatArray) -> None:
        self._journal.take_prices(self._outers[outer], prices)

    def by_demand(self, route: Records, values: Records) -> dict[int, Records]:
        parts = streams.by_route(route, [_route(visit) for visit in self.visits], values)
        return {visit.demand: part for visit, part in zip(self.visits, parts, strict=True)}

    def estimate(self) -> float:
        """The utility of the present copies at their learnt rates, spread over the demands."""
        copies, visits = self.core.copies(_SAMPLE), len(self.visits)
        if not (len(copies) and visits):
            return 0.0
        utility = self._setup.utility
        rate = copies["rate"] * self.pace / visits
        worth = copies["size"] if utility.per == "byte" else 1.0
        values = SlotUtility(utility, rate, copies["weight"], worth).value(np.ones(1))
        return float(values.mean() * visits * self.core.state["held"])

    def _labelled(self, head: Records, visits: list[Visit], arrived: list[Records]) -> Records:
        """`head`, and then each visit's events with its route, its source and any worth."""
        events, lengths = streams.joined([head, *arrived]), [len(each) for each in arrived]
        events["route"][len(head) :] = np.repeat([_route(visit) for visit in visits], lengths)
        events["source"][len(head) :] = np.repeat([self._sources[x.inner] for x in visits], lengths)
        if worths := [
            max(x.hop_cost, records.LEAST_WORTH) for x in visits if x.hop_cost is not None
        ]:
            events["worth"][len(head) :] = np.repeat(worths, lengths)
        return events

    def _keys(self, events: Records, chosen: BoolArray) -> dict[int, Records]:
        own = np.flatnonzero(chosen)
        return self.by_demand(events["route"][own], events["key"][own])


def _route(visit: Visit) -> int:
    return visit.demand + 1


def _shrink() -> Records:
    events = np.zeros(1, EVENT)
    events["action"] = records.SHRINK
    return events
