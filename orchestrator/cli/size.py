"""`ttlnet size`: its options, and the command."""

import argparse
from typing import Any

from orchestrator import defaults
from orchestrator.cli.option_groups import add_replay
from orchestrator.cli.trace_options import take_trace
from ttlnet.errors import printable


def add_size_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=size)
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a YAML or JSON file, or a built-in's name")
    add("--out", metavar="DIR", help="a new or empty folder (default: a new one in runs/)")
    add(
        "--budget",
        metavar="AMOUNT",
        required=True,
        help="for all caches together: bytes as in 10GB, a share of the catalogue, or contents",
    )
    add("--grow", action="store_true", help="add the budget to the scenario's capacities")
    add(
        "--goal",
        choices=["hits", "bytes", "hops", "latency"],
        help="default: bytes under `utility.per: byte`, latency if links have delays, or hits",
    )
    add("--rounds", type=int, metavar="N", default=8, help="of moving room (default: %(default)s)")
    add("--requests", type=int, metavar="N", help=f"in each run (default: {defaults.REQUESTS})")
    add("--seed", type=int, metavar="S", default=0, help="for drawing or dealing the requests")
    add_replay(parser)


def size(options: dict[str, Any]) -> None:
    from orchestrator.cli.commands import default_out
    from orchestrator.cli.display import progress_display
    from orchestrator.compare.sizing_output import size
    from ttlnet.tasks import run_command

    default_out(options, "size")
    options["trace"] = take_trace(options)
    with progress_display() as progress:
        lines = run_command(size(**options, progress=progress))
    lines.append(f"the split and sized.yaml are in {options['out']}; open report.html there")
    print("\n".join(map(printable, lines)))
