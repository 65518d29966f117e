"""A run's state at a glance, for `ttlnet watch`. It travels, and is stored, as JSON."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, Field, FiniteFloat

from ttlnet.scenario.units import byte_text

# How many of an agent's last log lines a status holds.
LOG_LINES = 5


@dataclass(frozen=True)
class Interval:
    """The requests since the interval before, up to request `at`, the warm-up included."""

    at: int
    hit_ratio: float
    edge_hit_ratio: float


@dataclass(frozen=True)
class UnstoredPath:
    """So many of users' GETs for a host and path got a response that could not be stored."""

    path: str
    reason: str
    count: int


@dataclass(frozen=True)
class DiskUse:
    """A cache's disk. Sizes are bytes, and `hits` are the responses and slices read from it."""

    state: str
    capacity: float
    occupancy: int
    copies: int
    hits: int
    written: int
    faults: int

    def __str__(self) -> str:
        holds = f"{byte_text(self.occupancy)} of {byte_text(self.capacity)}"
        state = holds if self.state == "ready" else self.state
        faults = f", {self.faults:,} faults" if self.faults else ""
        return f"{state}; {self.hits:,} read from it, {byte_text(self.written)} written{faults}"


class CacheStatus(BaseModel):
    """`occupancy` is the plan's until requests are served, and then what the cache holds.

    `timers` are a learning cache's, in seconds, by class. `log` is its agent's last lines.
    """

    up: bool = True
    capacity: float = 0.0
    price: float = 0.0
    occupancy: float = 0.0
    residual: float = 0.0
    hits: int = 0
    in_bytes: bool = False
    timers: dict[str, float] = Field(default_factory=dict)
    log: list[str] = Field(default_factory=list)
    disk: DiskUse | None = None


class Status(BaseModel):
    """Prices are for `objective`, or if `online` for each cache's own hits.

    `requests` are those so far, the warm-up included. A path begins at its edge.
    """

    format: Literal[1] = 1
    scenario: str
    activity: str = "starting"
    finished: bool = False
    caches: dict[str, CacheStatus]
    objective: str | None = None
    online: bool = False
    paths: list[Annotated[tuple[str, ...], Field(min_length=1)]] = Field(default_factory=list)
    positions: dict[str, tuple[FiniteFloat, FiniteFloat]] = Field(default_factory=dict)
    requests: int = 0
    over_time: list[Interval] = Field(default_factory=list)
    unstored: list[UnstoredPath] = Field(default_factory=list)
