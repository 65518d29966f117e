"""Nodes and links in JSON: networkx's three forms, D3, Cytoscape, NetJSON and JSON Graph."""

import re
from typing import Any

from ttlnet.scenario.graphs.graph import Attributes, Graph
from ttlnet.textfile import json_values

START = re.compile(r'\s*+(\{\s*+["}]|\[\s*+[{\["(])')
_ENDS = [("source", "target"), ("from", "to"), ("src", "dst")]
# Keys under which a node or a link may keep its attributes.
_WRAPPERS = ("data", "attributes", "properties", "metadata", "position")


def read_json(text: str) -> Graph:
    data = _parsed(text)
    for key in "elements", "graph":
        if "nodes" not in data and isinstance(data.get(key), dict):
            data = data[key]
    graph = Graph(directed=data.get("directed") is True)
    if isinstance(data.get("graph"), dict):
        graph.state_units(data["graph"])
    if isinstance(listed := data.get("nodes", []), dict):
        listed = [_flat(own, "a node") | {"id": node} for node, own in listed.items()]
    listed = _list(listed, "nodes")
    nodes = [_flat(node, "a node") if isinstance(node, dict) else {"id": node} for node in listed]
    links = _links(data, nodes)
    for node, own in zip(_ids(nodes, links), nodes, strict=True):
        graph.add_node(node, own)
    for source, target, own in links:
        (graph.join if "nodes" in data else graph.add_link)(source, target, own)
    return graph


def _parsed(text: str) -> Attributes:
    """Also one object a line, or the list of tuples that networkx prints."""
    if re.match(r"\s*\[\s*\(", text):
        text = text.translate(str.maketrans("()'", '[]"'))
    values = json_values(text)
    if values[1:] and not all(isinstance(value, dict) for value in values):
        raise ValueError(f"it holds {len(values):,} documents, not one")
    data = values[0] if len(values) == 1 else values
    if isinstance(data, dict) and _lists_neighbours(data):
        return {"nodes": list(data), "links": [[a, b] for a, own in data.items() for b in own]}
    if isinstance(data, dict):
        return data
    if not isinstance(data, list):
        raise ValueError("expected an object with `nodes` and `links`")
    nodes, links = list(filter(_is_node, data)), [item for item in data if not _is_node(item)]
    return {"nodes": nodes, "links": links} if nodes else {"links": links}


def _is_node(item: Any) -> bool:
    """Cytoscape lists its nodes and links together, each with its `data`."""
    own = item.get("data") if isinstance(item, dict) else None
    return isinstance(own, dict) and "id" in own and "source" not in own | item


def _lists_neighbours(data: Attributes) -> bool:
    """As {"a": ["b"], "b": []}."""
    if "links" in data or "edges" in data or not any(data.values()):
        return False
    return all(isinstance(own, list) and set(map(str, own)) <= data.keys() for own in data.values())


def _list(value: Any, key: str) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"`{key}` is not a list")
    return value


def _flat(item: Any, what: str) -> Attributes:
    if not isinstance(item, dict):
        raise ValueError(f"{what} is not an object")
    found: Attributes = {}
    for key in _WRAPPERS:
        found |= item[key] if isinstance(item.get(key), dict) else {}
    return {key: value for key, value in (found | item).items() if value is not None}


def _name(value: Any) -> str:
    if isinstance(value, dict):
        # D3 replaces a link's ends with the nodes themselves.
        value = value.get("id", value.get("index"))
    if value is None or isinstance(value, dict):
        raise ValueError("a link lacks an end, or a node its id")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(tuple(value) if isinstance(value, list) else value)


def _links(data: Attributes, nodes: list[Attributes]) -> list[tuple[str, str, Attributes]]:
    if "adjacency" in data:
        lists = _list(data["adjacency"], "adjacency")
        if len(lists) != len(nodes):
            raise ValueError("`adjacency` needs a list for each node")
        return [
            (_name(node), _name(neighbour), _flat(neighbour, "a neighbour"))
            for node, neighbours in zip(nodes, lists, strict=True)
            for neighbour in _list(neighbours, "adjacency")
        ]
    if not (key := next((key for key in ("links", "edges") if key in data), None)):
        raise ValueError("missing `links` or `edges`")
    return list(map(_link, _list(data[key], key)))


def _link(item: Any) -> tuple[str, str, Attributes]:
    if isinstance(item, list) and len(item) in (2, 3):
        more = item[2] if item[2:] else {}
        own = _flat(more, "a link") if isinstance(more, dict) else {"weight": more}
        return _name(item[0]), _name(item[1]), own
    own = _flat(item, "a link")
    for source, target in _ENDS:
        if source in own and target in own:
            return _name(own.pop(source)), _name(own.pop(target)), own
    raise ValueError("a link lacks `source` or `target`")


def _ids(nodes: list[Attributes], links: list[tuple[str, str, Attributes]]) -> list[str]:
    """Where nodes have no id, links give their keys, their names, or their places in the list."""
    ends = {end for link in links for end in link[:2]}
    for key in () if any("id" in node for node in nodes) else ("key", "name", "label"):
        names = [_name(node[key]) for node in nodes if key in node]
        if len(names) == len(nodes) and ends <= set(names) and not all(map(str.isdecimal, ends)):
            return names
    return [_name(node.get("id", node.get("key", index))) for index, node in enumerate(nodes)]
