"""Reads a folder of results back."""

import csv
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, Field, FiniteFloat, PositiveInt, ValidationError

from ttlnet.errors import InputError
from ttlnet.mqtt.status import UnstoredPath
from ttlnet.textfile import read_lines, read_text

M = TypeVar("M", bound=BaseModel)
# Below this hit probability, a timer only lets copies pass through.
_KEPT = 0.01


class StoredBytes(BaseModel):
    requested: int
    hits: dict[str, int]
    misses: int
    moved: int
    hit_ratio: float | None


class StoredLink(BaseModel):
    inner: str
    outer: str | None
    responses: int
    hand_offs: int


class StoredLatency(BaseModel):
    mean: float
    p95: float


class StoredInterval(BaseModel):
    at: int
    hit_ratio: float
    edge_hit_ratio: float


class StoredCounts(BaseModel):
    requests: PositiveInt
    hits: dict[str, int]
    misses: int
    unserved: int = 0
    mean_occupancy: dict[str, float]
    occupancy: dict[str, dict[int, float]]
    mean_hops: float
    utility: float | None
    peak_occupancy: dict[str, float] = {}
    links: list[StoredLink] = []
    bytes: StoredBytes | None = None
    latency: StoredLatency | None = None
    edge_hits: int | None = None


class StoredCache(BaseModel):
    capacity: float
    price: float | None
    occupancy: float | None
    hit_ratio: float | None


class StoredEpoch(BaseModel):
    at: int
    causes: list[str]
    utility: float | None
    measured: StoredCounts | None


class StoredWorkload(BaseModel):
    trace: str | None
    warmup: int
    notes: list[str]
    seen_by_plan: bool


class StoredPools(BaseModel):
    members: dict[str, list[str]]
    hop_cost: dict[str, float]


class StoredResult(BaseModel):
    """The parts of result.json that a report shows."""

    format: Literal[1]
    scenario: str = "scenario"
    notes: list[str]
    policy: str
    placement: str | None = None
    objective: str
    online: bool
    interrupted: str | None = None
    converged: bool
    optimal: bool
    rounds: int
    utility: float | None
    ceiling: float | None
    gap: float | None
    caches: dict[str, StoredCache] = Field(min_length=1)
    paths: list[Annotated[list[str], Field(min_length=1)]]
    pools: StoredPools | None = None
    epochs: list[StoredEpoch]
    measured: StoredCounts | None = None
    workload: StoredWorkload | None = None
    unit: Literal["contents", "bytes"] = "contents"
    hard_limit: bool = False
    over_time: list[StoredInterval] = []
    unstored: list[UnstoredPath] = []
    positions: dict[str, tuple[FiniteFloat, FiniteFloat]] = {}


class Stored(NamedTuple):
    """`presence[content][cache]` is the planned chance that it is stored there.

    `timers` are each cache's, in seconds, for the contents that it really keeps.
    """

    result: StoredResult
    presence: dict[str, dict[str, float]]
    timers: dict[str, list[float]]
    rounds: list[tuple[int, float, float]]


def read_json(model: type[M], file: Path) -> M:
    try:
        return model.model_validate_json(read_text(file))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(": ".join(filter(None, (str(file), place, first["msg"])))) from None


def read_folder(folder: Path) -> Stored:
    file = folder / "result.json"
    result = read_json(StoredResult, file)
    named = {cache for path in result.paths for cache in path}
    counts = result.measured
    by_cache = (
        [set(counts.hits), set(counts.mean_occupancy), set(counts.occupancy)] if counts else []
    )
    if not named <= set(result.caches) or any(each != set(result.caches) for each in by_cache):
        raise InputError(f"{file}: its fields do not name the same caches")
    presence: dict[str, dict[str, float]] = {}
    timers: dict[str, list[float]] = {}
    for content, cache, chance, timer in read_columns(
        folder / "plan.csv", ["content", "cache"], ["hit_probability", "timer"]
    ):
        own, cache = presence.setdefault(str(content), {}), str(cache)
        own[cache] = 1 - (1 - own.get(cache, 0)) * (1 - float(chance))
        if float(chance) >= _KEPT and 0 < float(timer) < math.inf:
            timers.setdefault(cache, []).append(float(timer))
    rows = read_columns(folder / "convergence.csv", [], ["round", "utility", "ceiling"])
    return Stored(result, presence, timers, [(int(n), float(u), float(c)) for n, u, c in rows])


def read_header(file: Path) -> list[str]:
    try:
        return next(csv.reader(read_lines(file)), [])
    except csv.Error as error:
        raise InputError(f"{file}: line 1: {error}") from None


def read_columns(
    file: Path, names: list[str], numbers: list[str], optional: Collection[str] = ()
) -> Iterator[list[Any]]:
    """Each row's cells under `names` as text, then `numbers`. An empty `optional` one is NaN."""
    reader = csv.DictReader(read_lines(file))
    try:
        for row in reader:
            yield [
                *(row[key].removeprefix("'") for key in names),
                *(
                    math.nan if row[key] == "" and key in optional else float(row[key])
                    for key in numbers
                ),
            ]
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError, csv.Error):
        wanted = ", ".join(names + numbers)
        raise InputError(
            f"{file}: line {reader.line_num}: expected {wanted}, as ttlnet wrote them"
        ) from None
