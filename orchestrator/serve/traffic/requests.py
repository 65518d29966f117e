"""A scenario's requests, or a trace's, as URLs at the edges."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple
from urllib.parse import quote

from orchestrator.control.inputs import Progress, Requests, TraceSource, requests_for, within
from orchestrator.serve.routes import edges_of
from orchestrator.serve.traffic.origin import content_target
from ttlnet.scenario.format import Scenario, Utility

_HOST = re.compile(
    r"https?://(?P<full>[\w.:\[\]-]+)"
    r"|(?P<bare>(?:localhost|[\w-]+(?:\.[\w-]+)+|\[[\da-f:]+\])(?::\d+)?)(?=/)",
    re.ASCII | re.IGNORECASE,
)


class Request(NamedTuple):
    """`time` is in seconds from the first request. `size` is None at the user's own origin."""

    number: int
    time: float
    edge: str
    host: str | None
    target: str
    size: int | None


def workload(
    scenario: Scenario,
    name: str | None,
    requests: int | Literal["forever"] | None,
    trace: TraceSource | None,
    warmup: int,
    seed: int,
    progress: Progress,
) -> Requests:
    """The requests that `simulate` would serve. Capacities play no part in them."""
    changes = {
        "caches": dict.fromkeys(scenario.caches, 0.0),
        "utility": Utility(),
        "events": [event for event in scenario.events if event.demand is not None],
    }
    label = name or "scenario"
    if isinstance(requests, int):
        within(1, requests=requests)
    source = requests_for(
        scenario.model_copy(update=changes), label, requests, trace, warmup, seed, progress
    )
    notes = source.workload.notes
    notes[:] = [note for note in notes if "for capacity" not in note and "go stale" not in note]
    if source.has_lifetimes:
        notes.append("lifetimes are not sent: over HTTP, the origin's headers give them")
    return source


def http_requests(source: Requests, default_size: int | None) -> Iterator[Request]:
    """For the built-in origin; or, with no `default_size`, with each content's name as its URL."""
    start = None
    for segment in source.segments:
        network = next(s.network for s in reversed(source.stages) if s.at <= segment.before)
        columns = (column.tolist() for column in segment.requests)
        for number, (time, demand, flow) in enumerate(zip(*columns, strict=True), segment.before):
            start = time if start is None else start
            content = int(network.flows[demand].content[flow])
            name, size = network.catalogue[content], default_size
            if size is None:
                host, target = _own_url(name)
            else:
                size = size if network.sizes is None else int(network.sizes[content])
                host, target = None, content_target(name, size)
            edges = edges_of(network.scenario, network.path(demand)[0])
            yield Request(number, time - start, edges[number % len(edges)], host, target, size)


def _own_url(name: str) -> tuple[str | None, str]:
    """The host and the target in a log's name for a content: a URL, HOST/PATH, or a path."""
    host = None
    if match := _HOST.match(name):
        host, name = match["full"] or match["bare"], name[match.end() :]
    path = quote(name.partition("#")[0], "!$%&'()*+,/:;=?@[]", errors="backslashreplace")
    return host, path if path.startswith("/") else f"/{path}"
