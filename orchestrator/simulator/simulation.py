"""One simulation: by a kernel, for a fixed size or a plan's timers, or else by the agents."""

from dataclasses import replace

from orchestrator.control.controller import Controller
from orchestrator.control.epochs import EpochRecord, outcome
from orchestrator.control.fleet import Fleet
from orchestrator.control.inputs import Planning, Progress
from orchestrator.results.result import Result, Round
from orchestrator.simulator import policies
from orchestrator.simulator.caching import Caching
from orchestrator.simulator.engine import Engine
from orchestrator.simulator.eviction import new_options
from orchestrator.simulator.placement import parse_placement
from orchestrator.simulator.timed import Timed
from orchestrator.workload.events import Stage
from orchestrator.workload.resolve import Requests
from ttlnet.errors import InputError


class FixedSize:
    def __init__(
        self, source: Requests, progress: Progress, policy: str, placement: str, k: int
    ) -> None:
        if source.network.in_bytes and not hasattr(policies.load(policy), "KNOWS_SIZES"):
            raise InputError(
                f"--policy: {policy} counts contents, but the capacities are bytes; give bare "
                "numbers, or write it with `walk_sized` and set KNOWS_SIZES in its module"
            )
        if placement == "owner" and not policies.places_itself(policy):
            source = source.with_networks(owners_only=True)
        self._source, self._policy, self._placement = source, policy, placement
        self._options = new_options(parse_placement(placement), k, source.workload.seed)
        self._engine = Engine(source, progress)

    async def run(self, fleet: Fleet) -> None:
        serve = policies.load(self._policy).start(self._engine.counters, self._options)
        for stage in self._engine.stages():
            await self._engine.play(stage, serve)

    def result(self, interrupted: str | None = None) -> Result:
        result = outcome(self._source, None, self._engine.epochs, [], interrupted)
        placement = None if policies.places_itself(self._policy) else self._placement
        return replace(result, policy=self._policy, placement=placement)


class Planned:
    """Finds a plan at the start and after each change of demand, and follows its timers."""

    def __init__(
        self, source: Requests, planning: Planning, progress: Progress, hard_limit: bool
    ) -> None:
        # The paper's primal method steps on whole demands' requests, so it cannot skip caches.
        if hard_limit and planning.method.name != "paper-primal":
            source = source.with_networks(hard_limit=True)
        self._source, self._planning, self._progress = source, planning, progress
        self._hard_limit = hard_limit
        self._engine = Engine(source, progress)
        self._plans: list[EpochRecord] = []
        self._rounds: list[Round] = []

    async def run(self, fleet: Fleet) -> None:
        engine = self._engine
        timed = Timed(engine.counters, engine.network, self._hard_limit)
        for stage in engine.stages():
            plan = await self._plan(stage, fleet)
            timed.follow(plan.for_all_flows(plan.levels("timer")), plan.network, engine.now)
            await engine.play(stage, timed)

    async def _plan(self, stage: Stage, fleet: Fleet) -> EpochRecord:
        alone = self._source._replace(stages=[stage._replace(at=0)], segments=iter(()))
        planner, before = Controller(alone, self._planning, self._progress), len(self._rounds)
        try:
            await planner.run(fleet)
            self._plans.append(planner.epochs.pop())
        finally:
            self._rounds += [
                row._replace(round=before + row.round, at=stage.at)
                for row in planner.result().convergence
            ]
        return self._plans[-1]

    def result(self, interrupted: str | None = None) -> Result:
        epochs = [
            replace(played, search=plan.search, summaries=plan.summaries)
            for played, plan in zip(self._engine.epochs, self._plans, strict=False)
        ]
        result = outcome(self._source, self._planning, epochs, self._rounds, interrupted)
        return replace(result, hard_limit=self._hard_limit)


def simulation_of(
    source: Requests, planning: Planning, caching: Caching, progress: Progress
) -> Controller | FixedSize | Planned:
    scenario = source.network.scenario
    source.workload.notes.extend(caching.notes(scenario))
    if caching.fixed:
        return FixedSize(source, progress, caching.fixed, caching.placement, caching.k)
    needs_agents = caching.online or source.speed is not None or scenario.events
    if needs_agents and not caching.limited:
        return Controller(source, planning, progress)
    return Planned(source, planning, progress, caching.limited)
