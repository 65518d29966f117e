"""What is asked for: the contents, and each demand's rate for each of them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orchestrator.workload.catalogue import Numbered
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import InputError, quoted
from ttlnet.scenario.format import Demand, Scenario, Utility
from ttlnet.scenario.values import MIN_RATE

# The decades that a utility may span, leaving doubles room for the smallest h and the prices.
_MOST_DECADES = 140


class Flows(NamedTuple):
    """One demand's contents, as indices into the catalogue, and their rates λ."""

    content: IntArray
    rate: FloatArray


class Demanded(NamedTuple):
    """All that a scenario's rates, or a trace, ask for. Only a trace has `sizes`, by catalogue."""

    catalogue: Sequence[str]
    flows: dict[int, Flows]
    sizes: IntArray | None = None

    def checked(self, utility: Utility, origin: str) -> "Demanded":
        """Itself, or an InputError if there is nothing to plan or the numbers would overflow."""
        if not self.flows:
            raise InputError(f"{origin}: demands: every rate is 0, so there is nothing to plan")
        if (beta := utility.beta or 0) <= 1:
            return self
        for demand, flows in self.flows.items():
            ends = np.array([flows.rate.argmin(), flows.rate.argmax()])
            decades = np.abs(np.log10(flows.rate[ends])) * (beta - 1)
            if decades.max() > _MOST_DECADES:
                worst = ends[decades.argmax()]
                raise InputError(
                    f"{origin}: demands[{demand}]: content "
                    f"{quoted(self.catalogue[flows.content[worst]])} has rate "
                    f"{flows.rate[worst]:g}, too extreme to compute with beta {beta:g}"
                )
        return self


def stated(
    scenario: Scenario, origin: str, numbered: Numbered, unchanged: Mapping[int, Flows] = {}
) -> Demanded:
    """The flows that the scenario states for the `numbered` demands, beside the `unchanged`."""
    flows, shared = dict(unchanged), dict[tuple[int, float], Flows]()
    for index, content in numbered.contents.items():
        demand = scenario.demands[index]
        if demand.zipf is None and demand.rates is None:
            raise InputError(f"{origin}: demands[{index}]: needs `zipf` or `rates`, or a trace")
        # Demands with the same contents and rate share their arrays.
        if (key := (id(content), demand.rate)) not in shared:
            shared[key] = _requested(demand, content)
        flows[index] = shared[key]
    flows = {index: own for index, own in sorted(flows.items()) if len(own.rate)}
    return Demanded(numbered.catalogue, flows).checked(scenario.utility, origin)


def _requested(demand: Demand, content: IntArray) -> Flows:
    if demand.zipf:
        rate = demand.zipf.shares()
        rate *= demand.rate
    else:
        rate = np.fromiter((demand.rates or {}).values(), np.float64)
    kept = rate >= MIN_RATE
    return Flows(content, rate) if kept.all() else Flows(content[kept], rate[kept])
