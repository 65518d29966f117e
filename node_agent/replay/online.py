"""Online mode: a cache's learner serves a window of a trace, and trades prices. It loads numba.

Each member of a pool passes requests to every other, so with one learner each would have to wait
for the others' window. So a member has two partitions. That for its siblings' contents goes first,
and that for its own then has all their misses. Prices move room between the two.
"""

import math

import numpy as np

from node_agent.replay import streams
from node_agent.replay.partition import Partition, Window
from node_agent.replay.sibling_share import FIRST_SHARE, next_share
from node_agent.sweeps import Sweeps, Task
from ttlnet.learning import records
from ttlnet.learning.records import Records
from ttlnet.mqtt.messages import (
    BytesHeld,
    CellPrices,
    Passing,
    RoundTerms,
    Serve,
    Served,
    Setup,
    Summary,
    Tracked,
    Visit,
)


class Online:
    """With `previous`, it goes on with that one's copies, as of the window that `setup` names."""

    def __init__(self, setup: Setup, sweeps: Sweeps, previous: "Online | None") -> None:
        self._setup, self._sweeps = setup, sweeps
        self.rounds: int = previous.rounds if previous else 0
        for_siblings = [visit for visit in setup.visits if visit.hop_cost is not None]
        # The share of the capacity for siblings' contents; 0 if a copy of one would save nothing.
        self._share = 0.0
        if any(visit.hop_cost for visit in for_siblings):
            self._share = (previous._share if previous else 0) or FIRST_SHARE

        own = [visit for visit in setup.visits if visit.hop_cost is None]
        room = setup.capacity - self._siblings_room
        self._own: Partition = Partition(setup, own, room, previous._own if previous else None)
        self._siblings: Partition | None = None
        self._partitions = [self._own]
        if for_siblings:
            earlier = previous._siblings if previous else None
            self._siblings = Partition(setup, for_siblings, self._siblings_room, earlier)
            self._partitions.append(self._siblings)
        self._partitions.sort(key=lambda each: each.visits[0].turn if each.visits else 0)
        self._partition_of = {
            visit.demand: each for each in self._partitions for visit in each.visits
        }
        sweeps.cache_price = self.cache_price
        self._sampled_at, self._timers, self._utility = -1, dict[str, float](), 0.0

    @property
    def cache_price(self) -> float:
        return self._own.cache_price

    def timers(self) -> dict[str, float]:
        """Seconds, by a copy's count of requests."""
        timers = self._own.core.timers(self._own.pace)
        return {str(count): timer for count, timer in timers.items()}

    def serve(self, command: Serve) -> Task[Served]:
        arrived = {each.demand: streams.from_users(each) for each in command.entering}
        windows: dict[Partition, Window] = {}
        self._sweeps.begin()
        for partition in self._partitions:
            parcels: dict[int, Passing] = yield from self._sweeps.gather(partition.prompt)
            arrived |= {demand: parcel.events for demand, parcel in parcels.items()}
            window = windows[partition] = partition.take(command, arrived)
            onward = [Passing(events=window.onward[visit.demand]) for visit in partition.prompt]
            self._sweeps.send_on(partition.prompt, onward)

        def answer_late(visit: Visit, parcel: Passing | None) -> Passing:
            assert parcel
            partition = self._partition_of[visit.demand]
            partition.answer_late(windows[partition], visit, parcel.events)
            return Passing(events=windows[partition].onward[visit.demand])

        if late := [visit for visit in self._setup.visits if visit.late]:
            yield from self._sweeps.go_on(late, answer_late)
        return self._served(command, windows)

    def replan(self) -> Task[RoundTerms]:
        """One round: each cache gives its ν and μ to the nearer ones."""
        untold = {}
        for partition in self._partitions:
            partition.begin_round()
            prices = partition.core.prices()
            untold[partition] = dict.fromkeys((visit.inner for visit in partition.visits), prices)
        if self._siblings and self._share:
            self._share = next_share(self._share, self._siblings, self._own)
            self._siblings.resize(self._siblings_room)
            self._own.resize(self._setup.capacity - self._siblings_room)
        old, new = self._sweeps.cache_price, self.cache_price
        self._sweeps.cache_price, self.rounds = new, self.rounds + 1

        def trade(visit: Visit, outer: CellPrices | None) -> CellPrices:
            partition = self._partition_of[visit.demand]
            if visit.outer and outer and len(outer.flow_price):
                partition.take_prices(visit.outer, outer.flow_price)
            # All the demands between two neighbours have the same μ, so one carries it.
            return CellPrices(flow_price=untold[partition].pop(visit.inner, np.zeros(0)))

        yield from self._sweeps.inward(trade)
        # Both cost too much for every round, and change little between two fits of the rates.
        if self._sampled_at != (fitted := self._total("fitted_events")):
            self._sampled_at, self._timers = fitted, self.timers()
            self._utility = sum(partition.estimate() for partition in self._partitions)
        return RoundTerms(
            utility=self._utility,
            relaxed_utility=self._utility,
            ceiling=math.inf,
            stake=0.0,
            residual=abs(new - old) / (max(new, old) or 1),
            cache_price=new,
            occupancy=self._total("used"),
        )

    def summary(self) -> Summary:
        """Each copy, under the demand that last brought or asked for it."""
        chances, timers, tracked, first = [], [], [], 0
        for partition in self._partitions:
            copies = partition.core.copies()
            chances.append(copies["chance"].clip(0, 1))
            timers.append(copies["timer"].clip(0, records.EDGES[-1]) / partition.pace)
            for demand, own in partition.by_demand(copies["route"], np.arange(len(copies))).items():
                tracked.append(
                    Tracked(demand=demand, content=copies["key"][own], kind_of=first + own)
                )
            first += len(copies)
        return Summary(
            hit_probability=np.concatenate(chances),
            timer=np.concatenate(timers),
            cache_price=self.cache_price,
            occupancy=self._total("used"),
            tracked=tracked,
        )

    @property
    def _siblings_room(self) -> int:
        capacity = self._setup.capacity
        return min(round(self._share * capacity), int(capacity))

    def _total(self, name: str) -> int:
        return sum(int(partition.core.state[name]) for partition in self._partitions)

    def _served(self, command: Serve, windows: dict[Partition, Window]) -> Served:
        counts, misses = [], 0
        for visit in self._setup.visits:
            window = windows[self._partition_of[visit.demand]]
            if visit.level:
                counts.append(window.counts(visit.demand))
            if not visit.outer:
                misses += int((window.onward[visit.demand]["action"] == records.REQUEST).sum())
        time, held, used = _occupancy(list(windows.values()))
        seconds, bytes_held = np.diff(time, prepend=command.start, append=command.end), None
        if self._setup.in_bytes:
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


def _occupancy(windows: list[Window]) -> tuple[Records, Records, Records]:
    """The time of each event; and the copies and the room in use, at first and after each."""
    held = [np.append(each.before[0], each.answers["held"]) for each in windows]
    used = [np.append(each.before[1], each.answers["used"]) for each in windows]
    if len(windows) == 1:
        return windows[0].events["time"], held[0], used[0]
    time = np.concatenate([each.events["time"] for each in windows])
    order = np.argsort(time, kind="stable")

    def summed(levels: list[Records]) -> Records:
        changes = np.concatenate([np.diff(each) for each in levels])[order]
        return np.append(sum(each[0] for each in levels), changes).cumsum()

    return time[order], summed(held), summed(used)
