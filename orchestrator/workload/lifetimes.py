"""Gives each request the lifetime of its response: the scenario's, or else the trace's."""

from collections.abc import Iterable, Iterator

import numpy as np

from orchestrator.workload.events import Stage
from orchestrator.workload.network import Network
from orchestrator.workload.requests import WINDOW, Segment
from ttlnet.arrays import FloatArray, IntArray


def lifetime_notes(network: Network, traced: bool) -> list[str]:
    """For requests that have lifetimes."""
    if not traced:
        whose, cure = "`lifetimes`", ""
    elif network.scenario.lifetimes:
        whose = "`lifetimes`, or else by the trace's,"
        cure = "; --lifetime-column none leaves the trace's out"
    else:
        whose, cure = "the trace's lifetimes", "; --lifetime-column none leaves them out"
    notes = [
        f"copies go stale by {whose} with --online, and under policies such as lru, "
        f"but not under a plan's timers{cure}"
    ]
    for number, rule in enumerate(network.scenario.lifetimes):
        if not rule.applies_to(network.catalogue, number).any():
            notes.append(f"lifetimes[{number}] applies to no content at the start")
    return notes


def with_lifetimes(
    segments: Iterable[Segment], stages: list[Stage], traced: FloatArray | None
) -> Iterator[Segment]:
    """`traced` has one for each request of the trace. No segment is then over a WINDOW."""
    network = None
    for segment in segments:
        now = [stage for stage in stages if stage.at <= segment.before][-1].network
        if network is None or now.flows is not network.flows:
            network, (first_flow, stated) = now, _by_flow(now)
        requests = segment.requests
        lifetime = stated[first_flow[requests.demand] + requests.flow]
        otherwise = np.inf if traced is None else traced[segment.before : segment.injected]
        lifetime = np.where(np.isnan(lifetime), otherwise, lifetime)
        rest: Segment | None = segment._replace(lifetime=lifetime)
        while rest:
            part, rest = rest.split(WINDOW)
            yield part


def _by_flow(network: Network) -> tuple[IntArray, FloatArray]:
    """Where each demand's flows begin; and the scenario's lifetime for each flow, or NaN."""
    stated = np.full(len(network.catalogue), np.nan)
    for number, rule in enumerate(network.scenario.lifetimes):
        stated[rule.applies_to(network.catalogue, number)] = rule.lifetime
    contents = [flows.content for flows in network.flows.values()]
    first_flow = np.zeros(len(network.scenario.demands), np.int64)
    first_flow[list(network.flows)] = np.cumsum([0, *map(len, contents[:-1])])
    return first_flow, stated[np.concatenate(contents)]
