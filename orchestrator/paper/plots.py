"""Each function draws one experiment's rows."""

from collections import defaultdict
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.paper.experiments import Row

_AXES = {
    "alpha": "Zipf parameter α",
    "discount": "discount ψ",
    "eta": "cache size / catalogue size, η",
}


def _groups(rows: list[Row], key: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups


def _line(axes: Axes, rows: list[Row], x: str, y: str, style: str, **options: Any) -> None:
    axes.plot([row[x] for row in rows], [row[y] for row in rows], style, markersize=4, **options)
    axes.set_xlabel(_AXES.get(x, x))
    axes.grid(alpha=0.25)


def _pair(figure: Figure, **options: Any) -> tuple[Axes, Axes]:
    left, right = figure.subplots(1, 2, **options)
    return left, right


def hit_probabilities(figure: Figure, rows: list[Row]) -> None:
    axes = figure.subplots()
    roles = ("edge", "middle", "next to the origin")
    for index, (cache, own) in enumerate(_groups(rows, "cache").items()):
        label = f"cache {cache} ({roles[index]})"
        _line(axes, own, "rank", "planned", "-", color=f"C{index}", label=label)
        _line(axes, own, "rank", "measured", "o", color=f"C{index}", fillstyle="none")
    axes.set(xlabel="content, by popularity", ylabel="hit probability")
    axes.legend(title="lines planned, rings measured")


def occupancy(figure: Figure, rows: list[Row]) -> None:
    for axes, (rate, panel) in zip(_pair(figure), _groups(rows, "rate").items(), strict=True):
        for marker, (cache, own) in zip("osx", _groups(panel, "cache").items(), strict=True):
            label = f"cache {cache}"
            _line(
                axes, own, "contents", "share_of_time", f"{marker}-", fillstyle="none", label=label
            )
        axes.set(
            title=f"each path at {rate} a second", xlabel="contents held", ylabel="share of time"
        )
        axes.legend()


def convergence(figure: Figure, rows: list[Row]) -> None:
    left, right = _pair(figure)
    for method, own in _groups(rows, "method").items():
        label = method + ("" if own[0]["converged"] else " (not converged)")
        # A log axis has no room for rounding noise, or for 0.
        own = [row | {key: max(row[key], 1e-9) for key in ("shortfall", "residual")} for row in own]
        _line(left, own, "round", "shortfall", "-", linewidth=1, label=label)
        _line(right, own[1:], "round", "residual", "-", linewidth=1)
    left.set(xscale="log", yscale="log", ylabel="feasible plan's shortfall from the optimum")
    right.set(xscale="log", yscale="log", ylabel="residual")
    figure.legend(loc="outside lower center", ncols=3)


def policies(figure: Figure, rows: list[Row]) -> None:
    axes, x = figure.subplots(), next(iter(rows[0]))
    for marker, (policy, own) in zip(cycle("^osdv"), _groups(rows, "policy").items()):
        _line(axes, own, x, "relative_to_mcdp", f"{marker}-", label=policy)
    axes.set(ylabel="utility / MCDP's measured utility")
    figure.legend(loc="outside right center")


def line_bound(figure: Figure, rows: list[Row]) -> None:
    left, right = _pair(figure)
    for index, (discount, own) in enumerate(_groups(rows, "discount").items()):
        _line(left, own, "alpha", "mcdp", "-", color=f"C{index}")
        _line(left, own, "alpha", "ub", "--", color=f"C{index}")
        _line(right, own, "alpha", "gap_percent", "o-", label=f"ψ = {discount}")
    left.set(yscale="log", ylabel="utility: MCDP solid, UB dashed")
    right.set(ylabel="gap, % of UB", ylim=(0, None))
    figure.legend(loc="outside right center")


def cache_size(figure: Figure, rows: list[Row]) -> None:
    axes = figure.subplots()
    _line(axes, rows, "eta", "ub", "^--", label="UB")
    _line(axes, rows, "eta", "mcdp", "o-", label="MCDP")
    axes.set(ylabel="utility")
    axes.legend()


def graphs(figure: Figure, rows: list[Row]) -> None:
    axes, places = figure.subplots(), range(len(rows))
    for shift, key, label in (-0.2, "mcdp", "MCDP"), (0.2, "ub", "UB"):
        bars = axes.bar([x + shift for x in places], [row[key] for row in rows], 0.4, label=label)
        axes.bar_label(bars, fmt="%.4f")
    titles = [f"{r['topology']}, α = {r['alpha']}\ngap {r['gap_percent']:.1f}%" for r in rows]
    axes.set_xticks(places, titles)
    axes.set(ylabel="utility")
    axes.margins(y=0.1)
    figure.legend(loc="outside right center")


def costs(figure: Figure, rows: list[Row]) -> None:
    titles = {"utility": "the plan of most utility", "cost": "the plan of least cost"}
    panels = zip(_pair(figure, sharey=True), _groups(rows, "objective").items(), strict=True)
    for axes, (objective, panel) in panels:
        for index, (kind, own) in enumerate(_groups(panel, "cost").items()):
            _line(axes, own, "alpha", "predicted", "-", color=f"C{index}", label=kind)
            _line(axes, own, "alpha", "measured", "o", color=f"C{index}", fillstyle="none")
        axes.set(title=titles[objective], ylabel="cost a second")
    title = "lines predicted, rings measured"
    figure.legend(
        *axes.get_legend_handles_labels(), title=title, loc="outside lower center", ncols=4
    )
