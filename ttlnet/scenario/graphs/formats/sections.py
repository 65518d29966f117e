"""Formats that list their nodes and then their links."""

import re
from dataclasses import replace

from ttlnet.errors import quoted
from ttlnet.reading.header import Row
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.formats import lines
from ttlnet.scenario.graphs.formats.lines import check_count, graph_of, is_whole, records, rows_of
from ttlnet.scenario.graphs.graph import Graph


class _Sections:
    """The rows under each heading, by its name in lower case, and the counts that headings give."""

    def __init__(self, text: str, heading: str) -> None:
        self.rows: dict[str, list[Row]] = {}
        self._counts: dict[str, int] = {}
        pattern, current = re.compile(heading, re.I), self.rows.setdefault("", [])
        for number, line in lines.lines_of(text):
            if match := pattern.fullmatch(line):
                current = self.rows.setdefault(match[1].lower(), [])
                if match.lastindex == 2:
                    self._counts[match[1].lower()] = int(match[2])
            else:
                current.append((number, lines.words_of(line)))

    def under(self, name: str, skip: int = 0) -> list[Row]:
        if name not in self.rows:
            raise ValueError(f"it has no `{name}` section")
        rows = self.rows[name][skip:]
        check_count(self._counts.get(name, len(rows)), len(rows), name)
        return rows


def read_brite(text: str) -> Graph:
    sections = _Sections(text, r"(Nodes|Edges):\s*+(?:\(\s*+(\d{1,18})\s*+\):?)?")
    links = records(sections.under("edges"), "_ source target [length delay bandwidth]")
    # Links between autonomous systems have a delay of -1.
    known = ({name: x for name, x in own.items() if not x.startswith("-")} for own in links)
    graph = graph_of(records(sections.under("nodes"), "node x y"), known)
    return replace(graph, units={"delay": "ms"})


def read_ndnsim(text: str) -> Graph:
    sections = _Sections(text, "(router|link)")
    nodes = records(sections.under("router"), "node [_ y x]")
    links = records(sections.under("link"), "source target [bandwidth metric delay]")
    return replace(graph_of(nodes, links), weight="metric")


def read_minindn(text: str) -> Graph:
    sections, graph = _Sections(text, r"\[(\w+)\]"), Graph()
    for _, cells in [*sections.rows.get("nodes", []), *sections.rows.get("switches", [])]:
        graph.add_node(cells[0].partition(":")[0])
    for _, (ends, *settings) in sections.under("links"):
        source, target = ends.partition(":")[::2]
        graph.join(source, target, dict(each.partition("=")[::2] for each in settings))
    return graph


def read_sndlib(text: str) -> Graph:
    sections = _Sections(text.replace("(", " [ ").replace(")", " ] "), r"([A-Z_]++)\s++\[")
    nodes, links = sections.under("nodes"), sections.under("links")
    if not all(rows and rows.pop()[1] == ["]"] for rows in (nodes, links)):
        raise ValueError("it ends before its brackets close")
    link_columns = "_ _ source target _ [_ _ routing_cost]"
    return graph_of(records(nodes, "node [_ x y]"), records(links, link_columns))


def read_repetita(text: str) -> Graph:
    sections = _Sections(text, r"(NODES|EDGES)(?:\s++(\d{1,18}))?")
    nodes = records(sections.under("nodes", skip=1), "label x y")
    links = records(sections.under("edges", skip=1), "_ source target weight bw delay")
    return graph_of(({"node": str(index)} | own for index, own in enumerate(nodes)), links)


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
    counts = [cell for own in records(rows[:1], columns) for cell in own.values()]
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
    node_rows, link_rows = rows[1 : nodes + 1], rows[nodes + 1 :]
    return graph_of(records(node_rows, "node x y"), records(link_rows, "source target weight"))


def read_matrix_market(text: str) -> Graph:
    nodes, columns, entries = _counts(rows := rows_of(text), "rows columns entries")
    if nodes != columns:
        raise ValueError("the matrix is not square")
    check_count(entries, len(rows) - 1, "entries")
    return graph_of(lines.numbered(nodes), records(rows[1:], "source target [weight]"))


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
    return graph_of(lines.numbered(nodes), records(rows[1:], f"_ source target [{name}]"))


def _halves(text: str) -> tuple[list[list[str]], list[list[str]]]:
    """The rows before a line that is only `#`, and those after it."""
    parts = re.split(r"(?m)^#[ \t]*$", text, maxsplit=1)
    nodes, links = ([cells for _, cells in rows_of(part)] for part in [*parts, ""][:2])
    return nodes, links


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
