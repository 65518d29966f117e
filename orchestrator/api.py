"""`solve`, `run` and `simulate`, for Python programs and for the command."""

import functools
import math
import os
from collections.abc import Callable, Coroutine
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, ParamSpec, get_args

from orchestrator import defaults, inputs
from orchestrator.fleet import Fleet, LocalFleet
from orchestrator.inputs import Planning, Progress, Requests, TraceSource
from orchestrator.measurement import Tally, measure, tally_of
from orchestrator.names import log_name
from orchestrator.network import Network, from_rates
from orchestrator.objective import ByDemand
from orchestrator.remote import remote_fleet
from orchestrator.result import CachePlan, Result, planned
from orchestrator.result_files import claimed, written
from orchestrator.search import Round, Search
from orchestrator.simulator import policies
from orchestrator.workload import serve_commands
from ttlnet.errors import InputError
from ttlnet.link import Broker
from ttlnet.logs import LogFormat, log_line
from ttlnet.messages import Done, Finish, Summary
from ttlnet.method import Method, MethodName
from ttlnet.scenario import Policy
from ttlnet.scenario_file import ScenarioSource, label
from ttlnet.tasks import run_blocking

P = ParamSpec("P")


def _silent(stage: str, text: str) -> None:
    pass


async def solve_async(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    policy: Policy | None = None,
    method: Method | MethodName = "proximal",
    max_rounds: int | None = None,
    restarts: int = defaults.RESTARTS,
    progress: Progress = _silent,
) -> Result:
    """Find the plan with all agents in this process. Files are written only if `out` is given.

    `scenario` is a file, a built-in's name, a dict or a Scenario. Raises InputError.
    """
    loaded = inputs.scenario_under(scenario, policy)
    planning = inputs.planning(loaded, method, max_rounds, restarts)
    network = from_rates(loaded, label(scenario))
    with claimed(out) as folder:
        result, _ = await _solve(network, planning, progress)
        return written(result, folder)


async def run_async(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    requests: int | None = None,
    trace: TraceSource | None = None,
    warmup: int = 0,
    seed: int = 0,
    broker: str | None = None,
    network: str | None = None,
    timeout: float = defaults.TIMEOUT,
    log_format: LogFormat = "text",
    policy: Policy | None = None,
    method: Method | MethodName = "proximal",
    max_rounds: int | None = None,
    restarts: int = defaults.RESTARTS,
    progress: Progress = _silent,
) -> Result:
    """Find the plan with one agent process for each cache, over MQTT, and serve requests by it.

    The arguments are the options of `ttlnet run`. Raises InputError or RunError.
    """
    inputs.within(1, timeout=timeout)
    address = None if broker is None else Broker.parse(broker)
    if network is not None and not (network and address):
        raise InputError("--network: needs a name, and the --broker that its agents use")
    loaded = inputs.scenario_under(scenario, policy)
    planning = inputs.planning(loaded, method, max_rounds, restarts)
    source = inputs.requests_for(loaded, scenario, requests, trace, warmup, seed, progress)
    model = source.network

    with claimed(out) as folder:
        if logs := folder and folder / "logs":
            logs.mkdir()
        caches = list(loaded.caches)
        async with remote_fleet(
            caches, address, network, timeout, logs, log_format, progress
        ) as fleet:
            search = await _plan(model, fleet, timeout, planning, progress)
            for stretch in source.stretches:
                await fleet.ask(serve_commands(model, stretch), Done)
                _report_served(progress, source, stretch.injected)
            summaries = await fleet.ask(Finish(), Summary)
        if logs and network:
            _copy_stories(summaries, fleet.run, log_format, logs)
        result = planned(model, search, summaries)
        tally = tally_of(model, {cache: each.counts for cache, each in summaries.items()})
        return written(_with_measurement(result, source, tally), folder)


async def simulate_async(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    requests: int | None = None,
    trace: TraceSource | None = None,
    warmup: int = 0,
    seed: int = 0,
    policy: str | None = None,
    placement: Literal["lce", "lcd"] = "lce",
    k: int = defaults.K,
    method: Method | MethodName = "proximal",
    max_rounds: int | None = None,
    restarts: int = defaults.RESTARTS,
    progress: Progress = _silent,
) -> Result:
    """Serve the requests that `run` would, in this process, under any policy.

    The arguments are the options of `ttlnet simulate`. Raises InputError.
    """
    # Importing numba takes half a second, which the other commands are spared.
    from orchestrator.simulator import engine, eviction, timed

    inputs.one_of([*get_args(Policy), *policies.names()], policy=policy or "mcdp")
    inputs.one_of(["lce", "lcd"], placement=placement)
    inputs.within(1, 10, k=k)
    loaded = inputs.scenario_under(scenario, None if policy in policies.names() else policy)
    planning = inputs.planning(loaded, method, max_rounds, restarts)
    source = inputs.requests_for(loaded, scenario, requests, trace, warmup, seed, progress)

    with claimed(out) as folder:
        if policy and policy in policies.names():
            unit = policies.load(policy)
            start = functools.partial(
                unit.start, options=eviction.Options(placement == "lce", k, seed % 2**63)
            )
            result = Result(
                scenario=loaded.name,
                policy=policy,
                placement=None if hasattr(unit, "PLACES_ITSELF") else placement,
                objective=loaded.objective,
                caches={cache: CachePlan(capacity) for cache, capacity in loaded.caches.items()},
            )
        else:
            result, timers = await _solve(source.network, planning, progress)
            start = functools.partial(timed.start, network=source.network, timers=timers)
        on_served = functools.partial(_report_served, progress, source)
        tally = await engine.play(source.network, start, source.stretches, on_served)
        return written(_with_measurement(result, source, tally), folder)


async def _solve(
    network: Network, planning: Planning, progress: Progress
) -> tuple[Result, ByDemand]:
    """The plan, and its timers as arrays."""
    fleet = LocalFleet(network.scenario.caches)
    search = await _plan(network, fleet, math.inf, planning, progress)
    summaries = await fleet.ask(Finish(), Summary)
    timers = network.by_demand({cache: summary.timer for cache, summary in summaries.items()})
    return planned(network, search, summaries), timers


async def _plan(
    network: Network, fleet: Fleet, timeout: float, planning: Planning, progress: Progress
) -> Search:
    def report(last: Round) -> None:
        state = f"utility {last.best_utility:.8g}, ceiling {last.ceiling:.8g}"
        progress("pricing", f"round {last.round}: {state}")

    await fleet.ask(network.setups(planning.method, timeout), Done)
    search = Search(network, fleet, planning.method, planning.max_rounds, report)
    await search.run(planning.restarts)
    return search


def _report_served(progress: Progress, source: Requests, injected: int) -> None:
    progress("serving", f"served {injected:,} of {source.workload.requests:,} requests")


def _with_measurement(result: Result, source: Requests, tally: Tally) -> Result:
    if not (count := source.workload.requests - source.workload.warmup):
        return result
    return replace(result, measured=measure(source.network, tally, count), workload=source.workload)


def _copy_stories(summaries: dict[str, Summary], run: str, form: LogFormat, logs: Path) -> None:
    """Deployed agents log on their own hosts, so the run's folder gets a copy."""
    for cache, summary in summaries.items():
        lines = (log_line(form, cache, run, event) + "\n" for event in summary.story)
        (logs / log_name(cache)).write_text("".join(lines), encoding="utf-8")


def _blocking(function: Callable[P, Coroutine[Any, Any, Result]]) -> Callable[P, Result]:
    @functools.wraps(function, assigned=("__module__", "__doc__"))
    def call(*args: P.args, **kwargs: P.kwargs) -> Result:
        return run_blocking(function(*args, **kwargs))

    call.__name__ = call.__qualname__ = function.__name__.removesuffix("_async")
    return call


solve = _blocking(solve_async)
run = _blocking(run_async)
simulate = _blocking(simulate_async)
