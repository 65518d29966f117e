"""Checks the keywords of `solve`, `run` and `simulate` into values, and reads the scenario."""

import math
import os
from collections.abc import Callable, Collection
from dataclasses import asdict
from typing import Literal, NamedTuple, get_args

from orchestrator import defaults
from orchestrator.workload.resolve import Requests as Requests
from orchestrator.workload.resolve import Traffic, resolve
from orchestrator.workload.traces.source import TraceFile
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.pricing.method import Method, MethodName
from ttlnet.scenario.format import Policy, Scenario
from ttlnet.scenario.loading import ScenarioSource, label, load_scenario

TraceSource = TraceFile | str | os.PathLike[str]
# Hears the name of a stage, and a line on how it is going.
Progress = Callable[[str, str], None]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def within(least: float, most: float = math.inf, **options: float) -> None:
    for name, value in options.items():
        if not least <= value <= most or value == math.inf:
            allowed = f"{least} or more" if most == math.inf else f"from {least} to {most:g}"
            raise InputError(f"{_flag(name)}: must be {allowed}; got {value}")


def one_of(known: Collection[str], **options: str) -> None:
    for name, value in options.items():
        if value not in known:
            raise InputError(f"{_flag(name)}: no {name} {quoted(value)}{suggestion(value, known)}")


def speed(value: float | None) -> float | None:
    if value is not None:
        within(1e-9, speed=value)
    return value


def traffic(
    requests: int | Literal["forever"] | None = None,
    trace: TraceSource | None = None,
    warmup: int = 0,
    seed: int = 0,
    pace: float | None = None,
) -> Traffic:
    if requests is not None and trace is not None:
        raise InputError("give either --requests or --trace, not both")
    if requests is None:
        requests = defaults.REQUESTS
    count = None if requests == "forever" else requests
    within(0, requests=count or 0, warmup=warmup, seed=seed)
    if trace is not None and not isinstance(trace, TraceFile):
        trace = TraceFile(trace)
    return Traffic(count, trace, warmup, seed, speed(pace))


class Planning(NamedTuple):
    """How timers are found. `policy` stands in place of the scenario's own."""

    method: Method
    max_rounds: int
    restarts: int
    online: bool
    policy: str | None = None


def planning(
    policy: str | None,
    method: Method | MethodName,
    max_rounds: int | None,
    restarts: int,
    online: bool = False,
) -> Planning:
    if policy is not None:
        one_of(get_args(Policy), policy=policy)
    chosen = method if isinstance(method, Method) else Method(method)
    steps = asdict(chosen)
    one_of(get_args(MethodName), method=steps.pop("name"))
    within(1, 100_000, batch=steps.pop("batch"))
    within(1e-100, 1e100, **steps)
    if max_rounds is None:
        max_rounds = defaults.MAX_ROUNDS if chosen.name == "proximal" else defaults.MAX_PAPER_ROUNDS
    within(1, max_rounds=max_rounds)
    within(0, restarts=restarts)
    return Planning(chosen, max_rounds, restarts, online, policy)


def read(source: ScenarioSource, planning: Planning) -> Scenario:
    """The scenario, under the policy that was asked for, if it can be planned in that way."""
    scenario, method = load_scenario(source), planning.method.name
    if planning.policy is not None:
        scenario = scenario.model_copy(update={"policy": planning.policy})
    if method != "proximal" and (scenario.policy, scenario.objective) != ("mcdp", "utility"):
        raise InputError(f"--method: {method} is only for the policy mcdp with a utility")
    if planning.online and (scenario.objective, method) != ("utility", "proximal"):
        raise InputError("--online: is only for a utility, and takes no --method")
    return scenario


def requests_for(
    scenario: Scenario,
    source: ScenarioSource,
    requests: int | Literal["forever"] | None,
    trace: TraceSource | None,
    warmup: int,
    seed: int,
    progress: Progress,
) -> Requests:
    """`resolve`, for a caller that has only the keywords."""
    return resolve(scenario, label(source), traffic(requests, trace, warmup, seed), progress)
