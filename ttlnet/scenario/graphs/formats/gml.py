"""GML. networkx's reader takes `5e-05` for 5, and refuses the repeats in Topology Zoo's files."""

import html
import re
from collections.abc import Iterator
from typing import Any

from ttlnet.errors import quoted
from ttlnet.scenario.graphs.formats.lines import unexpected
from ttlnet.scenario.graphs.graph import Attributes, Graph

# A key may repeat, and so has a list of values. Each is text, or a block of its own.
Block = dict[str, list[Any]]

START = re.compile(r'\s*+(?:#.*+\s*+|(?!graph\b)\w++\s++(?:"[^"]*+"|[^\s"\[]++)\s*+)*+graph\s*+\[')
_TOKEN = re.compile(r'#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,10};")
_MAX_DEPTH = 50


def read_gml(text: str) -> Graph:
    tokens = (token for token in _TOKEN.finditer(text) if token[0][0] != "#")
    if len(graphs := _blocks(_block(tokens, 0), "graph")) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs, not one")
    graph = Graph(directed="1" in graphs[0].get("directed", []))
    graph.state_units({key: values[-1] for key, values in graphs[0].items()})
    for node in map(_attributes, _blocks(graphs[0], "node")):
        if (name := _taken(node, "id", "a node")) in graph.nodes:
            raise ValueError(f"two nodes have the id {quoted(name)}")
        drawn = node.pop("graphics") if isinstance(node.get("graphics"), dict) else {}
        graph.add_node(name, {key: drawn[key][-1] for key in "xy" if key in drawn} | node)
    for link in map(_attributes, _blocks(graphs[0], "edge")):
        graph.join(_taken(link, "source", "an edge"), _taken(link, "target", "an edge"), link)
    return graph


def _block(tokens: Iterator[re.Match[str]], depth: int) -> Block:
    """Reads up to the closing bracket, or at depth 0, the end."""
    found: Block = {}
    while (key := next(tokens, None)) and (key[0] != "]" or not depth):
        if not (key[0][0].isalpha() or key[0][0] == "_"):
            raise unexpected(key, "expected a key")
        if not (token := next(tokens, None)) or token[0] == "]" or token[0].count('"') == 1:
            raise unexpected(token, f"expected a value for {quoted(key[0])}")
        if token[0] == "[" and depth + 1 >= _MAX_DEPTH:
            raise unexpected(token, "nested too deeply")
        value: str | Block = _block(tokens, depth + 1) if token[0] == "[" else token[0].strip('"')
        if isinstance(value, str) and "&" in value:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value)
        found.setdefault(key[0], []).append(value)
    if depth and not key:
        raise unexpected(None)
    return found


def _blocks(block: Block, key: str) -> list[Block]:
    if not all(isinstance(value, dict) for value in block.get(key, [])):
        raise ValueError(f"expected [ after `{key}`")
    return block.get(key, [])


def _attributes(block: Block) -> Attributes:
    """A key that repeats makes a tuple, which is how networkx writes a position."""
    return {key: own[0] if len(own) == 1 else tuple(own) for key, own in block.items()}


def _taken(attributes: Attributes, key: str, owner: str) -> str:
    if not isinstance(value := attributes.pop(key, None), str):
        raise ValueError(f"{owner} needs one `{key}`")
    return value
