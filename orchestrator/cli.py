"""The `ttlnet` command. It imports the heavy modules only once the arguments are in order."""

import io
import os
import secrets
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from orchestrator.arguments import build_parser, take_method
from orchestrator.names import slug
from ttlnet.errors import InputError, RunError, printable


def _default_out(options: dict[str, Any], name: str) -> None:
    if options["out"] is None:
        when = f"{datetime.now():%Y%m%d-%H%M%S}"
        options["out"] = f"runs/{slug(printable(name))}-{when}-{secrets.token_hex(2)}"


def _plan(command: str, options: dict[str, Any]) -> None:
    from orchestrator import api
    from orchestrator.display import progress_display, show_result
    from orchestrator.trace_layout import TraceFile
    from ttlnet.tasks import run_command

    _default_out(options, Path(options["scenario"]).stem)
    options["method"] = take_method(options)
    if "trace" in options:
        names = ("trace", "trace_format", "id_column", "time_column", "edge_column")
        trace = TraceFile(*(options.pop(name) for name in names))
        if trace.path is not None:
            options["trace"] = trace
        elif trace.chosen or trace.format != "auto":
            raise InputError("--trace-format and the column options go with --trace")
    kept = Path(options["out"]) / "result.json"
    try:
        with progress_display() as progress:
            result = run_command(getattr(api, f"{command}_async")(**options, progress=progress))
    except (KeyboardInterrupt, RunError):
        if kept.exists():
            print(f"what was done so far is in {options['out']}", file=sys.stderr)
        raise
    show_result(result)
    print(f"results are in {options['out']}")
    if not result.converged:
        cure = "" if result.method == "proximal" else ", or try other step sizes"
        raise RunError(f"not converged in {result.rounds} rounds; raise --max-rounds{cure}")


def _reproduce(_: str, options: dict[str, Any]) -> None:
    from orchestrator.display import progress_display
    from orchestrator.paper.reproduce import reproduce
    from ttlnet.tasks import run_command

    _default_out(options, "paper")
    with progress_display() as progress:
        run_command(reproduce(options["out"], progress))
    print(f"plots and CSV files are in {options['out']}")


def _agent(_: str, options: dict[str, Any]) -> None:
    from node_agent.process import run_agent
    from ttlnet.connection import Connection

    if not (options["cache"] and options["network"]):
        raise InputError("CACHE and --network cannot be empty")
    connection = Connection.parse(
        *(options.pop(key) for key in ("broker", "ca_file", "credentials"))
    )
    run_agent(connection=connection, **options)


def _compose(_: str, options: dict[str, Any]) -> None:
    from orchestrator.compose import write_compose

    write_compose(**options)


_COMMANDS = {"reproduce": _reproduce, "agent": _agent, "compose": _compose}


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has a ν.
    options = vars(build_parser().parse_args(arguments))
    command = options.pop("command")
    try:
        _COMMANDS.get(command, _plan)(command, options)
        return 0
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
