"""What `ttlnet size` simulates once it has a split, and what it writes and says."""

from pathlib import Path
from typing import Any

import yaml

from orchestrator.compare.grid import workload_title
from orchestrator.compare.sizing import GOALS, SCALES, Sizing, Trial
from orchestrator.compare.split import Goal
from orchestrator.control import inputs
from orchestrator.control.inputs import Progress
from orchestrator.results.files import claimed, whole, write_csv
from orchestrator.results.report.page import write_report
from orchestrator.results.report.sizing import ABOUT_FILE, About, shown_metrics, write_plot
from ttlnet.scenario.units import byte_text, room_text

# By split and policy: a trial at each of SCALES.
Curves = dict[tuple[str, str], list[Trial]]
_MOST_LISTED = 20


async def size(
    scenario: str,
    out: str,
    budget: str,
    goal: Goal | None,
    grow: bool,
    rounds: int,
    progress: Progress,
    **options: Any,
) -> list[str]:
    """Gives the lines to print. `options` go to `simulate`."""
    inputs.within(1, rounds=rounds)
    inputs.within(1, requests=1 if options["requests"] is None else options["requests"])
    with claimed(out) as folder:
        assert folder
        sizing = Sizing(scenario, budget, goal, grow, progress, options)
        trials = await sizing.search(rounds)
        even, best = trials[0], max(trials, key=sizing.score)
        curves: Curves = {}
        for policy in (None, "lru"):
            for name, own in ("priced", best), ("even", even):
                curves[name, policy or "online"] = [
                    own
                    if (policy, scale) == (None, 1)
                    else await sizing.trial(own.shares, scale, policy)
                    for scale in SCALES
                ]
        _write_tables(folder, sizing, even, best, curves)
        about = About(
            title=workload_title(best.scenario, options["trace"]),
            metric=GOALS[sizing.goal][0],
            grow=grow,
            notes=sizing.notes,
            remarks=_remarks(even, best),
        )
        with whole(folder / ABOUT_FILE) as file:
            file.write(about.model_dump_json(indent=2) + "\n")
        write_plot(folder)
        write_report(folder)
    return [*sizing.notes, *_lines(sizing, even, best, curves)]


def _write_tables(folder: Path, sizing: Sizing, even: Trial, best: Trial, curves: Curves) -> None:
    def cells(trial: Trial, cache: str) -> list[float | None]:
        return [int(trial.scenario.caches[cache]), trial.prices.get(cache), trial.gains.get(cache)]

    write_csv(
        folder / "split.csv",
        ["cache", "capacity", "price", "gain", "even_capacity", "even_price", "even_gain"],
        ([cache, *cells(best, cache), *cells(even, cache)] for cache in sizing.caches),
    )
    write_csv(
        folder / "budgets.csv",
        ["split", "policy", "budget", *best.metrics],
        (
            [split, policy, int(sizing.amount(scale)), *own.metrics.values()]
            for (split, policy), trials in curves.items()
            for scale, own in zip(SCALES, trials, strict=True)
        ),
    )
    document = {"format": 1} | best.scenario.model_dump(mode="json", exclude_defaults=True)
    with whole(folder / "sized.yaml") as file:
        yaml.safe_dump(document, file, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _remarks(even: Trial, best: Trial) -> list[str]:
    if not any(even.prices.values()):
        return ["an even split fills no cache, so a smaller budget would do"]
    return ["no split that was tried did better than an even one"] if best is even else []


def _lines(sizing: Sizing, even: Trial, best: Trial, curves: Curves) -> list[str]:
    def room(cache: str) -> str:
        return room_text(best.scenario.caches[cache], sizing.network.in_bytes, ",.0f")

    budget = byte_text(sizing.budget) if sizing.network.in_bytes else f"{sizing.budget:,} contents"
    lines = [f"{budget}, split for {GOALS[sizing.goal][0].replace('_', ' ')} (see --goal):"]
    shares = dict(zip(sizing.caches, best.shares, strict=True))
    ranked = sorted(filter(shares.get, shares), key=lambda cache: -shares[cache])
    lines += [
        f"  {cache}: {room(cache)}, with {shares[cache]:.0%} of the budget"
        for cache in ranked[:_MOST_LISTED]
    ]
    if rest := ranked[_MOST_LISTED:]:
        lines.append(f"  and {len(rest)} more, in split.csv")
    if left_out := len(shares) - len(ranked):
        lines.append(f"  {left_out} of the {len(shares)} caches would get none of it")
    lines += _remarks(even, best)
    shown = shown_metrics(GOALS[sizing.goal][0], best.metrics)
    for (split, policy), trials in curves.items():
        own = trials[SCALES.index(1)]
        values = ", ".join(_figure(name, own.metrics[name]) for name in shown)
        lines.append(f"{policy}, {split} split: {values}")
    return lines


def _figure(metric: str, value: float) -> str:
    if metric == "origin_bytes":
        return f"{byte_text(value)} from the origin"
    if metric == "mean_latency":
        return f"latency {1e3 * value:.4g} ms"
    return f"{metric.replace('_', ' ')} {value:.4f}"
