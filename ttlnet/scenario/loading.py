"""Find a scenario, validate it, and word what is wrong with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.scenario.document import read_document
from ttlnet.scenario.format import (
    Cost,
    Costs,
    Demand,
    Event,
    Scenario,
    Utility,
    Zipf,
)
from ttlnet.scenario.http import Http, Rule
from ttlnet.scenario.links import Link, Links
from ttlnet.scenario.pools import Pool
from ttlnet.scenario.sizes import Lifetime, SizeLaw
from ttlnet.scenario.topology_format import Range, Topology

ScenarioSource = Scenario | Mapping[str, Any] | str | os.PathLike[str]

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("built_in").glob("*.yaml"))}
_SECTIONS: dict[object, type[BaseModel]] = {"utility": Utility, "zipf": Zipf, "costs": Costs}
_SECTIONS.update(dict.fromkeys(Costs.model_fields, Cost))
_SECTIONS.update(topology=Topology, capacity=Range, size_law=SizeLaw, links=Links, http=Http)
_LISTED: dict[object, type[BaseModel]] = {"events": Event, "links": Link, "http": Rule}
_LISTED.update(lifetimes=Lifetime)
# Steps that pydantic adds to a place, which are not in the file.
_MARKERS = ("[key]", "[one]", "[many]")
M = TypeVar("M", bound=BaseModel)
_MOST_ERRORS = 10


def is_built_in(name: str) -> bool:
    """A file wins over a built-in of the same name; a folder of results does not."""
    return name in BUILT_IN and not Path(name).is_file()


def label(source: ScenarioSource) -> str:
    """What an error message calls the scenario."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "scenario"


def load_scenario(source: ScenarioSource) -> Scenario:
    """A scenario from a YAML or JSON file, a built-in's name, or a dict. Raises InputError."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return validated(dict(source), label(source), Path())
    document, folder, stem = read_source(os.fspath(source))
    return validated(document, label(source), folder, stem)


def read_source(name: str) -> tuple[Any, Path, str]:
    """A file's or a built-in's document, the folder that its paths start from, and its stem."""
    path = BUILT_IN[name] if is_built_in(name) else Path(name)
    if not os.path.lexists(path):
        raise InputError(f"{name}: no such file or built-in scenario{suggestion(name, BUILT_IN)}")
    return read_document(path), path.parent, os.fsencode(path.stem).decode(errors="replace")


def validated(data: Any, origin: str, folder: Path, stem: str | None = None) -> Scenario:
    if not isinstance(data, dict):
        raise InputError(f"{origin}: expected a mapping with the keys `caches` and `demands`")
    data = data | {"name": data.get("name") or stem}
    if (section := data.pop("topology", None)) is None:
        return _model(Scenario, data, origin, ())
    # Importing networkx takes a while, and most scenarios do without.
    from ttlnet.scenario.topology import expand

    if "caches" in data or "demands" in data:
        raise InputError(f"{origin}: `topology` stands in place of `caches` and `demands`")
    topology = _model(Topology, section, origin, ("topology",))
    links = _model(Links, data.get("links", {}), origin, ("links",))
    try:
        keys, notes, positions = expand(topology, links, folder)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{origin}: topology.{error}") from None
    scenario = _model(Scenario, data | keys, origin, ())
    scenario._notes, scenario._graph_file, scenario._positions = notes, topology.file, positions
    return scenario


def _model(kind: type[M], data: Any, origin: str, within: tuple[str, ...]) -> M:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better lead.
        found = sorted(error.errors(), key=lambda details: details["type"] == "missing")
        for details in found:
            details["loc"] = (*within, *(step for step in details["loc"] if step not in _MARKERS))
        lines = [": ".join(filter(None, (origin, _place(d), _cause(d)))) for d in found]
        if len(lines) > _MOST_ERRORS:
            lines[_MOST_ERRORS:] = [f"{origin}: and {len(lines) - _MOST_ERRORS} more errors"]
        raise InputError("\n".join(lines)) from None


def _place(details: ErrorDetails) -> str:
    place = ""
    for step in details["loc"]:
        if isinstance(step, int):
            place += f"[{step}]"
        else:
            place += f".{step}" if step.isidentifier() and len(step) < 60 else f"[{quoted(step)}]"
    return place.removeprefix(".")


def _keys_beside(location: tuple[int | str, ...]) -> list[str]:
    """Those that are known in the mapping where this key stands."""
    if len(location) == 1:
        return [*Scenario.model_fields, "topology"]
    if location[0] == "pools":
        return list(Pool.model_fields)
    listed = _LISTED.get(location[0], Demand)
    return list(_SECTIONS.get(location[-2], listed).model_fields)


def _cause(details: ErrorDetails) -> str:
    kind, location, value = details["type"], details["loc"], details["input"]
    if kind == "extra_forbidden":
        return "unknown key" + suggestion(str(location[-1]), _keys_beside(location))
    if kind == "missing":
        return "missing"
    if kind == "value_error":
        return str(details["ctx"]["error"])
    if kind in ("model_type", "dict_type"):
        return "expected a mapping of keys to values"
    if kind in ("too_short", "too_long") and location[-1] == "ends":
        return "a link has two ends"
    if kind == "too_long":
        return f"at most {details['ctx']['max_length']:,}"
    if kind == "too_short":
        least = details["ctx"]["min_length"]
        return "must not be empty" if least == 1 else f"needs at least {least}"
    cause = details["msg"].split(", unable")[0].replace("Input should", "must")
    if isinstance(value, dict | list):
        return cause
    return f"{cause}; got {'nothing' if value is None else quoted(str(value))}"
