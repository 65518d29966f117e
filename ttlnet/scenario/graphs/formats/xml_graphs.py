"""GraphML, GEXF and SNDlib's XML. networkx's GraphML reader drops defaults and nested graphs."""

import re
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from ttlnet.errors import quoted
from ttlnet.scenario.graphs.graph import Attributes, Graph

_PROLOGUE = r"(?s)(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE(?:[^>\[]|\[.*?\])*+>)*+"


def has_root(name: str) -> Callable[[str], object]:
    """Recognises a format by its outermost element."""
    return lambda text: re.match(rf"{_PROLOGUE}<(?:\w++:)?+{name}\b", text[:100_000])


def _parsed(text: str) -> Element:
    """Without namespaces, which writers give in several ways or leave out."""
    if "<!ENTITY" in text:
        raise ValueError("it declares XML entities, which a graph has no need of")
    try:
        root = fromstring(text.lstrip())
    except ParseError as error:
        raise ValueError(str(error)) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _needed(element: Element, name: str) -> str:
    if (value := element.get(name, element.findtext(name, "").strip() or None)) is None:
        raise ValueError(f"an element {quoted(element.tag)} has no {name}")
    return value


def _names(declarations: list[Element], title: str) -> dict[str, str]:
    return {_needed(each, "id"): each.get(title) or _needed(each, "id") for each in declarations}


def _defaults(declarations: list[Element], names: dict[str, str]) -> Attributes:
    found = {names[_needed(each, "id")]: each.findtext("default", "") for each in declarations}
    return {name: value.strip() for name, value in found.items() if value.strip()}


def read_graphml(text: str) -> Graph:
    root = _parsed(text)
    if not (graphs := root.findall("graph")):
        raise ValueError("it has no `graph` element")
    if graphs[0].find(".//hyperedge") is not None:
        raise ValueError("it has hyperedges, where a link has two ends")
    names = _names(keys := root.findall("key"), "attr.name")
    defaults = {
        kind: _defaults([key for key in keys if key.get("for", "all") in (kind, "all")], names)
        for kind in ("graph", "node", "edge")
    }

    def attributes(element: Element) -> Attributes:
        own = {_needed(data, "key"): (data.text or "").strip() for data in element.findall("data")}
        return defaults[element.tag] | {names.get(k, k): value for k, value in own.items() if value}

    graph = Graph(directed=graphs[0].get("edgedefault") == "directed")
    graph.state_units(attributes(graphs[0]))
    links = list(graphs[0].iter("edge"))
    ends = [(_needed(link, "source"), _needed(link, "target")) for link in links]
    linked = {node for pair in ends for node in pair}
    for node in graphs[0].iter("node"):
        # A node that only holds other nodes is a frame around them.
        if node.find("graph") is None or node.get("id") in linked:
            graph.add_node(_needed(node, "id"), _drawn(node) | attributes(node))
    if undeclared := linked - graph.nodes.keys():
        graph.notes.append(f"links name {len(undeclared):,} nodes that the file does not declare")
    if graphs[1:]:
        graph.notes.append(f"the file holds {len(graphs)} graphs; using the first")
    for link, (source, target) in zip(links, ends, strict=True):
        graph.add_link(source, target, attributes(link))
    return graph


def _drawn(node: Element) -> Attributes:
    """yEd keeps a node's label and place in its drawing, where y runs downward."""
    label = node.findtext("data//NodeLabel")
    found: Attributes = {"label": label} if label else {}
    if (place := node.find("data//Geometry")) is not None:
        found |= {"x": place.get("x"), "y": f"-{place.get('y')}".removeprefix("--")}
    return found


def _described(root: Element, kind: str) -> Iterator[tuple[Element, Attributes]]:
    """GEXF's nodes or edges, with their attributes."""
    declared = root.findall(f"graph/attributes[@class='{kind}']/attribute")
    defaults = _defaults(declared, names := _names(declared, "title"))
    for element in root.iter(kind):
        own = defaults | {k: element.get(k) for k in ("label", "weight") if k in element.attrib}
        for value in element.findall("attvalues/attvalue"):
            key = value.get("for") or _needed(value, "id")
            own[names.get(key, key)] = value.get("value")
        yield element, own


def read_gexf(text: str) -> Graph:
    root, graph = _parsed(text), Graph()
    for node, own in _described(root, "node"):
        place = node.find("position")
        graph.add_node(_needed(node, "id"), own if place is None else place.attrib | own)
    links = list(_described(root, "edge"))
    # GEXF leaves out a weight of 1.
    default = {"weight": "1"} if any("weight" in own for _, own in links) else {}
    for link, own in links:
        graph.join(_needed(link, "source"), _needed(link, "target"), default | own)
    return graph


def read_sndlib_xml(text: str) -> Graph:
    root, graph = _parsed(text), Graph()
    for nodes in root.findall("networkStructure/nodes"):
        in_degrees = nodes.get("coordinatesType") == "geographical"
        names = ("longitude", "latitude") if in_degrees else ("x", "y")
        for node in nodes.findall("node"):
            place = (node.findtext(f"coordinates/{axis}") for axis in "xy")
            graph.add_node(_needed(node, "id"), dict(zip(names, place, strict=True)))
    for link in root.findall("networkStructure/links/link"):
        cost = link.findtext("routingCost")
        own = {"routing_cost": cost} if cost else {}
        graph.join(_needed(link, "source"), _needed(link, "target"), own)
    return graph
