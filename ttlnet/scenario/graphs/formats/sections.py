"""Formats that list their nodes and then their links."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ttlnet.errors import quoted
from ttlnet.reading.header import Cells, Row
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.formats import lines
from ttlnet.scenario.graphs.formats.lines import check_count, is_whole, rows_of
from ttlnet.scenario.graphs.graph import Attributes, Graph


def _sections(text: str, heading: str, *needed: str, skip: int = 0) -> dict[str, list[Row]]:
    """The rows under each heading, by its name in lower case. A heading may also count them."""
    found: dict[str, list[Row]] = defaultdict(list)
    pattern, current, counts = re.compile(heading, re.I), found[""], dict[str, int]()
    for number, line in lines.lines_of(text):
        if match := pattern.fullmatch(line):
            current = found[match[1].lower()]
            if match.lastindex == 2:
                counts[match[1].lower()] = int(match[2])
        else:
            current.append((number, lines.words_of(line)))
    for name in needed:
        if name not in found:
            raise ValueError(f"it has no `{name}` section")
        del found[name][:skip]
        check_count(counts.get(name, len(found[name])), len(found[name]), name)
    return found


def _records(rows: list[Row], columns: str) -> Iterator[Attributes]:
    """Cells by name. In `_ node [x y]`, the first is passed over, and the last are optional."""
    names, least = re.findall(r"\w+", columns), len(columns.partition("[")[0].split())
    for number, cells in rows:
        if len(cells) < least:
            raise Refusal(f"expected `{columns}`", line=number)
        yield {name: cell for name, cell in zip(names, cells, strict=False) if name != "_"}


def _graph(nodes: Iterable[Attributes], links: Iterable[Attributes], first: int = 1) -> Graph:
    """A link has its `source` and `target`. A node with no `node` is numbered, from `first`."""
    graph = Graph()
    for number, own in enumerate(nodes, first):
        graph.add_node(own.pop("node", str(number)), own)
    for own in links:
        graph.join(own.pop("source"), own.pop("target"), own)
    return graph


def read_brite(text: str) -> Graph:
    rows = _sections(text, r"(Nodes|Edges):\s*+(?:\(\s*+(\d{1,18})\s*+\):?)?", "edges", "nodes")
    links = _records(rows["edges"], "_ source target [length delay bandwidth]")
    # Links between autonomous systems have a delay of -1.
    known = ({name: x for name, x in own.items() if not x.startswith("-")} for own in links)
    return replace(_graph(_records(rows["nodes"], "node x y"), known), units={"delay": "ms"})


def read_ndnsim(text: str) -> Graph:
    rows = _sections(text, "(router|link)", "router", "link")
    links = _records(rows["link"], "source target [bandwidth metric delay]")
    return replace(_graph(_records(rows["router"], "node [_ y x]"), links), weight="metric")


def read_minindn(text: str) -> Graph:
    rows, graph = _sections(text, r"\[(\w+)\]", "links"), Graph()
    for _, cells in rows["nodes"] + rows["switches"]:
        graph.add_node(cells[0].partition(":")[0])
    for _, (ends, *settings) in rows["links"]:
        source, target = ends.partition(":")[::2]
        graph.join(source, target, dict(each.partition("=")[::2] for each in settings))
    return graph


def read_sndlib(text: str) -> Graph:
    text = text.replace("(", " [ ").replace(")", " ] ")
    rows = _sections(text, r"([A-Z_]++)\s++\[", "nodes", "links")
    if not all(own and own.pop()[1] == ["]"] for own in (rows["nodes"], rows["links"])):
        raise lines.unexpected(None)
    links = _records(rows["links"], "_ _ source target _ [_ _ routing_cost]")
    return _graph(_records(rows["nodes"], "node [_ x y]"), links)


def read_repetita(text: str) -> Graph:
    rows = _sections(text, r"(NODES|EDGES)(?:\s++(\d{1,18}))?", "nodes", "edges", skip=1)
    links = _records(rows["edges"], "_ source target weight bw delay")
    return _graph(_records(rows["nodes"], "label x y"), links, first=0)


def read_pajek(text: str) -> Graph:
    graph, section = Graph(), ""
    for number, (first, *rest) in rows_of(text):
        if first.lower() == "*vertices" and rest and is_whole(rest[0]):
            for node in range(int(rest[0])):
                graph.add_node(str(node + 1))
        if first.startswith("*"):
            section = first.lower()
        elif section == "*vertices" and first in graph.nodes:
            graph.add_node(first, dict(zip(("label", "x", "y"), rest, strict=False)))
        elif section in ("*edges", "*arcs") and rest:
            has_weight = rest[1:] and not rest[1][:1].isalpha()
            graph.join(first, rest[0], {"weight": rest[1] if has_weight else "1"})
        elif section in ("*edgeslist", "*arcslist"):
            for neighbour in rest:
                graph.join(first, neighbour, {"weight": "1"})
        else:
            raise Refusal(f"cannot be read under {quoted(section)}", line=number)
    return graph


def _counts(rows: list[Row], columns: str) -> list[int]:
    """The whole numbers that the first row must hold."""
    counts = [cell for own in _records(rows[:1], columns) for cell in own.values()]
    if not (counts and all(map(is_whole, counts)) and len(rows[0][1]) == len(columns.split())):
        raise ValueError(f"it does not start with `{columns}`")
    return list(map(int, counts))


def is_inet(text: str) -> bool:
    """Two counts, and then a row of three for each node, in order."""
    counts, *rows = [line.split() for line in lines.first_lines(text)] or [[]]
    if len(counts) != 2 or not all(map(is_whole, counts)) or not int(counts[0]) > 1:
        return False
    nodes = rows[: int(counts[0])]
    in_order = all(len(row) == 3 and row[0] == str(node) for node, row in enumerate(nodes))
    # A weighted ring after its counts starts so too, but holds no more rows than links.
    return bool(nodes) and in_order and len(lines.lines_of(text)) != 1 + int(counts[1])


def read_inet(text: str) -> Graph:
    nodes, links = _counts(rows := rows_of(text), "nodes links")
    check_count(nodes + links, len(rows) - 1, "nodes and links")
    weighted = _records(rows[nodes + 1 :], "source target weight")
    return _graph(_records(rows[1 : nodes + 1], "node x y"), weighted)


def read_matrix_market(text: str) -> Graph:
    nodes, columns, entries = _counts(rows := rows_of(text), "rows columns entries")
    if nodes != columns:
        raise ValueError("the matrix is not square")
    check_count(entries, len(rows) - 1, "entries")
    return _graph(({} for _ in range(nodes)), _records(rows[1:], "source target [weight]"))


def is_dimacs(text: str) -> bool:
    data = (line for _, line in lines.every_line(text[:100_000]) if line.split()[0] != "c")
    return bool(re.fullmatch(r"p\s+[a-z]+\s+\d+\s+\d+", next(data, "")))


def read_dimacs(text: str) -> Graph:
    rows = [row for row in rows_of(text) if row[1][0] not in ("c", "n")]
    nodes, links = _counts(rows, "_ _ nodes links")
    for number, cells in rows[1:]:
        if cells[0] not in ("e", "a"):
            raise Refusal("expected `p`, and then lines of `e` or `a`", line=number)
    check_count(links, len(rows) - 1, "links")
    # In a flow problem, the number on a link is its capacity.
    name = "capacity" if rows[0][1][1] in ("max", "min") else "weight"
    return _graph(({} for _ in range(nodes)), _records(rows[1:], f"_ source target [{name}]"))


def _halves(text: str) -> list[Cells]:
    """The rows before a line that is only `#`, and those after it."""
    parts = re.split(r"(?m)^#[ \t]*$", text, maxsplit=1)
    return [[cells for _, cells in rows_of(part)] for part in [*parts, ""][:2]]


def is_tgf(text: str) -> bool:
    """An edge list may have such a comment too, but then its rows do not declare every node."""
    if text.count("#") != 1:
        return False
    nodes, links = _halves(text)
    ids = {cells[0] for cells in nodes}
    declared = all(len(cells) > 1 and ids.issuperset(cells[:2]) for cells in links)
    are_links = all(len(cells) > 1 and cells[1] in ids for cells in nodes)
    are_links &= any(cells[1:2] != cells[:1] for cells in nodes)
    return bool(links) and len(ids) == len(nodes) and declared and not are_links


def read_tgf(text: str) -> Graph:
    (nodes, links), graph = _halves(text), Graph()
    for node, *label in nodes:
        graph.add_node(node, {"label": " ".join(label)})
    for source, *rest in links:
        graph.join(source, "".join(rest[:1]), {"label": " ".join(rest[1:])} if rest[1:] else {})
    return graph
