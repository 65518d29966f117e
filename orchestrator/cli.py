"""The `ttlnet` command. It imports the heavy modules only once the arguments are in order."""

import argparse
import io
import os
import secrets
import sys
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from orchestrator import defaults
from orchestrator.names import slug
from ttlnet.errors import InputError, RunError, printable


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ttlnet",
        description="TTL caches that work out where each content should live, and for how long.",
        epilog="Exit codes: 0 success, 2 bad input, 1 anything else, such as not converging.",
    )
    parser.add_argument("--version", action="version", version=f"ttlnet {version('ttlnet')}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when an option is added.
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    run = command("run", "find the plan with agents over MQTT, then serve requests by it")
    solve = command("solve", "find the same plan in one process, with no broker")
    agent = command("agent", "be one cache of a network, until stopped")
    compose = command("compose", "write a compose file with one service for each cache")

    for each in (run, solve, compose):
        each.add_argument(
            "scenario",
            metavar="SCENARIO",
            help="a YAML or JSON file, or one of line, tree-distinct, tree-common, grid, lollipop",
        )
    for each in (run, solve):
        add = each.add_argument
        add("--out", metavar="DIR", help="a new or empty folder (default: a new one in runs/)")
        add(
            "--max-rounds",
            type=int,
            metavar="N",
            default=defaults.MAX_ROUNDS,
            help="stop after this many price rounds (default: %(default)s)",
        )
        add(
            "--restarts",
            type=int,
            metavar="N",
            default=defaults.RESTARTS,
            help="tries for a better local optimum while below the ceiling (default: %(default)s)",
        )
    solve.add_argument("--method", choices=["proximal"], default="proximal", help="the algorithm")
    _add_requests(run)
    add = run.add_argument_group("deployment").add_argument
    add("--broker", metavar="URL", help="mqtt://HOST:PORT (default: an embedded one, on loopback)")
    add("--network", metavar="NAME", help="use the agents started with this name; launch none")
    add(
        "--timeout",
        type=float,
        metavar="SECONDS",
        default=defaults.TIMEOUT,
        help="how long to wait for a missing agent (default: %(default)g)",
    )

    agent.add_argument("cache", metavar="CACHE", help="its name in the scenario")
    agent.add_argument("--broker", metavar="URL", required=True, help="mqtt://HOST:PORT")
    agent.add_argument(
        "--network",
        metavar="NAME",
        required=True,
        help="any name, the same for all agents and `run`",
    )
    for each in (run, agent):
        each.add_argument(
            "--log-format", choices=["text", "json"], default="text", help="of agents' logs"
        )

    compose.add_argument("--out", metavar="FILE", help="default: standard output")
    compose.add_argument(
        "--source", metavar="DIR", default=".", help="the ttlnet checkout to build (default: .)"
    )
    return parser


def _add_requests(run: argparse.ArgumentParser) -> None:
    add = run.add_argument_group("requests").add_argument
    add(
        "--requests", type=int, metavar="N", help=f"Poisson requests (default: {defaults.REQUESTS})"
    )
    add("--trace", metavar="FILE", help="replay a trace instead, and plan from its rates")
    add(
        "--warmup",
        type=int,
        metavar="N",
        default=0,
        help="leave the first N out of the measurement",
    )
    add("--seed", type=int, metavar="S", default=0, help="for drawing or dealing the requests")
    add("--trace-format", choices=["auto", "ids", "csv"], default="auto", help="ids: one id a line")
    for role in ("id", "time", "edge"):
        add(f"--{role}-column", metavar="COLUMN", help="of a CSV trace: a name, or a number from 1")


def _plan(command: str, options: dict[str, Any]) -> int:
    from orchestrator.api import run_async, solve_async
    from orchestrator.display import progress_display, show_result
    from orchestrator.trace_layout import TraceFile
    from ttlnet.tasks import run_command

    if options["out"] is None:
        stem = slug(printable(Path(options["scenario"]).stem))
        options["out"] = f"runs/{stem}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    if command == "run":
        names = ("trace", "trace_format", "id_column", "time_column", "edge_column")
        trace = TraceFile(*(options.pop(name) for name in names))
        if trace.path is not None:
            options["trace"] = trace
        elif trace.chosen or trace.format != "auto":
            raise InputError("--trace-format and the column options go with --trace")
    else:
        del options["method"]
    with progress_display() as progress:
        work = run_async if command == "run" else solve_async
        result = run_command(work(**options, progress=progress))
    show_result(result)
    print(f"results are in {options['out']}")
    if not result.converged:
        raise RunError(f"not converged in {result.rounds} rounds; raise --max-rounds")
    return 0


def _agent(options: dict[str, Any]) -> int:
    from node_agent.process import run_agent

    if not (options["cache"] and options["network"]):
        raise InputError("CACHE and --network cannot be empty")
    run_agent(**options)
    return 0


def _compose(options: dict[str, Any]) -> int:
    from orchestrator.compose import write_compose

    write_compose(**options)
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has a ν.
    options = vars(_parser().parse_args(arguments))
    command = options.pop("command")
    try:
        if command in ("run", "solve"):
            return _plan(command, options)
        return _agent(options) if command == "agent" else _compose(options)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader has gone, as in `| head`; Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RunError, OSError) as error:
        print(error, file=sys.stderr)
    except MemoryError:
        print("out of memory", file=sys.stderr)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
    return 1
