"""`solve` and `run`, for Python programs and for the command."""

import functools
import math
import os
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, ParamSpec

from orchestrator import defaults
from orchestrator.fleet import Fleet, LocalFleet
from orchestrator.names import log_name
from orchestrator.network import Network, from_rates
from orchestrator.remote import remote_fleet
from orchestrator.result import Result, Workload, assemble
from orchestrator.result_files import claimed, write_result
from orchestrator.search import Round, Search
from orchestrator.trace_file import read_trace
from orchestrator.trace_layout import TraceFile
from orchestrator.workload import poisson, replay, windows
from ttlnet.errors import InputError
from ttlnet.link import Broker
from ttlnet.logs import LogFormat, log_line
from ttlnet.messages import Done, Finish, Summary
from ttlnet.scenario_file import ScenarioSource, label, load_scenario
from ttlnet.tasks import run_blocking

P = ParamSpec("P")
# Hears the name of a stage, and a line on how it is going.
Progress = Callable[[str, str], None]


def _silent(stage: str, text: str) -> None:
    pass


async def solve_async(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    max_rounds: int = defaults.MAX_ROUNDS,
    restarts: int = defaults.RESTARTS,
    progress: Progress = _silent,
) -> Result:
    """Find the plan with all agents in this process. Files are written only if `out` is given.

    `scenario` is a file, a built-in's name, a dict or a Scenario. Raises InputError.
    """
    _at_least(1, max_rounds=max_rounds)
    _at_least(0, restarts=restarts)
    network = from_rates(load_scenario(scenario), label(scenario))
    with claimed(out) as folder:
        fleet = LocalFleet(network.scenario.caches)
        search = await _plan(network, fleet, math.inf, max_rounds, restarts, progress)
        result = assemble(network, search, await fleet.ask(Finish(), Summary), None)
        if folder:
            write_result(result, folder)
    return result


async def run_async(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    requests: int | None = None,
    trace: TraceFile | str | os.PathLike[str] | None = None,
    warmup: int = 0,
    seed: int = 0,
    broker: str | None = None,
    network: str | None = None,
    timeout: float = defaults.TIMEOUT,
    log_format: LogFormat = "text",
    max_rounds: int = defaults.MAX_ROUNDS,
    restarts: int = defaults.RESTARTS,
    progress: Progress = _silent,
) -> Result:
    """Find the plan with one agent process for each cache, over MQTT, and serve requests by it.

    The arguments are the options of `ttlnet run`. Raises InputError or RunError.
    """
    _at_least(1, max_rounds=max_rounds, timeout=timeout)
    _at_least(0, restarts=restarts, requests=requests or 0, warmup=warmup, seed=seed)
    address = None if broker is None else Broker.parse(broker)
    if network is not None and not (network and address):
        raise InputError("--network: needs a name, and the --broker that its agents use")
    if trace is not None and requests is not None:
        raise InputError("give either --requests or --trace, not both")

    loaded = load_scenario(scenario)
    if trace is None:
        model = from_rates(loaded, label(scenario))
        count = defaults.REQUESTS if requests is None else requests
        chunks, workload = poisson(model, count, seed), Workload(None, count, warmup, seed, [])
    else:
        file = trace if isinstance(trace, TraceFile) else TraceFile(trace)
        progress("reading", f"reading {os.fspath(file.path)}")
        read = read_trace(file, dict.fromkeys(demand.path[0] for demand in loaded.demands))
        model, chunks = replay(loaded, read, seed)
        workload = Workload(Path(file.path).name, len(read.time), warmup, seed, read.notes)
    if warmup and warmup >= workload.requests:
        raise InputError(
            f"--warmup: {warmup:,} leaves none of {workload.requests:,} requests to measure"
        )

    with claimed(out) as folder:
        if logs := folder and folder / "logs":
            logs.mkdir()
        caches = list(loaded.caches)
        async with remote_fleet(
            caches, address, network, timeout, logs, log_format, progress
        ) as fleet:
            search = await _plan(model, fleet, timeout, max_rounds, restarts, progress)
            for injected, commands in windows(model, chunks, warmup):
                await fleet.ask(commands, Done)
                progress("serving", f"served {injected:,} of {workload.requests:,} requests")
            summaries = await fleet.ask(Finish(), Summary)
        if logs and network:
            _copy_stories(summaries, fleet.run, log_format, logs)
        result = assemble(model, search, summaries, workload if workload.requests else None)
        if folder:
            write_result(result, folder)
    return result


async def _plan(
    network: Network,
    fleet: Fleet,
    timeout: float,
    max_rounds: int,
    restarts: int,
    progress: Progress,
) -> Search:
    def report(last: Round) -> None:
        state = f"utility {last.best_utility:.8g}, ceiling {last.ceiling:.8g}"
        progress("pricing", f"round {last.round}: {state}")

    await fleet.ask(network.setups(timeout), Done)
    search = Search(fleet, max_rounds, report)
    await search.run(restarts)
    return search


def _copy_stories(summaries: dict[str, Summary], run: str, form: LogFormat, logs: Path) -> None:
    """Deployed agents log on their own hosts, so the run's folder gets a copy."""
    for cache, summary in summaries.items():
        lines = (log_line(form, cache, run, event) + "\n" for event in summary.story)
        (logs / log_name(cache)).write_text("".join(lines), encoding="utf-8")


def _at_least(least: int, **options: float) -> None:
    for name, value in options.items():
        if not least <= value < math.inf:
            raise InputError(f"--{name.replace('_', '-')}: must be {least} or more; got {value}")


def _blocking(function: Callable[P, Coroutine[Any, Any, Result]]) -> Callable[P, Result]:
    @functools.wraps(function, assigned=("__module__", "__doc__"))
    def call(*args: P.args, **kwargs: P.kwargs) -> Result:
        return run_blocking(function(*args, **kwargs))

    call.__name__ = call.__qualname__ = function.__name__.removesuffix("_async")
    return call


solve = _blocking(solve_async)
run = _blocking(run_async)
