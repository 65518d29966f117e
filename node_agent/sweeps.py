"""Passing parcels along paths, from neighbour to neighbour.

An agent's work is written as generators that pause until parcels arrive, so it reads in order yet
does no I/O. All agents get the same commands, so their n-th sweeps belong together.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar, cast

from ttlnet.mqtt.messages import Batch, Outgoing, Parcel, Visit

_MOST_AHEAD = 16
T = TypeVar("T")
P = TypeVar("P", bound=Parcel)
Task = Generator[None, None, T]
# Takes a visit and the parcel that reached it (None where the sweep starts); gives the next one.
Step = Callable[[Visit, P | None], P]
# A visit's demand, and the neighbour that its parcel comes from.
_Source = tuple[int, str | None]


class _Course:
    """Where each visit's parcel comes from in one kind of sweep, and which go on in one batch.

    With `together`, parcels for one neighbour wait for those that are as far from their origins.
    That distance changes the same way along every path, so no two can wait for each other.
    """

    def __init__(self, visits: list[Visit], inward: bool, together: bool) -> None:
        self.ways: dict[_Source, tuple[Visit, str | None, int]] = {}
        self.group_sizes: list[int] = []
        groups: dict[tuple[str | None, int], int] = {}
        for visit in visits:
            source, target = (visit.outer, visit.inner) if inward else (visit.inner, visit.outer)
            alike = visit.path_length - visit.hops if together else visit.demand
            group = groups.setdefault((target, alike), len(groups))
            if group == len(self.group_sizes):
                self.group_sizes.append(0)
            self.group_sizes[group] += 1
            self.ways[visit.demand, source] = visit, target, group
        self.demands = [visit.demand for visit in visits]
        self.starts = [key for key in self.ways if key[1] is None]


class Sweeps:
    def __init__(self, visits: list[Visit]) -> None:
        self.cache_price = 0.0
        self.neighbour_prices: dict[str, float] = {}
        self.outbox: list[Outgoing] = []
        self._inward = _Course(visits, inward=True, together=True)
        self._outward = _Course(visits, inward=False, together=True)
        self._count = 0
        # By sweep.
        self._inbox: defaultdict[int, dict[_Source, Parcel | None]] = defaultdict(dict)

    def deliver(self, sender: str, batch: Batch) -> None:
        # A neighbour can only run a few sweeps ahead, so this bounds what is kept.
        if not 0 <= batch.sweep - self._count <= _MOST_AHEAD:
            return
        self.neighbour_prices[sender] = batch.cache_price
        arrived = self._inbox[batch.sweep]
        for demand, parcel in batch.parcels:
            arrived[demand, sender] = parcel

    def inward(self, step: Step[P]) -> Task[dict[int, P]]:
        """Sweep every path toward its edge. Gives this cache's parcels, by demand."""
        self.begin()
        return self._relay(step, self._inward)

    def outward(self, step: Step[P]) -> Task[dict[int, P]]:
        """Sweep every path from its edge. Gives this cache's parcels, by demand."""
        self.begin()
        return self._relay(step, self._outward)

    def gather(self, visits: list[Visit]) -> Task[dict[int, P]]:
        """Wait for all the parcels of these visits, in an outward sweep that has been begun."""
        arrived, parcels = self._inbox[self._count], {}
        for visit in visits:
            if visit.inner is not None:
                while (visit.demand, visit.inner) not in arrived:
                    yield
                parcels[visit.demand] = cast(P, arrived.pop((visit.demand, visit.inner)))
        return parcels

    def send_on(self, visits: list[Visit], parcels: Sequence[Parcel]) -> None:
        """Pass the present sweep on from the visits that were gathered."""
        outgoing: defaultdict[str, list[tuple[int, Parcel]]] = defaultdict(list)
        for visit, parcel in zip(visits, parcels, strict=True):
            if visit.outer:
                outgoing[visit.outer].append((visit.demand, parcel))
        self._send(outgoing)

    def go_on(self, visits: list[Visit], step: Step[P]) -> Task[dict[int, P]]:
        """Take these visits through the present outward sweep, each as its parcel comes."""
        # A cache that gathers waits for parcels of any distance, so none may be held back.
        return self._relay(step, _Course(visits, inward=False, together=False))

    def begin(self) -> None:
        self._inbox.pop(self._count, None)
        self._count += 1

    def _send(self, outgoing: dict[str, list[tuple[int, Parcel]]]) -> None:
        for target, parcels in outgoing.items():
            batch = Batch(sweep=self._count, cache_price=self.cache_price, parcels=parcels)
            self.outbox.append((target, batch))

    def _relay(self, step: Step[P], course: _Course) -> Task[dict[int, P]]:
        waiting, sizes = course.ways.copy(), course.group_sizes
        held: list[list[tuple[int, Parcel]]] = [[] for _ in sizes]
        # In the visits' order, not the order of arrival, so that sums round the same way.
        made = cast("dict[int, P]", dict.fromkeys(course.demands))
        arrived = self._inbox[self._count]
        arrived.update(dict.fromkeys(course.starts))
        while True:
            outgoing: dict[str, list[tuple[int, Parcel]]] = {}
            for (demand, sender), parcel in arrived.items():
                # A parcel that came twice finds no visit waiting.
                if way := waiting.pop((demand, sender), None):
                    visit, target, group = way
                    made[demand] = step(visit, cast("P | None", parcel))
                    if target is not None:
                        held[group].append((demand, made[demand]))
                        if len(held[group]) == sizes[group]:
                            outgoing.setdefault(target, []).extend(held[group])
                            held[group].clear()
            arrived.clear()
            self._send(outgoing)
            if not waiting:
                return made
            yield
