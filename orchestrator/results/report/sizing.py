"""The plot and the page of `ttlnet size`, both made from the files in its folder."""

import math
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from matplotlib.figure import Figure
from pydantic import BaseModel

from orchestrator.results.report import tables
from orchestrator.results.report.curves import label_metric, metric_name, metric_text
from orchestrator.results.report.rendering import plain_text, render, svg
from orchestrator.results.report.stored import read_columns, read_header, read_json
from ttlnet.errors import InputError
from ttlnet.scenario.loading import read_source
from ttlnet.scenario.units import byte_text, room_text

ABOUT_FILE = "size.json"
GoalMetric = Literal["hit_ratio", "byte_hit_ratio", "mean_hops", "mean_latency"]
_SPLIT = ["capacity", "price", "gain", "even_capacity", "even_price", "even_gain"]
_CURVES = [(split, policy) for policy in ("online", "lru") for split in ("priced", "even")]
# The unit of a gain.
_SAVED = {
    "hit_ratio": "misses saved",
    "byte_hit_ratio": "origin bytes saved",
    "mean_hops": "hops saved",
    "mean_latency": "seconds of waiting saved",
    None: "misses, hops or seconds saved",
}
_LISTED = ("hit_ratio", "edge_hit_ratio", "origin_bytes", "mean_hops", "mean_latency")


class About(BaseModel):
    """size.json: what the tables do not say. `metric` is the goal's, if it is known.

    `notes` tell how the inputs were read, and `remarks` how the search went.
    """

    format: Literal[1] = 1
    title: str
    metric: GoalMetric | None
    grow: bool
    notes: list[str] = []
    remarks: list[str] = []


class Split(NamedTuple):
    """`caches` are the rows of split.csv. `curves` are by split and policy, for each budget."""

    about: About
    in_bytes: bool
    caches: dict[str, dict[str, float]]
    budgets: list[float]
    curves: dict[tuple[str, str], list[dict[str, float]]]

    @property
    def budget(self) -> float:
        return self.budgets[len(self.budgets) // 2]

    def at_budget(self, split: str, policy: str) -> dict[str, float]:
        return self.curves[split, policy][len(self.budgets) // 2]


def shown_metrics(goal: str | None, known: Collection[str]) -> list[str]:
    """What a split gains in one of these, it may lose in another."""
    distance = "mean_latency" if goal != "mean_hops" and "mean_latency" in known else "mean_hops"
    return [name for name in ("hit_ratio", "origin_bytes", distance) if name in known]


def read_split(folder: Path) -> Split:
    rows = read_columns(folder / "split.csv", ["cache"], _SPLIT, [*_SPLIT[1:3], *_SPLIT[4:]])
    caches = {cache: dict(zip(_SPLIT, cells, strict=True)) for cache, *cells in rows}
    columns = ["budget", "hit_ratio", "mean_hops", *read_header(file := folder / "budgets.csv")[3:]]
    curves: dict[tuple[str, str], list[dict[str, float]]] = {}
    for split, policy, *cells in read_columns(file, ["split", "policy"], columns):
        curves.setdefault((split, policy), []).append(dict(zip(columns, cells, strict=True)))
    if set(curves) != set(_CURVES) or len({len(own) for own in curves.values()}) != 1:
        raise InputError(f"{file}: rows are missing")
    budgets = [row["budget"] for row in curves["even", "lru"]]
    sized, *_ = read_source(str(folder / "sized.yaml"))
    if not (caches and isinstance(sized, dict) and isinstance(sized.get("caches"), dict)):
        raise InputError(f"{folder}: split.csv and sized.yaml must both name the caches")
    if (folder / ABOUT_FILE).exists():
        about = read_json(About, folder / ABOUT_FILE)
    else:
        # An earlier version's folder. Of the goals, only that of bytes left a mark in the scenario.
        for_bytes = isinstance(own := sized.get("utility"), dict) and own.get("per") == "byte"
        about = About(
            title=str(sized.get("name", "scenario")),
            metric="byte_hit_ratio" if for_bytes else None,
            grow=sum(row["capacity"] for row in caches.values()) > budgets[len(budgets) // 2],
        )
    in_bytes = any(str(amount).endswith("B") for amount in sized["caches"].values())
    return Split(about, in_bytes, caches, budgets, curves)


def write_plot(folder: Path) -> None:
    split = read_split(folder)
    with plain_text():
        figure = _plot(split)
        figure.suptitle(f"{split.about.title}: a split for {_goal(split)}")
        figure.savefig(folder / "budget.png")


def page(folder: Path) -> str:
    split = read_split(folder)
    priced, even = (split.at_budget(name, "online") for name in ("priced", "even"))
    goal = split.about.metric
    headline = dict.fromkeys([*filter(None, [goal]), *shown_metrics(goal, priced)])
    return render(
        "sizing.html",
        about=split.about,
        goal=_goal(split),
        saved=_SAVED[goal],
        unit="byte" if split.in_bytes else "content",
        budget=byte_text(split.budget) if split.in_bytes else f"{split.budget:,.0f} contents",
        facts=[
            (metric_name(m), metric_text(m, priced[m]), metric_text(m, even[m]))
            for m in headline
            if m in priced
        ],
        caches=_caches(split),
        outcomes=_outcomes(split),
        chart_svg=svg(_plot(split)),
    )


def _goal(split: Split) -> str:
    return metric_name(split.about.metric) if split.about.metric else "its goal"


def _caches(split: Split) -> tables.Table:
    def column(name: str) -> list[float | None]:
        return [None if math.isnan(row[name]) else row[name] for row in split.caches.values()]

    room, figure = partial(room_text, in_bytes=split.in_bytes, form=",.0f"), "{:.3g}".format
    return tables.table(
        "Cache",
        list(split.caches),
        ("Capacity", room, column("capacity")),
        (f"Gain, for {_goal(split)}", figure, column("gain")),
        ("Price ν, for own hits", figure, column("price")),
        ("Even split: capacity", room, column("even_capacity")),
        ("Even split: gain", figure, column("even_gain")),
        ("Even split: ν", figure, column("even_price")),
    )


def _label(split: str, policy: str) -> str:
    return f"{'online' if policy == 'online' else 'lru, lce'}; {split} split"


def _outcomes(split: Split) -> tables.Table:
    rows = [split.at_budget(*curve) for curve in _CURVES]
    return tables.table(
        "Policy and split",
        [_label(*curve) for curve in _CURVES],
        *(
            (metric_name(m).capitalize(), partial(metric_text, m), [row.get(m) for row in rows])
            for m in _LISTED
        ),
    )


def _plot(split: Split) -> Figure:
    metrics = shown_metrics(split.about.metric, split.at_budget("even", "lru"))
    quantity = "added room" if split.about.grow else "budget"
    figure = Figure(figsize=(1 + 4 * len(metrics), 4.6), dpi=110, layout="constrained")
    for number, metric in enumerate(metrics, 1):
        axes = figure.add_subplot(1, len(metrics), number)
        for (name, policy), rows in split.curves.items():
            axes.plot(
                split.budgets,
                [row[metric] for row in rows],
                "o-" if name == "priced" else "x--",
                color="C0" if policy == "online" else "C1",
                label=_label(name, policy),
            )
        axes.axvline(split.budget, color="grey", linewidth=0.8)
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set_xticks(split.budgets, [room_text(x, split.in_bytes) for x in split.budgets])
        axes.set_xlabel(quantity if split.in_bytes else f"{quantity}, in contents")
        label_metric(axes, metric)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
