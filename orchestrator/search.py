"""Says when each phase of the price rounds ends. It adds up reports, and computes no price or h."""

import math
from collections.abc import Callable, Mapping
from itertools import cycle, islice, repeat
from typing import NamedTuple

import numpy as np

from orchestrator.fleet import Fleet
from orchestrator.network import Network
from orchestrator.objective import objective
from orchestrator.workload import batches
from ttlnet.messages import (
    Arrivals,
    Done,
    Iterate,
    Phase,
    Progress,
    SetTimers,
    Settle,
    Start,
    TimersSet,
)
from ttlnet.method import Method

# A plan this close to the ceiling, relative to its utility, is called optimal.
OPTIMAL = 1e-5
# Distant caches add little utility, so their plans only sharpen well past that.
_SHARP = 1e-7
_STILL = 1e-3
_SHARPENING_ROUNDS = 50
# With this many slots, a few misplaced ones are not worth the rounds, if every cache is steady.
_MANY_SLOTS = 3_000
# A gap this small cannot hide a local optimum worth looking for.
_NEAR = 5e-4
_CLIMB_ROUNDS = 100
# Rounds between reports. Within a block the agents are paced by their neighbours alone.
_BLOCK = 5
_PAPER_BLOCK = 50
_DUAL_GAP = 1e-4
# Penalties let the constraints be broken a little, so that method never gets much closer.
_PRIMAL_GAP = 1e-3
_RESTARTS: tuple[Start, ...] = ("nudge", "flip", "tilt", "flip", "scatter", "tilt")
_TILTED_ROUNDS = {"tilt": 10, "nudge": 40}
_FLOORS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 0.0)
_TIMER_LOSS = 5e-4


class Round(NamedTuple):
    """One row of convergence.csv."""

    round: int
    utility: float
    best_utility: float
    ceiling: float
    residual: float
    phase: str
    at: int = 0


class NeedsMore(Exception):
    """At these prices, contents that were left out would be worth caching."""

    def __init__(self, prices: dict[str, float]) -> None:
        self.prices = prices


class _OutOfRounds(Exception):
    pass


class Search:
    def __init__(
        self,
        network: Network,
        fleet: Fleet,
        method: Method,
        max_rounds: int,
        on_rounds: Callable[[list[Round]], None],
    ) -> None:
        self.method = method
        self.history: list[Round] = []
        self.converged = False
        # Those spent on shorter lists of contents.
        self.earlier_rounds = 0
        self.utility, self.ceiling = -math.inf, math.inf
        self.timer_floor, self.timer_utility = 0.0, -math.inf
        self._fleet, self._max_rounds, self._on_rounds = fleet, max_rounds, on_rounds
        self.network = network
        # A demand whose caches are all down has no agent to report its cost.
        orphans = [demand for demand in network.flows if not network.live_path(demand)]
        self._base = objective(
            network,
            {d: np.zeros((len(network.path(d)), len(network.flows[d].rate))) for d in orphans},
        )
        self._relaxed_utility = -math.inf
        slots = sum(len(f.rate) * len(network.path(d)) for d, f in network.flows.items())
        self._large = slots > _MANY_SLOTS
        self._stake = 0.0
        # The most that any cache's own utility changed in the last block, relative to itself.
        self._drift = math.inf
        # The ceiling if the shortlisted contents were all there is.
        self._listed_ceiling = math.inf
        self._prices: dict[str, float] = {}
        self._keep: int | None = None

    @property
    def gap(self) -> float:
        """How far the best plan is below the ceiling, relative to its utility."""
        return self._relative(self.ceiling - self.utility)

    async def run(self, restarts: int) -> None:
        """Leave the agents holding the best plan found, and its timers."""
        try:
            if self.method.name != "proximal":
                await self._follow_the_paper()
            else:
                await self._relax()
                if self.gap > OPTIMAL:
                    await self._localise(restarts)
        except _OutOfRounds:
            pass
        # The paper's methods can pass through the optimum without stopping there.
        self.converged |= self.gap <= OPTIMAL and self.method.name == "proximal"
        await self._fleet.ask(Settle(keep=self._keep, converged=self.converged), Done)
        await self._set_timers()

    async def _set_timers(self) -> None:
        """Take the largest floor that costs little, since it mixes fastest."""
        for floor in _FLOORS:
            reports = await self._fleet.ask(SetTimers(floor=floor), TimersSet)
            kept = self.network.by_demand({c: each.hit_probability for c, each in reports.items()})
            self.timer_floor, self.timer_utility = floor, objective(self.network, kept)
            loss = self._relative(self.utility - self.timer_utility)
            if loss <= _TIMER_LOSS and all(each.fits for each in reports.values()):
                return

    async def _follow_the_paper(self) -> None:
        """Until a whole block of rounds is near the ceiling, and for Algorithm 1 also still."""
        primal = self.method.name == "paper-primal"
        requests = batches(self.network, self.method.batch, _PAPER_BLOCK) if primal else repeat({})
        while not self.converged:
            await self._block("relaxed", "continue", self.method.name, _PAPER_BLOCK, next(requests))
            recent = self.history[-_PAPER_BLOCK:]
            gap = self._relative(self.ceiling - min(row.utility for row in recent))
            still = max(row.residual for row in recent) <= _STILL
            self.converged = gap <= _PRIMAL_GAP if primal else gap <= _DUAL_GAP and still

    async def _relax(self) -> None:
        """Solve the convex problem, whose dual is the ceiling."""
        sharpened = 0
        while sharpened < _SHARPENING_ROUNDS:
            await self._block("relaxed", "continue", "relaxed")
            relaxed_gap = self._relative(self.ceiling - self._relaxed_utility)
            listed_gap = self._relative(self._listed_ceiling - self._relaxed_utility)
            if (
                listed_gap <= OPTIMAL
                and relaxed_gap > 2 * listed_gap + _SHARP
                and self._has_rounds()
            ):
                await self._fleet.ask(Settle(keep=_BLOCK - 1, converged=False), Done)
                raise NeedsMore(self._prices)
            if self._large and relaxed_gap <= OPTIMAL and self._drift <= _STILL:
                return
            nearly_there = _SHARP < self.gap <= OPTIMAL
            if relaxed_gap <= _SHARP and self.history[-1].residual <= _STILL and not nearly_there:
                return
            sharpened += _BLOCK * (relaxed_gap <= OPTIMAL)

    def _has_rounds(self) -> bool:
        return len(self.history) < self._max_rounds

    async def _localise(self, restarts: int) -> None:
        """Climb under the true occupancy, from the best plan and then from disturbed copies."""
        self.converged = await self._climb("best", "true")
        if self._large and self.gap <= OPTIMAL:
            return
        for start in islice(cycle(_RESTARTS), restarts):
            # Leave rounds to finish on the best plan.
            if self.gap <= _NEAR or self._max_rounds - len(self.history) < 3 * _CLIMB_ROUNDS:
                break
            for _ in range(_TILTED_ROUNDS.get(start, 0) // _BLOCK):
                await self._block("relaxed", start, "restart")
                start = "continue"
            await self._climb(start, "restart")
        await self._block("true", "best", "final")
        began = len(self.history)
        while not (
            self._settled(2 * _BLOCK, OPTIMAL / 10)
            or self._hovers(began)
            or (self._large and self.gap <= OPTIMAL)
        ):
            await self._block("true", "continue", "final")
        self.converged = True

    async def _climb(self, start: Start, label: str) -> bool:
        for _ in range(_CLIMB_ROUNDS // _BLOCK):
            await self._block("true", start, label)
            start = "continue"
            if self._settled(_BLOCK, OPTIMAL):
                return True
            recent = [row.utility for row in self.history[-_BLOCK:]]
            if max(recent) + 10 * (max(recent) - min(recent)) < self.utility:
                break
        return False

    def _hovers(self, since: int) -> bool:
        """Whether the rounds keep to a narrow band without finding anything better."""
        if len(self.history) - since < _CLIMB_ROUNDS or not self._settled(_CLIMB_ROUNDS // 2, 1e-3):
            return False
        return self._relative(self.utility - self.history[-_CLIMB_ROUNDS].best_utility) <= OPTIMAL

    def _settled(self, rounds: int, tolerance: float) -> bool:
        recent = [row.utility for row in self.history[-rounds:]]
        return self._relative(max(recent) - min(recent)) <= tolerance

    async def _block(
        self,
        phase: Phase,
        start: Start,
        label: str,
        rounds: int = _BLOCK,
        arrivals: Mapping[str, list[Arrivals]] = {},
    ) -> None:
        rounds = min(rounds, self._max_rounds - len(self.history))
        if not rounds:
            raise _OutOfRounds
        commands = {
            cache: Iterate(
                rounds=rounds,
                phase=phase,
                start=start,
                keep=self._keep,
                arrivals=arrivals.get(cache, []),
            )
            for cache in self._fleet.caches
        }
        reports = await self._fleet.ask(commands, Progress)
        self._keep = None
        ends = [
            (r.rounds[0].relaxed_utility, r.rounds[-1].relaxed_utility) for r in reports.values()
        ]
        self._drift = max((abs(a / b - 1) for a, b in ends if b), default=0.0)
        for index in range(rounds):
            terms = [report.rounds[index] for report in reports.values()]
            utility = self._base + sum(term.utility for term in terms)
            # Of plans that differ by rounding alone, the later has the steadier prices.
            if utility >= self.utility - 1e-13 * abs(self.utility):
                self.utility, self._keep = utility, index
                self._stake = sum(term.stake for term in terms)
            listed = self._base + sum(term.ceiling for term in terms)
            self.ceiling = min(self.ceiling, listed + sum(term.left_out for term in terms))
            if listed < self._listed_ceiling:
                self._listed_ceiling = listed
                self._prices = {c: r.rounds[index].cache_price for c, r in reports.items()}
            relaxed_utility = self._base + sum(term.relaxed_utility for term in terms)
            self._relaxed_utility = max(self._relaxed_utility, relaxed_utility)
            residual = max((term.residual for term in terms), default=0.0)
            number = len(self.history) + 1
            self.history.append(Round(number, utility, self.utility, self.ceiling, residual, label))
        self._on_rounds(self.history[-rounds:])

    def _relative(self, difference: float) -> float:
        # Logarithms can sum to nothing, however much is at stake.
        scale = max(abs(self.utility), 1e-3 * self._stake)
        if not math.isfinite(scale):
            return math.inf
        return difference / scale if scale else math.inf if difference > 0 else 0.0
