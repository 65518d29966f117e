"""`ttlnet compose`: its options, and the stack that they describe."""

import argparse
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.cli.serve.parsers import MANY, add_cache_options, port
from orchestrator.serve.defaults import LOOPBACK, PORT
from ttlnet.errors import InputError, quoted

if TYPE_CHECKING:
    from orchestrator.deploy.compose.stack import Serving
    from ttlnet.scenario.format import Scenario

_PUBLISHING = ("host", "port", "admin_host", "admin_port")


def add_compose_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_compose)
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", nargs="?", help="with --serve, the default is one cache")
    add("--secure", action="store_true", help="add TLS, logins and an ACL")
    add("--region", metavar="CACHE", nargs="+", help="give these a bridged broker", **MANY)
    add("--out", metavar="FILE", help="default: standard output")
    add("--source", metavar="DIR", default=".", help="the ttlnet checkout to build (default: .)")

    add = parser.add_argument_group("serving HTTP, with the options of `ttlnet serve`").add_argument
    add("--serve", action="store_true", help="deploy HTTP caches, and no orchestrator")
    add("--host", metavar="ADDRESS", help=f"where edges are published (default: {LOOPBACK})")
    add("--port", type=port, metavar="P", help=f"from P upward, or any for 0 (default: {PORT})")
    add("--admin-host", metavar="ADDRESS", help=f"likewise for admin ports (default: {LOOPBACK})")
    add("--admin-port", type=port, metavar="P", help="publish them, from P upward (default: no)")
    add_cache_options(parser, disk="keep the volumes there (default: where Docker does)")


def _compose(options: dict[str, Any]) -> None:
    from orchestrator.deploy.compose.file import write_compose
    from orchestrator.deploy.compose.stack import Stack, name_regions

    scenario, serving = _served(options) if options["serve"] else (_replayed(options), None)
    source, checkout = options["scenario"], Path(options["source"])
    regions = name_regions(options["region"], scenario)
    stack = Stack(source, scenario, checkout, options["secure"], regions, serving)
    write_compose(stack, options["out"])


def _replayed(options: dict[str, Any]) -> "Scenario":
    from orchestrator.cli.serve.containers import CACHE_OPTIONS
    from orchestrator.workload.events import stages_of
    from orchestrator.workload.network import from_rates
    from ttlnet.scenario.loading import load_scenario

    for name in (*CACHE_OPTIONS, *_PUBLISHING):
        if options[name] not in (None, []) and options[name] is not False:
            raise InputError(f"--{name.replace('_', '-')}: goes with --serve")
    if (source := options["scenario"]) is None:
        raise InputError("give a SCENARIO (before any --region), or --serve")
    scenario = load_scenario(source)
    stages_of(from_rates(scenario, source), source, from_trace=False)
    return scenario


def _served(options: dict[str, Any]) -> "tuple[Scenario, Serving]":
    from orchestrator.cli.serve.containers import agents_for
    from orchestrator.deploy.compose.stack import DOCKER_HOST, Published, Serving
    from orchestrator.serve.configs import serving_scenario

    scenario = serving_scenario(options["scenario"], options["capacity"])
    agents = agents_for(
        options,
        scenario,
        f"For this machine use {DOCKER_HOST}, and have the origin listen where Docker's network "
        "reaches it",
    )
    first = PORT if options["port"] is None else options["port"]
    users, admin = Published(_address("--host", options["host"]), first), None
    if options["admin_port"] is not None:
        admin = Published(_address("--admin-host", options["admin_host"]), options["admin_port"])
    elif options["admin_host"] is not None:
        raise InputError("--admin-host: goes with --admin-port")
    disks = None if options["disk"] is None else Path(options["disk"]).absolute()
    return scenario, Serving(agents, users, admin, disks)


def _address(option: str, text: str | None) -> str:
    if text is None:
        return LOOPBACK
    with suppress(ValueError):
        if "%" not in str(address := ip_address(text.strip("[]"))):
            return f"[{address}]" if address.version == 6 else str(address)
    raise InputError(f"{option}: Docker needs an IP address, such as 0.0.0.0; got {quoted(text)}")
