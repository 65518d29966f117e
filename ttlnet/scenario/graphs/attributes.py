"""What a graph's attributes mean: the lengths and delays of links, and the places of nodes."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ttlnet.errors import printable, quoted, suggestion
from ttlnet.reading.header import spaced
from ttlnet.scenario.graphs.graph import Attributes, Edge, Graph
from ttlnet.scenario.units import SECONDS
from ttlnet.scenario.values import MAX_DELAY

Position = tuple[float, float]

LENGTHS = ("weight", "dist", "distance", "length", "latency", "delay", "cost")
_DELAYS = {"delay", "latency"}
# Light in fibre covers 200 km in a millisecond.
_DISTANCES = {"km": 5e-6, "m": 5e-9, "mi": 1.609344 * 5e-6}
_SPELLED = {"sec": "s", "seconds": "s", "msec": "ms", "milliseconds": "ms", "usec": "us"}
_SPELLED |= {"microseconds": "us", "miles": "mi", "metres": "m", "meters": "m"}
_UNITS = SECONDS | _DISTANCES
_UNITS |= {word: _UNITS[unit] for word, unit in _SPELLED.items()}
_LENGTH_WORDS = {*LENGTHS, "weights", "metric", "igp", "ospf", "rtt", "len", "w", "wt"}
_QUALIFIERS = {"link", "edge", "routing", "prop", "propagation", "avg", "mean", "one", "way", "in"}
_AMOUNT = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]*)\s*")
_DEGREES = [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]
_EARTH_KM = 6371.0


def words(name: str) -> list[str]:
    """The parts of a name such as `LinkDelay_ms`, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", spaced(name).lower())


def amount(value: Any) -> tuple[float, str]:
    """A number and its unit, which may be empty. The number is NaN if there is none."""
    match = _AMOUNT.fullmatch(str(value))
    return (float(match[1]), match[2].lower()) if match else (math.nan, "")


def is_length(name: str) -> bool:
    """Every word must fit: `latency_ms` and `km` are lengths, and `queue_length` is not."""
    own = set(words(name)) - _QUALIFIERS
    return bool(own - {"s", "m"}) and all(w in _LENGTH_WORDS or w in _UNITS for w in own)


def _counted(graph: Graph, wanted: str | None) -> tuple[Counter[str], str]:
    """How many links have each attribute, and the graph's own name for the `wanted` one."""
    counts = Counter(name for link in graph.links for name in link.attributes)
    is_renamed = wanted == "weight" and wanted not in counts
    return counts, (is_renamed and graph.weight) or wanted or ""


def _fault(key: str, name: str, link: Edge, cause: str) -> ValueError:
    ends = f"from {quoted(link.source)} to {quoted(link.target)}"
    value = quoted(str(link.attributes[name]))
    return ValueError(f"{key}: the {printable(name)} {ends} is {cause}; got {value}")


def lengths(graph: Graph, wanted: str | None) -> tuple[str, list[float]]:
    """The attribute that routes go by, or "hops", and each link's length. Raises ValueError."""
    counts, name = _counted(graph, wanted)
    common = [name for name, count in counts.items() if count == len(graph.links)]
    name = name or _default_length(graph, counts, common)
    if name == "hops":
        return name, [1.0] * len(graph.links)
    if name not in common:
        hint = suggestion(name, ["hops", *sorted(common)])
        raise ValueError(f"weight: not every link has {quoted(name)}{hint}")
    amounts = [amount(link.attributes[name]) for link in graph.links]
    has_units = any(unit for _, unit in amounts)
    for link, (number, unit) in zip(graph.links, amounts, strict=True):
        if not 0 <= number < math.inf or (has_units and number and unit not in _UNITS):
            raise ValueError(f"{_fault('weight', name, link, 'not a length')}; `hops` ignores it")
    return name, [number * _UNITS.get(unit, 1) for number, unit in amounts]


def _default_length(graph: Graph, counts: Counter[str], common: list[str]) -> str:
    ranked = dict.fromkeys(["weight", graph.weight or "", *LENGTHS, *counts])
    likely = [n for n in ranked if n in counts and (is_length(n) or n == graph.assumed_length)]

    def numbers(name: str) -> Iterator[float]:
        return (amount(link.attributes[name])[0] for link in graph.links)

    for name in likely:
        if name not in common:
            share = f"only {counts[name]:,} of {len(graph.links):,} links"
            graph.notes.append(f"{share} have {quoted(name)}, so routes do not go by it")
        # Some formats write 0 for every cost that they do not know.
        elif any(numbers(name)):
            return name
    others = (name for name in common if name not in (*likely, "id", "key"))
    if unused := [quoted(name) for name in others if not any(map(math.isnan, numbers(name)))][:10]:
        graph.notes.append(f"not taken for a length: {', '.join(unused)}; `weight` can name one")
    return "hops"


def delays(graph: Graph, wanted: str | None, unit: str | None) -> tuple[str, list[float | None]]:
    """Where they come from, and each link's seconds, if it has any. Raises ValueError."""
    nothing: list[float | None] = [None] * len(graph.links)
    if wanted == "none":
        return "", nothing
    if wanted == "coordinates":
        return "the distances between nodes, at 200 km/ms", _from_coordinates(graph, unit)
    counts, name = _counted(graph, wanted)
    likely = (name for name in counts if is_length(name) and _DELAYS & set(words(name)))
    name = name or next(likely, "")
    if not (asked := wanted or unit) and not name:
        return "", nothing
    if name not in counts:
        hint = suggestion(name, ["coordinates", "none", *sorted(counts)])
        if amount(name)[1] in SECONDS:
            hint = "; one delay for every link goes in `links.delay`"
        cause = f"no link has {quoted(name)}" if name else "name what `delay_unit` is the unit of"
        raise ValueError(f"delay: {cause}{hint}")
    if unit == "degrees":
        raise ValueError("delay_unit: degrees go with `delay: coordinates`")
    unit = unit or graph.units.get(name) or next((w for w in words(name) if w in _UNITS), "")
    found, used = list(nothing), set()
    for index, link in enumerate(graph.links):
        if name not in link.attributes:
            continue
        number, own = amount(link.attributes[name])
        factor = _UNITS.get(own or unit, math.nan) if number else 0.0
        if not 0 <= number * factor <= MAX_DELAY:
            error = _fault("delay", name, link, "not a delay")
            if number > 0 and not own and unit not in _UNITS:
                error = ValueError(f"delay_unit: is needed, as {quoted(name)} has no unit")
            if asked:
                raise error
            graph.notes.append(f"latency is not measured: topology.{error}")
            return "", nothing
        found[index] = number * factor
        used.add(own or unit)
    speed = ", at 200 km/ms" if any(_SPELLED.get(u, u) in _DISTANCES for u in used) else ""
    return f"{quoted(name)}, in {' and '.join(sorted(used - {''})) or 's'}{speed}", found


def _place(attributes: Attributes) -> tuple[Position, bool] | None:
    """A node's x and y, and whether they are called longitude and latitude."""
    own = {name.lower(): value for name, value in attributes.items()}
    pairs = [([own.get(x), own.get(y)], True) for x, y in _DEGREES]
    pairs.append(([own.get("x"), own.get("y")], False))
    if isinstance(both := own.get("pos", own.get("position")), str):
        both = re.findall(r"[^\s,()\[\]!]+", both)
    if isinstance(both, list | tuple) and len(both) >= 2:
        pairs.append((list(both[:2]), False))
    for pair, in_degrees in pairs:
        if None not in pair and all(math.isfinite(amount(value)[0]) for value in pair):
            return (amount(pair[0])[0], amount(pair[1])[0]), in_degrees
    return None


def _places(graph: Graph) -> tuple[dict[str, Position], bool]:
    """Longitudes and latitudes if any node has them, since a drawing's x and y do not mix in."""
    found = {node: place for node, own in graph.nodes.items() if own and (place := _place(own))}
    in_degrees = any(kind for _, kind in found.values())
    places = {node: place for node, (place, kind) in found.items() if kind == in_degrees}
    # One place for all is what a writer puts where it knows none.
    return (places if len(set(places.values())) > 1 else {}), in_degrees


def positions(graph: Graph) -> dict[str, Position]:
    return _places(graph)[0]


def _from_coordinates(graph: Graph, unit: str | None) -> list[float | None]:
    places, in_degrees = _places(graph)
    if not places:
        raise ValueError("delay: the nodes have no coordinates")
    unit = unit or ("degrees" if in_degrees else "")
    if unit not in ("degrees", *_DISTANCES):
        raise ValueError("delay_unit: say whether the coordinates are in degrees, km, m or mi")
    for node, (x, y) in places.items():
        if unit == "degrees" and (abs(x) > 360 or abs(y) > 90):
            raise ValueError(f"delay: {quoted(node)} is at {x:g}, {y:g}, which are not degrees")
    distance = _great_circle_km if unit == "degrees" else math.dist
    factor = _DISTANCES["km" if unit == "degrees" else unit]
    pairs = ((places.get(a), places.get(b)) for a, b, _ in graph.links)
    return [distance(a, b) * factor if a and b else None for a, b in pairs]


def _great_circle_km(a: Position, b: Position) -> float:
    x1, y1, x2, y2 = map(math.radians, (*a, *b))
    half = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_KM * math.asin(math.sqrt(min(half, 1)))
