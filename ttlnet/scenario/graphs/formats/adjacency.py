"""Adjacency lists and matrices."""

import math
import re

from ttlnet.errors import quoted
from ttlnet.reading.header import Row
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.attributes import amount
from ttlnet.scenario.graphs.formats import lines, sections
from ttlnet.scenario.graphs.formats.lines import check_count, first_lines, is_number, lines_of
from ttlnet.scenario.graphs.graph import Graph

# aSHIIP writes its settings, and then each node with its level in the hierarchy.
_LEVELLED = re.compile(r"(\d++)\s++(?:\(-?\d++\)\s*+)?\[([\d,\s]*+)\]")
_MARKET = re.compile(r"\s*%%matrixmarket", re.I)


def _cells(line: str) -> list[str]:
    if delimiter := next((mark for mark in "\t;," if mark in line), ""):
        return [cell.strip(' "') for cell in line.split(delimiter)]
    return lines.words_of(line)


def _lists(text: str) -> list[list[str]]:
    """A colon or an arrow may follow the node, and brackets may hold its neighbours."""
    if any(map(_LEVELLED.fullmatch, first_lines(text))):
        matches = lines.matches_of(text, _LEVELLED, "node (level) [neighbours]")
        found = [[match[1], *re.findall(r"\d+", match[2])] for match in matches]
        check_count(len({node for cells in found for node in cells}), len(found), "nodes")
        return found
    rows = (re.split(r"(?::| ->)(?:\s+|$)", line, maxsplit=1) for _, line in lines_of(text))
    lists = (parts[:-1] + _cells(re.sub(r"^\[(.*)\]$", r"\1", parts[-1])) for parts in rows)
    return [cells for cells in (list(filter(None, cells)) for cells in lists) if cells]


def is_adjacency(text: str) -> bool:
    """Every node has one line, and the lines cannot all be links with perhaps a weight."""
    if any(map(_LEVELLED.fullmatch, first_lines(text))):
        return True
    sample = [_cells(line) for line in first_lines(text)]
    if len({tuple(cells[:1]) for cells in sample}) < len(sample):
        return False
    lists = _lists(text)
    nodes = {cells[0] for cells in lists}
    if len(nodes) < len(lists) or not all(map(nodes.issuperset, lists)):
        return False
    # A number alone on the first line may be a count.
    widths = {len(cells) for cells in lists if len(cells) > 1 or cells is not lists[0]}
    is_uneven = len(widths) > 1 and widths != {2, 3}
    has_colons = all(re.search(r":(\s|$)", line) for line in first_lines(text))
    has_third_name = any(cells[2:] and not is_number(cells[2]) for cells in lists)
    return max(widths, default=0) > 1 and (is_uneven or has_colons or has_third_name)


def read_adjacency(text: str) -> Graph:
    graph, seen = Graph(), set()
    for node, *neighbours in _lists(text):
        graph.add_node(node)
        for neighbour in neighbours:
            if (neighbour, node) not in seen:
                graph.add_link(node, neighbour)
                seen.add((node, neighbour))
    return graph


def _square(text: str) -> tuple[list[str], list[Row]]:
    """The nodes' names, from a top row if there is one, and the entries."""
    rows = [(number, _cells(line)) for number, line in lines_of(text)]
    if len(rows) < 2 or not all(cells for _, cells in rows):
        raise ValueError("expected a row of entries for each node")
    (_, top), rest = rows[0], rows[1:]
    names = top[-len(rest) :]
    # A symmetric matrix's first row equals its first column too, but starts with a 0.
    has_corner = len(top) == len(rows) and amount(top[0])[0] != 0
    if len(top) != len(rest) and not has_corner:
        return [str(node) for node in range(len(rows))], rows
    if all(len(cells) == len(rows) for _, cells in rest) and names == [c[0] for _, c in rest]:
        return names, [(number, cells[1:]) for number, cells in rest]
    return names, rest


def is_square(text: str) -> bool:
    """Whether it has the shape of a matrix with nothing on its diagonal."""
    sample = first_lines(text)
    if len(sample) < 3 or len(_cells(sample[-1])) < len(sample) - 1:
        return False
    names, rows = _square(text)
    return len(names) > 2 and all(
        len(cells) == len(names) and amount(cells[index])[0] == 0
        for index, (_, cells) in enumerate(rows)
    )


def is_matrix(text: str) -> bool:
    """Rows of three numbers could also be weighted links."""
    top = _cells("".join(first_lines(text, 1)))
    is_unlike_links = len(top) > 3 or not any(map(is_number, top))
    return bool(_MARKET.match(text)) or (is_unlike_links and is_square(text))


def read_matrix(text: str) -> Graph:
    """An entry is a link's weight, and 0 is no link."""
    if _MARKET.match(text):
        return sections.read_matrix_market(text)
    names, rows = _square(text)
    graph, seen = Graph(), set()
    for name in names:
        graph.add_node(name)
    check_count(len(names), len(graph.nodes), "names")
    for name, (number, cells) in zip(names, rows, strict=True):
        if len(cells) != len(names):
            raise Refusal(f"expected {len(names):,} entries", line=number)
        for other, cell in zip(names, cells, strict=True):
            if cell.lower() in ("", "-", "inf", "-1") or not (weight := amount(cell)[0]):
                continue
            if math.isnan(weight):
                raise Refusal(f"the entry {quoted(cell)} is no number", line=number)
            if (other, name, weight) not in seen:
                graph.add_link(name, other, {"weight": cell})
                seen.add((name, other, weight))
    return graph
