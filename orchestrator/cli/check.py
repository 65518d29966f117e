"""`ttlnet check`: validate a scenario and say what it holds, or give the format's JSON Schema."""

import json
import re
from collections import defaultdict
from typing import Any

import numpy as np
from pydantic.json_schema import models_json_schema

from orchestrator.serve.explain import explain
from orchestrator.serve.routes import origins_by_host
from orchestrator.workload.events import stages_of
from orchestrator.workload.network import Network, from_rates
from orchestrator.workload.pools import shared_out
from orchestrator.workload.sizes import size_notes
from ttlnet.arrays import IntArray
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.http import Http
from ttlnet.scenario.loading import load_scenario
from ttlnet.scenario.topology_format import Topology
from ttlnet.scenario.units import Bytes, Share, byte_text

_MOST_LISTED = 12


def describe(source: str) -> list[str]:
    """Raises InputError for whatever would stop a run."""
    scenario = load_scenario(source)
    needs_trace = all(demand.zipf is None and demand.rates is None for demand in scenario.demands)
    network = Network(scenario, [], {}) if needs_trace else from_rates(scenario, source)
    stages = stages_of(network, source, needs_trace)
    lengths = [len(path) for path in scenario.paths()]
    demands = len(scenario.demands)
    lines = [
        f"{scenario.name}: valid; policy {scenario.policy}, objective {scenario.objective}, "
        f"discount {scenario.discount:g}",
        *scenario.notes,
        f"{len(scenario.caches):,} caches with room for {_room(network.scenario)} in all",
        *(
            f"pool {name} of {len(pool.members):,} caches, with hop_cost {pool.hop_cost:g}"
            for name, pool in scenario.pools.items()
        ),
        f"{demands:,} demands, on paths of {min(lengths)} to {max(lengths)} caches",
        *(f"  {' > '.join(demand.path)}" for demand in scenario.demands[:_MOST_LISTED]),
    ]
    if demands > _MOST_LISTED:
        lines.append("  ...")
    if needs_trace:
        lines.append(_trace_needed(scenario))
    else:
        lines += [_traffic(shared_out(network)), *_sizes(network)]
    lines += _delays(scenario)
    if rules := _checked_http(scenario, source).rules:
        lines.append(f"{len(rules):,} rules for `serve`; --url URL shows those that apply")
    used = {step for demand in scenario.demands for step in demand.path}
    used.update(*scenario.paths())
    if idle := [name for name in (*scenario.caches, *scenario.pools) if name not in used]:
        lines.append(f"on no path: {', '.join(idle)}")
    return lines + [f"at request {s.at:,}: {'; '.join(s.causes)}" for s in stages if s.causes]


def describe_url(source: str, url: str) -> list[str]:
    return explain(_checked_http(load_scenario(source), source), url)


def _checked_http(scenario: Scenario, source: str) -> Http:
    origins_by_host(scenario.http.origins, f"{source}: http.origins")
    return scenario.http


def _room(scenario: Scenario) -> str:
    """Shares are left only where a trace is to bring the catalogue."""
    totals: dict[type, float] = defaultdict(float)
    for capacity in filter(None, scenario.caches.values()):
        totals[type(capacity)] += capacity
    parts = [byte_text(totals[Bytes])] if Bytes in totals else []
    parts += [f"{totals[Share]:g}% of the catalogue"] if Share in totals else []
    return " and ".join(parts) or f"{sum(totals.values()):g} contents"


def _trace_needed(scenario: Scenario) -> str:
    in_bytes = any(isinstance(capacity, Bytes) for _, capacity in scenario.capacities())
    needs_sizes = in_bytes or scenario.utility.per == "byte"
    has_sizes = scenario.sizes or scenario.size_law
    line = "it has no rates, so it needs --trace"
    return f"{line}, with sizes" if needs_sizes and not has_sizes else line


def _traffic(network: Network) -> str:
    rate = sum(float(flows.rate.sum()) for flows in network.flows.values())
    stored = defaultdict(list)
    for demand, flows in network.flows.items():
        path = network.path(demand)
        for hops in network.storing(demand):
            stored[path[hops]].append(flows.content)
    slots = sum(len(content) for contents in stored.values() for content in contents)
    kind = (
        "paths share contents, so the problem is not convex"
        if _any_shared(list(stored.values()), len(network.catalogue))
        else "the problem is convex"
    )
    size = f"{len(network.catalogue):,} contents at {rate:g} requests a second"
    return f"{size}, in {slots:,} slots; {kind}"


def _any_shared(by_cache: list[list[IntArray]], catalogue: int) -> bool:
    """Whether two demands bring one content to one cache."""
    last_cache = np.full(catalogue, -1, np.int32)
    for cache, contents in enumerate(by_cache):
        if len(contents) == 1:
            continue
        for content in contents:
            if (last_cache[content] == cache).any():
                return True
            last_cache[content] = cache
    return False


def _sizes(network: Network) -> list[str]:
    if (sizes := network.sizes) is None:
        return []
    least, median, most = (byte_text(float(x)) for x in np.quantile(sizes, [0, 0.5, 1]))
    total = byte_text(float(sizes.sum(dtype=float)))
    lines = [f"contents take {total} in all: from {least} to {most}, with a median of {median}"]
    roomiest = max(network.scenario.caches.values())
    if network.in_bytes and (large := np.count_nonzero(sizes > roomiest)):
        lines.append(f"{large:,} contents are larger than every cache")
    return lines + size_notes(network.scenario, network.catalogue, network.in_bytes)


def _delays(scenario: Scenario) -> list[str]:
    if not scenario.links.has_delays:
        return []
    trips = [2000 * sum(scenario.links.delays(path)) for path in scenario.paths()]
    span = " to ".join(dict.fromkeys(f"{trip:.4g}" for trip in (min(trips), max(trips))))
    return [f"by the links' delays, a miss takes {span} ms, to the origin and back"]


def schema() -> dict[str, Any]:
    """A file has either `caches` and `demands`, or a `topology` that stands for them."""
    _, whole = models_json_schema([(Scenario, "validation"), (Topology, "validation")])
    # Pydantic leaves a limit under its own name where it follows a validator.
    text = json.dumps(whole).replace('"ge":', '"minimum":').replace('"le":', '"maximum":')
    whole = json.loads(
        re.sub(r'"minLength"(?=: 1, [^{}]*"type": "object")', '"minProperties"', text)
    )
    top = whole["$defs"].pop("Scenario")
    top["properties"]["topology"] = {"$ref": "#/$defs/Topology"}
    # A pool may be just the list of its members.
    pools = top["properties"]["pools"]
    members = whole["$defs"]["Pool"]["properties"]["members"]
    pools["additionalProperties"] = {"anyOf": [members, pools["additionalProperties"]]}
    choice = [{"required": top.pop("required")}, {"required": ["topology"]}]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **top,
        "oneOf": choice,
        **whole,
    }
