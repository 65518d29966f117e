"""The commands of `ttlnet`, and which options each takes."""

import argparse
from typing import Any

from orchestrator import defaults
from orchestrator.cli.compose import add_compose_options
from orchestrator.cli.kubernetes import add_kubernetes_options
from orchestrator.cli.option_groups import (
    add_broker_login,
    add_deployment,
    add_planning,
    add_replay,
    add_requests,
)
from orchestrator.cli.serve.parsers import add_serve_commands
from orchestrator.cli.size import add_size_options
from orchestrator.cli.trace_options import add_trace_actions, spelled_out
from orchestrator.cli.watch import add_watch_options
from orchestrator.simulator import policies


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        # Looking it up costs more than all the rest of `--help`.
        from importlib.metadata import version

        print(f"ttlnet {version('ttlnet')}")
        parser.exit()


def parse(arguments: list[str]) -> dict[str, Any]:
    return vars(build_parser().parse_args(spelled_out(arguments)))


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ttlnet",
        description="TTL caches that work out where each content should live, and for how long.",
        epilog="Exit codes: 0 success, 2 bad input, 1 anything else, such as not converging.",
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and exit",
    )
    commands = parser.add_subparsers(title="commands", dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when an option is added.
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    run = command("run", "find the plan with agents over MQTT, then serve requests by it")
    solve = command("solve", "find the same plan in one process, with no broker")
    simulate = command("simulate", "serve the same requests in one process, under any policy")
    add_serve_commands(command)
    reproduce = command("reproduce", "redo the paper's experiments, as plots and CSV files")
    compare = command("compare", "simulate policies and parameters over seeds, and plot them")
    add_size_options(command("size", "split a budget of room among the caches, by their prices"))
    check = command("check", "validate a scenario, and describe it")
    add_trace_actions(command("trace", "summarise, sample or export a trace"))
    report = command("report", "write report.html for a folder of results")
    add_watch_options(command("watch", "show a running network live, here or on a page"))
    agent = command("agent", "be one cache of a network, or several, until stopped")
    add_compose_options(command("compose", "write a compose file with one service for each cache"))
    add_kubernetes_options(command("kubernetes", "write manifests for a pool of HTTP caches"))

    for each in (run, solve, simulate, compare):
        each.add_argument(
            "scenario",
            metavar="SCENARIO",
            help="a YAML or JSON file, or one of line, tree-distinct, tree-common, grid, lollipop",
        )
    for each in (run, solve, simulate, reproduce):
        each.add_argument(
            "--out", metavar="DIR", help="a new or empty folder (default: a new one in runs/)"
        )
    for each in (run, solve):
        each.add_argument("--policy", choices=["mcdp", "mcd"], help="default: the scenario's")
    add = simulate.add_argument
    add("--policy", choices=["mcdp", "mcd", *policies.names()], help="default: the scenario's")
    add(
        "--placement",
        metavar="{lce,lcd,owner,prob=P,probcache}",
        default="lce",
        help="leave a copy everywhere (the default), down, in a pool only at its owner, "
        "with a probability, or by ProbCache",
    )
    add(
        "--hard-limit",
        action="store_true",
        help="under a plan, a full cache lets go of the copy nearest its expiry",
    )
    add(
        "--k",
        type=int,
        default=defaults.K,
        help="the K of k-lru and k-lru-big (default: %(default)s)",
    )
    for each in (run, simulate):
        add_requests(each)
    for each in (run, solve, simulate):
        add_planning(each)
    add_deployment(run)
    agent.add_argument("caches", metavar="CACHE", nargs="+", help="its name in the scenario")
    agent.add_argument("--broker", metavar="URL", required=True, help="mqtt[s]://HOST:PORT")
    agent.add_argument(
        "--network",
        metavar="NAME",
        required=True,
        help="any name, the same for all agents and `run`",
    )
    _add_comparison(compare)
    check.add_argument("scenario", metavar="SCENARIO", nargs="?")
    check.add_argument(
        "--schema", action="store_true", help="print the format's JSON Schema instead"
    )
    check.add_argument("--url", help="show which of its `http.rules` apply to it, and its key")
    report.add_argument("folder", metavar="DIR")
    for each in (run, agent):
        add_broker_login(each)
        each.add_argument(
            "--log-format", choices=["text", "json"], default="text", help="of agents' logs"
        )
    return parser


def _add_comparison(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", help="a new or empty folder, or one to resume")
    add(
        "--policy",
        metavar="P,P,...",
        default="mcdp,lru,lru:lcd,k-lru",
        help="each may end in :online, or a placement such as :lcd (default: %(default)s)",
    )
    add(
        "--hard-limit",
        action=argparse.BooleanOptionalAction,
        help="keep plans within capacity at all times (default: if beside a fixed-size policy)",
    )
    add(
        "--sweep",
        metavar="KEY=V,V,...",
        action="append",
        default=[],
        help="alpha, contents, rate, capacity, or any key such as caches.edge; may be repeated",
    )
    add("--seeds", type=int, metavar="N", default=5, help="seeds 0 to N - 1 (default: %(default)s)")
    add("--jobs", type=int, metavar="N", help="runs at once (default: one for each core)")
    add("--cluster", metavar="ADDRESS", help="run them on Dask, whose scheduler is at HOST:PORT")
    add("--requests", type=int, metavar="N", help=f"in each run (default: {defaults.REQUESTS})")
    add_replay(parser)
