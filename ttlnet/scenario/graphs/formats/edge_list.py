"""Edge lists: a link on each line, as two names and perhaps more cells."""

import ast
import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

import networkx as nx

from ttlnet.errors import printable, quoted
from ttlnet.reading.header import Line, Row
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.attributes import amount, is_length
from ttlnet.scenario.graphs.formats import edge_header
from ttlnet.scenario.graphs.formats.adjacency import is_square
from ttlnet.scenario.graphs.formats.delimiters import notation_of, splitter
from ttlnet.scenario.graphs.formats.lines import (
    SAMPLE,
    first_lines,
    is_chained,
    is_number,
    lines_of,
)
from ttlnet.scenario.graphs.graph import Attributes, Graph
from ttlnet.scenario.units import SECONDS

_THOUSANDS = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")
_SPEED = re.compile(r"(?i)\d\s*[kmgt]?(bps|b/s|bit/s|bit)$|\d[kMG]b?$")
_NUMPY = re.compile(r"np\.\w+\(([^()]*)\)")
# A spreadsheet's word on its delimiter, or a rule under a header.
_DECORATION = re.compile(r"sep=.?|[-=+:|\s]+")
_CODE = re.compile(r"^[<\[]|:\s*$|^\S*[^\s:]:\s")
_NO_NAME = re.compile(r"^$|^\{| -> ")
_AS_LINKS = "`topology.columns: [source, target, weight]` to read it as links"


def is_edge_list(text: str) -> bool:
    """Most lines have several cells, and none of the punctuation of code or markup."""
    lines = [line.partition("{")[0] for line in first_lines(text)]
    if text.lstrip().startswith("nodedef>"):
        # GDF's table of nodes would pass for links.
        return False
    plain = [line for line in lines if re.search(r"[\s,;|]", line) and not _CODE.search(line)]
    return 2 * len(plain) > len(lines) or bool(notation_of(lines))


def read_edge_list(
    text: str, header: bool | None = None, columns: Sequence[str] | None = None
) -> Graph:
    """`header` says whether the first line is one, and `columns` names them. None finds out."""
    graph, text = Graph(), text.replace("\xa0", " ")
    lines, dicts = _without_dicts([x for x in lines_of(text) if not _DECORATION.fullmatch(x[1])])
    if not lines:
        return graph
    split = splitter([line for _, line in lines[:SAMPLE]])
    headings, rows = _headed([(n, split(line)) for n, line in lines], text, header, graph.notes)
    headings = list(columns or headings)
    if not rows:
        return graph
    if not headings:
        rows = _without_keyword(rows)
        _check_three_numbers(text, rows)
        headings = ["source", "target", *_further_columns(rows, graph.notes)]
    elif all(len(cells) == len(headings) + 1 for _, cells in rows) and _is_indexed(rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    ends = edge_header.ends_among(headings, rows, line=0 if columns else lines[0][0])
    others = {i: name for i, name in enumerate(headings) if i not in ends and name}
    lengths = {i: name for i, name in others.items() if is_length(name)}
    graph.weight = next(iter((lengths or others).values()), None)
    _check_shape(rows, ends, len(headings))
    _check_one_table(rows, ends)
    for column, name in lengths.items():
        _check_numbers(rows, column, printable(name))
    for number, cells in rows:
        own = {name: _dotted(cells[i]) for i, name in others.items() if cells[i:] and cells[i]}
        source, target = (cells[end] for end in ends)
        graph.add_link(source, target, dicts.get(number) or own)
    if len(rows) > 2 and len(graph.nodes) == 2 * len(rows) and not columns:
        raise ValueError("no name stands on two lines, so they make no network")
    if len(others) == 1 and not lengths:
        _assume_length(graph, *others.values())
    return graph


def _assume_length(graph: Graph, heading: str) -> None:
    """A third column is a weight in any language, as it is without a header."""
    amounts = (amount(link.attributes.get(heading)) for link in graph.links)
    if edge_header.may_be_length(heading) and all(x >= 0 and not unit for x, unit in amounts):
        graph.assumed_length = heading
        graph.notes.append(f"{quoted(heading)} is taken for a length; `weight: hops` ignores it")


def _without_dicts(lines: list[Line]) -> tuple[list[Line], dict[int, Attributes]]:
    """networkx ends each line with the link's attributes, as a Python dict."""
    if not any(re.search(r"[\s,;|]\{[^{]*\}$", line) for _, line in lines[:SAMPLE]):
        return lines, {}
    rest, dicts = [], {}
    for number, line in lines:
        ends, brace, attributes = line.partition("{")
        if (own := _literal(brace + attributes or "{}")) is None:
            raise Refusal(f"cannot read {quoted(brace + attributes)} as a dict", line=number)
        rest.append((number, ends.rstrip(" \t,;|")))
        dicts[number] = own
    return rest, dicts


@lru_cache(maxsize=1000)
def _literal(text: str) -> Attributes | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(_NUMPY.sub(r"\1", text)) if len(text) < 100_000 else None
    except (ValueError, SyntaxError, TypeError, MemoryError):
        return None
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else None


def _headed(
    rows: list[Row], text: str, header: bool | None, notes: list[str]
) -> tuple[list[str], list[Row]]:
    """The headings, if there are any, and the rows of links."""
    if header is None and (rows := edge_header.without_numbering(rows)):
        if counts := edge_header.count_lines(rows):
            notes.append(f"line {rows[0][0]} is taken for a count, and not for a link")
        rows = rows[counts:]
    elif header and all(map(is_number, rows[0][1])):
        rows, header = rows[1:], False
    found = rows[0] if header else edge_header.header_of(rows, text, notes, header is None)
    if not found:
        return [], rows
    line, headings = found
    if line > rows[0][0]:
        notes.append(f"the lines above the header, on line {line}, are taken for titles")
    # Files that were joined end to end keep their headers.
    rows = [row for row in rows if row[0] > line and row[1] != headings]
    # Spaces split `Node A Node B Delay (ms)` into more headings than there are columns.
    joined = re.findall(r"\S+(?: (?:[A-Z12]|\(\S+\))(?!\S))?", " ".join(headings))
    fits = len(joined) < len(headings) and all(len(cells) == len(joined) for _, cells in rows)
    return joined if fits else headings, rows


def _is_indexed(rows: list[Row]) -> bool:
    """R and pandas number their rows, and give that column no heading."""
    numbers = [cells[0] for _, cells in rows]
    return any(numbers == [str(n + start) for n in range(len(rows))] for start in (0, 1))


def _without_keyword(rows: list[Row]) -> list[Row]:
    """Each line may say what it is, as in `link a b`, or in SIF's `a pp b`."""
    if any(len(cells) < 3 for _, cells in rows):
        return rows
    is_keyword = {cells[0].lower() for _, cells in rows} in ({"link"}, {"edge"})
    is_sif = len({cells[1] for _, cells in rows}) == 1 and not is_number(rows[0][1][2])
    at = 0 if is_keyword else 1
    rest = [(n, cells[:at] + cells[at + 1 :]) for n, cells in rows if is_keyword or is_sif]
    return rest if is_chained(cells for _, cells in rest) else rows


def _further_columns(rows: list[Row], notes: list[str]) -> list[str]:
    """Their names, by the units of their values. A third and last without a unit is a weight."""
    values = next((cells[2:] for _, cells in rows if cells[2:]), [])
    names = [
        "delay" if amount(value)[1] in SECONDS else "bandwidth" if _SPEED.search(value) else ""
        for value in values
    ]
    if all(names) and len(set(names)) == len(names):
        return names
    notes.append("the third column is taken for a length; `columns` can name it otherwise")
    return ["weight"]


def _check_three_numbers(text: str, rows: list[Row]) -> None:
    """They may also be a row of a matrix, a node and two neighbours, or a numbered link."""
    if len(rows) < 3 or any(len(cells) != 3 for _, cells in rows):
        return
    if len(rows) == 3 and is_square(text):
        raise Refusal("it may be an adjacency matrix", "`topology.format: matrix`", _AS_LINKS)
    if len(lists := {cells[0]: cells[1:] for _, cells in rows}) < len(rows):
        return
    is_network = _is_network([(node, own[0]) for node, own in lists.items()])
    pairs = {(node, other) for node, own in lists.items() for other in own if other != node}
    is_mutual = all((other, node) in pairs for node, other in pairs)
    joins_parts = not is_network and any(own[1] in lists for own in lists.values())
    if len(pairs) == 2 * len(rows) and (is_mutual or (joins_parts and _is_network(pairs))):
        raise Refusal("it may be an adjacency list", "`topology.format: adjacency`", _AS_LINKS)
    later = [(own[0], own[1]) for own in lists.values()]
    has_cycles = len(rows) > max(5, len({node for pair in later for node in pair}))
    if _is_indexed(rows) and _is_network(later) and (has_cycles or not is_network):
        cure = "`topology.columns: [id, source, target]`"
        raise Refusal("its first column may number the links", cure, _AS_LINKS)


def _is_network(pairs: Collection[tuple[str, str]]) -> bool:
    """Connected, with no loop and no repeat."""
    graph = nx.Graph(list(pairs))
    is_simple = len(set(pairs)) == len(pairs) and not nx.number_of_selfloops(graph)
    return is_simple and bool(nx.is_connected(graph))


def _check_shape(rows: list[Row], ends: tuple[int, int], width: int) -> None:
    for number, cells in rows:
        if len(cells) > width:
            cause = f"has {len(cells)} cells, not {width}; a name with spaces needs quotes"
            as_lists = "`topology.format: adjacency` for a node and its neighbours"
            raise Refusal(cause, "`topology.columns` to name further cells", as_lists, line=number)
        if len(cells) <= max(ends) or any(_NO_NAME.search(cells[end]) for end in ends):
            raise Refusal("expected two nodes and perhaps a weight", line=number)


def _check_one_table(rows: list[Row], ends: tuple[int, int]) -> None:
    """A header further down would pass for a link that is joined to no other."""
    worded = [(number, cells) for number, cells in rows[1:] if cells[ends[0]].isalpha()]
    uses = Counter(cells[end] for _, cells in rows for end in ends) if worded else Counter()
    for number, cells in worded:
        is_apart = uses[cells[ends[0]]] == uses[cells[ends[1]]] == 1
        if is_apart and len("".join(cells)) > 2 and edge_header.named_ends(cells):
            raise Refusal("a second table starts here; keep only that of the links", line=number)


def _check_numbers(rows: list[Row], column: int, name: str) -> None:
    values = [(number, "".join(cells[column : column + 1])) for number, cells in rows]
    if not any(value for _, value in values):
        return
    for number, value in values:
        if not value:
            raise Refusal(f"has no {name}, where other lines do", line=number)
        if not is_number(value):
            raise Refusal(f"the {name} {quoted(value)} is no number", line=number)
    commas = [(number, value) for number, value in values if "," in value]
    # Beside decimal commas, it is a point that is in doubt.
    if commas and not all(_THOUSANDS.fullmatch(value) for _, value in commas):
        doubt, marked = "point", [(number, value) for number, value in values if "." in value]
    else:
        doubt, marked = "comma", commas
    for number, value in marked:
        if _THOUSANDS.fullmatch(value):
            cause = f"may have a decimal {doubt} or one for thousands; write it without"
            raise Refusal(f"the {name} {quoted(value)} {cause}", line=number)


def _dotted(cell: str) -> str:
    return cell.replace(",", ".") if "," in cell and is_number(cell) else cell
