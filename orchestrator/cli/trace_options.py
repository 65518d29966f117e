"""The options that say how to read a trace, and those of `ttlnet trace`."""

import argparse
from dataclasses import fields
from typing import Any, get_args

from orchestrator import defaults
from orchestrator.workload.traces.source import ROLES, Order, TimeUnit, TraceFile, TraceFormat
from ttlnet.errors import InputError

_ACTIONS = {
    "summary": "count its requests and contents, and fit a Zipf law (the default)",
    "sample": "keep all requests for a share of its contents",
    "export": "write a scenario's Poisson requests, for other simulators",
}
_COLUMN_HELP = {
    "id": "a heading, or a number from 1; A+B joins two",
    "time": "likewise; `none` takes no column, here and below",
    "size": "the content's bytes",
    "edge": "the cache at which a request enters",
    "host": "the site, which is part of the id",
    "method": "the method or operation",
    "count": "how many requests a row stands for",
    "lifetime": "the seconds for which a response stays fresh",
}


def spelled_out(arguments: list[str]) -> list[str]:
    """Name the default action of `trace`, and repeat --trace for each file of a shell's pattern."""
    command, following = arguments[:1], arguments[1:2]
    if command == ["trace"] and not {*following} <= {*_ACTIONS, "-h", "--help"}:
        return ["trace", "summary", *arguments[1:]]
    # Unless the scenario comes first, it may be the word after the trace.
    if not following or following[0].startswith("-"):
        return arguments
    words: list[str] = []
    for word in arguments:
        if words[-2:-1] == ["--trace"] and not word.startswith("-"):
            words.append("--trace")
        words.append(word)
    return words


def add_trace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trace",
        metavar="FILE",
        action="append",
        help="replay a trace in place of Poisson requests; several are merged by time",
    )
    add_trace_options(parser)


def add_trace_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a trace").add_argument
    add(
        "--trace-format",
        choices=get_args(TraceFormat),
        default="auto",
        metavar="NAME",
        help="one of %(choices)s",
    )
    add("--trace-pattern", metavar="FORMAT", help="a log's nginx or Apache format string")
    add(
        "--trace-order",
        choices=get_args(Order),
        default="auto",
        help="keep the file's order, or sort by time",
    )
    for role in ROLES:
        add(f"--{role}-column", metavar="COLUMN", help=_COLUMN_HELP[role])
    add("--time-unit", choices=get_args(TimeUnit), default="auto", help="of a column of numbers")
    add("--time-format", metavar="FORMAT", help="dmy, mdy, or as for strptime")
    add("--methods", metavar="M,M,...", help="those that count, or `all` (default: all but writes)")
    add("--skip-bad-lines", action="store_true", help="go on past broken lines, and name them")


def _contents(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        cure = "give a number of contents; `simulate` rates a cache of bytes"
        raise argparse.ArgumentTypeError(cure) from None


def add_trace_actions(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    summary, sample, export = (
        actions.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in _ACTIONS.items()
    )
    for each in (summary, sample):
        each.add_argument("trace", metavar="FILE", nargs="+", help="several are merged by time")
        add_trace_options(each)
    summary.add_argument(
        "--capacity", type=_contents, metavar="N", help="also rate a cache of this many contents"
    )
    summary.add_argument("--json", action="store_true", help="print JSON")
    sample.add_argument("--share", type=float, required=True, metavar="X", help="from 0 to 1")
    export.add_argument("scenario", metavar="SCENARIO")
    export.add_argument("--requests", type=int, metavar="N", default=defaults.REQUESTS)
    for each in (sample, export):
        each.add_argument("--seed", type=int, metavar="S", default=0)
        each.add_argument("--out", metavar="FILE", required=True, help="a new file")
        each.add_argument("--to", dest="form", choices=["csv", "ids", "oracle"], default="csv")


def take_trace(options: dict[str, Any]) -> TraceFile | None:
    """Remove the trace's options, and give them as one."""
    given = options.pop("trace")
    paths = [given] if isinstance(given, str) else given or []
    for name in ("format", "pattern", "order"):
        options[name] = options.pop(f"trace_{name}")
    reading = {
        each.name: options.pop(each.name) for each in fields(TraceFile) if each.name in options
    }
    if paths:
        return TraceFile(paths[0], more_paths=tuple(paths[1:]), **reading)
    if TraceFile("", **reading) != TraceFile(""):
        raise InputError("the options for reading a trace go with --trace")
    return None
