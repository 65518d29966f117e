"""One function for each command. Each imports what it needs, so that an agent stays small."""

import json
import secrets
import sys
from collections.abc import Iterable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.cli.option_groups import take_connection, take_method
from orchestrator.cli.trace_options import take_trace
from orchestrator.names import slug
from ttlnet.errors import InputError, RunError, printable
from ttlnet.tasks import interruptible, run_command

Options = dict[str, Any]


def _say(lines: Iterable[str]) -> None:
    print("\n".join(map(printable, lines)))


def default_out(options: Options, name: str) -> None:
    if options["out"] is None:
        when = f"{datetime.now():%Y%m%d-%H%M%S}"
        options["out"] = f"runs/{slug(printable(name))}-{when}-{secrets.token_hex(2)}"


def _plan(command: str, options: Options) -> None:
    from orchestrator import api
    from orchestrator.cli.display import progress_display, show_result

    default_out(options, Path(options["scenario"]).stem)
    options["method"] = take_method(options)
    if "trace" in options:
        options["trace"] = take_trace(options)
    try:
        with progress_display() as progress:
            result = run_command(getattr(api, f"{command}_async")(**options, progress=progress))
    except (KeyboardInterrupt, RunError):
        if (Path(options["out"]) / "result.json").exists():
            print(f"what was done so far is in {options['out']}", file=sys.stderr)
        raise
    show_result(result)
    print(
        f"results are in {options['out']}{'' if command == 'solve' else '; open report.html there'}"
    )
    if not result.converged:
        cure = "" if result.method == "proximal" else ", or try other step sizes"
        raise RunError(f"not converged in {result.rounds} rounds; raise --max-rounds{cure}")


run, solve, simulate = (partial(_plan, name) for name in ("run", "solve", "simulate"))


def reproduce(options: Options) -> None:
    from orchestrator.cli.display import progress_display
    from orchestrator.paper.reproduce import reproduce

    default_out(options, "paper")
    with progress_display() as progress:
        run_command(reproduce(options["out"], progress))
    print(f"plots and CSV files are in {options['out']}")


def compare(options: Options) -> None:
    from orchestrator.compare.runner import compare

    default_out(options, "compare")
    options["trace"] = take_trace(options)
    try:
        with interruptible():
            _say(compare(**options))
    except KeyboardInterrupt:
        print(f"to resume, run it again with --out {options['out']}", file=sys.stderr)
        raise
    print(f"runs.csv, summary.csv and the plots are in {options['out']}; open report.html there")


def report(options: Options) -> None:
    from orchestrator.results.report.page import write_report

    print(write_report(Path(options["folder"])))


def check(options: Options) -> None:
    from orchestrator.cli import check

    if options["schema"] == bool(options["scenario"]):
        raise InputError("give either SCENARIO or --schema")
    if options["schema"]:
        print(json.dumps(check.schema(), indent=2))
    elif options["url"] is not None:
        _say(check.describe_url(options["scenario"], options["url"]))
    else:
        _say(check.describe(options["scenario"]))


def trace(options: Options) -> None:
    from orchestrator.cli.trace_tools import trace_command

    trace_command(options)


def agent(options: Options) -> None:
    from node_agent.process import run_agents

    if not (all(options["caches"]) and options["network"]):
        raise InputError("CACHE and --network cannot be empty")
    connection = take_connection(options)
    run_agents(dict.fromkeys(options.pop("caches")), connection, **options)
