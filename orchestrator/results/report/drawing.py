"""What the report's charts share: colours, axes, and the choice of caches."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.results.report.stored import StoredResult
from ttlnet.errors import printable

PLANNED, MEASURED, LIMIT = "#9db8d9", "#1f5fa8", "#c2492d"
MOST_SHOWN = 40


def new_axes(height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def short(name: str) -> str:
    return printable(name if len(name) <= 26 else f"{name[:10]}…{name[-15:]}")


def loads(result: StoredResult) -> dict[str, float]:
    """Each cache's share of all requests: measured if there were any, else planned."""
    if counts := result.measured:
        return {cache: hits / max(counts.requests, 1) for cache, hits in counts.hits.items()}
    return {name: cache.hit_ratio or 0.0 for name, cache in result.caches.items()}


def shown(result: StoredResult) -> list[str]:
    """The busiest caches, those nearest their users first."""
    load = loads(result)
    depth = {
        name: min((p.index(name) for p in result.paths if name in p), default=99) for name in load
    }
    busiest = set(sorted(load, key=lambda name: -load[name])[:MOST_SHOWN])
    return sorted((name for name in load if name in busiest), key=depth.__getitem__)
