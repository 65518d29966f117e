"""The map of caches, their links and their origins."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from orchestrator.results.report.drawing import LIMIT, loads, short
from orchestrator.results.report.layout import is_geographic, label_offsets, node_positions
from orchestrator.results.report.rendering import svg
from orchestrator.results.report.stored import StoredResult
from ttlnet.errors import listed_and_counted

MOST_MAPPED = 250
# Up to this many caches, a label also gives the load and the price.
_FEW = 16
_MOST_NAMED = 10
_MARGIN, _BAR = np.array([55.0, 48.0]), 46.0
_ORIGIN = "#2e7d4f"


class MappedNetwork(NamedTuple):
    """`load` is every cache's share of the requests, and `carried` each link's responses."""

    paths: Sequence[Sequence[str]]
    positions: Mapping[str, tuple[float, float]]
    load: Mapping[str, float]
    prices: Mapping[str, float]
    carried: Mapping[tuple[str, str | None], int] = {}
    down: Collection[str] = ()

    @classmethod
    def of(cls, result: StoredResult) -> Self:
        prices = {name: own.price for name, own in result.caches.items() if own.price is not None}
        links = result.measured.links if result.measured else []
        carried = {(link.inner, link.outer): link.responses for link in links}
        return cls(result.paths, result.positions, loads(result), prices, carried)


class Map(NamedTuple):
    """The caption speaks only of what was drawn."""

    svg: str | None
    caption: str
    has_prices: bool


def draw_map(network: MappedNetwork) -> Map:
    load = network.load
    busiest = set(sorted(load, key=lambda name: -load[name])[:MOST_MAPPED])
    graph = nx.DiGraph()
    graph.add_nodes_from(name for name in load if name in busiest)
    graph.add_edges_from(
        (a, b) for path in network.paths for a, b in pairwise(path) if a in graph and b in graph
    )
    figure, labelled = _figure(network, graph)
    has_prices = len(graph) <= _FEW and any(name in network.prices for name in labelled)
    return Map(svg(figure), " ".join(_caption(network, graph, len(labelled))), has_prices)


def _caption(network: MappedNetwork, graph: Any, labelled: int) -> list[str]:
    sentences = ["A darker cache serves more of the requests."]
    if graph.edges:
        thicker = ", and a thicker one carries more" if network.carried else ""
        sentences.append(f"Arrows show the way that they travel{thicker}.")
    if network.down:
        sentences.append("A cross marks one that is down.")
    if len(graph) < len(network.load):
        sentences.append(f"The map shows the {MOST_MAPPED} busiest caches.")
    if labelled < len(graph):
        sentences.append("A name that would cover another is left out.")
    unplaced = [name for name in graph if name not in network.positions]
    if unplaced and is_geographic(graph, network.positions):
        names = listed_and_counted(list(map(short, unplaced)), _MOST_NAMED)
        sentences.append(
            f"The topology has no coordinates for {names}. "
            "Such a cache has a dotted ring, and is drawn amid its neighbours."
        )
    elif unplaced and network.positions:
        sentences.append("Too few caches have coordinates, so the map does not follow them.")
    return sentences


def _dot_and_font(caches: int) -> tuple[float, float]:
    """A dot's radius and a label's size, in points."""
    if caches <= _FEW:
        return 10.0, 8.0
    return (6.0, 7.0) if caches <= 60 else (3.5, 6.0)


def _figure(network: MappedNetwork, graph: Any) -> tuple[Figure, list[str]]:
    """Also gives the caches that got a label."""
    names, load, carried = list(graph), network.load, network.carried
    radius, font = _dot_and_font(len(names))
    place = node_positions(graph, network.positions, 3.6 * radius) + _MARGIN + (0, _BAR)
    at = dict(zip(names, place, strict=True))
    width, height = place.max(axis=0) + _MARGIN
    if (spare := (580 - width) / 2) > 0:
        place += (spare, 0)
        width = 580
    figure = Figure(figsize=(width / 72, height / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()

    most = max(carried.values(), default=0) or 1
    for a, b in graph.edges:
        arrow = {
            "arrowstyle": "-|>",
            "color": "#aaa",
            "shrinkA": radius,
            "shrinkB": radius + 1,
            "mutation_scale": radius + 2,
            "linewidth": 0.6 + 2.4 * carried.get((a, b), 0) / most,
        }
        axes.annotate("", at[b], at[a], arrowprops=arrow, zorder=1)
    edges, lasts = ({path[end] for path in network.paths} for end in (0, -1))
    behind = np.array([name in lasts for name in names], bool)
    axes.scatter(
        place[behind, 0],
        place[behind, 1],
        s=(2.5 * radius) ** 2,
        marker="s",
        color=_ORIGIN,
        zorder=2,
    )
    dots = axes.scatter(
        place[:, 0],
        place[:, 1],
        c=[load[name] for name in names],
        s=(2 * radius) ** 2,
        cmap="Blues",
        vmin=0,
        vmax=max(max(load.values()), 1e-3),
        edgecolors=[LIMIT if name in edges else "#777" for name in names],
        linewidths=[radius / (4 if name in edges else 10) for name in names],
        zorder=3,
    )
    if is_geographic(graph, network.positions):
        guessed = place[[name not in network.positions for name in names]]
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "#333", "linestyles": ":"}
        axes.scatter(guessed[:, 0], guessed[:, 1], s=(3.4 * radius) ** 2, zorder=4, **ring)
    down = place[[name in network.down for name in names]]
    axes.scatter(down[:, 0], down[:, 1], s=(2 * radius) ** 2, marker="x", color=LIMIT, zorder=4)

    texts: dict[int, list[str]] = {}
    for node in sorted(range(len(names)), key=lambda n: (not behind[n], -load[names[n]])):
        name, price = names[node], network.prices.get(names[node])
        facts = f"{load[name]:.1%}" + ("" if price is None else f", ν {price:.2g}")
        texts[node] = [short(name)]
        if name in network.down or len(names) <= _FEW:
            texts[node].append("down" if name in network.down else facts)
    sizes = {n: (0.62 * font * max(map(len, x)), 1.25 * font * len(x)) for n, x in texts.items()}
    offsets = label_offsets(place, 1.3 * radius, sizes)
    for node, offset in offsets.items():
        for row, line in enumerate(texts[node]):
            x, y = place[node] + offset + (0, 1.25 * font * ((len(texts[node]) - 1) / 2 - row))
            backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            axes.text(x, y, line, ha="center", va="center", size=font, bbox=backing)

    bar = figure.add_axes((0.55, 34 / height, 0.38, 7 / height))
    figure.colorbar(
        dots, bar, orientation="horizontal", format=PercentFormatter(1), ticks=MaxNLocator(4)
    )
    bar.tick_params(labelsize=8)
    bar.set_xlabel("share of requests served", size=8)
    keys = [
        Line2D([], [], ls="", marker="o", mfc="white", mec=LIMIT, mew=2, label="requests enter"),
        Line2D([], [], ls="", marker="s", color=_ORIGIN, label="an origin is behind it"),
    ]
    figure.legend(handles=keys, loc="lower left", frameon=False, fontsize=8, markerscale=1.4)
    return figure, [names[node] for node in offsets]
