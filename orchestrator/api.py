"""`solve`, `run` and `simulate`, for Python programs and for the command.

Each gathers its keywords into a few checked values. Then it takes the scenario through one pass:
read, resolve into a network and requests, run, report.
"""

import asyncio
import functools
import os
from collections.abc import Callable, Coroutine
from typing import Any, Literal, ParamSpec

from node_agent.log_format import LogFormat
from orchestrator import defaults
from orchestrator.control import inputs
from orchestrator.control.controller import Controller
from orchestrator.control.fleet import LocalFleet
from orchestrator.control.inputs import Progress, TraceSource
from orchestrator.deploy.deployment import connection_to, deployment_for
from orchestrator.results.files import written
from orchestrator.results.output import reported, results_folder
from orchestrator.results.result import Result
from orchestrator.simulator.caching import caching_for
from orchestrator.workload.resolve import Traffic, resolve
from ttlnet.mqtt.connection import File
from ttlnet.pricing.method import Method, MethodName
from ttlnet.scenario.format import Policy
from ttlnet.scenario.loading import ScenarioSource, label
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
    planning = inputs.planning(policy, method, max_rounds, restarts)

    stated = inputs.read(scenario, planning)
    resolved = resolve(stated, label(scenario), Traffic(requests=0), progress)
    controller = Controller(resolved, planning, progress)
    with results_folder(out, controller.result) as folder:
        await controller.run(LocalFleet())
        return written(controller.result(), folder)


async def run_async(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    requests: int | Literal["forever"] | None = None,
    trace: TraceSource | None = None,
    warmup: int = 0,
    seed: int = 0,
    online: bool = False,
    speed: float | None = None,
    broker: str | None = None,
    ca_file: File | None = None,
    credentials: File | None = None,
    cert_file: File | None = None,
    key_file: File | None = None,
    network: str | None = None,
    timeout: float | None = None,
    patience: float = defaults.PATIENCE,
    processes: int | None = None,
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
    # The MQTT client is slow to import, and `solve` is often over in less time.
    from orchestrator.deploy.mqtt_run import MqttRun

    connection = connection_to(broker, ca_file, credentials, cert_file, key_file)
    deployment = deployment_for(connection, network, processes, timeout, patience, log_format)
    traffic = inputs.traffic(requests, trace, warmup, seed, speed)
    planning = inputs.planning(policy, method, max_rounds, restarts, online)

    stated = inputs.read(scenario, planning)
    resolved = resolve(stated, label(scenario), traffic, progress)
    agents = MqttRun(resolved, planning, deployment, progress)
    with results_folder(out, agents.result) as folder:
        await agents.run(folder)
        return reported(agents.result(), folder)


async def simulate_async(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    requests: int | Literal["forever"] | None = None,
    trace: TraceSource | None = None,
    warmup: int = 0,
    seed: int = 0,
    online: bool = False,
    speed: float | None = None,
    policy: str | None = None,
    placement: str = "lce",
    hard_limit: bool = False,
    k: int = defaults.K,
    method: Method | MethodName = "proximal",
    max_rounds: int | None = None,
    restarts: int = defaults.RESTARTS,
    progress: Progress = _silent,
) -> Result:
    """Serve the requests that `run` would, in this process, under any policy.

    The arguments are the options of `ttlnet simulate`. Raises InputError.
    """
    traffic = inputs.traffic(requests, trace, warmup, seed, speed)
    caching = caching_for(policy, placement, k, hard_limit, online)
    timed_policy = None if caching.fixed else policy
    planning = inputs.planning(timed_policy, method, max_rounds, restarts, caching.online)

    stated = inputs.read(scenario, planning)
    caching.check(stated, label(scenario), traffic)
    resolved = resolve(stated, label(scenario), traffic, progress)
    # Importing numba takes half a second, which the other commands are spared.
    from orchestrator.simulator.simulation import simulation_of

    simulation = simulation_of(resolved, planning, caching, progress)
    with results_folder(out, simulation.result) as folder:
        try:
            await simulation.run(LocalFleet())
        except asyncio.CancelledError:
            if requests != "forever":
                raise
        return reported(simulation.result(), folder)


def _blocking(function: Callable[P, Coroutine[Any, Any, Result]]) -> Callable[P, Result]:
    @functools.wraps(function, assigned=("__module__", "__doc__"))
    def call(*args: P.args, **kwargs: P.kwargs) -> Result:
        return run_blocking(function(*args, **kwargs))

    call.__name__ = call.__qualname__ = function.__name__.removesuffix("_async")
    return call


solve = _blocking(solve_async)
run = _blocking(run_async)
simulate = _blocking(simulate_async)
