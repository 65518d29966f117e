"""`load`, `origin` and `demo`."""

import asyncio
import json
from contextlib import suppress

from node_agent.http.config import Address, Origin, host_name
from orchestrator.cli.commands import Options, default_out
from orchestrator.cli.display import progress_display
from orchestrator.cli.serve.common import refuse, say, show_outcome, until_stopped, warn
from orchestrator.cli.trace_options import take_trace
from orchestrator.control.inputs import speed, within
from orchestrator.serve import configs
from orchestrator.serve.defaults import (
    CONTENT_BYTES,
    LOAD_REQUESTS,
    LOOPBACK,
    PACED_CONNECTIONS,
)
from orchestrator.serve.endpoints import read_endpoints, serving_folder
from orchestrator.serve.network import HttpNetwork, Site
from orchestrator.serve.ports import check_listening
from orchestrator.serve.routes import blaming
from orchestrator.serve.traffic.load import Load
from orchestrator.serve.traffic.origin import MAX_AGE, built_in_origin
from orchestrator.serve.traffic.report import LoadReport
from orchestrator.serve.traffic.requests import workload
from ttlnet.errors import InputError, RunError, printable, quoted
from ttlnet.scenario.loading import load_scenario
from ttlnet.scenario.units import Bytes, parse_amount
from ttlnet.tasks import run_command


def load(options: Options) -> None:

    edges, source = _edges(options)
    scenario, trace = configs.scenario_named(source), take_trace(options)
    connections = options["connections"]
    if connections is None:
        connections = 1 if options["speed"] is None else PACED_CONNECTIONS
    within(1, 1000, connections=connections)
    with blaming("--origin"):
        own = None if options["origin"] is None else Origin.parse(options["origin"])
    with blaming("--host"):
        host = options["host"] and host_name(options["host"])
    sender = Load(edges, connections, speed(options["speed"]), host, own, local=not options["edge"])
    size = CONTENT_BYTES if options["size"] is None else _size(options["size"])
    count = LOAD_REQUESTS if trace is None and options["requests"] is None else options["requests"]
    try:
        with progress_display() as progress:
            warmup, seed = options["warmup"], options["seed"]
            requests = workload(scenario, source, count, trace, warmup, seed, progress)
            for note in requests.workload.notes:
                warn(f"{requests.workload.trace or source}: {note}")
            run_command(sender.send(requests, size, progress))
    except KeyboardInterrupt:
        if count != "forever":
            _show_load(sender.report, options["json"])
            raise
    _show_load(sender.report, options["json"])


def _edges(options: Options) -> tuple[dict[str, Origin], str | None]:
    """Where to send, and the scenario whose requests to send."""

    source = options["scenario"]
    if options["edge"]:
        refuse(options, ["folder"], "give either it or --edge")
        urls = {}
        for text in options["edge"]:
            edge, equals, url = text.rpartition("=")
            if not equals:
                raise InputError(f"--edge: expected CACHE=URL; got {quoted(text)}")
            urls[edge] = url
    else:
        endpoints = read_endpoints(serving_folder(options["folder"]))
        urls, source = endpoints.edges, source or endpoints.scenario
    try:
        return {edge: Origin.parse(url) for edge, url in urls.items()}, source
    except InputError:
        raise InputError("--edge: an edge's URL is http[s]://HOST[:PORT], with no path") from None


def _size(text: str) -> int:
    with suppress(ValueError):
        if isinstance(size := parse_amount(text + "B" * text.isdigit()), Bytes):
            return int(size)
    raise InputError(f"--size: expected bytes, such as 10kB; got {quoted(text)}")


def _show_load(report: LoadReport, as_json: bool = False) -> None:
    """Raises RunError if any request failed."""
    if as_json:
        print(json.dumps(report.summary(), indent=2))
    else:
        say(*report.lines())
    if report.failures:
        causes = (
            f"  {count:,}: {cause}, as for {report.examples[cause]}"
            for cause, count in report.failures.most_common()
        )
        failed = f"{report.failures.total():,} of {report.sent:,} requests failed"
        raise RunError("\n".join(map(printable, [failed, *causes])))


def origin(options: Options) -> None:

    if (max_age := MAX_AGE if options["max_age"] is None else options["max_age"]) < 0:
        raise InputError(f"--max-age: must be 0 or more; got {max_age}")

    host = options["host"].strip("[]")
    check_listening(Address(host, options["port"]), "--port")

    async def answer() -> None:
        async with built_in_origin(host, options["port"], max_age) as server:
            say(f"origin: {server.url}")
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
            say(f"answered {server.requests:,} requests")

    run_command(answer())


def demo(options: Options) -> None:

    within(1e-3, rate=options["rate"])
    source = options["scenario"]
    scenario = configs.serving_scenario(source, None) if source else load_scenario(configs.DEMO)
    requests = workload(scenario, source, options["requests"], None, 0, 0, lambda *_: None)
    rate = sum(float(flows.rate.sum()) for flows in requests.stages[0].network.flows.values())
    edges: dict[str, Origin] = {}
    sender = Load(edges, PACED_CONNECTIONS, options["rate"] / rate)
    default_out(options, "demo")
    site = Site(options["out"], Address(LOOPBACK, options["port"]), Address(LOOPBACK, 0))

    async def run() -> HttpNetwork:
        async def send() -> None:
            edges.update({edge: Origin.parse(url) for edge, url in network.endpoints.edges.items()})
            with progress_display() as progress:
                await sender.send(requests, CONTENT_BYTES, progress)

        async with built_in_origin() as server:
            shared = configs.AgentOptions([server.url])
            network = HttpNetwork(scenario, source, shared, site, warn)
            await until_stopped(network, send)
        return network

    show_outcome(run_command(run()))
    _show_load(sender.report)
