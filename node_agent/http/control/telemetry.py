"""What an HTTP agent says of itself: every second over MQTT, and at /status on its admin port."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from ttlnet.mqtt.frames import topic
from ttlnet.mqtt.messages import ORCHESTRATOR

_MOST_UNSTORED = 20


def telemetry_topic(network: str | None, cache: str | None) -> str:
    """Where a cache publishes; or, with None for "any", what to subscribe to."""
    return topic(network, ORCHESTRATOR, cache, "http-telemetry")


class Outcomes(BaseModel):
    """Users' requests on one path, or their bodies' bytes, by who answered.

    The edge counts them, so a cache that dies takes no hits with it. A request that joined
    another's fetch is a hit where it joined. One that the origin validated is a miss.
    """

    hits: dict[str, int] = Field(default_factory=dict)
    misses: int = 0
    unserved: int = 0

    @classmethod
    def summed(cls, parts: Iterable["Outcomes"]) -> "Outcomes":
        hits, misses, unserved = Counter[str](), 0, 0
        for each in parts:
            hits.update(each.hits)
            misses, unserved = misses + each.misses, unserved + each.unserved
        return cls(hits=hits, misses=misses, unserved=unserved)

    @property
    def total(self) -> int:
        return sum(self.hits.values()) + self.misses + self.unserved


class Unstored(NamedTuple):
    """So many GETs for a host and path got a response that could not be stored."""

    path: str
    reason: str
    count: int  # type: ignore[assignment]

    @classmethod
    def commonest(cls, entries: Iterable["Unstored"]) -> list["Unstored"]:
        """Only a request's edge counts it, so the counts of several processes add up."""
        total = Counter[tuple[str, str]]()
        for path, reason, count in entries:
            total[path, reason] += count
        return [cls(*what, count) for what, count in total.most_common(_MOST_UNSTORED)]


class DiskStatus(BaseModel):
    """Sizes are bytes. `trouble` is the last of its `faults`, for a few seconds."""

    state: Literal["opening", "loading", "catching-up", "ready", "off"]
    trouble: str | None
    capacity: float
    occupancy: int
    copies: int
    unwritten: int
    hits: int
    written: int
    faults: int


class Telemetry(BaseModel):
    """Counts run from `started`, which changes when the agent restarts.

    `requests` and `bytes` are by demand, for the `paths` that begin here. `received` and `hits`
    count requests from neighbours too. Occupancy is in `unit`, `price` is ν, `timers` are seconds.
    `seconds_holding[n]` is how long the occupancy was n, in steps of up to 1% of the capacity.
    `moves` counts the bodies handed off, and `moved_to` their bytes by receiver. `caches` are
    all of the network's, and `neighbours` says which later ones are up. `log` is the last lines
    of its log. `fetches` and `tasks` are under way, and `buffered` is the bytes in motion.
    """

    format: Literal[1] = 1
    cache: str
    started: float
    time: float
    state: Literal["serving", "stopped"] = "serving"
    url: str | None = None
    caches: list[str] = Field(default_factory=list)
    paths: list[tuple[str, ...]] = Field(default_factory=list)
    requests: dict[int, Outcomes] = Field(default_factory=dict)
    bytes: dict[int, Outcomes] = Field(default_factory=dict)
    received: int = 0
    hits: int = 0
    joined: int = 0
    stale: int = 0
    refused: int = 0
    origin_requests: int = 0
    purges: int = 0
    moves: int = 0
    moved_to: dict[str, int] = Field(default_factory=dict)
    capacity: float = 0.0
    unit: Literal["bytes", "contents"] = "contents"
    copies: int = 0
    occupancy: int = 0
    peak_occupancy: int = 0
    mean_occupancy: float = 0.0
    seconds_holding: dict[int, float] = Field(default_factory=dict)
    price: float = 0.0
    timers: dict[str, float] = Field(default_factory=dict)
    connections: int = 0
    fetches: int = 0
    tasks: int = 0
    buffered: int = 0
    origins_down: dict[str, str] = Field(default_factory=dict)
    neighbours: dict[str, bool] = Field(default_factory=dict)
    broker_connected: bool = False
    unstored: list[Unstored] = Field(default_factory=list)
    reloads: int = 0
    worker: int | None = None
    pid: int | None = None
    workers_replaced: int = 0
    disk: DiskStatus | None = None
    log: list[str] = Field(default_factory=list)

    @property
    def moved_bytes(self) -> int:
        return sum(self.moved_to.values())
