"""`serve` and `purge`. Each imports late what an agent on its own can do without."""

import asyncio
from collections.abc import Callable
from dataclasses import fields
from functools import partial

from node_agent.http.config import Address, AgentConfig
from orchestrator.cli.commands import Options, default_out
from orchestrator.cli.option_groups import take_connection
from orchestrator.cli.serve.common import refuse, say, show_outcome, until_stopped, warn
from orchestrator.serve import by_hand, configs
from orchestrator.serve.defaults import (
    ADMIN_PORT,
    LOOPBACK,
    NEIGHBOUR_PORT,
)
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.mqtt.connection import Connection
from ttlnet.scenario.format import Scenario
from ttlnet.tasks import run_command

_LOGIN = ("ca_file", "credentials", "cert_file", "key_file")
_BY_HAND = ("secret_file", "neighbour", "neighbour_domain", "neighbour_host", "neighbour_port")


def _broker(options: Options) -> Connection | None:
    if options["network"] == "":
        raise InputError("--network: needs a name")
    if options["broker"] is None:
        refuse(options, ["network", *_LOGIN], "goes with --broker")
        return None
    return take_connection(options)


def serve(options: Options) -> None:
    read = partial(configs.serving_scenario, options["scenario"], options["capacity"])
    scenario = read()
    shared = configs.AgentOptions(**{f.name: options[f.name] for f in fields(configs.AgentOptions)})
    for name in ("host", "admin_host", "neighbour_host"):
        if options[name] == "":
            raise InputError(f"--{name.replace('_', '-')}: needs an address; 0.0.0.0 is every one")
    users = Address(options["host"].strip("[]"), options["port"])
    admin = Address(options["admin_host"].strip("[]"), options["admin_port"] or 0)
    if options["cache"] is not None:
        return _serve_one(scenario, read, shared, users, admin, options)
    from orchestrator.serve.network import HttpNetwork, Site

    refuse(options, _BY_HAND, "goes with --cache")
    default_out(options, scenario.name or "serve")
    site = Site(options["out"], users, admin, _broker(options), options["network"])
    network = HttpNetwork(scenario, options["scenario"], shared, site, warn)
    run_command(until_stopped(network, asyncio.Event().wait, read))
    show_outcome(network)


def _serve_one(
    scenario: Scenario,
    read: Callable[[], Scenario],
    shared: configs.AgentOptions,
    users: Address,
    admin: Address,
    options: Options,
) -> None:
    from node_agent.http.workers.front import run_cache

    refuse(options, ["out"], "one agent writes no result; it logs to standard output")
    if (cache := options["cache"]) not in scenario.caches:
        raise InputError(f"--cache: no cache {quoted(cache)}{suggestion(cache, scenario.caches)}")
    broker = _broker(options)
    if broker and not options["network"]:
        raise InputError("--cache: with --broker, needs the --network NAME that all agents share")
    if not broker and len(scenario.caches) > 1:
        raise InputError("--cache: needs --broker, which carries prices and purges between caches")
    secret = by_hand.read_secret(options["secret_file"])
    config = shared.configs(scenario, secret)[cache]

    def reread() -> AgentConfig:
        if new := shared.configs(read(), secret).get(cache):
            return new
        raise InputError(f"{options['scenario']}: has no cache {quoted(cache)} now")

    given, port = options["neighbour"], options["neighbour_port"]
    domain = options["neighbour_domain"]
    changes = {
        "neighbours": by_hand.neighbour_addresses(config, scenario, given, domain),
        "members_by_dns": domain is not None,
        "listen": users,
        "neighbour_listen": Address(
            (options["neighbour_host"] or LOOPBACK).strip("[]"),
            NEIGHBOUR_PORT if port is None else port,
        ),
        "admin_listen": admin._replace(port=ADMIN_PORT) if options["admin_port"] is None else admin,
        "broker": broker,
        "network": options["network"] or config.network,
    }
    configs.make_log_folder(config)
    run_cache(config.model_copy(update=changes), None, reread)


def purge(options: Options) -> None:
    from node_agent.http.control.purging import purge, purges_of
    from node_agent.http.log import count_of_copies
    from orchestrator.serve.endpoints import LOGIN_FILE, read_endpoints, serving_folder
    from orchestrator.watch.sources import only_network

    url, tags = options["url"], options["tag"]
    if url is None and not tags:
        raise InputError("give a URL, or --tag TAG")
    if url is None and options["prefix"]:
        raise InputError("--prefix: goes with a URL")
    urls = [] if url is None else [url]
    named = ([], urls) if options["prefix"] else (urls, [])
    purges, caches = purges_of(*named, tags, soft=options["soft"]), None
    if options["broker"] is None:
        refuse(options, ["network"], "goes with --broker")
        endpoints = read_endpoints(folder := serving_folder(options["folder"]))
        if not endpoints.broker:
            raise InputError(f"{folder}: names no broker; pass --broker URL")
        options |= {"broker": endpoints.broker, "network": endpoints.network}
        if (folder / LOGIN_FILE).exists():
            options["credentials"] = folder / LOGIN_FILE
        caches = list(endpoints.pids)
    else:
        refuse(options, ["folder"], "give either it or --broker")
    connection = take_connection(options)
    network = options["network"] or run_command(only_network(connection))
    send = partial(purge, connection, network, caches=caches, on_unsafe=_warn_of_disk)
    outcomes = [run_command(send(each)) for each in purges]
    copies = sum(count for each in outcomes for count in each.dropped.values())
    asked = min(len(each.dropped) for each in outcomes)
    what = count_of_copies(copies)
    done = f"marked {what} stale" if options["soft"] else f"purged {what}"
    say(f"{done}; caches that answered: {asked}")
    for cache in sorted({cache for each in outcomes for cache in each.away}):
        warn(f"cache {quoted(cache)} did not answer; it gets the purge when it is back")


def _warn_of_disk(cache: str) -> None:
    warn(f"the disk of cache {quoted(cache)} did not record the purge; empty it before a restart")
