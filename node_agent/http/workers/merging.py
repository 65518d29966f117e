"""One telemetry for a cache, from its workers'."""

from collections import Counter
from collections.abc import Iterable, Sequence

from node_agent.http.control.telemetry import DiskStatus, Outcomes, Telemetry, Unstored

_COUNTS = ("received", "hits", "joined", "stale", "refused", "origin_requests", "moves")
_LEVELS = (
    *("copies", "occupancy", "peak_occupancy", "mean_occupancy"),
    *("connections", "fetches", "tasks", "buffered"),
)
_DISK_COUNTS = ("hits", "written", "faults")
_DISK_LEVELS = ("capacity", "occupancy", "copies", "unwritten")
_MOST_LINES = 5


def merged(own: Telemetry, living: Sequence[Telemetry], dead: Sequence[Telemetry]) -> Telemetry:
    """`own` has what the cache itself knows. The counts of `dead` workers still stand."""
    every = [*living, *dead]
    names = {name for each in living for name in each.neighbours}
    changes = {
        **{name: sum(getattr(each, name) for each in every) for name in _COUNTS},
        **{name: sum(getattr(each, name) for each in living) for name in _LEVELS},
        "requests": _by_demand(each.requests for each in every),
        "bytes": _by_demand(each.bytes for each in every),
        "moved_to": dict(sum((Counter(each.moved_to) for each in every), Counter())),
        "purges": max((each.purges for each in every), default=0),
        "caches": sorted({own.cache}.union(*(each.caches for each in living))),
        "price": sum(each.price for each in living) / max(len(living), 1),
        "timers": living[0].timers if living else {},
        "origins_down": {url: why for each in living for url, why in each.origins_down.items()},
        "neighbours": {n: all(each.neighbours.get(n, True) for each in living) for n in names},
        "broker_connected": own.broker_connected and all(e.broker_connected for e in living),
        "unstored": Unstored.commonest(entry for each in every for entry in each.unstored),
        "workers_replaced": len(dead),
        "disk": _disk(living, every),
        "log": sorted(line for each in (own, *living) for line in each.log)[-_MOST_LINES:],
    }
    return own.model_copy(update=changes)


def _by_demand(tables: Iterable[dict[int, Outcomes]]) -> dict[int, Outcomes]:
    parts: dict[int, list[Outcomes]] = {}
    for demand, outcomes in (item for table in tables for item in table.items()):
        parts.setdefault(demand, []).append(outcomes)
    return {demand: Outcomes.summed(each) for demand, each in parts.items()}


def _disk(living: Sequence[Telemetry], every: Sequence[Telemetry]) -> DiskStatus | None:
    if not (disks := [each.disk for each in living if each.disk]):
        return None
    worst = max(disks, key=lambda disk: (disk.state != "ready", bool(disk.trouble)))
    levels = {name: sum(getattr(disk, name) for disk in disks) for name in _DISK_LEVELS}
    counts = {name: sum(getattr(each.disk, name) for each in every) for name in _DISK_COUNTS}
    return worst.model_copy(update=levels | counts)
