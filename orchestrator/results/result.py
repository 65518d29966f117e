"""What a command found."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from orchestrator.results.measurement import Measured
from orchestrator.results.objective import Cost
from orchestrator.workload.resolve import Workload as Workload
from ttlnet.mqtt.status import DiskUse, UnstoredPath
from ttlnet.mqtt.status import Interval as Interval


class Round(NamedTuple):
    """One row of convergence.csv."""

    round: int
    utility: float
    best_utility: float
    ceiling: float
    residual: float
    phase: str
    at: int = 0


class Placement(NamedTuple):
    """One row of plan.csv. `hit_probability` is before the floor, and `timer` is in seconds."""

    demand: int
    content: str
    cache: str
    hit_probability: float
    timer: float


@dataclass(frozen=True)
class CachePlan:
    """`price` is ν. `hit_ratio` is the share of all requests that the cache should serve."""

    capacity: float
    price: float = math.nan
    occupancy: float = math.nan
    hit_ratio: float = math.nan


@dataclass(frozen=True)
class Epoch:
    """From request `at` on, after `causes`, until the network or the demand next changes."""

    at: int
    causes: list[str]
    down: list[str]
    converged: bool
    rounds: int
    utility: float
    ceiling: float
    measured: Measured | None


@dataclass(frozen=True)
class Pools:
    """By pool; and for each of the result's `paths`, which of the scenario's demands takes it."""

    members: dict[str, list[str]]
    hop_cost: dict[str, float]
    demand_of_path: list[int]


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields of result.json, and the rows of the two CSV files. See docs/reference/results.md.

    The defaults are those of a policy that makes no plan. NaN is written as null.
    """

    scenario: str | None
    notes: list[str]
    policy: str
    placement: str | None = None
    objective: str
    method: str | None = None
    online: bool = False
    interrupted: str | None = None
    converged: bool = True
    optimal: bool = False
    rounds: int = 0
    utility: float = math.nan
    ceiling: float = math.nan
    gap: float = math.nan
    ub: float | None = None
    cost: Cost | None = None
    timer_floor: float = math.nan
    timer_utility: float = math.nan
    caches: dict[str, CachePlan]
    paths: list[list[str]]
    pools: Pools | None = None
    plan: list[Placement] = field(default_factory=list, repr=False)
    convergence: list[Round] = field(default_factory=list, repr=False)
    epochs: list[Epoch] = field(default_factory=list)
    measured: Measured | None = None
    workload: Workload | None = None
    # Of capacities and occupancies; ν is the price of one.
    unit: Literal["contents", "bytes"] = "contents"
    hard_limit: bool = False
    over_time: list[Interval] = field(default_factory=list, repr=False)
    # Only from HTTP agents.
    unstored: list[UnstoredPath] | None = field(default=None, repr=False)
    disks: dict[str, DiskUse] | None = field(default=None, repr=False)
    # From the topology's file: each cache's (x, y), with north up.
    positions: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False)

    def all_notes(self) -> list[str]:
        """The scenario's and the workload's, each after the name of what it is about."""
        notes = [f"{self.scenario}: {note}" for note in self.notes]
        if workload := self.workload:
            notes += [f"{workload.trace or self.scenario}: {note}" for note in workload.notes]
        return notes
