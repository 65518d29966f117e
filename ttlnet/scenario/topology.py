"""Turns a scenario's `topology` into caches, demands and links, by shortest-path routing."""

import math
from collections.abc import Callable, Collection
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from ttlnet.arrays import IntArray
from ttlnet.errors import listed_and_counted, quoted, suggestion
from ttlnet.scenario.format import MAX_DEMANDS, MAX_HOPS, MAX_SLOTS, Demand
from ttlnet.scenario.graphs import attributes
from ttlnet.scenario.graphs.graph import MAX_NODES, Graph
from ttlnet.scenario.graphs.reading import read_graph
from ttlnet.scenario.links import Link, Links
from ttlnet.scenario.names import spelling_among
from ttlnet.scenario.topology_format import Range, Topology

# Each origin takes a search of the whole graph.
MAX_SEARCHED = 10_000_000
# Contents that are dealt among origins are listed by name.
MAX_DEALT = 5_000_000
_MOST_NAMED = 50
# For each generator: what its `size` means, how many nodes or links that makes, and the graph.
_GENERATORS: dict[str, tuple[list[str], Callable[..., float], Callable[..., Any]]] = {
    "line": (["nodes"], lambda n: n, nx.path_graph),
    "ring": (["nodes"], lambda n: n, nx.cycle_graph),
    "grid": (["rows", "columns"], lambda a, b: a * b, nx.grid_2d_graph),
    "tree": (["branches", "depth"], lambda b, d: max(b ** min(d, 20), d), nx.balanced_tree),
    "lollipop": (["clique", "tail"], lambda a, b: a * a // 2 + b, nx.lollipop_graph),
}


class Expansion(NamedTuple):
    """`keys` are the scenario's `caches`, `demands` and `links`."""

    keys: dict[str, Any]
    notes: list[str]
    positions: dict[str, attributes.Position]


def expand(topology: Topology, links: Links, folder: Path) -> Expansion:
    """`links` is the scenario's own. Raises ValueError, naming the key."""
    graph = read_graph(folder / topology.file, topology) if topology.file else _generated(topology)
    length, lengths = attributes.lengths(graph, topology.weight)
    delay_source, delays = attributes.delays(graph, topology.delay, topology.delay_unit)
    network = _without_parallels(graph, lengths, delays)
    nodes, notes = _largest_component(network, len(graph.links))
    notes += graph.notes

    for_origins, for_requesters, for_sizes, for_contents = np.random.default_rng(
        topology.seed
    ).spawn(4)
    origins = _picked("origins", topology.origins, nodes, [], for_origins)
    requesters = _picked("requesters", topology.requesters, nodes, origins, for_requesters)
    capacities = _capacities(topology, nodes, for_sizes)
    demands = _demands(topology, network, requesters, origins, for_contents)
    used = {cache for demand in demands for cache in demand.path}
    notes.append(
        f"requesters: {listed_and_counted(requesters, _MOST_NAMED)}; "
        f"origins behind: {listed_and_counted(origins, _MOST_NAMED)}"
    )
    links = _links(links, network, demands, delay_source, topology.delay is not None, notes)
    notes.append(f"routes are shortest by {length}; their {len(used)} nodes are the caches")
    caches = {node: capacities[node] for node in nodes if node in used}
    positions = {node: place for node, place in attributes.positions(graph).items() if node in used}
    return Expansion({"caches": caches, "demands": demands, "links": links}, notes, positions)


def _generated(topology: Topology) -> Graph:
    meaning, count, make = _GENERATORS[topology.generator or ""]
    size = topology.size if isinstance(topology.size, list) else [topology.size or 0]
    if (
        len(size) != len(meaning)
        or min(size) < 1
        or (topology.generator == "lollipop" and size[0] < 2)
    ):
        raise ValueError(f"size: a {topology.generator} needs [{', '.join(meaning)}]")
    if count(*size) > MAX_NODES or len(made := make(*size)) > MAX_NODES:
        raise ValueError(f"size: more than {MAX_NODES:,} nodes or links")
    names = {node: f"n{index}" for index, node in enumerate(made)}
    graph = Graph({name: {} for name in names.values()})
    if topology.generator == "grid":
        for row, column in made:
            graph.add_node(names[row, column], {"x": column, "y": -row})
    for a, b in made.edges:
        if a != b:
            graph.add_link(names[a], names[b])
    return graph


def _without_parallels(graph: Graph, lengths: list[float], delays: list[float | None]) -> Any:
    """Of the links between two nodes, the shortest; and of those, the quickest."""
    network = nx.Graph()
    network.add_nodes_from(graph.nodes)
    for (a, b, _), length, delay in zip(graph.links, lengths, delays, strict=True):
        link = (length, math.inf if delay is None else delay)
        rival = network.get_edge_data(a, b)
        if rival is None or link < (rival["length"], rival["delay"]):
            network.add_edge(a, b, length=link[0], delay=link[1])
    return network


def _largest_component(network: Any, listed_links: int) -> tuple[list[str], list[str]]:
    links = network.number_of_edges()
    notes = [f"the graph has {len(network):,} nodes and {links:,} links"]
    if repeated := listed_links - links:
        notes.append(f"{repeated:,} more links run beside those; the shortest of each pair is used")
    parts = list(nx.connected_components(network))
    largest = max(parts, key=len)
    if len(parts) > 1:
        notes.append(
            f"it has {len(parts)} components; using the largest, with {len(largest):,} nodes"
        )
    return [node for node in network if node in largest], notes


def _known(key: str, names: Collection[str], nodes: list[str]) -> list[str]:
    """The names as the graph spells them."""
    found, present = list(map(spelling_among(nodes), names)), set(nodes)
    for name in found:
        if name not in present:
            raise ValueError(
                f"{key}: no node {quoted(name)} in the largest component{suggestion(name, nodes)}"
            )
    return found


def _picked(
    key: str,
    wanted: int | list[str],
    nodes: list[str],
    avoid: list[str],
    random: np.random.Generator,
) -> list[str]:
    if isinstance(wanted, list):
        return list(dict.fromkeys(_known(key, wanted, nodes)))
    if wanted > len(nodes):
        raise ValueError(f"{key}: {wanted} wanted, but there are {len(nodes)} connected nodes")
    # Drawn by name, so that one graph gives one choice in every file format.
    shuffled = [str(node) for node in random.permutation(sorted(nodes))]
    return sorted(shuffled, key=set(avoid).__contains__)[:wanted]


def _capacities(
    topology: Topology, nodes: list[str], random: np.random.Generator
) -> dict[str, float]:
    size = topology.capacity
    drawn = size.draw(len(nodes), random) if isinstance(size, Range) else [size] * len(nodes)
    named = _known("capacities", topology.capacities, nodes)
    own = zip(named, topology.capacities.values(), strict=True)
    return dict(zip(sorted(nodes), drawn, strict=True)) | dict(own)


def _demands(
    topology: Topology,
    network: Any,
    requesters: list[str],
    origins: list[str],
    random: np.random.Generator,
) -> list[Demand]:
    """They skip validation, which would copy an origin's rates for every requester."""
    zipf = topology.zipf
    if (count := len(requesters) * len(origins)) > MAX_DEMANDS:
        raise ValueError(f"requesters: {count:,} paths to the origins; at most {MAX_DEMANDS:,}")
    if zipf is None or len(origins) == 1:
        contents = dict.fromkeys(origins, zipf.contents if zipf else 0)
        paths = _paths(network, requesters, contents)
        return [Demand.model_construct(path=p, rate=topology.rate, zipf=zipf) for p in paths]
    if zipf.contents > MAX_DEALT:
        raise ValueError(f"zipf.contents: at most {MAX_DEALT:,} can be dealt among origins")
    homes: IntArray = random.integers(len(origins), size=zipf.contents)
    counts = np.bincount(homes, minlength=len(origins)).tolist()
    paths = _paths(network, requesters, {o: n for o, n in zip(origins, counts, strict=True) if n})
    rates: dict[str, dict[str, float]] = {origin: {} for origin in origins}
    for home, name, share in zip(homes, *zipf.popularity(), strict=True):
        rates[origins[home]][name] = float(topology.rate * share)
    return [Demand.model_construct(path=path, rates=rates[path[-1]]) for path in paths]


def _paths(network: Any, requesters: list[str], contents: dict[str, int]) -> list[list[str]]:
    """From each requester to each origin. `contents` is how many each origin has."""
    size = len(network) + network.number_of_edges()
    if len(contents) * size > MAX_SEARCHED:
        raise ValueError(f"origins: at most {MAX_SEARCHED // size:,} in a graph of this size")
    trees, hops, slots = {}, 0, 0
    for origin, count in contents.items():
        before, settled = nx.dijkstra_predecessor_and_distance(network, origin, weight="length")
        # A node's first predecessor was settled before it, so paths end even with lengths of 0.
        tree = trees[origin] = {node: before[node][0] for node in settled if node != origin}
        depth = {origin: 1}
        for node, parent in tree.items():
            depth[node] = depth[parent] + 1
        own = sum(depth[requester] for requester in requesters)
        hops, slots = hops + own, slots + own * count
        if slots > MAX_SLOTS:
            raise ValueError(
                f"zipf.contents: more than {MAX_SLOTS:,} slots (contents × caches, over all "
                "paths); take fewer contents or requesters"
            )
        if hops > MAX_HOPS:
            raise ValueError(f"requesters: their paths pass more than {MAX_HOPS:,} caches in all")
    paths = []
    for requester in requesters:
        for origin, tree in trees.items():
            paths.append(path := [requester])
            while path[-1] != origin:
                path.append(tree[path[-1]])
    return paths


def _links(
    own: Links, network: Any, demands: list[Demand], source: str, asked: bool, notes: list[str]
) -> Links:
    """A link's delay is the scenario's for it, then the graph's, then the scenario's default."""
    if not source and not own.between:
        return own
    used = {frozenset(ends): ends for demand in demands for ends in pairwise(demand.path)}
    stated = own.respelt(spelling_among(network)).between
    # Which links the paths take depends on the seed, so the others are no fault.
    stated = [x for x in stated if frozenset(x.ends) in used or not network.has_edge(*x.ends)]
    own = own.replaced(between=stated)
    if not source:
        return own
    found = {key: network.edges[ends]["delay"] for key, ends in used.items()}
    found = {key: delay for key, delay in found.items() if delay < math.inf}
    lacking = used.keys() - found - {frozenset(x.ends) for x in stated if x.delay is not None}
    if lacking and not asked and not own.has_delays:
        notes.append(
            f"latency is not measured: {len(lacking):,} links have no delay; add `links.delay`"
        )
        return own
    merged = []
    for link in stated:
        delay = found.pop(frozenset(link.ends), None)
        merged.append(link if link.delay is not None else link.model_copy(update={"delay": delay}))
    merged += [Link.model_construct(ends=list(used[key]), delay=x) for key, x in found.items()]
    changes: dict[str, Any] = {"between": merged}
    note = f"link delays are from {source}"
    if lacking and own.delay is not None:
        note += f"; {len(lacking):,} links have none, and take `links.delay`"
    if own.origin_delay is None and own.delay is None:
        changes["origin_delay"] = 0.0
        note += "; an origin answers at once, as there is no `links.origin_delay`"
    notes.append(note)
    return own.replaced(**changes)
