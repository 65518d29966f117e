"""Tells an edge list's header, or its line of counts, from a link; and finds the ends' columns."""

import re
from itertools import islice, pairwise, takewhile

import networkx as nx

from ttlnet.errors import quoted
from ttlnet.reading.header import TITLE_LINES, Cells, Evidence, Row, find_header
from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.attributes import is_length, words
from ttlnet.scenario.graphs.formats import lines
from ttlnet.scenario.graphs.formats.lines import is_chained, is_number, is_whole

_SOURCES = {"source", "src", "from", "origin", "start", "u", "fromnodeid", "local"}
_TARGETS = {"target", "dst", "dest", "destination", "to", "end", "v", "sink", "tonodeid", "remote"}
_NODE = {"node", "id", "name", "vertex", "router", "switch", "site", "pop", "city", "as", "asn"}
_NODE |= {"device", "host", "hostname"}
_SPEEDS = {"bandwidth", "bw", "capacity", "speed", "rate", "mbps", "gbps", "kbps", "bps"}
_SPEEDS |= {"throughput", "cap", "kbit", "mbit", "gbit", "bit", "tbps", "gb", "mb", "bytes"}
_NO_LENGTHS = {"load", "traffic", "demand", "flow", "volume", "utilisation", "utilization", "loss"}
_NO_LENGTHS |= {"id", "key", "label", "name", "port", "type", "rel", "relationship", "count"}
_NO_LENGTHS |= {"year", "date", "queue", "buffer", "mtu", "vlan", "reliability", "availability"}
_SERIALS = {"", "id", "link", "edge", "index", "no", "linkid", "edgeid"}
# Also inside a word, and in other languages.
_SPEED_PART = re.compile("band[wbae]|bande|bw$|[ck]apa[cz]|d[eé]bit|veloc|geschwind", re.I)
_LETTER_PAIRS = {"ab", "xy", "ij", "st"}
_NOT_NODES = {"time", "timestamp", "size", "url", "lat", "latitude", "lon", "lng", "longitude"}


def named_ends(headings: list[str]) -> tuple[int, int] | None:
    """The columns of a link's ends, where headings such as `src_node` and `dst_node` say."""
    parts = [words(heading) for heading in headings]
    if any(map(is_number, headings)):
        return None
    cores = [" ".join(word for word in own if word not in _NODE) for own in parts]
    stemmed = [core if len(own) > 1 else "" for core, own in zip(cores, parts, strict=True)]
    for names, first, second in (cores, _SOURCES, _TARGETS), (stemmed, {"1", "a"}, {"2", "b", "z"}):
        sources, targets = ([i for i, n in enumerate(names) if n in s] for s in (first, second))
        if sources and targets:
            # `source` and `target` come before a `start` and an `end` that are times.
            is_vague = [name in ("start", "end") for name in names]
            return min(sources, key=is_vague.__getitem__), min(targets, key=is_vague.__getitem__)
    return None


def _is_attribute(heading: str) -> bool:
    is_known = is_length(heading) or _SPEEDS & set(words(heading)) or heading.lower() in _NOT_NODES
    return bool(is_known) and len(heading) > 1


def may_be_length(heading: str) -> bool:
    """It has no word that is known for something else."""
    is_known = not (_SPEEDS | _NO_LENGTHS | _NOT_NODES).isdisjoint(words(heading))
    return not (is_known or _SPEED_PART.search(heading))


def ends_among(headings: list[str], rows: list[Row], line: int) -> tuple[int, int]:
    """Unless the headings say, the first two columns after any serial number. Raises ValueError."""
    if ends := named_ends(headings):
        return ends
    firsts = [i for i, pair in enumerate(pairwise(headings)) if not any(map(_is_attribute, pair))]
    first = int(1 in firsts and "".join(words(headings[0])) in _SERIALS)
    chained = (i for i in sorted(firsts, key=first.__ne__) if is_chained((c for _, c in rows), i))
    # A column that never repeats may name the links.
    is_unique = len({"".join(cells[first : first + 1]) for _, cells in rows}) == len(rows)
    if first not in firsts or ((is_unique or headings[3:]) and next(chained, first) != first):
        cause = "the header needs both ends, such as source and target"
        raise Refusal(cause, "`topology.columns` to name them", line=line)
    return first, first + 1


def _shape(name: str) -> str:
    """What the names of one network tend to share."""
    if len(name) == 1 and name.isalpha():
        return "a" if name.islower() else "A"
    return re.sub(r"\d+", "0", name)


def header_of(rows: list[Row], text: str, notes: list[str], in_rows: bool) -> Row | None:
    """In a comment, or if allowed `in_rows`. A heading is never a name that the links use."""
    comments = takewhile(lambda line: line[1].startswith(lines.COMMENTS), lines.every_line(text))

    def weigh(cells: list[str], others: Cells) -> Evidence:
        index = next((i for i, row in enumerate(rows[:TITLE_LINES]) if row[1] is cells), None)
        if index is None:
            return Evidence.SURE if _is_commented_header(cells) else Evidence.AGAINST
        if not in_rows or (index and not named_ends(cells)):
            return Evidence.AGAINST
        links = [row for row in others[index:] if len(row) > 1 and row != cells]
        is_header, is_doubtful = _judged(cells, others[:index], links)
        if is_doubtful and (is_header or cells not in others):
            taken, other = ("header", "false") if is_header else ("link", "true")
            notes.append(
                f"line {rows[index][0]}, {quoted(' '.join(cells))}, is taken for a {taken}; "
                f"`header: {other}` makes it a {'link' if is_header else 'header'}"
            )
        return Evidence.SURE if is_header else Evidence.AGAINST

    return find_header(rows, list(islice(comments, lines.SAMPLE)), weigh)


def _judged(cells: list[str], above: Cells, below: Cells) -> tuple[bool, bool]:
    """Whether a row is the header, and whether that is in enough doubt to tell the user."""
    ends = named_ends(cells)
    if not ends and (not below or len(cells) < 2 or any(map(is_number, cells))):
        return False, False
    if not ends and len(cells) > 2 and named_ends(below[0]):
        # It names groups of the columns that the next row names.
        return False, False
    columns = ends or (0, 1)
    own = [cells[column] for column in columns]
    names = {row[column] for row in above + below for column in columns if column < len(row)}
    if ends:
        if _has_links(above, below, len(cells)):
            return False, True
        # `node1 node2` is a link where there is a `node3`.
        shapes = {_shape(cell) for cell in own if len(cell) > 1}
        is_alike = not shapes.isdisjoint(map(_shape, names))
        is_apart = names.isdisjoint(own) and (not is_alike or _is_joined(below))
        is_header = is_apart or (len(cells) > 2 and not above)
        return is_header, not is_header
    if any(is_length(cell) or _is_attribute(cell) for cell in cells[2:]):
        return True, False
    folded = {name.casefold() for name in names if len(name) > 1}
    are_letters = len(cells) == 2 and "".join(cells).lower() in _LETTER_PAIRS
    if any(cell in names or cell.casefold() in folded for cell in own):
        # Nothing tells the header `A B` from a link between A and B. If that follows, both agree.
        return False, are_letters and cells[::-1] not in below
    if len(cells) > 2:
        # Names with spaces, and prose, also make a first line of more than two words.
        further = islice(zip(*below, strict=False), 2, None)
        has_numbers = any(all(map(is_number, column)) for column in further)
        is_even = all(len(row) == len(cells) for row in below)
        return has_numbers or (is_even and is_chained(below)), False
    if any(map(_is_attribute, cells)):
        return True, False
    if not are_letters and {_shape(name) for name in names}.issuperset(map(_shape, cells)):
        return False, False
    # What is left would be a link that is joined to no other, and so on no route.
    is_header = all(any(map(str.isdigit, name)) for name in names) or _is_joined(below)
    return is_header, is_header


def _has_links(above: Cells, below: Cells, width: int) -> bool:
    """Titles share no names with each other, nor with the links."""
    alike = [cells for cells in above if len(cells) == width]
    names = {name for cells in below for name in cells[:2]}
    return is_chained(alike) or any(names.intersection(cells[:2]) for cells in alike)


def _is_joined(links: list[list[str]]) -> bool:
    return len(links) > 1 and nx.is_connected(nx.Graph(cells[:2] for cells in links))


def _is_commented_header(cells: list[str]) -> bool:
    """A sentence may have as many words as a row has cells."""
    if ends := named_ends(cells):
        return abs(ends[0] - ends[1]) == 1
    return len(cells) == 3 and _is_attribute(cells[2]) and not any(map(_is_attribute, cells[:2]))


def without_numbering(rows: list[Row]) -> list[Row]:
    """pandas heads unnamed columns 0, 1 and 2."""
    first, rest = rows[0][1], rows[1:]
    if first in (["", "0", "1"], ["", "0", "1", "2"]):
        return [(number, cells[1:]) for number, cells in rest]
    has_numbered_nodes = any(is_whole(name) for _, cells in rest for name in cells[:2])
    return rest if rest and first in (["0", "1"], [*"012"]) and not has_numbered_nodes else rows


def count_lines(rows: list[Row]) -> int:
    """How many rows at the top give the numbers of nodes and links. Raises ValueError in doubt."""
    singles = list(takewhile(lambda row: len(row[1]) == 1 and is_whole(row[1][0]), rows[:2]))
    (number, first), rest = rows[0], [cells for _, cells in rows[len(singles) or 1 :]]
    if not rest or not first or not all(map(is_whole, first)):
        return 0
    names = {name for cells in rest for name in cells[:2]}
    top = max(map(int, names), default=-1) if all(map(is_whole, names)) else -1
    node_counts = {len(names), top, top + 1} - {-1, 0}
    if singles:
        counts = [int(cells[0]) for _, cells in singles]
        fits = counts[-1] == len(rest) or (len(counts) == 1 and counts[0] in node_counts)
        return len(singles) * fits
    if len(first) == 3 and first[0] == first[1]:
        return int(int(first[2]) == len(rest) and int(first[0]) >= max(top, len(names)))
    if len(first) != 2:
        return 0
    nodes, links = map(int, first)
    links_fit = len(rest) in (links, 2 * links)
    # As a link, it would lack a weight, skip a node's number, or be joined to nothing.
    is_no_link = len(rest[0]) != 2 or max(nodes, links) > top + 1 or names.isdisjoint(first)
    if links_fit and is_no_link and nodes >= min(node_counts, default=0):
        return 1
    if nodes in node_counts and (links_fit or (is_no_link and links > len(rest))):
        cause = f"may be a link, or may count {nodes:,} nodes and {links:,} links, of which"
        cures = "`topology.header` to true to skip it", "to false"
        raise Refusal(f"{cause} {len(rest):,} follow", *cures, line=number)
    return 0
