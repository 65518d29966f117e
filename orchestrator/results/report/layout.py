"""Where the map's nodes and labels go. Positions are in points, so that text can be fitted."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from ttlnet.arrays import FloatArray

WIDTH, _MOST_HEIGHT = 470.0, 640.0
# Around a node, the likeliest places for its label first.
_SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]


def is_geographic(graph: Any, known: Mapping[str, tuple[float, float]]) -> bool:
    """Whether enough nodes have coordinates for the map to follow them."""
    return sum(name in known for name in graph) > max(len(graph) / 2, 2)


def node_positions(graph: Any, known: Mapping[str, tuple[float, float]], gap: float) -> FloatArray:
    """(nodes, 2), in the graph's order, from (0, 0) and about `gap` apart or more."""
    if is_geographic(graph, known):
        on_map = {name: known[name] for name in graph if name in known}
        place = _filled_in(graph.to_undirected(), on_map)
        width, height = np.ptp(place, axis=0)
        # A wide map with many nodes is stretched, to leave room for their names.
        height = max(WIDTH * height / width, 80 * math.sqrt(len(graph))) if width else _MOST_HEIGHT
    elif nx.is_directed_acyclic_graph(graph):
        place, rows = _in_layers(graph)
        height = 2 * gap * (rows - 1)
    else:
        spread = nx.spring_layout(graph.to_undirected(), seed=0, iterations=300)
        place, height = np.array([spread[name] for name in graph]), 110 * math.sqrt(len(graph))
    span, box = np.ptp(place, axis=0), np.array([WIDTH, min(height, _MOST_HEIGHT)])
    share = np.divide(place - place.min(axis=0), span, out=0 * place + 0.5, where=span > 0)
    return _apart(share * box, gap)


def _filled_in(graph: Any, known: dict[str, tuple[float, float]]) -> FloatArray:
    """A node without coordinates goes amid its neighbours."""
    place = {name: np.array(point) for name, point in known.items()}
    centre = np.mean(list(place.values()), axis=0)
    for name in graph:
        if name not in place:
            place[name] = np.mean([place[n] for n in graph[name] if n in place] or [centre], axis=0)
    return np.array([place[name] for name in graph])


def _in_layers(graph: Any) -> tuple[FloatArray, int]:
    """Requests flow from left to right. Also gives the most nodes in a layer."""
    place: dict[str, tuple[float, float]] = {}
    layers = list(nx.topological_generations(graph.reverse()))
    for depth, layer in enumerate(layers):
        layer.sort(key=lambda n: -sum(place[m][1] for m in graph[n]) / max(len(graph[n]), 1))
        place |= {name: (-depth, 1 - (row + 0.5) / len(layer)) for row, name in enumerate(layer)}
    return np.array([place[name] for name in graph], float), max(map(len, layers))


def _apart(place: FloatArray, gap: float) -> FloatArray:
    # The nudge lets nodes at one spot part.
    place = place + np.random.default_rng(0).normal(0, 0.01, place.shape)
    for _ in range(200):
        offset = place[:, None] - place
        distance = np.linalg.norm(offset, axis=2) + np.eye(len(place)) * gap
        if distance.min() > 0.95 * gap:
            break
        place = place + (offset * (0.3 * (gap / distance - 1).clip(0))[..., None]).sum(axis=1)
    spread: FloatArray = place - place.min(axis=0)
    return spread


def label_offsets(
    place: FloatArray, radius: float, sizes: Mapping[int, Sequence[float]]
) -> dict[int, FloatArray]:
    """For nodes, in order of importance, where a label of that size has its centre.

    One that would cover a node or an earlier label is left out.
    """
    centres, halves = list(place), [np.full(2, radius)] * len(place)
    offsets = {}
    for node, size in sizes.items():
        half = np.array(size) / 2
        for side in _SIDES:
            offset = np.array(side) * (half + radius + 1.5)
            clear = np.abs(np.array(centres) - place[node] - offset) >= np.array(halves) + half
            if clear.any(axis=1).all():
                offsets[node] = offset
                centres.append(place[node] + offset)
                halves.append(half)
                break
    return offsets
