"""Graphviz's DOT. A node goes by its id, since its label is for drawing."""

import re
from collections.abc import Iterator
from itertools import pairwise, product

from ttlnet.scenario.graphs.formats.lines import unexpected
from ttlnet.scenario.graphs.graph import Attributes, Graph

_SKIPPED = r"\s++|//.*+|#.*+|/\*(?s:.*?)(?:\*/|\Z)"
_STRING = r'"(?:[^"\\]|\\(?s:.))*+"'
START = re.compile(
    rf"(?:{_SKIPPED})*+(?:strict\s++)?(?:di)?graph\b\s*+(?:{_STRING}|[\w.]++)?\s*+\{{", re.I
)
_TOKEN = re.compile(
    rf"{_SKIPPED}|(?P<name>{_STRING}|<(?:[^<>]|<[^<>]*+>)*+>|-?[\w.]++(?:(?<=\d[eE])[-+]\d++)?)"
    r"|(?P<mark>--|->|.)"
)


def read_dot(text: str) -> Graph:
    if not (start := START.match(text)):
        raise ValueError("it does not start with `graph {` or `digraph {`")
    parser = _Parser(token for token in _TOKEN.finditer(text, start.end()) if token.lastgroup)
    parser.block({})
    if parser.token:
        raise unexpected(parser.token, "expected the end")
    return parser.graph


class _Parser:
    """`token` is the next to be taken, or None at the end."""

    def __init__(self, tokens: Iterator[re.Match[str]]) -> None:
        self.graph, self._tokens, self.token = Graph(), tokens, next(tokens, None)

    def _takes(self, *words: str) -> bool:
        if found := self.token is not None and self.token[0].lower() in words:
            self.token = next(self._tokens, None)
        return found

    def _name(self) -> str:
        if not self.token or self.token.lastgroup != "name":
            raise unexpected(self.token, "expected a name")
        name, self.token = self.token[0], next(self._tokens, None)
        return name[1:-1].replace("\\\n", "").replace('\\"', '"') if name[0] in '"<' else name

    def block(self, defaults: Attributes) -> list[str]:
        """Reads up to the closing brace, and gives the nodes that were named inside."""
        named: dict[str, None] = {}
        while not self._takes("}"):
            if self._takes("edge"):
                defaults = defaults | self._attributes()
            elif self._takes("node", "graph"):
                self._attributes()
            elif not self._takes(";"):
                named.update(dict.fromkeys(self._statement(defaults)))
        return list(named)

    def _statement(self, defaults: Attributes) -> list[str]:
        groups = [self._nodes(defaults)]
        while self._takes("--", "->"):
            groups.append(self._nodes(defaults))
        attributes = self._attributes()
        if len(groups) == 1 and "pos" in attributes:
            for node in groups[0]:
                self.graph.add_node(node, {"pos": attributes["pos"]})
        for sources, targets in pairwise(groups):
            for source, target in product(sources, targets):
                self.graph.add_link(source, target, defaults | attributes)
        return [node for group in groups for node in group]

    def _nodes(self, defaults: Attributes) -> list[str]:
        """One side of a link: a subgraph, or nodes, whose ports are dropped."""
        if self._takes("subgraph") and self.token and self.token[0] != "{":
            self._name()
        if self._takes("{"):
            return self.block(defaults)
        nodes = [self._name()]
        if self._takes("="):
            # An attribute of the graph.
            self._name()
            return []
        while (is_port := self._takes(":")) or self._takes(","):
            name = self._name()
            nodes += [] if is_port else [name]
        for node in nodes:
            self.graph.add_node(node)
        return nodes

    def _attributes(self) -> Attributes:
        found = {}
        while self._takes("["):
            while not self._takes("]"):
                name = self._name()
                found[name] = self._name() if self._takes("=") else "true"
                self._takes(",", ";")
        return found
