"""The file of finished runs, from which a comparison resumes."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.compare.grid import Job, Metrics
from ttlnet.errors import InputError
from ttlnet.scenario.format import Scenario

FORMAT = 2
# Ends an entry whose `edge_hit_ratio` counts a hit only at the cache where its request entered.
_BY_ENTRANCE = "edge_hits"
# An entry of format 1 lists these, unnamed.
_FIRST_METRICS = ("hit_ratio", "edge_hit_ratio", "utility", "mean_hops", "cost", "mean_occupancy")
# The keys that scenarios had then, all of which its digest covers.
_DEMAND = dict.fromkeys(("rate", "zipf", "rates"), True)
_FIRST_KEYS: dict[str, Any] = {
    **dict.fromkeys(("format", "name", "caches", "discount", "policy", "objective", "costs"), True),
    "demands": {"__all__": {"path", *_DEMAND}},
    "utility": {"kind", "beta", "weight"},
    "events": {"__all__": {"at", "stop", "start", "resize", "demand", *_DEMAND}},
}


class Entry(NamedTuple):
    metrics: Metrics
    format: int


class Journal:
    """`entries` are by a job's key and its hard limit. Of two for one run, the later counts."""

    def __init__(self, folder: Path, jobs: list[Job]) -> None:
        self._path = folder / "journal.jsonl"
        self._heading = journal_heading(jobs, FORMAT)
        self.entries: dict[tuple[tuple[str, ...], bool], Entry] = {}
        if not self._path.exists():
            if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
                raise InputError(f"--out: {folder} is neither empty nor a comparison to resume")
            return
        first, *lines = self._path.read_text("ascii", "replace").splitlines() or [self._heading]
        if first != self._heading and first != journal_heading(jobs, 1):
            raise InputError(
                f"--out: {folder} holds a comparison of other scenarios, sweeps or requests"
            )
        # Earlier versions counted every hit at a cache that is some path's edge.
        scenarios = {job.values: job.scenario for job in jobs}
        miscounted = {values for values, each in scenarios.items() if _passes_an_edge(each)}
        # A line that is damaged costs only its own run, which is made again.
        for line in lines:
            try:
                key, metrics, *more = json.loads(line)
                if _BY_ENTRANCE not in more and tuple(key[1:-1]) in miscounted:
                    continue
                hard_limit = more[:1]
                named = dict(metrics if hard_limit else zip(_FIRST_METRICS, metrics, strict=True))
                if {*_FIRST_METRICS} <= {*named} and {*map(type, named.values())} <= {int, float}:
                    version = FORMAT if hard_limit else 1
                    self.entries[tuple(key), any(hard_limit)] = Entry(named, version)
            except (ValueError, TypeError, KeyError):
                continue

    def get(self, job: Job) -> Entry | None:
        return self.entries.get((job.key, job.hard_limit))

    def add(self, job: Job, metrics: Metrics) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="ascii") as file:
            # Each entry starts a line, so one that was cut short spoils no other.
            line = json.dumps([job.key, metrics, job.hard_limit, _BY_ENTRANCE])
            file.write(("" if file.tell() else self._heading) + "\n" + line)
        self.entries[job.key, job.hard_limit] = Entry(metrics, FORMAT)


def _passes_an_edge(scenario: Scenario) -> bool:
    paths = scenario.paths()
    return not {path[0] for path in paths}.isdisjoint(c for path in paths for c in path[1:])


def journal_heading(jobs: list[Job], version: int) -> str:
    """Stands for all that decides a run's outcome, but for the policy, its limit and the seed."""
    digest = hashlib.sha256()
    for values, scenario in {job.values: job.scenario for job in jobs}.items():
        # Without the defaults, a key that a later version adds changes no digest.
        text = _as_first(scenario) if version == 1 else _stated(scenario)
        digest.update(f"{values}{text}".encode())
    options = jobs[0].options
    digest.update(repr([options[key] for key in ("requests", "warmup", "trace")]).encode())
    if trace := options["trace"]:
        for path in trace.paths:
            try:
                with Path(path).open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
            except OSError as error:
                raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    return json.dumps({"format": version, "inputs": digest.hexdigest()})


def _stated(scenario: Scenario, **which: Any) -> str:
    return scenario.model_dump_json(exclude_defaults=True, **which)


def _as_first(scenario: Scenario) -> str:
    """Its text in format 1; empty if it uses a later key. A map brings `links` unasked."""
    if _stated(scenario, exclude={"links"}) != _stated(scenario, include=_FIRST_KEYS):
        return ""
    return scenario.model_dump_json(include=_FIRST_KEYS)
