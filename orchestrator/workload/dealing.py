"""Deals a trace's requests among a scenario's demands, and counts their rates."""

from collections.abc import Iterator

import numpy as np

from orchestrator.workload.flows import Demanded, Flows
from orchestrator.workload.requests import Chunk
from orchestrator.workload.traces.reader import Trace
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import InputError
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.values import MAX_RATE, MIN_RATE

_MOST_PAIRS = 2_000_000_000


def deal(scenario: Scenario, trace: Trace, seed: int) -> tuple[Demanded, Iterator[Chunk]]:
    """The trace's own rates, and its requests. Each goes to a demand that starts at its edge."""
    starts = [demand.path[0] for demand in scenario.demands]
    choices = [[i for i, start in enumerate(starts) if edge in ("", start)] for edge in trace.edges]

    def dealt() -> Iterator[tuple[FloatArray, IntArray, IntArray]]:
        """Each request's time and demand, and one number for its demand and content together."""
        random = np.random.default_rng(seed)
        for block in trace.blocks():
            demand = np.zeros(len(block), np.int64)
            if len(starts) > 1:
                chance = random.random(len(block))
                for edge in np.flatnonzero(np.bincount(block["edge"])):
                    named, own = block["edge"] == edge, np.array(choices[edge])
                    demand[named] = own[(chance[named] * len(own)).astype(int)]
            pair = demand * len(trace.catalogue) + block["content"]
            yield np.ascontiguousarray(block["time"]), demand, pair

    # n requests span n − 1 gaps.
    seconds = trace.span * trace.requests / (trace.requests - 1) if trace.span else 1.0
    if not (1 / seconds >= MIN_RATE and trace.requests / seconds <= MAX_RATE):
        raise InputError(f"{trace.name}: its times span {trace.span:g} s; is --time-unit right?")
    if (cells := len(starts) * len(trace.catalogue)) > _MOST_PAIRS:
        raise InputError(
            f"{trace.name}: {cells:,} pairs of a demand and a content; at most {_MOST_PAIRS:,}"
        )
    counts, flow_of = (
        np.zeros(cells, np.int32 if trace.requests < 2**31 else np.int64),
        np.zeros(cells, np.int32),
    )
    for _, _, pair in dealt():
        np.add.at(counts, pair, counts.dtype.type(1))
    flows = {}
    for demand, own in enumerate(counts.reshape(len(starts), -1)):
        if len(content := np.flatnonzero(own)):
            flows[demand] = Flows(content, own[content].astype(float) / seconds)
            flow_of[demand * len(own) + content] = np.arange(len(content))
    chunks = (Chunk(time, demand, flow_of[pair].astype(np.int64)) for time, demand, pair in dealt())
    demanded = Demanded(trace.catalogue, flows, trace.sizes)
    return demanded.checked(scenario.utility, trace.name), chunks
