"""Everything that agents and the orchestrator say to each other. See docs/reference/mqtt.md."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    PlainSerializer,
    PlainValidator,
)

from ttlnet.arrays import Floats, Indices, IntArray
from ttlnet.learning.records import EVENT, LINK_PRICE, Records
from ttlnet.pricing.method import Method
from ttlnet.scenario.format import Costs, Policy, Utility

# The orchestrator's address. No cache can have an empty name.
ORCHESTRATOR = ""

Phase = Literal["relaxed", "true"]
Start = Literal["continue", "best", "flip", "scatter", "tilt", "nudge"]


def _not_nan(value: float) -> float:
    if math.isnan(value):
        raise ValueError("expected a number")
    return value


def _events(value: Any) -> Records:
    events = np.frombuffer(value, EVENT) if isinstance(value, bytes) else value
    if not isinstance(events, np.ndarray):
        raise ValueError("expected an array of events")
    return events


def _no_indices() -> IntArray:
    return np.zeros(0, np.int64)


Events = Annotated[Records, PlainValidator(_events), PlainSerializer(lambda a: a.tobytes())]
LogField = bool | int | float | list[str] | dict[str, float] | None
Real = Annotated[float, AfterValidator(_not_nan)]
Seconds = Annotated[float, Field(gt=0)]


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


# Between neighbours. A parcel concerns one demand; its arrays are (flows,) unless it serves.


class PathSums(Model):
    """Toward the edge: Σh, Σ(h's response to a unit of price) and Σ|Δh| over the caches so far."""

    kind: Literal["sums"] = "sums"
    total: Floats
    compliance: Floats
    moved: Floats


class Prices(Model):
    """From the edge: μ, κ, and the whole path's Σh."""

    kind: Literal["prices"] = "prices"
    flow_price: Floats
    stiffness: Floats
    total: Floats


class PathLevels(Model):
    """Toward the edge, for MCD or a cost: (levels, flows) of the caches so far, and their Σ|Δh|.

    `trimmed` is h, cut down to fit the cache's true occupancy.
    """

    kind: Literal["path_levels"] = "path_levels"
    hops: list[int]
    hit_probability: Floats
    trimmed: Floats
    compliance: Floats
    moved: Floats


class LevelPrices(Model):
    """From the edge, for MCD or a cost: κ, and (levels, flows) for the caches still to come."""

    kind: Literal["level_prices"] = "level_prices"
    price: Floats
    stiffness: Floats
    relaxed_plan: Floats
    plan: Floats


class PlainPrices(Model):
    """From the edge, in the paper's methods: μ, the round's requests, and 1 − Σh so far."""

    kind: Literal["plain_prices"] = "plain_prices"
    flow_price: Floats
    requests: Floats
    unclaimed: Floats


class Levels(Model):
    """Either way: Σh over the caches so far, and the h of the last."""

    kind: Literal["levels"] = "levels"
    total: Floats
    nearest: Floats


class Estimates(Model):
    """Not sent, and dropped if received. It is part of version 1, so it still decodes."""

    kind: Literal["estimates"] = "estimates"
    chance: Floats
    population: Floats
    size: Floats
    claim: Floats


class CellPrices(Model):
    """Toward the edge, in online mode: μ by cell; or nothing, if another demand carries it."""

    kind: Literal["cell_prices"] = "cell_prices"
    flow_price: Floats


class Passing(Model):
    """From the edge, in online mode: a window's misses and hand-offs, as `records.EVENT`."""

    kind: Literal["passing"] = "passing"
    events: Events


class Requests(Model):
    """From the edge: a window of requests, and when copies would fall back to the receiver.

    The `fall_` arrays have one entry for each request, had it promoted a copy, then one for each
    of `held_content`, whose copies start the window on the sender's side.
    """

    kind: Literal["requests"] = "requests"
    time: Floats
    content: Indices
    kind_of: Indices
    held_content: Indices
    fall_time: Floats
    fall_pending: Indices
    fall_kind: Indices


class Promotions(Model):
    """Toward the edge: the requests that hand a copy to the receiver."""

    kind: Literal["promotions"] = "promotions"
    request: Indices


Parcel = (
    PathSums
    | Prices
    | PathLevels
    | LevelPrices
    | PlainPrices
    | Levels
    | Estimates
    | CellPrices
    | Passing
    | Requests
    | Promotions
)


class Batch(Model):
    """Parcels for one neighbour, by demand, with the sender's ν."""

    kind: Literal["batch"] = "batch"
    sweep: int
    cache_price: FiniteFloat
    parcels: list[tuple[int, Annotated[Parcel, Field(discriminator="kind")]]]


# From the orchestrator. Each command gets one report.


class Visit(Model):
    """A cache's part in one demand. `inner` is the neighbour toward the edge.

    Of the path's `levels` caches with room, it is number `level` from the origin; 0 if bypassed.
    `beyond` of them are nearer the origin. `size` is each content's bytes, or empty where they do
    not matter. In online mode there are no contents; `link_price` is that of a hand-off to `outer`,
    and the cache does not wait for a `late` visit's events. It takes the others' by `turn`,
    lowest first. Only a visit for a sibling's contents has a `hop_cost`. `memory` is not used.
    """

    demand: int
    hops: int
    path_length: int
    level: int
    levels: int
    beyond: int
    memory: int = 0
    inner: str | None
    outer: str | None
    content: Indices
    rate: Floats
    size: Floats = Field(default_factory=lambda: np.zeros(0))
    link_price: Annotated[float, Field(ge=0)] = LINK_PRICE
    late: bool = False
    turn: int = 0
    hop_cost: Annotated[float, Field(ge=0, le=1)] | None = None


class Reserve(Model):
    """Of the contents that a cache was not told of: the largest Σu'(0) / size, and total Σu'(0)."""

    best: FiniteFloat = 0.0
    total: FiniteFloat = 0.0

    def surplus(self, cache_price: float) -> float:
        """The most that they could add to the dual function: a bound on Σ(worth − ν)⁺."""
        return self.total * (1 - cache_price / self.best) if self.best > cache_price else 0.0


class Setup(Model):
    """Begins an epoch. Unless `fresh`, the agent goes on from its state before `window`.

    With `costs`, the agents minimise those instead of maximising the utility.
    """

    kind: Literal["setup"] = "setup"
    capacity: Annotated[FiniteFloat, Field(ge=0)]
    discount: FiniteFloat
    policy: Policy
    utility: Utility
    costs: Costs | None
    method: Method
    legs: list[Visit]
    online: bool
    # Whether the capacity is bytes, and ν the price of one.
    in_bytes: bool = False
    # In online mode: whether the requests come from a trace.
    traced: bool = False
    reserve: Reserve = Field(default_factory=Reserve)
    fresh: bool = True
    window: int = 0
    timeout: Seconds = math.inf
    patience: Seconds = math.inf
    # How many times longer than usual to wait before repeating a message.
    pace: Annotated[float, Field(ge=1, le=100)] = 1.0

    @property
    def visits(self) -> list[Visit]:
        """Version 1 of the frames calls them `legs`."""
        return self.legs

    def one_chance(self, visit: Visit) -> bool:
        """Whether a copy that leaves this level never comes back to it but from the origin."""
        return self.policy == "mcd" and visit.level < visit.levels

    def neighbours(self) -> list[str]:
        return sorted(
            {name for visit in self.visits for name in (visit.inner, visit.outer) if name}
        )


class Arrivals(Model):
    demand: int
    time: Floats
    flow: Indices


class Iterate(Model):
    """Run price rounds. `keep` names a round of the last command as the best so far.

    The paper's primal method steps on `arrivals`, whose times count this command's rounds.
    """

    kind: Literal["iterate"] = "iterate"
    rounds: int
    phase: Phase
    start: Start
    keep: int | None
    arrivals: list[Arrivals]


class Settle(Model):
    """End the search and adopt the best plan."""

    kind: Literal["settle"] = "settle"
    keep: int | None
    converged: bool


class SetTimers(Model):
    kind: Literal["set_timers"] = "set_timers"
    floor: float


class Entering(Model):
    """In online mode a request also has its `size`, its `position` among all of the window, and
    perhaps its response's `lifetime`, which is negative if it has no end.
    """

    demand: int
    time: Floats
    content: Indices
    size: Floats = Field(default_factory=lambda: np.zeros(0))
    position: Indices = Field(default_factory=_no_indices)
    lifetime: Floats = Field(default_factory=lambda: np.zeros(0))


class Serve(Model):
    """Advance the trace's clock from `start` to `end`, with the requests entering at this cache."""

    kind: Literal["serve"] = "serve"
    window: int
    start: FiniteFloat
    end: FiniteFloat
    measured: bool
    entering: list[Entering]


class Replan(Model):
    """In online mode: trade prices with the neighbours."""

    kind: Literal["replan"] = "replan"


class Describe(Model):
    kind: Literal["describe"] = "describe"


class Finish(Model):
    kind: Literal["finish"] = "finish"


Command = Setup | Iterate | Settle | SetTimers | Serve | Replan | Describe | Finish


# To the orchestrator.


class Event(Model):
    """One line of an agent's log."""

    time: float
    event: str
    text: str
    fields: dict[str, LogField]


class Logged(Model):
    """A report that brings watchers the lines logged since the last such report."""

    log: list[Event] = Field(default_factory=list)


class Done(Logged):
    kind: Literal["done"] = "done"


class RoundTerms(Model):
    """One cache's terms of one round's totals. `stake` is Σh·u'(h), a scale for tolerances.

    `left_out` is what the cache's reserve adds to the ceiling.
    """

    utility: Real
    relaxed_utility: Real
    ceiling: Real
    left_out: Real = 0.0
    stake: Real
    residual: Real
    cache_price: Real
    occupancy: Real


class Progress(Logged):
    kind: Literal["progress"] = "progress"
    rounds: list[RoundTerms]


class TimersSet(Model):
    """The h that the timers give in the long run, and whether that fits the cache."""

    kind: Literal["timers_set"] = "timers_set"
    hit_probability: Floats
    fits: bool


class VisitCounts(Model):
    """The content of each hit, of each move of a copy, and of each move toward the origin.

    In online mode the receiver counts the last, as `received`, since it can turn an offer down.
    """

    demand: int
    hits: Indices
    moves: Indices
    handed_off: Indices = Field(default_factory=_no_indices)
    received: Indices = Field(default_factory=_no_indices)


class BytesHeld(Model):
    """Integrated over a window, the most that lasted any time, and at its end."""

    byte_seconds: FiniteFloat = 0.0
    peak: FiniteFloat = 0.0
    now: FiniteFloat = 0.0


class Served(Model):
    """One window: also how long the cache held 0, 1, 2, ... contents, and how many it now holds.

    Misses are counted by the last cache of a path.
    """

    kind: Literal["served"] = "served"
    legs: list[VisitCounts]
    misses: int
    seconds_holding: Floats
    held: int
    # Only where the capacity is in bytes.
    bytes_held: BytesHeld | None = None
    # Only in online mode: ν, and the timers in seconds by a copy's count of requests.
    cache_price: FiniteFloat | None = None
    timers: dict[str, FiniteFloat] = Field(default_factory=dict)

    @property
    def visits(self) -> list[VisitCounts]:
        """Version 1 of the frames calls them `legs`."""
        return self.legs

    @property
    def occupancy(self) -> float:
        """At the window's end, in the unit of the capacity."""
        return self.bytes_held.now if self.bytes_held else self.held

    @property
    def seconds(self) -> float:
        return float(self.seconds_holding.sum())

    @property
    def stored_seconds(self) -> float:
        """Occupancy, integrated over the window."""
        if self.bytes_held:
            return self.bytes_held.byte_seconds
        # Not `@`: on a long array that wakes BLAS's threads, which then spin.
        return float((self.seconds_holding * np.arange(len(self.seconds_holding))).sum())


class Tracked(Model):
    """In online mode, the copies held for a demand, and their indices in the summary's arrays."""

    demand: int
    content: Indices
    kind_of: Indices


class Summary(Model):
    """A cache's plan, with its visits' slots end to end; or in online mode, its copies."""

    kind: Literal["summary"] = "summary"
    hit_probability: Floats
    timer: Floats
    cache_price: FiniteFloat
    occupancy: FiniteFloat
    upper_bound: Real = 0.0
    tracked: list[Tracked] = Field(default_factory=list)


class Farewell(Model):
    kind: Literal["farewell"] = "farewell"
    story: list[Event]


class Failure(Model):
    kind: Literal["failure"] = "failure"
    reason: str


Report = Done | Progress | TimersSet | Served | Summary | Farewell | Failure
Message = Batch | Command | Report
# A recipient, and what to tell it.
Outgoing = tuple[str, Message]
# The released names.
Leg, LegCounts = Visit, VisitCounts
