"""The runs that a comparison is made of."""

import copy
import math
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, get_args

from orchestrator.api import simulate
from orchestrator.control import inputs
from orchestrator.results.result import Result
from orchestrator.simulator import policies
from orchestrator.simulator.placement import parse_placement
from orchestrator.workload.traces.source import TraceFile
from ttlnet.errors import InputError, listed_and_counted, printable, quoted
from ttlnet.scenario.format import Policy, Scenario
from ttlnet.scenario.loading import read_source, validated

# By name, in the order of the columns.
Metrics = dict[str, float]
MOST_RUNS = 100_000
# Each stands for whichever of its places the scenario has.
_SHORTHAND = {
    "alpha": ("demands.*.zipf.alpha", "topology.zipf.alpha"),
    "contents": ("demands.*.zipf.contents", "topology.zipf.contents"),
    "rate": ("demands.*.rate", "topology.rate"),
    "capacity": ("caches.*", "topology.capacity"),
    "hop_cost": ("pools.*.hop_cost", "pools.*.hop_cost"),
}


class Job(NamedTuple):
    policy: str
    values: tuple[str, ...]
    seed: int
    scenario: Scenario
    options: dict[str, Any]

    @property
    def key(self) -> tuple[str, ...]:
        return (self.policy, *self.values, str(self.seed))

    @property
    def fixed(self) -> bool:
        return self.options["policy"] not in get_args(Policy)

    @property
    def online(self) -> bool:
        return "online" in self.options

    @property
    def planned(self) -> bool:
        return not (self.fixed or self.online)

    @property
    def hard_limit(self) -> bool:
        return "hard_limit" in self.options


def limited(job: Job) -> Job:
    """The job under a hard limit, if it is one that could exceed a capacity."""
    return job._replace(options=job.options | {"hard_limit": True}) if job.planned else job


def parse_sweeps(sweeps: list[str]) -> dict[str, list[str]]:
    parsed: dict[str, list[str]] = {}
    for sweep in sweeps:
        place, _, values = sweep.partition("=")
        if not (place and all(values.split(","))) or place in parsed:
            raise InputError(
                f"--sweep: expected KEY=VALUE,VALUE,... once for each key; got {quoted(sweep)}"
            )
        parsed[place] = list(dict.fromkeys(value.strip() for value in values.split(",")))
    return parsed


def jobs_for(
    source: str,
    contenders: list[str],
    sweeps: dict[str, list[str]],
    seeds: int,
    options: dict[str, Any],
) -> list[Job]:
    """Every scenario is validated here, before the first is run."""
    inputs.within(
        1, seeds=seeds, requests=options["requests"] if options["requests"] is not None else 1
    )
    if (count := len(contenders) * seeds * math.prod(map(len, sweeps.values()))) > MOST_RUNS:
        raise InputError(f"that makes {count:,} runs; at most {MOST_RUNS:,}")
    choices = {name: _choice(name) for name in contenders}
    document, folder, stem = read_source(source)
    validated(document, source, folder)
    # A sweep can then reach a pool's keys, even if the file gives only its members.
    for name, pool in (document.get("pools") or {}).items():
        if isinstance(pool, list):
            document["pools"][name] = {"members": pool}
    jobs = []
    for values in product(*sweeps.values()):
        changed = copy.deepcopy(document)
        for place, value in zip(sweeps, values, strict=True):
            path = _SHORTHAND[place]["topology" in changed] if place in _SHORTHAND else place
            _assign(changed, path.split("."), value, place)
        setting = "".join(f", {k}={v}" for k, v in zip(sweeps, values, strict=True))
        scenario = validated(changed, source + setting, folder, stem)
        jobs += [
            Job(name, values, seed, scenario, options | choice)
            for name, choice in choices.items()
            for seed in range(seeds)
        ]
    return jobs


def _choice(contender: str) -> dict[str, Any]:
    policy, _, variant = contender.partition(":")
    inputs.one_of([*get_args(Policy), *policies.names()], policy=policy)
    if not variant:
        return {"policy": policy}
    if policy in policies.names():
        parse_placement(variant, "--policy")
        return {"policy": policy, "placement": variant}
    inputs.one_of(["online"], policy=variant)
    return {"policy": policy, "online": True}


def _assign(node: Any, path: list[str], value: str, place: str) -> None:
    step, *rest = path
    keys: list[Any] = []
    if isinstance(node, dict):
        keys = list(node) if step == "*" else [step]
    elif isinstance(node, list):
        keys = [index for index in range(len(node)) if step in ("*", str(index))]
    if not keys:
        raise InputError(f"--sweep: {place}: the scenario has no {quoted(step)} there")
    for key in keys:
        if not rest:
            node[key] = value
            continue
        if isinstance(node, dict) and node.get(key) in (None, {}):
            if rest[0] == "*":
                raise InputError(f"--sweep: {place}: the scenario has no {quoted(str(key))}")
            node[key] = {}
        _assign(node[key], rest, value, place)


def workload_title(scenario: Scenario, trace: TraceFile | None) -> str:
    names = [Path(path).name for path in trace.paths] if trace else ["Poisson requests"]
    return printable(f"{scenario.name}, on {listed_and_counted(names, 1)}")


def run_job(job: Job) -> tuple[Metrics, list[str]]:
    """Its metrics, and the notes on how its inputs were read."""
    result = simulate(job.scenario, seed=job.seed, **job.options)
    return metrics_of(result), result.all_notes()


def metrics_of(result: Result) -> Metrics:
    """Those of bytes need sizes, and those of latency need delays."""
    measured = result.measured
    assert measured
    metrics = {
        "hit_ratio": sum(measured.hits.values()) / measured.requests,
        "edge_hit_ratio": measured.edge_hits / measured.requests,
        "utility": measured.utility,
        "mean_hops": measured.mean_hops,
        "cost": measured.cost.total,
        "mean_occupancy": sum(measured.mean_occupancy.values()),
        "peak_occupancy": sum(measured.peak_occupancy.values()),
    }
    if counts := measured.bytes:
        metrics |= {"byte_hit_ratio": counts.hit_ratio, "origin_bytes": counts.misses}
    if latency := measured.latency:
        metrics |= {"mean_latency": latency.mean, "p95_latency": latency.p95}
    return metrics
