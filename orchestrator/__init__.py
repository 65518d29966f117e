"""The `ttlnet` command and the Python API: launch agents, inject requests, gather results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.api import run, run_async, simulate, simulate_async, solve, solve_async
    from orchestrator.result import Result
    from orchestrator.traces.source import TraceFile
    from ttlnet.errors import InputError, RunError
    from ttlnet.method import Method
    from ttlnet.scenario import Scenario
    from ttlnet.scenario_file import load_scenario

__all__ = [
    "InputError",
    "Method",
    "Result",
    "RunError",
    "Scenario",
    "TraceFile",
    "load_scenario",
    "run",
    "run_async",
    "simulate",
    "simulate_async",
    "solve",
    "solve_async",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `--help` and the processes of a run start quickly.
    if name in __all__:
        for module in ("orchestrator.api", "orchestrator.inputs", "ttlnet.errors"):
            if hasattr(loaded := import_module(module), name):
                return getattr(loaded, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
