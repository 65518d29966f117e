"""Leaves the contents that are not worth caching out of the agents' work, until prices differ.

A content's worth at a cache is Σu'(0) over its slots there, for each unit of room that it takes. It
earns a place only if that exceeds ν, so each cache is told the largest worth of what was left out,
and its total Σu'(0), for its ceiling.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from orchestrator.workload.flows import Flows
from orchestrator.workload.network import Network
from ttlnet.arrays import FloatArray
from ttlnet.model.utility import SlotUtility
from ttlnet.mqtt.messages import Reserve

# Below this many contents there is too little to gain.
_FEWEST_CONTENTS = 500
_MARGIN = 1.25


class Shortlist:
    """`network` has the chosen contents' flows alone, and `reserves` sums up the rest by cache."""

    def __init__(self, whole: Network, wanted: bool) -> None:
        self.network, self.reserves = whole, dict[str, Reserve]()
        self._whole, scenario = whole, whole.scenario
        # A fair utility's marginal is infinite at 0, so every content gets some room.
        finite = scenario.objective == "utility" and not scenario.utility.beta
        if not (wanted and finite and len(whole.catalogue) >= _FEWEST_CONTENTS):
            return
        self._chosen = np.zeros(len(whole.catalogue), np.bool_)
        self._room = whole.room_of(np.arange(len(whole.catalogue)))
        self._visits: dict[str, list[tuple[int, int]]] = defaultdict(list)
        depth: dict[str, float] = defaultdict(float)
        for demand, flows in whole.flows.items():
            self._chosen[flows.content[flows.rate.argmax()]] = True
            path = whole.path(demand)
            for hops in whole.storing(demand):
                self._visits[path[hops]].append((demand, hops))
                # What the nearer caches hold does not come here, so it has to look past that.
                reach = sum(scenario.caches[cache] for cache in path[: hops + 1])
                depth[path[hops]] = max(depth[path[hops]], reach)
        for cache, worth in self._worths():
            self._choose(worth, self._count_to_fill(worth, _MARGIN * depth[cache]) + 20)
        self._settle()

    def widen(self, prices: Mapping[str, float]) -> None:
        """Take in what is worth nearly its cache's price, at most tripling the list for each."""
        most = 2 * int(self._chosen.sum())
        for cache, worth in self._worths():
            if self.reserves[cache].best > prices[cache]:
                self._choose(worth * ~self._chosen * (_MARGIN * worth >= prices[cache]), most)
        self._settle()

    def _count_to_fill(self, worth: FloatArray, room: float) -> float:
        """How many of the worthiest contents fit in `room`."""
        if not self._whole.in_bytes:
            return room
        return float(self._room[np.argsort(-worth, kind="stable")].cumsum().searchsorted(room))

    def _worths(self) -> Iterator[tuple[str, FloatArray]]:
        scenario = self._whole.scenario
        for cache, visits in self._visits.items():
            worth = np.zeros(len(self._chosen))
            for demand, hops in visits:
                content, rate = self._whole.flows[demand]
                utility = SlotUtility(scenario.utility, rate, np.full(1, scenario.discount**hops))
                worth[content] += utility.marginal(np.zeros(1)) * self._whole.worth_of(content)
            if self._whole.hard_limit and self._whole.in_bytes:
                worth[self._room > scenario.caches[cache]] = 0
            yield cache, worth / self._room

    def _choose(self, worth: FloatArray, count: float) -> None:
        """The best `count`, and any that tie with the last."""
        rank = max(len(worth) - int(min(count, len(worth))), 0)
        self._chosen |= (worth >= np.partition(worth, rank)[rank]) & (worth > 0)

    def _settle(self) -> None:
        flows = {}
        for demand, (content, rate) in self._whole.flows.items():
            flows[demand] = Flows(content[self._chosen[content]], rate[self._chosen[content]])
        self.network = replace(self._whole, flows=flows)
        for cache, worth in self._worths():
            worth[self._chosen] = 0
            total = float((worth * self._room).sum())
            self.reserves[cache] = Reserve(best=float(worth.max()), total=total)
