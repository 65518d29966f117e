"""From the agents' telemetry to a status for watchers, and to a result like any run's."""

import math
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import pairwise

from node_agent.http.config import Route
from node_agent.http.control.telemetry import Outcomes, Telemetry, Unstored
from orchestrator.control.over_time import OverTime
from orchestrator.results.measurement import Measured
from orchestrator.results.objective import Cost
from orchestrator.results.result import CachePlan, Pools, Result, Workload
from orchestrator.results.traffic import ByteCounts, DemandCounts, LinkLoad
from orchestrator.serve.configs import in_bytes
from ttlnet.mqtt.status import LOG_LINES, CacheStatus, DiskUse, Status, UnstoredPath
from ttlnet.scenario.format import Scenario

# By cache, the last telemetry of each of its processes, oldest first.
Lives = Mapping[str, Sequence[Telemetry]]
# Fewer requests than this would chart only noise.
_LEAST_INTERVAL = 50


def _all(lives: Lives) -> Iterator[Telemetry]:
    return (life for own in lives.values() for life in own)


def requests_of(lives: Lives) -> Outcomes:
    return Outcomes.summed(each for life in _all(lives) for each in life.requests.values())


def activity(lives: Lives) -> str:
    counts = requests_of(lives)
    share = f", {sum(counts.hits.values()) / counts.total:.1%} from a cache" if counts.total else ""
    return f"served {counts.total:,} HTTP requests{share}"


def cache_status(own: Sequence[Telemetry], up: bool) -> CacheStatus:
    last = own[-1]
    return CacheStatus(
        up=up,
        capacity=last.capacity,
        price=last.price,
        occupancy=last.occupancy,
        hits=sum(life.hits for life in own),
        in_bytes=last.unit == "bytes",
        timers=last.timers,
        log=last.log[-LOG_LINES:],
        disk=_disk_use(own),
    )


def _disk_use(own: Sequence[Telemetry]) -> DiskUse | None:
    if not (disks := [life.disk for life in own if life.disk]):
        return None
    return DiskUse(
        state=disks[-1].state,
        capacity=disks[-1].capacity,
        occupancy=disks[-1].occupancy,
        copies=disks[-1].copies,
        hits=sum(disk.hits for disk in disks),
        written=sum(disk.written for disk in disks),
        faults=sum(disk.faults for disk in disks),
    )


class History(OverTime):
    """The hit ratio over time, from the agents' running totals."""

    _noted = (0, 0, 0)

    def note(self, lives: Lives) -> None:
        counts = requests_of(lives)
        at_edges = sum(
            each.hits.get(life.cache, 0) for life in _all(lives) for each in life.requests.values()
        )
        now = (counts.total, sum(counts.hits.values()), at_edges)
        if counts.total - self._noted[0] >= _LEAST_INTERVAL:
            self.add(*(new - old for new, old in zip(now, self._noted, strict=True)))
            self._noted = now


def status_of(name: str, lives: Lives, up: Container[str], history: History) -> Status:
    """A cache that others name, but that has never shown itself, is down."""
    latest = [own[-1] for own in lives.values()]
    unheard = sorted({cache for last in latest for cache in last.caches} - set(lives))
    return Status(
        scenario=name,
        activity=activity(lives),
        caches={cache: cache_status(own, cache in up) for cache, own in lives.items()}
        | {cache: CacheStatus(up=False) for cache in unheard},
        online=True,
        paths=list(dict.fromkeys(path for last in latest for path in last.paths)),
        requests=requests_of(lives).total,
        over_time=history.intervals(),
        unstored=_unstored(lives),
    )


def result_of(
    scenario: Scenario, routes: Sequence[Route], lives: Lives, history: History, notes: list[str]
) -> Result:
    measured = _measured(routes, lives)
    return Result(
        scenario=scenario.name,
        notes=scenario.notes + notes,
        policy=scenario.policy,
        objective=scenario.objective,
        online=True,
        hard_limit=True,
        caches={
            cache: CachePlan(float(capacity), lives[cache][-1].price)
            for cache, capacity in scenario.caches.items()
        },
        paths=[list(route.caches) for route in routes],
        measured=measured,
        workload=Workload(None, measured.requests, 0, 0, []) if measured else None,
        unit="bytes" if in_bytes(scenario) else "contents",
        over_time=history.intervals(),
        unstored=_unstored(lives),
        disks={cache: use for cache, own in lives.items() if (use := _disk_use(own))} or None,
        positions=scenario.positions,
        pools=_pools(scenario, routes),
    )


def _unstored(lives: Lives) -> list[UnstoredPath]:
    entries = (entry for life in _all(lives) for entry in life.unstored)
    return [UnstoredPath(*each) for each in Unstored.commonest(entries)]


def _pools(scenario: Scenario, routes: Sequence[Route]) -> Pools | None:
    if not (pools := scenario.pools):
        return None
    paths = [route.demand if route.path is None else route.path for route in routes]
    numbers = {path: number for number, path in enumerate(dict.fromkeys(paths))}
    return Pools(
        members={name: pool.members for name, pool in pools.items()},
        hop_cost={name: pool.hop_cost for name, pool in pools.items()},
        demand_of_path=[numbers[path] for path in paths],
    )


def _measured(routes: Sequence[Route], lives: Lives) -> Measured | None:
    """Utility and costs need each content's counts, which an agent does not keep."""
    counts = requests_of(lives)
    if not counts.total:
        return None
    sizes = Outcomes.summed(each for life in _all(lives) for each in life.bytes.values())
    demands, hops = [], 0
    for route in routes:
        edge = lives[route.caches[0]]
        own = Outcomes.summed(life.requests.get(route.demand, Outcomes()) for life in edge)
        hits = [own.hits.get(cache, 0) for cache in route.caches]
        demands.append(DemandCounts(sum(hits) + own.misses, hits, own.misses))
        hops += sum(links * count for links, count in enumerate([*hits, own.misses]))
    return Measured(
        requests=counts.total,
        hits={cache: counts.hits.get(cache, 0) for cache in lives},
        misses=counts.misses,
        unserved=counts.unserved,
        mean_occupancy={cache: _mean_occupancy(own) for cache, own in lives.items()},
        occupancy={cache: _occupancy(own) for cache, own in lives.items()},
        mean_hops=hops / max(counts.total - counts.unserved, 1),
        utility=math.nan,
        cost=Cost(*[math.nan] * 4),
        nearer_copy=None,
        hit_probability={},
        peak_occupancy={c: max(life.peak_occupancy for life in own) for c, own in lives.items()},
        demands=demands,
        edge_hits=sum(demand.hits[0] for demand in demands),
        links=_links(routes, lives),
        bytes=ByteCounts(
            requested=sizes.total,
            hits={cache: sizes.hits.get(cache, 0) for cache in lives},
            misses=sizes.misses,
            unserved=sizes.unserved,
            moved=sum(size for life in _all(lives) for size in life.moved_to.values()),
            hit_ratio=sum(sizes.hits.values()) / max(sizes.total, 1),
        ),
    )


def _links(routes: Sequence[Route], lives: Lives) -> list[LinkLoad]:
    responses, hand_offs = Counter[tuple[str, str | None]](), Counter[tuple[str, str | None]]()
    for route in routes:
        size = Outcomes.summed(
            life.bytes.get(route.demand, Outcomes()) for life in lives[route.caches[0]]
        )
        passing = size.total - size.unserved
        for inner, outer in zip(route.caches, [*route.caches[1:], None], strict=True):
            passing -= size.hits.get(inner, 0)
            responses[inner, outer] += passing
    for life in _all(lives):
        for receiver, moved in life.moved_to.items():
            # A cache that is gone round still lies on the way.
            paths = (r.caches for r in routes if life.cache in r.caches and receiver in r.caches)
            ways = (path[path.index(life.cache) : path.index(receiver) + 1] for path in paths)
            shortest = min((way for way in ways if way), key=len)
            hand_offs.update(dict.fromkeys(pairwise(shortest), moved))
    return [LinkLoad(*ends, size, hand_offs[ends]) for ends, size in responses.items()]


def _mean_occupancy(own: Sequence[Telemetry]) -> float:
    seconds = [max(life.time - life.started, 1e-9) for life in own]
    return sum(s * life.mean_occupancy for s, life in zip(seconds, own, strict=True)) / sum(seconds)


def _occupancy(own: Sequence[Telemetry]) -> dict[int, float]:
    seconds: dict[int, float] = {}
    for life in own:
        for held, time in life.seconds_holding.items():
            seconds[held] = seconds.get(held, 0.0) + time
    total = sum(seconds.values())
    return {n: seconds[n] / total for n in sorted(seconds) if seconds[n]} or {own[-1].copies: 1.0}
