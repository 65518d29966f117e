"""Online mode: a cache's learner serves a window of a trace, and trades prices. It loads numba.

A cache takes the events of all its paths in the order of their requests. Where paths make a circle
of caches, each would wait for the one before, so some legs are `late`. Their requests are answered
from what the cache held at that moment, and are learnt from after the next round of prices.
"""

import math
from collections import defaultdict

import numpy as np

from node_agent.replay import streams
from node_agent.replay.journal import Journal
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import BoolArray
from ttlnet.learning import hints, records
from ttlnet.learning.core import Core, Settings
from ttlnet.learning.records import EVENT, Records
from ttlnet.model.utility import SlotUtility
from ttlnet.mqtt.messages import (
    BytesHeld,
    CellPrices,
    Leg,
    LegCounts,
    Passing,
    RoundTerms,
    Serve,
    Served,
    Setup,
    Summary,
    Tracked,
)

# How many copies stand for all in the estimate of the utility.
_SAMPLE = 2048


class Online:
    """With `previous`, it goes on with that one's learner, as of the window that `setup` names."""

    def __init__(self, setup: Setup, sweeps: Sweeps, previous: "Online | None") -> None:
        self._setup, self._sweeps = setup, sweeps
        self.rounds: int = previous.rounds if previous else 0
        self._sources: dict[str | None, int] = previous._sources if previous else {None: 0}
        for leg in setup.legs:
            self._sources.setdefault(leg.inner, len(self._sources))
        outers = sorted({leg.outer for leg in setup.legs if leg.outer})
        self._outers = {name: number for number, name in enumerate(outers)}

        Core.load()
        # A cache without room hands nothing off: its copies are gone.
        core = previous._journal.before(setup.window) if previous and setup.capacity else Core()
        core.configure(
            Settings(
                setup.capacity,
                setup.in_bytes,
                setup.utility,
                setup.discount,
                hands_off=setup.policy == "mcdp",
                beyond=max((leg.beyond for leg in setup.legs), default=0),
                steady_rates=not setup.traced,
            )
        )
        core.set_routes(
            {_route(x): (x.link_price, self._outers.get(x.outer or "", -1)) for x in setup.legs}
        )
        # Only a neighbour on a broker can be lost in the middle of a window.
        self._journal: Journal = Journal(core, rewinds=setup.timeout < math.inf)
        self._core = core
        sweeps.cache_price = self.cache_price
        self._sampled_at, self._timers, self._utility = -1, dict[str, float](), 0.0
        shrink = np.zeros(1, EVENT)
        shrink["action"] = records.SHRINK
        # What the next window starts with, and what waits for the next round, by window and demand.
        self._due: list[Records] = [shrink]
        self._deferred: defaultdict[int, dict[int, Records]] = defaultdict(dict)

    @property
    def cache_price(self) -> float:
        return self._core.cache_price(self._pace)

    def timers(self) -> dict[str, float]:
        """Seconds, by a copy's count of requests."""
        return {str(count): timer for count, timer in self._core.timers(self._pace).items()}

    def serve(self, command: Serve) -> Task[Served]:
        self._journal.begin(command.window)
        entering = {each.demand: streams.from_users(each) for each in command.entering}
        prompt = [leg for leg in self._setup.legs if not leg.late]
        parcels: dict[int, Passing] = yield from self._sweeps.gather(prompt)
        due = streams.joined(self._due)
        due["position"], self._due = -1, []
        streams.postpone(due, command.start)
        arrived = [parcels[x.demand].events if x.inner else entering[x.demand] for x in prompt]
        events = streams.in_order(self._labelled(due, prompt, arrived))

        before = self._core.state["held"], self._core.state["used"]
        legs = self._setup.legs
        expiring = self._core.expiring() if len(prompt) < len(legs) else None
        answers, out = self._journal.apply(events)
        routes = [_route(leg) for leg in legs]
        onward = dict(zip(routes, streams.by_route(out["route"], routes, out), strict=True))
        flags = answers["flags"].astype(np.uint8)
        hits, kept, received = (
            dict(zip(routes, _keys(events, flags & flag != 0, routes), strict=True))
            for flag in (records.SERVED, records.ADMITTED, records.WANTED)
        )
        self._sweeps.send_on(prompt, lambda leg: Passing(events=onward[_route(leg)]))

        if expiring is not None:
            holdings = streams.Holdings(self._core.copies()["key"], events, answers, out)
            expiries = streams.Expiries(expiring, events, answers)

            def answer_late(leg: Leg, parcel: Passing | None) -> Passing:
                assert parcel
                route = _route(leg)
                hits[route], missed = self._defer(
                    command.window, leg, parcel.events, holdings, expiries
                )
                onward[route] = streams.in_order(streams.joined([missed, onward[route]]))
                return Passing(events=onward[route])

            yield from self._sweeps.go_on([leg for leg in legs if leg.late], answer_late)

        counts = [
            LegCounts(demand=leg.demand, hits=hits[r], moves=kept[r], received=received[r])
            for leg, r in zip(legs, routes, strict=True)
            if leg.level
        ]
        last = [onward[_route(leg)]["action"] for leg in legs if not leg.outer]
        misses = sum(np.count_nonzero(action == records.REQUEST) for action in last)
        return self._served(command, counts, int(misses), events, answers, before)

    def replan(self) -> Task[RoundTerms]:
        """One round: each cache gives its ν and μ to the nearer ones."""
        # In the order of their requests, whichever leg came first and however windows were cut.
        for _, window in sorted(self._deferred.items()):
            self._due.append(streams.in_order(streams.joined(window[d] for d in sorted(window))))
        self._deferred.clear()
        old, new = self._sweeps.cache_price, self.cache_price
        self._sweeps.cache_price, self.rounds = new, self.rounds + 1
        untold = dict.fromkeys((leg.inner for leg in self._setup.legs), self._core.prices())

        def trade(leg: Leg, outer: CellPrices | None) -> CellPrices:
            if leg.outer and outer and len(outer.flow_price):
                self._journal.take_prices(self._outers[leg.outer], outer.flow_price)
            # All the demands between two neighbours have the same μ, so one carries it.
            return CellPrices(flow_price=untold.pop(leg.inner, np.zeros(0)))

        yield from self._sweeps.inward(trade)
        # Both cost too much for every round, and change little between two fits of the rates.
        if self._sampled_at != (fitted := self._core.state["fitted_events"]):
            self._sampled_at, self._timers, self._utility = fitted, self.timers(), self._estimate()
        return RoundTerms(
            utility=self._utility,
            relaxed_utility=self._utility,
            ceiling=math.inf,
            stake=0.0,
            residual=abs(new - old) / (max(new, old) or 1),
            cache_price=new,
            occupancy=self._core.state["used"],
        )

    def summary(self) -> Summary:
        """Each copy, under the demand that last brought or asked for it."""
        copies, legs = self._core.copies(), self._setup.legs
        numbers = streams.by_route(copies["route"], [*map(_route, legs)], np.arange(len(copies)))
        return Summary(
            hit_probability=copies["chance"].clip(0, 1),
            timer=copies["timer"].clip(0, records.EDGES[-1]) / self._pace,
            cache_price=self.cache_price,
            occupancy=self._core.state["used"],
            tracked=[
                Tracked(demand=leg.demand, content=copies["key"][own], kind_of=own)
                for leg, own in zip(legs, numbers, strict=True)
            ],
        )

    @property
    def _pace(self) -> float:
        return float(self._core.state["pace"]) or 1.0

    def _labelled(self, head: Records, legs: list[Leg], arrived: list[Records]) -> Records:
        """`head`, and then each leg's events with its route and its source."""
        events, lengths = streams.joined([head, *arrived]), [len(each) for each in arrived]
        events["route"][len(head) :] = np.repeat([_route(leg) for leg in legs], lengths)
        events["source"][len(head) :] = np.repeat([self._sources[x.inner] for x in legs], lengths)
        return events

    def _defer(
        self,
        window: int,
        leg: Leg,
        arrived: Records,
        holdings: streams.Holdings,
        expiries: streams.Expiries,
    ) -> tuple[Records, Records]:
        """A late leg's hits, and its requests that go on."""
        events = self._labelled(arrived[:0], [leg], [arrived])
        asks = events["action"] == records.REQUEST
        hit = asks & holdings.had(events) & ~expiries.had_passed(events)
        missed = streams.passed_on(events.compress(asks & ~hit))
        events["action"][asks] = np.where(hit[asks], records.HIT, records.FETCHED)
        # Counts that went round a circle would come back as news, and grow with every lap.
        events["hint"] = hints.without_counts(events["hint"], asks)
        self._deferred[window][leg.demand] = events
        return events["key"][hit], missed

    def _served(
        self,
        command: Serve,
        counts: list[LegCounts],
        misses: int,
        events: Records,
        answers: Records,
        before: tuple[int, int],
    ) -> Served:
        seconds = np.diff(events["time"], prepend=command.start, append=command.end)
        held, bytes_held = np.append(before[0], answers["held"]), None
        if self._setup.in_bytes:
            used = np.append(before[1], answers["used"])
            peak = used[seconds > 0].max(initial=used[-1])
            bytes_held = BytesHeld(byte_seconds=(used * seconds).sum(), peak=peak, now=used[-1])
        return Served(
            legs=counts,
            misses=misses,
            seconds_holding=np.bincount(held, seconds).astype(np.float64),
            held=held[-1],
            bytes_held=bytes_held,
            cache_price=self.cache_price,
            timers=self._timers,
        )

    def _estimate(self) -> float:
        """The utility of the present copies at their learnt rates, spread over the demands."""
        copies, legs = self._core.copies(_SAMPLE), len(self._setup.legs)
        if not (len(copies) and legs):
            return 0.0
        utility = self._setup.utility
        rate = copies["rate"] * self._pace / legs
        worth = copies["size"] if utility.per == "byte" else 1.0
        values = SlotUtility(utility, rate, copies["weight"], worth).value(np.ones(1))
        return float(values.mean() * legs * self._core.state["held"])


def _route(leg: Leg) -> int:
    return leg.demand + 1


def _keys(events: Records, chosen: BoolArray, routes: list[int]) -> list[Records]:
    """By route, the contents of the chosen events."""
    own = np.flatnonzero(chosen)
    return streams.by_route(events["route"][own], routes, events["key"][own])
