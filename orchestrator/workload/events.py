"""A scenario's events, worked out beforehand as the networks that they lead to."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from orchestrator.workload.catalogue import Numbering
from orchestrator.workload.flows import stated
from orchestrator.workload.network import Network, network_for
from ttlnet.errors import InputError, quoted
from ttlnet.scenario.format import MAX_SLOTS, Demand, Event
from ttlnet.scenario.units import capacity_text


class Stage(NamedTuple):
    """What holds from request `at` on. `network` still has the `stopped` caches' capacities."""

    at: int
    network: Network
    stopped: frozenset[str] = frozenset()
    causes: tuple[str, ...] = ()


def stages_of(network: Network, origin: str, from_trace: bool) -> list[Stage]:
    """The first is at 0. Raises InputError for an event that cannot happen."""
    stages = [Stage(0, network)]
    changes = not from_trace and any(e.demand is not None for e in network.scenario.events)
    numbering = Numbering(network.scenario) if changes else None
    ordered = sorted(enumerate(network.scenario.events), key=lambda entry: entry[1].at)
    for at, events in groupby(ordered, key=lambda entry: entry[1].at):
        stage = stages[-1]._replace(at=at, causes=())
        for index, event in events:
            stage = _after(stage, event, f"{origin}: events[{index}]", numbering)
        if at == 0:
            stages[0] = stage
        else:
            stages.append(stage)
    return stages


def _after(stage: Stage, event: Event, place: str, numbering: Numbering | None) -> Stage:
    _, network, stopped, _ = stage
    if cache := event.stop or event.start:
        if (cache in stopped) == bool(event.stop):
            raise InputError(
                f"{place}: cache {quoted(cache)} is {'already' if event.stop else 'not'} stopped"
            )
        if event.stop:
            stopped, cause = stopped | {cache}, f"stop {cache}"
        else:
            stopped, cause = stopped - {cache}, f"start {cache}"
    elif event.resize:
        network = network.resized(event.resize)
        cause = "resize " + ", ".join(
            f"{name} to {capacity_text(size)}" for name, size in event.resize.items()
        )
    elif numbering is None:
        raise InputError(f"{place}: a trace brings its own demand, which no event can change")
    else:
        demands, index = list(network.scenario.demands), event.demand or 0
        if index >= len(demands):
            raise InputError(
                f"{place}.demand: no demand {index}; they count from 0 to {len(demands) - 1}"
            )
        demands[index] = _changed(demands[index], event, place)
        scenario = network.scenario.model_copy(update={"demands": demands})
        if sum(len(demand.path) * demand.contents for demand in demands) > MAX_SLOTS:
            raise InputError(f"{place}.zipf: more than {MAX_SLOTS:,} slots")
        numbered = numbering.of({index: demands[index]})
        changed = network_for(scenario, place, stated(scenario, place, numbered, network.flows))
        network = replace(changed, in_bytes=network.in_bytes)
        cause = f"demand {index} changes"
    return Stage(stage.at, network, stopped, (*stage.causes, cause))


def _changed(demand: Demand, event: Event, place: str) -> Demand:
    if event.rates is not None:
        return Demand.model_construct(path=demand.path, rates=event.rates)
    if not (zipf := event.zipf or demand.zipf):
        raise InputError(f"{place}.rate: the demand has `rates`; give new `rates`, or a `zipf`")
    return Demand(
        path=demand.path, zipf=zipf, rate=demand.rate if event.rate is None else event.rate
    )
