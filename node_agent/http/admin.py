"""The admin port: health, telemetry as JSON, Prometheus metrics, and purges."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from node_agent.http.control.telemetry import DiskStatus, Outcomes, Telemetry
from node_agent.http.transport.exchange import Handler, Refusal, Request, Responder, Work, text_head

_COUNTERS = {
    "received": "Requests from users and from neighbours",
    "hits": "Requests answered from this cache's copies",
    "joined": "Requests that shared another's fetch",
    "stale": "Hits on a stale copy",
    "refused": "Requests and connections that were malformed or over a limit",
    "origin_requests": "Requests that this cache sent to an origin",
    "purges": "Purges and invalidations applied",
    "reloads": "Times that new settings were taken on",
    "workers_replaced": "Workers that died and were started again",
    "moves": "Bodies handed off",
    "moved_bytes": "Bytes of the bodies handed off",
}
_GAUGES = {
    "copies": "Responses held",
    "price": "The worth at which copies leave (nu)",
    "connections": "Open connections from users and neighbours",
    "fetches": "Requests to origins and neighbours that are under way",
    "buffered": "Bytes of bodies on their way into the store, or waiting for slow readers",
    "broker_connected": "Whether the broker is connected",
}
_IN_UNITS = {
    "capacity": "The most that may be held",
    "occupancy": "What is held",
    "peak_occupancy": "The most that has been held",
}


class Admin(Collector):
    """If the cache has `workers`, that gives the telemetry of each."""

    def __init__(
        self,
        telemetry: Callable[[], Telemetry],
        purge: Handler,
        workers: Callable[[], Iterable[Telemetry]] = tuple,
    ) -> None:
        self._telemetry, self._purge, self._workers = telemetry, purge, workers
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def handle(self, responder: Responder, request: Request) -> Work | None:
        if (path := request.target.partition(b"?")[0]) == b"/purge":
            return self._purge(responder, request)
        if request.method not in (b"GET", b"HEAD"):
            raise Refusal(405, "but for /purge, the admin port is read-only")
        match path:
            case b"/health":
                kind, body = "text/plain", b"ok\n"
            case b"/status":
                kind, body = "application/json", self._telemetry().model_dump_json().encode()
            case b"/metrics":
                kind, body = CONTENT_TYPE_LATEST, generate_latest(self._registry)
            case _:
                raise Refusal(404, "the admin port has /health, /metrics, /status and /purge")
        sent = body if request.method == b"GET" else b""
        responder.respond(text_head(200, kind.encode()), sent, len(body))
        return None

    def collect(self) -> Iterator[Metric]:
        now = self._telemetry()
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"ttlnet_{name}", text, getattr(now, name))
        for name, text in _GAUGES.items():
            yield GaugeMetricFamily(f"ttlnet_{name}", text, getattr(now, name))
        for name, text in _IN_UNITS.items():
            yield GaugeMetricFamily(f"ttlnet_{name}_{now.unit}", text, getattr(now, name))
        if now.disk:
            yield from _of_the_disk(now.disk)
        yield _outcomes("requests", "Users' requests at this edge", now.requests)
        yield _outcomes("sent_bytes", "Bytes of bodies sent to users by this edge", now.bytes)
        yield _labelled("neighbour_up", "Whether a later cache is up", "neighbour", now.neighbours)
        yield _labelled("timer_seconds", "How long a copy stays", "requests", now.timers)
        yield from _of_the_processes(self._workers())


def _of_the_processes(workers: Iterable[Telemetry]) -> Iterable[Metric]:
    """This one's have no label, and each worker's have its number."""
    families = {each.name: each for each in ProcessCollector(registry=None).collect()}
    for worker in workers:
        for family in ProcessCollector(pid=partial(str, worker.pid), registry=None).collect():
            for sample in family.samples:
                labels = {"worker": str(worker.worker)}
                families[family.name].add_sample(sample.name, labels, sample.value)
    return families.values()


def _of_the_disk(disk: DiskStatus) -> Iterator[Metric]:
    gauge, counter = GaugeMetricFamily, CounterMetricFamily
    yield gauge("ttlnet_disk_ready", "Whether the disk is in use", disk.state == "ready")
    yield gauge("ttlnet_disk_capacity_bytes", "The most that the disk may hold", disk.capacity)
    yield gauge("ttlnet_disk_occupancy_bytes", "What the disk holds", disk.occupancy)
    yield gauge("ttlnet_disk_copies", "Responses and slices on disk", disk.copies)
    yield counter("ttlnet_disk_hits", "Responses and slices read from disk", disk.hits)
    yield counter("ttlnet_disk_written_bytes", "Bytes written to copies' files", disk.written)
    yield counter("ttlnet_disk_faults", "Reads and writes that failed or were slow", disk.faults)


def _outcomes(name: str, text: str, by_demand: dict[int, Outcomes]) -> Metric:
    family = CounterMetricFamily(f"ttlnet_{name}", text, labels=["demand", "outcome", "served_by"])
    for demand, outcomes in by_demand.items():
        for cache, hits in outcomes.hits.items():
            family.add_metric([str(demand), "hit", cache], hits)
        family.add_metric([str(demand), "miss", ""], outcomes.misses)
        family.add_metric([str(demand), "unserved", ""], outcomes.unserved)
    return family


def _labelled(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"ttlnet_{name}", text, labels=[label])
    for each, value in values.items():
        family.add_metric([each], value)
    return family
