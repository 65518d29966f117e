"""Find a scenario, validate it, and word what is wrong with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ttlnet.document import read_document
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.scenario import Cost, Costs, Demand, Event, Scenario, Utility, Zipf

ScenarioSource = Scenario | Mapping[str, Any] | str | os.PathLike[str]

BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.yaml"))
}
_SECTIONS: dict[object, type[BaseModel]] = {"utility": Utility, "zipf": Zipf, "costs": Costs}
_SECTIONS.update(dict.fromkeys(Costs.model_fields, Cost))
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
        return _validate(dict(source), label(source))
    name = os.fspath(source)
    path = BUILT_IN[name] if is_built_in(name) else Path(name)
    if not os.path.lexists(path):
        raise InputError(f"{name}: no such file or built-in scenario{suggestion(name, BUILT_IN)}")
    scenario = _validate(read_document(path), name)
    stem = os.fsencode(path.stem).decode(errors="replace")
    return scenario if scenario.name else scenario.model_copy(update={"name": stem})


def _validate(data: Any, origin: str) -> Scenario:
    if not isinstance(data, dict):
        raise InputError(f"{origin}: expected a mapping with the keys `caches` and `demands`")
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better lead.
        found = sorted(error.errors(), key=lambda details: details["type"] == "missing")
        lines = [": ".join(filter(None, (origin, _place(d), _cause(d)))) for d in found]
        if len(lines) > _MOST_ERRORS:
            lines[_MOST_ERRORS:] = [f"{origin}: and {len(lines) - _MOST_ERRORS} more errors"]
        raise InputError("\n".join(lines)) from None


def _place(details: ErrorDetails) -> str:
    place = ""
    for step in details["loc"]:
        if isinstance(step, int):
            place += f"[{step}]"
        elif step != "[key]":
            place += f".{step}" if step.isidentifier() else f"[{quoted(step)}]"
    return place.removeprefix(".")


def _cause(details: ErrorDetails) -> str:
    kind, location, value = details["type"], details["loc"], details["input"]
    if kind == "extra_forbidden":
        listed = Event if location[0] == "events" else Demand
        section = _SECTIONS.get(location[-2], listed) if len(location) > 1 else Scenario
        return "unknown key" + suggestion(str(location[-1]), section.model_fields)
    if kind == "missing":
        return "missing"
    if kind == "value_error":
        return str(details["ctx"]["error"])
    if kind in ("model_type", "dict_type"):
        return "expected a mapping of keys to values"
    if kind == "too_short":
        return "must not be empty"
    cause = details["msg"].split(", unable")[0].replace("Input should", "must")
    if isinstance(value, dict | list):
        return cause
    return f"{cause}; got {'nothing' if value is None else quoted(str(value))}"
