"""Passing parcels along paths, from neighbour to neighbour.

An agent's work is written as generators that pause until parcels arrive, so it reads in order yet
does no I/O. All agents get the same commands, so their n-th sweeps belong together.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar, cast

from ttlnet.mqtt.messages import Batch, Leg, Outgoing, Parcel

_MOST_AHEAD = 16
T = TypeVar("T")
P = TypeVar("P", bound=Parcel)
Task = Generator[None, None, T]
# Takes a leg and the parcel that reached it (None where the sweep starts); gives the next one.
Step = Callable[[Leg, P | None], P]
# A leg's demand, and the neighbour that its parcel comes from.
_Source = tuple[int, str | None]


class _Course:
    """Where each leg's parcel comes from in one kind of sweep, and which go on in one batch.

    With `together`, parcels for one neighbour wait for those that are as far from their origins.
    That distance changes the same way along every path, so no two can wait for each other.
    """

    def __init__(self, legs: list[Leg], inward: bool, together: bool) -> None:
        self.ways: dict[_Source, tuple[Leg, str | None, int]] = {}
        self.group_sizes: list[int] = []
        groups: dict[tuple[str | None, int], int] = {}
        for leg in legs:
            source, target = (leg.outer, leg.inner) if inward else (leg.inner, leg.outer)
            alike = leg.path_length - leg.hops if together else leg.demand
            group = groups.setdefault((target, alike), len(groups))
            if group == len(self.group_sizes):
                self.group_sizes.append(0)
            self.group_sizes[group] += 1
            self.ways[leg.demand, source] = leg, target, group
        self.demands = [leg.demand for leg in legs]
        self.starts = [key for key in self.ways if key[1] is None]


class Sweeps:
    def __init__(self, legs: list[Leg]) -> None:
        self.cache_price = 0.0
        self.neighbour_prices: dict[str, float] = {}
        self.outbox: list[Outgoing] = []
        self._inward = _Course(legs, inward=True, together=True)
        self._outward = _Course(legs, inward=False, together=True)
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

    def gather(self, legs: list[Leg]) -> Task[dict[int, P]]:
        """Wait for all the parcels of these legs, in an outward sweep that has been begun."""
        arrived, parcels = self._inbox[self._count], {}
        for leg in legs:
            if leg.inner is not None:
                while (leg.demand, leg.inner) not in arrived:
                    yield
                parcels[leg.demand] = cast(P, arrived.pop((leg.demand, leg.inner)))
        return parcels

    def send_on(self, legs: list[Leg], parcels: Sequence[Parcel]) -> None:
        """Pass the present sweep on from the legs that were gathered."""
        outgoing: defaultdict[str, list[tuple[int, Parcel]]] = defaultdict(list)
        for leg, parcel in zip(legs, parcels, strict=True):
            if leg.outer:
                outgoing[leg.outer].append((leg.demand, parcel))
        self._send(outgoing)

    def go_on(self, legs: list[Leg], step: Step[P]) -> Task[dict[int, P]]:
        """Take these legs through the present outward sweep, each as its parcel comes."""
        # A cache that gathers waits for parcels of any distance, so none may be held back.
        return self._relay(step, _Course(legs, inward=False, together=False))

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
        # In the legs' order, not the order of arrival, so that sums round the same way.
        made = cast("dict[int, P]", dict.fromkeys(course.demands))
        arrived = self._inbox[self._count]
        arrived.update(dict.fromkeys(course.starts))
        while True:
            outgoing: dict[str, list[tuple[int, Parcel]]] = {}
            for (demand, sender), parcel in arrived.items():
                # A parcel that came twice finds no leg waiting.
                if way := waiting.pop((demand, sender), None):
                    leg, target, group = way
                    made[demand] = step(leg, cast("P | None", parcel))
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
