"""Finds a graph file's format, reads it, and names its nodes."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from unicodedata import normalize

from ttlnet.errors import InputError, quoted
from ttlnet.reading.formats import Format, find_format
from ttlnet.reading.refusal import refusing
from ttlnet.scenario.graphs.formats import (
    adjacency,
    dot,
    edge_list,
    gml,
    json_graphs,
    measured,
    sections,
    xml_graphs,
)
from ttlnet.scenario.graphs.formats.lines import starts_with
from ttlnet.scenario.graphs.graph import Attributes, Edge, Graph
from ttlnet.scenario.topology_format import Topology
from ttlnet.textfile import read_bytes, read_text

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_SAY_WHAT = "`topology.format` or `topology.columns` to say what it holds"
# Those with a mark of their own come first, and then those that are known by their shape.
FORMATS: dict[str, Format[str, Graph]] = {
    "graphml": Format(xml_graphs.read_graphml, xml_graphs.has_root("graphml")),
    "gexf": Format(xml_graphs.read_gexf, xml_graphs.has_root("gexf")),
    "sndlib-xml": Format(xml_graphs.read_sndlib_xml, xml_graphs.has_root("network")),
    "json": Format(json_graphs.read_json, json_graphs.START.match),
    "dot": Format(dot.read_dot, dot.START.match),
    "gml": Format(gml.read_gml, gml.START.match),
    "brite": Format(sections.read_brite, starts_with(r"(Topology|Nodes):\s*\(")),
    "ndnsim": Format(sections.read_ndnsim, starts_with("(?i)router$")),
    "minindn": Format(sections.read_minindn, starts_with(r"(?i)\[(nodes|switches)\]$")),
    "sndlib": Format(sections.read_sndlib, starts_with(r"\?SNDlib|(META|NODES) *\($")),
    "repetita": Format(sections.read_repetita, starts_with(r"NODES( \d+)?\nlabel x y$")),
    "pajek": Format(sections.read_pajek, starts_with(r"(?i)\*(vertices|network)")),
    "dimacs": Format(sections.read_dimacs, sections.is_dimacs),
    "rocketfuel": Format(measured.read_rocketfuel, measured.is_rocketfuel),
    "caida": Format(measured.read_caida, measured.is_caida),
    "inet": Format(sections.read_inet, sections.is_inet),
    "tgf": Format(sections.read_tgf, sections.is_tgf),
    "matrix": Format(adjacency.read_matrix, adjacency.is_matrix),
    "adjacency": Format(adjacency.read_adjacency, adjacency.is_adjacency),
    "edges": Format(edge_list.read_edge_list, edge_list.is_edge_list),
}


def read_graph(path: Path, topology: Topology) -> Graph:
    """Its nodes go by their names, and no link is a loop. Raises InputError."""
    notes: list[str] = []
    with refusing(path):
        # An accent may be one character or two, and must not make two nodes of one.
        if not (text := normalize("NFC", _text(path, notes))).strip():
            raise ValueError("holds no nodes")
        has_options = topology.header is not None or topology.columns
        if not (form := find_format(FORMATS, text, "edges" if has_options else topology.format)):
            start = quoted(text.lstrip()[:80].splitlines()[0])
            known = f"`topology.format` takes {', '.join(FORMATS)}"
            raise ValueError(f"starts with {start}, and is in no known format; {known}")
        told = partial(edge_list.read_edge_list, header=topology.header, columns=topology.columns)
        cures = [_SAY_WHAT] if form == "edges" and topology.format == "auto" else []
        with refusing(f"{path}: not valid as {form}", *cures):
            graph = told(text) if has_options else FORMATS[form].read(text)
        if not graph.links and len(graph.nodes) != 1:
            raise ValueError(f"holds no links, read as {form}" if graph.nodes else "holds no nodes")
        notes += _lookalikes(graph) if form in ("edges", "adjacency") else []
        graph.notes += [*notes, f"the file was read as {form}"]
        return _named(graph)


def _text(path: Path, notes: list[str]) -> str:
    """UTF-8 is tried first, since editors that convert a file leave its declaration as it was."""
    try:
        return read_text(path)
    except InputError:
        content = read_bytes(path)
    if content.startswith(b"Topology:"):
        # BRITE pads the line that describes its model with zero bytes.
        return content.replace(b"\0", b"").decode("latin-1")
    declared = _DECLARED.match(content)
    if not declared or (encoding := declared[1].decode()).lower().startswith("utf"):
        return read_text(path, notes)
    try:
        return content.decode(encoding)
    except (LookupError, ValueError):
        raise ValueError(f"cannot be read in its encoding, {encoding}") from None


def _lookalikes(graph: Graph) -> list[str]:
    """Where nodes are not declared, a slip of the pen makes a new one."""
    first: dict[str, str] = {}
    for node in graph.nodes:
        key = "".join(normalize("NFKC", node).casefold().split()).rstrip(".,;:")
        if (other := first.setdefault(key, node)) != node:
            return [f"warning: {quoted(other)} and {quoted(node)} look alike, but are two nodes"]
    return []


def _label(attributes: Attributes) -> str:
    return " ".join(str(attributes.get("label", attributes.get("name", ""))).split())


def _named(graph: Graph) -> Graph:
    """A node goes by its label or name, with its id added where that is shared."""
    labels = {node: normalize("NFC", _label(own) or node) for node, own in graph.nodes.items()}
    uses = Counter(labels.values())
    names = {
        node: label if uses[label] == 1 else f"{label}#{node}" for node, label in labels.items()
    }
    if len(set(names.values())) < len(names):
        name = Counter(names.values()).most_common(1)[0][0]
        raise ValueError(f"two nodes would be named {quoted(name)}")
    # Of routes that are equally short, the order of the links picks one.
    rank = {node: index for index, node in enumerate(graph.nodes)}
    links = [link for link in graph.links if link.source != link.target]
    links.sort(key=lambda x: rank[x[0]] if graph.directed else min(rank[x[0]], rank[x[1]]))
    nodes = {names[node]: own for node, own in graph.nodes.items()}
    return replace(graph, nodes=nodes, links=[Edge(names[a], names[b], own) for a, b, own in links])
