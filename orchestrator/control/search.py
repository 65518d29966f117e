"""Says when each phase of the price rounds ends. See docs/background/algorithm.md."""

import math
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from itertools import cycle, islice, repeat

from orchestrator.control.convergence import OPTIMAL, Convergence
from orchestrator.control.fleet import Fleet
from orchestrator.control.inputs import Planning
from orchestrator.control.shortlist import Shortlist
from orchestrator.results.objective import objective
from orchestrator.results.result import Round
from orchestrator.workload.network import Network
from orchestrator.workload.requests import batches
from ttlnet.mqtt.messages import (
    Arrivals,
    Done,
    Iterate,
    Phase,
    Progress,
    Reserve,
    SetTimers,
    Settle,
    Start,
    TimersSet,
)

# Distant caches add little utility, so their plans only sharpen well past being optimal.
_SHARP = 1e-7
_STILL = 1e-3
_SHARPENING_ROUNDS = 50
# From here on, a convex problem is not pursued once sharing makes up most of the gap.
_SLOW_ROUNDS = 500
# With this many slots, a few misplaced ones are not worth the rounds.
_MANY_SLOTS = 3_000
# A round takes time for each cache of each path. With this many, a wider gap has to do.
_MANY_LEGS = 3_000
_WIDE_GAP = 1e-4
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


class _OutOfRounds(Exception):
    pass


class Search:
    """`begin` sets the agents up with a list of contents, and `on_rounds` hears of each block."""

    def __init__(
        self,
        network: Network,
        fleet: Fleet,
        planning: Planning,
        begin: Callable[[Network, Mapping[str, Reserve]], Awaitable[None]],
        on_rounds: Callable[[list[Round]], None],
    ) -> None:
        self.converged, self.rounds = False, 0
        self.timer_floor, self.timer_utility = 0.0, -math.inf
        self._fleet, self._planning = fleet, planning
        self._begin, self._on_rounds = begin, on_rounds
        self._proximal = planning.method.name == "proximal"
        self._shortlist = Shortlist(network, self._proximal)

    @property
    def network(self) -> Network:
        """With the flows that the agents were told of."""
        return self._shortlist.network

    async def run(self) -> None:
        """Leave the agents holding the best plan found, and its timers."""
        await self._set_up_agents()
        with suppress(_OutOfRounds):
            if not self._proximal:
                await self._run_paper_method()
            else:
                await self._relax()
                if self.convergence.gap > self._enough:
                    await self._localise()
        # The paper's methods can pass through the optimum without stopping there.
        self.converged |= self.convergence.gap <= self._enough and self._proximal
        await self._fleet.ask(Settle(keep=self.convergence.keep, converged=self.converged), Done)
        await self._set_timers()

    async def _set_up_agents(self) -> None:
        network = self.network
        await self._begin(network, self._shortlist.reserves)
        self.convergence = Convergence(network)
        slots = sum(len(f.rate) * len(network.path(d)) for d, f in network.flows.items())
        self._large = slots > _MANY_SLOTS
        self._slow = sum(len(network.path(demand)) for demand in network.flows) > _MANY_LEGS
        self._enough = _WIDE_GAP if self._slow else OPTIMAL

    async def _set_timers(self) -> None:
        """Take the largest floor that costs little, since it mixes fastest."""
        promising = math.inf
        for floor in _FLOORS:
            if floor > promising:
                continue
            reports = await self._fleet.ask(SetTimers(floor=floor), TimersSet)
            kept = self.network.by_demand({c: each.hit_probability for c, each in reports.items()})
            self.timer_floor, self.timer_utility = floor, objective(self.network, kept)
            loss = self.convergence.relative(self.convergence.utility - self.timer_utility)
            if loss <= _TIMER_LOSS and all(each.fits for each in reports.values()):
                return
            if self._slow and loss > _TIMER_LOSS:
                # A try takes as long as several rounds, and the loss falls a little more slowly
                # than the floor.
                promising = floor * max((_TIMER_LOSS / loss) ** 1.1, 0.02)

    async def _run_paper_method(self) -> None:
        """Until a whole block of rounds is near the ceiling, and for Algorithm 1 also still."""
        method, convergence = self._planning.method, self.convergence
        primal = method.name == "paper-primal"
        requests = batches(self.network, method.batch, _PAPER_BLOCK) if primal else repeat({})
        while not self.converged:
            await self._block("relaxed", "continue", method.name, _PAPER_BLOCK, next(requests))
            recent = convergence.history[-_PAPER_BLOCK:]
            gap = convergence.relative(convergence.ceiling - min(row.utility for row in recent))
            still = max(row.residual for row in recent) <= _STILL
            self.converged = gap <= _PRIMAL_GAP if primal else gap <= _DUAL_GAP and still

    async def _relax(self) -> None:
        """Solve the convex problem, whose dual is the ceiling."""
        sharpened = 0
        while sharpened < _SHARPENING_ROUNDS:
            await self._block("relaxed", "continue", "relaxed")
            convergence = self.convergence
            gap = convergence.relative(convergence.ceiling - convergence.relaxed_utility)
            listed_gap = convergence.relative(
                convergence.listed_ceiling - convergence.relaxed_utility
            )
            if listed_gap <= self._enough and gap > 2 * listed_gap + _SHARP and self._rounds_left():
                # At these prices, contents that were left out would be worth caching.
                await self._fleet.ask(Settle(keep=_BLOCK - 1, converged=False), Done)
                self._shortlist.widen(convergence.prices)
                await self._set_up_agents()
                sharpened = 0
                continue
            still = self._slow or (self._large and convergence.drift <= _STILL)
            steady = still and gap <= self._enough
            sharp = gap <= _SHARP and convergence.history[-1].residual <= _STILL
            long_enough = self._slow or len(convergence.history) >= _SLOW_ROUNDS
            sharing_dominates = long_enough and 10 * gap < convergence.gap
            if steady or sharing_dominates or (sharp and not _SHARP < convergence.gap <= OPTIMAL):
                return
            sharpened += _BLOCK * (gap <= OPTIMAL)

    async def _localise(self) -> None:
        """Climb under the true occupancy, from the best plan and then from disturbed copies."""
        self.converged = await self._climb("best", "true")
        if self._good_enough():
            return
        for start in islice(cycle(_RESTARTS), self._planning.restarts):
            # Leave rounds to finish on the best plan.
            if self.convergence.gap <= _NEAR or self._rounds_left() < 3 * _CLIMB_ROUNDS:
                break
            before = self.convergence.utility
            for _ in range(_TILTED_ROUNDS.get(start, 0) // _BLOCK):
                await self._block("relaxed", start, "restart")
                start = "continue"
            await self._climb(start, "restart")
            # Among so many caches, some are always disturbed for the worse.
            if self._slow and self.convergence.utility <= before:
                break
        await self._block("true", "best", "final")
        began = self.rounds
        while not (
            self.convergence.spread(2 * _BLOCK) <= OPTIMAL / 10
            or (self.rounds - began >= _CLIMB_ROUNDS and self._hovers())
            or self._good_enough()
        ):
            await self._block("true", "continue", "final")
        self.converged = True

    async def _climb(self, start: Start, label: str) -> bool:
        """Whether it settled, rather than falling behind the best plan or running on."""
        for _ in range(_CLIMB_ROUNDS // _BLOCK):
            await self._block("true", start, label)
            start = "continue"
            if self.convergence.spread(_BLOCK) <= OPTIMAL:
                return True
            recent = [row.utility for row in self.convergence.history[-_BLOCK:]]
            if max(recent) + 10 * (max(recent) - min(recent)) < self.convergence.utility:
                break
        return False

    def _good_enough(self) -> bool:
        return self._large and self.convergence.gap <= self._enough

    def _hovers(self) -> bool:
        """Whether the rounds keep to a narrow band without finding anything better."""
        convergence = self.convergence
        gain = convergence.relative(
            convergence.utility - convergence.history[-_CLIMB_ROUNDS].best_utility
        )
        return convergence.spread(_CLIMB_ROUNDS // 2) <= 1e-3 and gain <= OPTIMAL

    def _rounds_left(self) -> int:
        return self._planning.max_rounds - self.rounds

    async def _block(
        self,
        phase: Phase,
        start: Start,
        label: str,
        rounds: int = _BLOCK,
        arrivals: Mapping[str, list[Arrivals]] = {},
    ) -> None:
        if not (rounds := min(rounds, self._rounds_left())):
            raise _OutOfRounds
        commands = {
            cache: Iterate(
                rounds=rounds,
                phase=phase,
                start=start,
                keep=self.convergence.keep,
                arrivals=arrivals.get(cache, []),
            )
            for cache in self._fleet.caches
        }
        self.convergence.add(await self._fleet.ask(commands, Progress), rounds, label)
        self.rounds += rounds
        self._on_rounds(self.convergence.history[-rounds:])
