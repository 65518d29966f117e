"""GML. networkx's reader takes `5e-05` for 5, and refuses the repeats in Topology Zoo's files."""

import html
import re
from typing import Any

from ttlnet.errors import quoted
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.graph import Attributes, Graph

Pairs = list[tuple[str, Any]]

_START = re.compile(r'(?:#.*+\s*+|(?!graph\b)\w++\s++(?:"[^"]*+"|[^\s"\[]++)\s*+)*+graph\s*+\[')
_TOKEN = re.compile(r'#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,10};")
_MAX_DEPTH = 50


def is_gml(text: str) -> bool:
    return bool(_START.match(text.lstrip()))


def read_gml(text: str) -> Graph:
    graphs = _lists(_parsed(text), "graph")
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs, not one")
    graph = Graph(directed=("directed", "1") in graphs[0])
    graph.state_units(dict(graphs[0]))
    for node in map(_attributes, _lists(graphs[0], "node")):
        if (name := _taken(node, "id", "a node")) in graph.nodes:
            raise ValueError(f"two nodes have the id {quoted(name)}")
        drawn = dict(node.pop("graphics")) if _is_nested(node.get("graphics")) else {}
        graph.add_node(name, {key: drawn[key] for key in "xy" if key in drawn} | node)
    for link in map(_attributes, _lists(graphs[0], "edge")):
        graph.join(_taken(link, "source", "an edge"), _taken(link, "target", "an edge"), link)
    return graph


def _parsed(text: str) -> Pairs:
    stack: list[Pairs] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token, fault = match[0], ""
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None:
            key, fault = token, "" if token[0].isalpha() or token[0] == "_" else "expected a key"
        elif token == "[":
            stack[-1].append((key, []))
            stack.append(stack[-1][-1][1])
            key, fault = None, "nested too deeply" * (len(stack) > _MAX_DEPTH)
        elif token == "]" or token.count('"') == 1:
            fault = f"expected a value for {quoted(key)}"
        else:
            stack[-1].append((key, _ENTITY.sub(lambda m: html.unescape(m[0]), token.strip('"'))))
            key = None
        if fault:
            line = text.count("\n", 0, match.start()) + 1
            raise Refusal(f"{fault}; got {quoted(token)}", line=line)
    if len(stack) > 1 or key:
        raise ValueError("it ends before its brackets close")
    return stack[0]


def _is_nested(value: Any) -> bool:
    return isinstance(value, list)


def _lists(pairs: Pairs, wanted: str) -> list[Pairs]:
    found = [value for key, value in pairs if key == wanted]
    if not all(map(_is_nested, found)):
        raise ValueError(f"expected [ after `{wanted}`")
    return found


def _attributes(pairs: Pairs) -> Attributes:
    """A key that repeats makes a tuple, which is how networkx writes a position."""
    values: dict[str, list[Any]] = {}
    for key, value in pairs:
        values.setdefault(key, []).append(value)
    return {key: own[0] if len(own) == 1 else tuple(own) for key, own in values.items()}


def _taken(attributes: Attributes, key: str, owner: str) -> str:
    if not isinstance(value := attributes.pop(key, None), str):
        raise ValueError(f"{owner} needs one `{key}`")
    return value
