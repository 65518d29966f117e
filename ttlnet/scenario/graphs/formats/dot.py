"""Graphviz's DOT. A node goes by its id, since its label is for drawing."""

import re
from collections.abc import Iterator
from itertools import pairwise, product

from ttlnet.errors import quoted
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.graph import Attributes, Graph

_SKIPPED = r"\s++|//.*+|#.*+|/\*(?s:.*?)(?:\*/|\Z)"
_STRING = r'"(?:[^"\\]|\\(?s:.))*+"'
_START = re.compile(
    rf"(?:{_SKIPPED})*+(?:strict\s++)?(?:di)?graph\b\s*+(?:{_STRING}|[\w.]++)?\s*+\{{", re.I
)
_TOKEN = re.compile(
    rf"{_SKIPPED}|(?P<name>{_STRING}|<(?:[^<>]|<[^<>]*+>)*+>|-?[\w.]++(?:(?<=\d[eE])[-+]\d++)?)"
    r"|(?P<mark>--|->|.)"
)
_END = ""


def is_dot(text: str) -> bool:
    return bool(_START.match(text))


def read_dot(text: str) -> Graph:
    if not (start := _START.match(text)):
        raise ValueError("it does not start with `graph {` or `digraph {`")
    parser = _Parser(text, start.end())
    parser.block({})
    parser.expect(_END)
    return parser.graph


class _Parser:
    def __init__(self, text: str, start: int) -> None:
        self.graph = Graph()
        self._text = text
        self._matches: Iterator[re.Match[str]] = _TOKEN.finditer(text, start)
        self._advance()

    def _advance(self) -> None:
        self._match = next((match for match in self._matches if match.lastgroup), None)
        self._token = self._match[0] if self._match else _END

    def _fault(self, expected: str) -> ValueError:
        if not self._match:
            return ValueError("it ends before its brackets close")
        line = self._text.count("\n", 0, self._match.start()) + 1
        return Refusal(f"expected {expected}; got {quoted(self._token)}", line=line)

    def _takes(self, *tokens: str) -> bool:
        if found := self._token.lower() in tokens:
            self._advance()
        return found

    def expect(self, token: str) -> None:
        if not self._takes(token):
            raise self._fault(token or "the end")

    def _name(self) -> str:
        if not self._match or self._match.lastgroup != "name":
            raise self._fault("a name")
        name = self._token
        self._advance()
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
        for node in groups[0] if len(groups) == 1 and "pos" in attributes else ():
            self.graph.add_node(node, {"pos": attributes["pos"]})
        for sources, targets in pairwise(groups):
            for source, target in product(sources, targets):
                self.graph.add_link(source, target, defaults | attributes)
        return [node for group in groups for node in group]

    def _nodes(self, defaults: Attributes) -> list[str]:
        """One side of a link: a subgraph, or nodes, whose ports are dropped."""
        if self._takes("subgraph") and self._token != "{":
            self._name()
        if self._takes("{"):
            return self.block(defaults)
        nodes = [self._name()]
        if self._takes("="):
            # An attribute of the graph.
            self._name()
            return []
        while self._token in (":", ","):
            if self._takes(":"):
                self._name()
            elif self._takes(","):
                nodes.append(self._name())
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
