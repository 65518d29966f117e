"""`ttlnet watch`: its options, and which source and view they choose."""

import argparse
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.cli.option_groups import add_broker_login, take_connection
from orchestrator.cli.serve.parsers import port
from orchestrator.serve.defaults import LOOPBACK, WATCH_PORT
from ttlnet.errors import InputError


def add_watch_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_watch)
    add = parser.add_argument
    add(
        "folder",
        metavar="DIR",
        nargs="?",
        help="a run's folder, or a folder of runs (default: runs)",
    )
    add("--broker", metavar="URL", help="follow a run on this broker instead")
    add("--network", metavar="NAME", help="with --broker (default: any)")
    add("--once", action="store_true", help="print the present state, and exit")
    add("--web", action="store_true", help="serve a live page instead, until Ctrl-C")
    add("--host", metavar="ADDRESS", help=f"where the page listens (default: {LOOPBACK})")
    add("--port", type=port, metavar="P", help=f"its port, or any for 0 (default: {WATCH_PORT})")
    add_broker_login(parser)


def _watch(options: dict[str, Any]) -> None:
    from node_agent.http.config import Address
    from orchestrator.watch import sources, terminal, web
    from ttlnet.tasks import run_command

    _check(options)
    if options["broker"]:
        follow = partial(sources.from_broker, take_connection(options), options["network"])
    else:
        follow = partial(sources.from_folder, Path(options["folder"] or "runs"))
    with suppress(KeyboardInterrupt):
        if options["web"]:
            host = (options["host"] or LOOPBACK).strip("[]")
            address = Address(host, WATCH_PORT if options["port"] is None else options["port"])
            run_command(web.serve(follow, address))
        else:
            run_command(terminal.show(follow(), options["once"]))


def _check(options: dict[str, Any]) -> None:
    if options["broker"] and options["folder"]:
        raise InputError("give either DIR or --broker, not both")
    if options["web"] and options["once"]:
        raise InputError("give either --web or --once, not both")
    for name in ("host", "port"):
        if options[name] is not None and not options["web"]:
            raise InputError(f"--{name}: goes with --web")
    if options["host"] is not None and not options["host"].strip("[]"):
        raise InputError("--host: needs an address; 0.0.0.0 is every one")
