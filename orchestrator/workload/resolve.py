"""Resolves a scenario into a network and its requests, before anything is started or written."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator import defaults
from orchestrator.workload.catalogue import Numbering
from orchestrator.workload.dealing import deal
from orchestrator.workload.events import Stage, stages_of
from orchestrator.workload.flows import stated
from orchestrator.workload.lifetimes import lifetime_notes, with_lifetimes
from orchestrator.workload.network import Network, network_for
from orchestrator.workload.requests import Segment, poisson_through, segments
from orchestrator.workload.sizes import size_notes
from orchestrator.workload.traces.reader import Trace
from orchestrator.workload.traces.source import TraceFile
from ttlnet.errors import InputError
from ttlnet.scenario.format import Scenario


class Traffic(NamedTuple):
    """Which requests to serve: a `trace`'s, or else so many Poisson `requests`; None has no end.

    `speed` paces them: that many of their seconds go by in one of the wall clock's.
    """

    requests: int | None = defaults.REQUESTS
    trace: TraceFile | None = None
    warmup: int = 0
    seed: int = 0
    speed: float | None = None


@dataclass(frozen=True)
class Workload:
    """Where the requests came from; `requests` is None if they had no end."""

    trace: str | None
    requests: int | None
    warmup: int
    seed: int
    notes: list[str]
    # Whether the plan was made from the very requests that it then served.
    seen_by_plan: bool = False

    def served(self, injected: int) -> str:
        return f"served {injected:,}{f' of {self.requests:,}' if self.requests else ''} requests"


class Requests(NamedTuple):
    """A resolved scenario: the network at each stage, and the requests, made as they are taken."""

    stages: list[Stage]
    segments: Iterator[Segment]
    workload: Workload
    speed: float | None = None
    has_lifetimes: bool = False

    @property
    def network(self) -> Network:
        """As it is at the start."""
        return self.stages[0].network

    def with_networks(self, **changes: Any) -> "Requests":
        """With these fields changed in the network of every stage."""
        stages = [s._replace(network=replace(s.network, **changes)) for s in self.stages]
        return self._replace(stages=stages)


def resolve(
    scenario: Scenario, origin: str, traffic: Traffic, progress: Callable[[str, str], None]
) -> Requests:
    """`origin` is what an error calls the scenario. Raises InputError."""
    # What is asked for.
    traced = None
    if traffic.trace:
        edges = dict.fromkeys(demand.path[0] for demand in scenario.demands)
        trace = Trace(traffic.trace, edges, progress)
        demanded, chunks = deal(scenario, trace, traffic.seed)
        name, traced = Path(traffic.trace.path).name, trace.lifetimes
        workload = Workload(name, trace.requests, traffic.warmup, traffic.seed, trace.notes)
    else:
        demanded = stated(scenario, origin, Numbering(scenario).first)
        workload = Workload(None, traffic.requests, traffic.warmup, traffic.seed, [])

    # The network that is asked, at the start and after each event.
    network = network_for(scenario, origin, demanded)
    stages = stages_of(network, origin, from_trace=bool(traffic.trace))

    # The requests, cut where the warm-up ends and where a stage begins.
    count = sys.maxsize if workload.requests is None else workload.requests
    if traffic.warmup and traffic.warmup >= count:
        raise InputError(
            f"--warmup: {traffic.warmup:,} leaves none of {count:,} requests to measure"
        )
    if not traffic.trace:
        chunks = poisson_through(stages, count, traffic.seed)
    cuts = [traffic.warmup, *(stage.at for stage in stages)]
    parts = segments(chunks, cuts)
    if has_lifetimes := bool(scenario.lifetimes) or traced is not None:
        parts = with_lifetimes(parts, stages, traced)
        workload.notes.extend(lifetime_notes(stages[0].network, traced is not None))

    first = stages[0].network
    if first.sizes is not None:
        workload.notes.extend(size_notes(first.scenario, first.catalogue, first.in_bytes))
    if late := sum(event.at >= count > 0 for event in scenario.events):
        workload.notes.append(
            f"{late} of the events come after the last request, and do not happen"
        )
    return Requests(stages, parts, workload, traffic.speed, has_lifetimes)
