"""A comparison's plots and its page, both made from the files in its folder."""

import math
from contextlib import suppress
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from pydantic import BaseModel

from orchestrator.results.report import tables
from orchestrator.results.report.curves import label_metric, mark_amounts, metric_name, metric_text
from orchestrator.results.report.goals import MEANING
from orchestrator.results.report.rendering import plain_text, render, svg
from orchestrator.results.report.stored import read_columns, read_header, read_json
from ttlnet.errors import InputError, printable
from ttlnet.scenario.units import parse_amount

ABOUT_FILE = "comparison.json"
_MOST_PANELS, _MOST_ROWS = 12, 500
# What users see. The page charts these, and lists the others.
_CHARTED = ("hit_ratio", "edge_hit_ratio", "byte_hit_ratio", "mean_hops", "mean_latency")
_LIMITS = {"yes": ", hard limit", "no": ", no hard limit"}
# By policy and swept values, then by metric: the mean, and the half-width of its interval.
Estimates = dict[tuple[str, ...], dict[str, tuple[float, float]]]


class About(BaseModel):
    """comparison.json: what the tables do not say. `labels` are by policy.

    `notes` tell how the inputs were read, and `remarks` how the policies were run.
    """

    format: Literal[1] = 1
    title: str = "A comparison"
    labels: dict[str, str] = {}
    in_bytes: bool = False
    notes: list[str] = []
    remarks: list[str] = []


class Comparison(NamedTuple):
    """`about` is None in the folder of a version that wrote none."""

    about: About | None
    swept: list[str]
    seeds: float
    estimates: Estimates
    labels: dict[str, str]

    @property
    def metrics(self) -> list[str]:
        return list(next(iter(self.estimates.values())))

    @property
    def spread(self) -> str:
        if self.seeds == 1:
            return "One seed"
        return f"Means of {self.seeds:g} seeds, with 95% confidence intervals"


def read_comparison(folder: Path) -> Comparison:
    about = read_json(About, folder / ABOUT_FILE) if (folder / ABOUT_FILE).exists() else None
    header = read_header(file := folder / "summary.csv")
    swept = header[1 : header.index("metric")] if "metric" in header else []
    estimates: Estimates = {}
    seeds = 1.0
    names, numbers = ["policy", *swept, "metric"], ["seeds", "mean", "high"]
    for *key, metric, count, mean, high in read_columns(file, names, numbers):
        estimates.setdefault(tuple(key), {})[metric] = (mean, high - mean)
        seeds = max(seeds, count)
    values = math.prod(len(set(column)) for column in zip(*estimates, strict=True))
    if len(estimates) != values or len({tuple(own) for own in estimates.values()}) != 1:
        raise InputError(f"{file}: rows are missing; `ttlnet compare` with this --out rewrites it")
    labels = {key[0]: key[0] for key in estimates}
    if "hard_limit" in header:
        for policy, limit in read_columns(file, ["policy", "hard_limit"], []):
            labels[policy] = policy + _LIMITS.get(limit, "")
    if about:
        labels = {policy: about.labels.get(policy, label) for policy, label in labels.items()}
    return Comparison(about, swept, seeds, estimates, labels)


def write_plots(folder: Path) -> None:
    """A PNG for each metric."""
    comparison = read_comparison(folder)
    with plain_text():
        for metric in comparison.metrics:
            figure = _plot(comparison, metric)
            figure.suptitle(f"{(comparison.about or About()).title}\n{comparison.spread}")
            figure.savefig(folder / f"{metric}.png")


def page(folder: Path) -> str:
    comparison = read_comparison(folder)
    charted = [metric for metric in comparison.metrics if metric in _CHARTED]
    others = [metric for metric in comparison.metrics if metric not in _CHARTED]
    return render(
        "comparison.html",
        c=comparison,
        about=comparison.about or About(),
        charts={metric_name(metric): svg(_plot(comparison, metric)) for metric in charted},
        main=_table(comparison, charted),
        others=_table(comparison, others),
        meaning=MEANING,
        panels=len({key[2:] for key in comparison.estimates}),
        most_panels=_MOST_PANELS,
        most_rows=_MOST_ROWS,
    )


def _table(comparison: Comparison, metrics: list[str]) -> tables.Table:
    """The policies of one setting stand together."""

    def cell(metric: str, estimate: tuple[float, float]) -> str:
        text = partial(metric_text, metric, in_bytes=(comparison.about or About()).in_bytes)
        mean, width = estimate
        return text(mean) + ("" if math.isnan(width) else f" ± {text(width)}")

    estimates = comparison.estimates
    settings = dict.fromkeys(key[1:] for key in estimates)
    keys = [(policy, *values) for values in settings for policy in comparison.labels][:_MOST_ROWS]
    return tables.table(
        "Policy",
        [comparison.labels[key[0]] for key in keys],
        *((name, str, [key[n] for key in keys]) for n, name in enumerate(comparison.swept, 1)),
        *(
            (metric_name(m).capitalize(), partial(cell, m), [estimates[key][m] for key in keys])
            for m in metrics
        ),
    )


def _plot(comparison: Comparison, metric: str) -> Figure:
    """The first swept key runs along x, and each setting of the others has a panel."""
    about, swept, _, estimates, labels = comparison
    panels = list(dict.fromkeys(key[2:] for key in estimates))[:_MOST_PANELS]
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(3.5 + 4 * columns, 1 + 3.4 * rows), dpi=110, layout="constrained")
    values = list(dict.fromkeys(key[1] for key in estimates)) if swept else []
    amounts = _amounts(values)
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(
            rows, columns, number, sharey=figure.axes[0] if figure.axes else None
        )
        for (policy, label), marker in zip(labels.items(), cycle("os^vD<>")):
            x: Any = amounts or list(map(printable, values)) or [label]
            keys = [(policy, value, *panel) for value in values] or [(policy,)]
            order = np.argsort(x) if amounts else np.arange(len(x))
            own = [estimates[key][metric] for key in keys]
            mean, width = np.nan_to_num(own, nan=0, neginf=np.nan)[order].T
            if metric.endswith("ratio"):
                # With few seeds, Student's interval runs past what a share can be.
                width = np.minimum(width, [mean, 1 - mean]).clip(0)
            axes.errorbar(np.array(x)[order], mean, width, marker=marker, capsize=4, label=label)
        if amounts:
            mark_amounts(axes, amounts)
        else:
            for text in axes.get_xticklabels():
                text.set(rotation=30, ha="right")
        label_metric(axes, metric, bool(about and about.in_bytes))
        title = ", ".join(map("{} = {}".format, swept[1:], panel))
        axes.set(title=printable(title), xlabel=printable(swept[0]) if swept else "")
    if swept:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _amounts(values: list[str]) -> list[float]:
    """Empty unless all are numbers, in one kind of unit."""
    with suppress(ValueError):
        amounts = [float(v) if (amount := parse_amount(v)) is None else amount for v in values]
        if len({type(amount) for amount in amounts if amount}) <= 1:
            return amounts
    return []
