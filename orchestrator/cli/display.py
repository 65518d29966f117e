"""What the command shows: progress on standard error, the result on standard output."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orchestrator.results.measurement import Measured
from orchestrator.results.objective import Cost
from orchestrator.results.report.goals import Goal
from orchestrator.results.result import Epoch, Result
from ttlnet.errors import printable, quoted
from ttlnet.scenario.units import byte_text, room_text

_LOG_SECONDS = 3
# A mean occupancy above capacity by more than chance would explain.
_OVERFULL = 1.05


@contextmanager
def progress_display() -> Iterator[Callable[[str, str], None]]:
    """One live line on a terminal. In a log, a line for each stage and then every few seconds."""
    console = Console(stderr=True)
    if console.is_interactive:
        with console.status("starting") as status:
            yield lambda stage, text: status.update(Text(printable(text)))
        return
    last_stage, last_text, last_time = "", "", 0.0

    def log(stage: str, text: str) -> None:
        nonlocal last_stage, last_text, last_time
        if stage != last_stage or (text != last_text and monotonic() - last_time > _LOG_SECONDS):
            last_stage, last_text, last_time = stage, text, monotonic()
            print(printable(text), file=sys.stderr, flush=True)

    yield log


def show_result(result: Result) -> None:
    workload, measured = result.workload, result.measured
    lines = result.all_notes()
    lines += (_epoch_line(epoch, result.objective) for epoch in result.epochs)
    lines += _plan_lines(result)
    if workload and measured:
        lines += _worth_lines(result, measured, workload.seen_by_plan)
        if result.pools:
            lines.append(
                f"hit ratio {sum(measured.hits.values()) / measured.requests:.4f}, and "
                f"{measured.edge_hits / measured.requests:.4f} at the cache where a request entered"
            )
        lines += _traffic_lines(measured)
        if measured.unserved:
            lines.append(f"{measured.unserved:,} requests were unserved")
        lines += _overfull_lines(result, measured)
        if measured.nearer_copy:
            lines.append(
                f"{measured.nearer_copy:,} requests passed a nearer copy of another path's"
            )
    lines += [f"the disk of {quoted(name)}: {use}" for name, use in (result.disks or {}).items()]
    print("\n".join(map(printable, lines)))
    goal = Goal(result.objective, result.online, result.unit)
    console = Console(highlight=False, markup=False)
    console.print(_table(result))
    if result.method or result.online:
        console.print(goal.explained)


def _worth_lines(result: Result, measured: Measured, seen_by_plan: bool) -> list[str]:
    over = f"over {measured.requests:,} requests"
    if seen_by_plan:
        over += ", which the plan has seen"
    hops = f"measured {measured.mean_hops:.4f} hops a request"
    # HTTP agents keep no counts by content, so there is no utility.
    if math.isnan(measured.utility):
        return [f"{hops} {over}"]
    value = measured.cost.total if result.objective == "cost" else measured.utility
    what = (
        " (the scenario's score for hits)"
        if result.objective == "utility" and not result.cost
        else ""
    )
    return [
        f"measured {result.objective} {value:.8g} {over}{what}",
        f"{hops}, {_costs(measured.cost)}",
    ]


def _traffic_lines(measured: Measured) -> list[str]:
    lines = []
    if counts := measured.bytes:
        lines.append(
            f"byte hit ratio {counts.hit_ratio:.4f}: {byte_text(counts.requested)} requested, "
            f"{byte_text(counts.misses)} from the origin, {byte_text(counts.moved)} handed off"
        )
    if delay := measured.latency:
        lines.append(
            f"latency {1e3 * delay.mean:.4g} ms on average, "
            f"{1e3 * delay.p95:.4g} ms at the 95th percentile"
        )
    return lines


def _overfull_lines(result: Result, measured: Measured) -> list[str]:
    in_bytes = result.unit == "bytes"
    # After a change, the mean spans other capacities than the last.
    return [
        f"cache {quoted(cache)} held {room_text(mean, in_bytes, ',.1f')} on average, "
        f"above its capacity of {room_text(capacity, in_bytes)}: timers keep to it only in the "
        "long run, on steady requests; `simulate --hard-limit` enforces it"
        for cache, mean in measured.mean_occupancy.items()
        if mean > _OVERFULL * (capacity := result.caches[cache].capacity) and not result.epochs
    ]


def _epoch_line(epoch: Epoch, objective: str) -> str:
    sign = -1 if objective == "cost" else 1
    parts = ["; ".join(epoch.causes) or "start"]
    if epoch.rounds:
        parts.append(f"{objective} {sign * epoch.utility:.8g} in {epoch.rounds} rounds")
    if epoch.measured:
        parts.append(f"measured {objective} {sign * epoch.measured.utility:.8g}")
    return f"from request {epoch.at:,}: {', '.join(parts)}"


def _costs(cost: Cost) -> str:
    return f"costs: search {cost.search:.5g}, fetch {cost.fetch:.5g}, transfer {cost.transfer:.5g}"


def _plan_lines(result: Result) -> list[str]:
    if result.cost is None:
        placement = f", placement {result.placement}" if result.placement else ""
        online = ", online" if result.online else ""
        return [f"{result.scenario}: {result.policy}{placement}{online}"]
    if result.objective == "cost":
        bound = "above the lower bound"
        values = [
            f"cost {-result.utility:.8g}, lower bound {-result.ceiling:.8g}",
            _costs(result.cost),
        ]
    else:
        bound = "below the ceiling"
        values = [f"utility {result.utility:.8g}, ceiling {result.ceiling:.8g}, UB {result.ub:.8g}"]
    verdict = "optimal" if result.optimal else f"{100 * result.gap:.3g}% {bound}"
    verdict += f" for {result.objective}"
    outcome = "converged" if result.converged else "NOT converged"
    policy = f"{result.policy} with a hard limit" if result.hard_limit else result.policy
    return [
        f"{result.scenario}: {policy} {outcome} in {result.rounds} rounds, {verdict}",
        *values,
    ]


def _table(result: Result) -> Table:
    caches, measured = result.caches.values(), result.measured
    ratios = {"planned": [cache.hit_ratio for cache in caches]} if result.cost else {}
    occupancies = {"planned": [cache.occupancy for cache in caches]} if result.cost else {}
    if measured:
        ratios["measured"] = [hits / measured.requests for hits in measured.hits.values()]
        occupancies["measured"] = list(measured.mean_occupancy.values())
    columns = [
        ("capacity", "g", [cache.capacity for cache in caches]),
        *((f"hit ratio\n{kind}", ".4f", values) for kind, values in ratios.items()),
        *((f"occupancy\n{kind}", ".2f", values) for kind, values in occupancies.items()),
    ]
    if measured:
        columns.append(("peak", ",d", list(measured.peak_occupancy.values())))

    def cell(title: str, form: str, value: float) -> str:
        return room_text(value, result.unit == "bytes" and "hit ratio" not in title, form)

    table = Table(box=box.SIMPLE, show_footer=True, collapse_padding=True, pad_edge=False)
    table.add_column("cache", "total", overflow="fold")
    for title, form, values in columns:
        table.add_column(
            title, "" if "peak" in title else cell(title, form, sum(values)), justify="right"
        )
    if priced := bool(result.method or result.online):
        table.add_column("price ν", justify="right")
    for row, (name, cache) in enumerate(result.caches.items()):
        cells = [cell(title, form, values[row]) for title, form, values in columns]
        table.add_row(Text(printable(name)), *cells, *([f"{cache.price:.3g}"] if priced else []))
    return table
