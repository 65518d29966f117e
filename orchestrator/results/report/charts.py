"""The report's charts. Each gives None when the result has nothing for it."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter, StrMethodFormatter

from orchestrator.results.report.drawing import (
    LIMIT,
    MEASURED,
    MOST_SHOWN,
    PLANNED,
    loads,
    new_axes,
    short,
    shown,
)
from orchestrator.results.report.stored import Stored, StoredInterval
from ttlnet.mqtt.status import Interval


def convergence(stored: Stored) -> Figure | None:
    if not stored.rounds or stored.result.online:
        return None
    number, utility, ceiling = np.array(stored.rounds)[:: 1 + len(stored.rounds) // 5000].T
    sign, worth, bound = (
        (-1, "cost", "proven lower bound")
        if stored.result.objective == "cost"
        else (1, "utility", "proven ceiling")
    )
    figure, axes = new_axes(2.8)
    axes.plot(number, sign * utility, color=MEASURED, label=f"the plan's {worth}")
    if np.isfinite(ceiling).any():
        axes.plot(number, sign * ceiling, "--", color=LIMIT, label=bound)
    axes.set(xlabel="round", ylabel=worth)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def placement(stored: Stored) -> Figure | None:
    caches = shown(stored.result)
    chance = {c: [own.get(cache, 0.0) for cache in caches] for c, own in stored.presence.items()}
    # By home cache, and evenly thinned, so that every cache's contents appear.
    least = 0.2 * max((max(own) for own in chance.values()), default=0)
    contents = sorted(
        (c for c in chance if max(chance[c]) > least), key=lambda c: int(np.argmax(chance[c]))
    )
    if not (contents := contents[:: math.ceil(len(contents) / MOST_SHOWN) or 1]):
        return None
    labels = [short(content) for content in contents]
    figure, axes = new_axes(1.3 + 0.26 * len(caches) + 0.06 * max(map(len, labels)))
    table = np.array([chance[content] for content in contents]).T
    cells = axes.pcolormesh(table, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    axes.set_xticks(np.arange(len(contents)) + 0.5, labels, rotation=90, size=8)
    axes.set_yticks(np.arange(len(caches)) + 0.5, list(map(short, caches)), size=9)
    axes.invert_yaxis()
    axes.set(xlabel="content", ylabel="cache")
    meaning = "chance of the next hit" if stored.result.online else "share of time stored"
    figure.colorbar(cells, format=PercentFormatter(1), label=meaning)
    return figure


def _by_cache(caches: list[str]) -> tuple[Figure, Axes]:
    figure, axes = new_axes(1.2 + 0.3 * len(caches))
    axes.set_yticks(range(len(caches)), list(map(short, caches)), size=9)
    axes.set(ylim=(len(caches) - 0.4, -0.6), ylabel="cache")
    return figure, axes


def hit_ratios(stored: Stored) -> Figure | None:
    result, caches = stored.result, shown(stored.result)
    if not result.measured:
        return None
    figure, axes = _by_cache(caches)
    rows, load = np.arange(len(caches)), loads(result)
    planned = [result.caches[cache].hit_ratio for cache in caches]
    if has_plan := None not in planned:
        axes.barh(rows - 0.2, np.array(planned), 0.4, color=PLANNED, label="planned")
    axes.barh(
        rows + 0.2 * has_plan, [load[c] for c in caches], 0.4, color=MEASURED, label="measured"
    )
    axes.set(xlabel="share of all requests served")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    if has_plan:
        figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def timers(stored: Stored) -> Figure | None:
    """Only a plan's. A learner's are forecasts, which may lie far past the end of its trace."""
    caches = [cache for cache in shown(stored.result) if cache in stored.timers]
    if stored.result.online or not caches:
        return None
    figure, axes = _by_cache(caches)
    low, middle, high = np.array(
        [np.quantile(stored.timers[c], [0.05, 0.5, 0.95]) for c in caches]
    ).T
    axes.hlines(range(len(caches)), low, high, color=PLANNED, linewidth=8, label="90% of them")
    axes.plot(middle, range(len(caches)), "o", color=MEASURED, label="median")
    axes.set(xlabel="timer", xscale="log", xlim=(low.min() / 4, high.max() * 4))
    # Plain text, since formulas are off for the sake of users' names.
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.12g} s"))
    axes.minorticks_off()
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def occupancy(stored: Stored) -> Figure | None:
    result, caches = stored.result, shown(stored.result)
    if not (counts := result.measured):
        return None
    figure, axes = _by_cache(caches)
    rows, ranges = np.arange(len(caches)), []
    for cache in caches:
        held, share = np.array(sorted(counts.occupancy[cache].items()) or [(0, 1)]).T
        ranges.append(held[np.searchsorted(share.cumsum()[:-1], [0.05, 0.95])])
    axes.barh(rows, [counts.mean_occupancy[c] for c in caches], 0.6, color=PLANNED, label="mean")
    if result.unit == "contents" and any(low < high for low, high in ranges):
        axes.hlines(rows, *np.array(ranges).T, color=MEASURED, linewidth=3, label="90% of the time")
    if peak := counts.peak_occupancy:
        axes.plot([peak.get(c, 0) for c in caches], rows, "D", color=MEASURED, ms=5, label="peak")
    axes.plot(
        [result.caches[c].capacity for c in caches],
        rows,
        "|",
        color=LIMIT,
        ms=16,
        mew=2,
        label="capacity",
    )
    axes.set(xlabel=f"{result.unit} held")
    if result.unit == "bytes":
        axes.xaxis.set_major_formatter(EngFormatter("B"))
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


def timeline(stored: Stored) -> Figure | None:
    """By interval where the result has those, and otherwise by epoch."""
    result = stored.result
    if not (result.measured and (result.over_time or (result.epochs and result.workload))):
        return None
    figure, axes = new_axes(2.8)
    warmup = result.workload.warmup if result.workload else 0
    ends = [*(epoch.at for epoch in result.epochs), warmup + result.measured.requests]
    counts = [epoch.measured for epoch in result.epochs]
    if result.over_time:
        _draw_intervals(axes, result.over_time)
    else:
        served = [sum(each.hits.values()) / each.requests if each else math.nan for each in counts]
        _steps(axes, served, ends, MEASURED, "served by a cache")
    if result.measured.unserved and counts:
        unserved = [each.unserved / each.requests if each else math.nan for each in counts]
        _steps(axes, unserved, ends, LIMIT, "unserved")
    if warmup:
        axes.axvspan(0, warmup, color="#f0f0f0", zorder=0, label="warm-up")
    for number, epoch in enumerate((epoch for epoch in result.epochs if epoch.causes), 1):
        axes.axvline(epoch.at, color="#999", linestyle=":")
        axes.text(epoch.at, 1.01, str(number), ha="center", transform=axes.get_xaxis_transform())
    return _by_requests(figure, axes)


def hit_ratio_so_far(intervals: Sequence[Interval]) -> Figure | None:
    """The timeline of a network that is still running."""
    if not intervals:
        return None
    figure, axes = new_axes(2.8)
    _draw_intervals(axes, intervals)
    return _by_requests(figure, axes)


def _draw_intervals(axes: Axes, intervals: Sequence[Interval | StoredInterval]) -> None:
    cuts = [0, *(each.at for each in intervals)]
    _steps(axes, [each.hit_ratio for each in intervals], cuts, MEASURED, "served by a cache")
    _steps(axes, [each.edge_hit_ratio for each in intervals], cuts, PLANNED, "by its edge")


def _steps(axes: Axes, shares: list[float], ends: list[int], colour: str, label: str) -> None:
    axes.stairs(shares, ends, baseline=None, color=colour, linewidth=2, label=label)


def _by_requests(figure: Figure, axes: Axes) -> Figure:
    axes.set(xlabel="requests", ylabel="share of requests", ylim=(-0.02, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure
