"""The live page, made of the report's parts."""

from orchestrator.results.report import charts, tables
from orchestrator.results.report.drawing import MOST_SHOWN
from orchestrator.results.report.goals import Goal
from orchestrator.results.report.network_map import MappedNetwork, draw_map
from orchestrator.results.report.rendering import plain_text, render, svg
from ttlnet.errors import printable
from ttlnet.mqtt.status import Status
from ttlnet.scenario.units import room_text


def draw(status: Status | None, trouble: str | None, nonce: str) -> str:
    """`nonce` marks the one script that the page may run."""
    if not (status and status.caches):
        return render("live.html", status=None, trouble=trouble, nonce=nonce)
    goal, caches = Goal.of(status), status.caches
    load = {name: cache.hits / max(status.requests, 1) for name, cache in caches.items()}
    prices = {name: cache.price for name, cache in caches.items() if cache.up}
    down = [name for name in caches if name not in prices]
    # Those in trouble first, and then the busiest.
    logged = set(sorted(caches, key=lambda name: (caches[name].up, -load[name]))[:MOST_SHOWN])
    with plain_text():
        return render(
            "live.html",
            status=status,
            trouble=trouble,
            nonce=nonce,
            goal=goal,
            hit_ratio=sum(load.values()) if status.requests else None,
            down=down,
            map=draw_map(MappedNetwork(status.paths, status.positions, load, prices, down=down)),
            timeline=svg(charts.hit_ratio_so_far(status.over_time)),
            caches=_caches(status, goal, load),
            unstored=tables.unstored(status.unstored),
            logs={c: list(map(printable, own.log)) for c, own in caches.items() if c in logged},
        )


def _caches(status: Status, goal: Goal | None, load: dict[str, float]) -> tables.Table:
    caches = status.caches.values()
    holds = (
        f"{room_text(each.occupancy, each.in_bytes, ',.1f')} of "
        f"{room_text(each.capacity, each.in_bytes, ',g')}"
        if each.up
        else None
        for each in caches
    )
    return tables.table(
        "Cache",
        list(status.caches),
        ("State", str, ("up" if each.up else "down" for each in caches)),
        tables.price_column(goal, (each.price if each.up else None for each in caches)),
        ("Hits", "{:,}".format, (each.hits for each in caches)),
        ("Share of requests", tables.share, load.values() if status.requests else []),
        ("Holds", str, holds),
        ("Disk", str, (each.disk if each.up else None for each in caches)),
    )
