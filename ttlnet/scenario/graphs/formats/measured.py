"""Measured maps of the Internet: Rocketfuel's routers, and CAIDA's autonomous systems."""

import re

from ttlnet.reading.refusal import Refusal
from ttlnet.scenario.graphs.formats.lines import first_lines, is_whole, matches_of, rows_of
from ttlnet.scenario.graphs.graph import Graph

# uid @location [+] [bb] (neighbours) [&externals] -> <uid> ... {-euid} ... =name radius
# A router of another network has only `-euid =name`.
_ROUTER = re.compile(r"(\d++)\s++@[^>]*->((?:\s*+(?:<\d++>|\{-?\d++\}))*+)\s*+=.*|-\d++\s++=.*")
_RELATIONSHIP = re.compile(r"(\d++)[|\s,;]++(\d++)[|\s,;]++(-1|0|1|2)(?:\s*+\|.*)?")
_ARK = re.compile(r"[DI]\s++\d[\d_,]*+\s++\d[\d_,]*+(?:\s++\d++)++")


def is_rocketfuel(text: str) -> bool:
    return any(map(_ROUTER.fullmatch, first_lines(text)))


def read_rocketfuel(text: str) -> Graph:
    """A router goes by its uid. Routers of other networks are left out."""
    graph, externals = Graph(), set()
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for router in matches_of(text, _ROUTER, "uid @place (count) -> <uid> ... =name"):
        if router[1]:
            graph.add_node(router[1])
            externals.update(re.findall(r"\{-?(\d+)\}", router[2]))
            for neighbour in re.findall(r"<(\d+)>", router[2]):
                pairs.setdefault(frozenset((router[1], neighbour)), (router[1], neighbour))
    for ends in pairs.values():
        graph.add_link(*ends)
    if externals:
        graph.notes.append(f"{len(externals):,} routers of other networks are left out")
    return graph


def is_caida(text: str) -> bool:
    """Without a -1, or a 0 between bars, the third column may as well be a weight."""
    lines = first_lines(text)
    matches = list(filter(None, map(_RELATIONSHIP.fullmatch, lines)))
    is_coded = any(match[3] == "-1" or (match[3] == "0" and "|" in match[0]) for match in matches)
    return (is_coded and len(matches) >= len(lines) - 1) or _is_ark(lines)


def _is_ark(lines: list[str]) -> bool:
    """Lines of times (T) and monitors (M) come before the links."""
    kinds = {line.split()[0] for line in lines}
    starts_with_link = lines and _ARK.fullmatch(lines[0])
    return kinds <= set("TMDI") and bool({"T", "M"} <= kinds or starts_with_link)


def read_caida(text: str) -> Graph:
    """AS relationships, of which the kind is no length; or Ark's AS links."""
    if _is_ark(first_lines(text)):
        return _ark(text)
    graph = Graph()
    for match in matches_of(text, _RELATIONSHIP, "AS|AS|relationship"):
        graph.add_link(match[1], match[2])
    return graph


def _ark(text: str) -> Graph:
    graph, unsure = Graph(), 0
    for number, cells in rows_of(text):
        if len(cells) < 3 or cells[0] not in ("T", "M", "D", "I"):
            raise Refusal("expected T, M, D or I, and its fields", line=number)
        if cells[0] == "D" and all(map(is_whole, cells[1:3])):
            graph.add_link(cells[1], cells[2])
        else:
            unsure += cells[0] in "DI"
    if unsure:
        graph.notes.append(f"{unsure:,} indirect links, or links to sets of systems, are left out")
    return graph
