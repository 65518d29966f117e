"""Takes a run through its epochs: plans each shape of the network, and serves requests on it."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from orchestrator.control import online
from orchestrator.control.briefing import Briefing
from orchestrator.control.epochs import EpochRecord, outcome
from orchestrator.control.fleet import CacheLost, Fleet
from orchestrator.control.inputs import Planning, Progress
from orchestrator.control.over_time import OverTime
from orchestrator.control.search import Search
from orchestrator.results.result import Result, Round
from orchestrator.results.tally import Tally
from orchestrator.workload.events import Stage
from orchestrator.workload.network import Network
from orchestrator.workload.pacing import Pacer
from orchestrator.workload.pools import shared_out, to_owners
from orchestrator.workload.requests import WINDOW, Segment
from orchestrator.workload.resolve import Requests
from ttlnet.errors import RunError, quoted
from ttlnet.mqtt import messages

_FINAL_STATE_SECONDS = 3
# An endless run keeps only so many rows of convergence.csv.
_MOST_ROWS = 200_000


class Controller:
    def __init__(self, source: Requests, planning: Planning, progress: Progress) -> None:
        self.run_logs: dict[str, messages.Farewell] = {}
        self._source, self._planning, self._progress = source, planning, progress
        self._pacer = Pacer(source.speed)
        self._stages = deque(source.stages)
        self._stage = source.stages[0]
        self._lost: set[str] = set()
        self._causes: list[str] = []
        self._needs_epoch = True
        self.epochs: list[EpochRecord] = []
        self._history: deque[Round] = deque(maxlen=_MOST_ROWS)
        self.over_time = OverTime()
        self._injected = self._next_replan = self._began = 0

    def result(self, interrupted: str | None = None) -> Result:
        """What is known so far."""
        known = outcome(self._source, self._planning, self.epochs, list(self._history), interrupted)
        return replace(known, over_time=self.over_time.intervals() if known.online else [])

    async def run(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._briefing = Briefing(fleet, self._planning, self._source.workload)
        try:
            if self._planning.online:
                await asyncio.to_thread(online.compile_learner)
            await self._enter(self._stages.popleft())
            await self._planned()
            for segment in self._source.segments:
                await self._inject(segment)
            await self._planned(self._describe)
        except asyncio.CancelledError:
            # The agents alone have their logs and an online plan, so they get a last word.
            if self.epochs and (self._planning.online or self._source.workload.requests is None):
                with suppress(TimeoutError, CacheLost, RunError):
                    await asyncio.wait_for(self._collect_final_state(), _FINAL_STATE_SECONDS)
            raise
        with suppress(CacheLost):
            self.run_logs = await fleet.ask(messages.Finish(), messages.Farewell)

    async def _collect_final_state(self) -> None:
        await self._briefing.begin(self.epochs[-1].planned)
        if self._planning.online:
            await self._replan()
        await self._describe()
        self.run_logs = await self._fleet.ask(messages.Finish(), messages.Farewell)

    async def _enter(self, stage: Stage) -> None:
        old, self._stage = self._stage, stage
        for cache in sorted(stage.stopped):
            await self._fleet.stop(cache)
        self._briefing.warm -= stage.stopped
        self._lost -= stage.stopped
        self._causes += stage.causes
        # Online agents are not told that demand has changed. They must notice.
        same_caches = (old.stopped, old.network.scenario.caches) == (
            stage.stopped,
            stage.network.scenario.caches,
        )
        if self._planning.online and same_caches and not self._needs_epoch:
            network = self._network()
            if list(network.flows) == list(self.epochs[-1].network.flows):
                self._record(network)
                return
        self._needs_epoch = True

    def _network(self) -> Network:
        return shared_out(self._stage.network.without(self._stage.stopped | self._lost))

    async def _planned(self, work: Callable[[], Awaitable[None]] | None = None) -> None:
        """See that the network has a plan, and do any `work`. Start again if a cache is lost."""
        while True:
            for cache in sorted(self._fleet.returned(self._lost)):
                self._lost.remove(cache)
                self._changed(f"the agent of {quoted(cache)} is back")
            try:
                if self._needs_epoch:
                    await self._plan(self._network())
                if work:
                    await work()
                return
            except CacheLost as loss:
                self._lost.add(loss.cache)
                self._briefing.warm.discard(loss.cache)
                self._changed(str(loss))
                if self._stage.stopped | self._lost == set(self._stage.network.scenario.caches):
                    raise RunError(f"{loss}, and no other is left") from None

    def _changed(self, cause: str) -> None:
        self._progress(cause, cause)
        self._causes.append(cause)
        self._needs_epoch = True

    def _record(self, network: Network) -> EpochRecord:
        self.epochs.append(EpochRecord(self._injected, self._causes, network, Tally.empty(network)))
        self._causes = []
        return self.epochs[-1]

    async def _plan(self, network: Network) -> None:
        if self._planning.online:
            await self._briefing.begin(network)
            self._began = self._record(network).at
            await self._replan()
        else:
            search = Search(
                network, self._fleet, self._planning, self._briefing.begin, self._add_rounds
            )
            await search.run()
            summaries = await self._fleet.ask(messages.Describe(), messages.Summary)
            epoch = self._record(network)
            epoch.search, epoch.summaries = search, summaries
        self._needs_epoch = False

    async def _describe(self) -> None:
        if self._planning.online:
            self.epochs[-1].summaries = await self._fleet.ask(messages.Describe(), messages.Summary)

    def _add_rounds(self, rows: list[Round]) -> None:
        for row in rows:
            number = self._history[-1].round + 1 if self._history else 1
            self._history.append(row._replace(round=number, at=self._injected))
        if not self._planning.online:
            state = f"utility {row.best_utility:.8g}, ceiling {row.ceiling:.8g}"
            self._progress("pricing", f"round {number}: {state}")

    async def _replan(self) -> None:
        reports = await self._fleet.ask(messages.Replan(), messages.Progress)
        by_cache = [report.rounds[0] for report in reports.values()]
        utility = sum(own.utility for own in by_cache)
        residual = max((own.residual for own in by_cache), default=0)
        self._add_rounds([Round(0, utility, utility, math.inf, residual, "online")])
        longest = self._briefing.longest_round
        self._next_replan = online.next_round(self._injected, self._began, longest)

    async def _inject(self, segment: Segment) -> None:
        rest: Segment | None = segment
        while rest:
            if self._stages and self._stages[0].at <= self._injected:
                await self._enter(self._stages.popleft())
            if self._planning.online and self._injected >= self._next_replan:
                await self._planned(self._replan)
            count = self._next_replan - self._injected if self._planning.online else WINDOW
            part, rest = rest.split(min(count, self._pacer.window(rest)))
            await self._pacer.wait_until(part.end)
            await self._planned(partial(self._serve, part))
            self._injected = part.injected
            self._progress("serving", self._source.workload.served(self._injected))

    async def _serve(self, segment: Segment) -> None:
        epoch = self.epochs[-1]
        network, requests = epoch.network, to_owners(epoch.network, segment.requests)
        reports = await self._briefing.serve(network, segment._replace(requests=requests))
        hits = [
            (len(visit.hits), network.path(visit.demand)[0] == cache)
            for cache, report in reports.items()
            for visit in report.visits
        ]
        edge_hits = sum(count for count, at_edge in hits if at_edge)
        self.over_time.add(len(requests.time), sum(count for count, _ in hits), edge_hits)
        if segment.before >= self._source.workload.warmup:
            epoch.tally.add(requests, segment.end - segment.start, reports)
