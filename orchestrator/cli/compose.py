"""`ttlnet compose`: its options, and the stack that they describe."""

import argparse
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.cli.serve.parsers import port
from orchestrator.serve.defaults import LOOPBACK, PORT
from ttlnet.errors import InputError, quoted

if TYPE_CHECKING:
    from orchestrator.deploy.compose.stack import Serving
    from ttlnet.scenario.format import Scenario

_REPEATED = ("origin", "behind", "limit")
_FOR_SERVING = (*_REPEATED, "host", "port", "capacity", "preserve_host", "origin_ca_file")


def add_compose_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_compose)
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", nargs="?", help="with --serve, the default is one cache")
    add("--secure", action="store_true", help="add TLS, logins and an ACL")
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--region", metavar="CACHE", nargs="+", help="give these a bridged broker", **many)
    add("--out", metavar="FILE", help="default: standard output")
    add("--source", metavar="DIR", default=".", help="the ttlnet checkout to build (default: .)")

    add = parser.add_argument_group("serving HTTP, with the options of `ttlnet serve`").add_argument
    add("--serve", action="store_true", help="deploy HTTP caches, and no orchestrator")
    add("--origin", metavar="[HOST=]URL", help="as the containers reach it", **many)
    add("--host", metavar="ADDRESS", help=f"where edges are published (default: {LOOPBACK})")
    add("--port", type=port, metavar="P", help=f"from P upward, or any for 0 (default: {PORT})")
    add("--capacity", metavar="SIZE", help="of every cache, such as 64MB (default: the scenario's)")
    add("--behind", metavar="HOST=CACHE", help="only paths that end there lead to HOST", **many)
    add("--preserve-host", action="store_true", default=None, help="send the user's Host on")
    add("--origin-ca-file", metavar="FILE", help="who vouches for an https origin")
    add("--limit", metavar="KEY=VALUE", help="such as largest_body=8MB; may be repeated", **many)


def _compose(options: dict[str, Any]) -> None:
    from orchestrator.deploy.compose.file import write_compose
    from orchestrator.deploy.compose.stack import Stack, name_regions

    scenario, serving = _served(options) if options["serve"] else (_replayed(options), None)
    source, checkout = options["scenario"], Path(options["source"])
    regions = name_regions(options["region"], scenario)
    stack = Stack(source, scenario, checkout, options["secure"], regions, serving)
    write_compose(stack, options["out"])


def _replayed(options: dict[str, Any]) -> "Scenario":
    from orchestrator.workload.events import stages_of
    from orchestrator.workload.network import from_rates
    from ttlnet.scenario.loading import load_scenario

    for name in _FOR_SERVING:
        if options[name] not in (None, []):
            raise InputError(f"--{name.replace('_', '-')}: goes with --serve")
    if (source := options["scenario"]) is None:
        raise InputError("give a SCENARIO (before any --region), or --serve")
    scenario = load_scenario(source)
    stages_of(from_rates(scenario, source), source, from_trace=False)
    return scenario


def _served(options: dict[str, Any]) -> "tuple[Scenario, Serving]":
    from node_agent.http.config import Origin
    from orchestrator.deploy.compose.stack import DOCKER_HOST, Serving
    from orchestrator.serve.configs import AgentOptions, serving_scenario

    scenario = serving_scenario(options["scenario"], options["capacity"])
    ca_file = options["origin_ca_file"]
    # A mistake must show now, and not as containers that restart for ever.
    shared = AgentOptions(**{name: options[name] for name in _REPEATED}, origin_ca_file=ca_file)
    config, *_ = shared.configs(scenario, "a stand-in for the secret").values()
    hosts = {Origin.parse(route.origin).address.host for route in config.routes}
    if host := next(filter(_is_local, sorted(hosts)), None):
        raise InputError(
            f"--origin: in a container, {host} is the container itself. For this machine use "
            f"{DOCKER_HOST}, and have the origin listen where Docker's network reaches it"
        )
    arguments = [f"--{name}={value}" for name in _REPEATED for value in options[name]]
    if options["capacity"] is not None:
        arguments.append(f"--capacity={options['capacity']}")
    if options["preserve_host"]:
        arguments.append("--preserve-host")
    return scenario, Serving(
        arguments,
        _published_host(LOOPBACK if options["host"] is None else options["host"]),
        PORT if options["port"] is None else options["port"],
        None if ca_file is None else Path(ca_file),
        DOCKER_HOST in hosts,
    )


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback or ip_address(host).is_unspecified
    return host.rstrip(".").rpartition(".")[2] == "localhost"


def _published_host(text: str) -> str:
    with suppress(ValueError):
        if "%" not in str(address := ip_address(text.strip("[]"))):
            return f"[{address}]" if address.version == 6 else str(address)
    raise InputError(f"--host: Docker needs an IP address, such as 0.0.0.0; got {quoted(text)}")
