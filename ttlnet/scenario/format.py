"""The scenario format: caches, demands and the objective."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from ttlnet.arrays import FloatArray, IntArray
from ttlnet.errors import quoted, suggestion
from ttlnet.scenario.http import Http
from ttlnet.scenario.links import Links
from ttlnet.scenario.names import first_repeat, spelling_among
from ttlnet.scenario.pools import Pool, count_ways, ways
from ttlnet.scenario.sizes import Lifetime, SizeLaw
from ttlnet.scenario.units import check_one_kind
from ttlnet.scenario.values import (
    FAIL_FAST,
    CacheName,
    Capacities,
    Number,
    Rate,
    Rates,
    Section,
    Sizes,
    Whole,
    in_parts,
    whole_if_digits,
)

Policy = Literal["mcdp", "mcd"]

MAX_SLOTS = 50_000_000
MAX_DEMANDS = 1_000_000
# Caches on paths, over all demands.
MAX_HOPS = 10_000_000


class Zipf(Section):
    """Rank k, from 0, is content `first + (k + shift) mod contents`, in proportion to (k+1)^-α.

    With `shuffle`, that seed deals the same contents to the ranks at random.
    """

    contents: Annotated[Whole, Field(ge=1, le=MAX_SLOTS)]
    alpha: Number
    first: Annotated[Whole, Field(ge=0)] = 0
    shift: Annotated[Whole, Field(ge=0)] = 0
    shuffle: Annotated[Whole, Field(ge=0)] | None = None

    def popularity(self) -> tuple[list[str], FloatArray]:
        """The contents by rank, and their shares of the requests."""
        return [str(self.first + offset) for offset in self.offsets().tolist()], self.shares()

    def offsets(self) -> IntArray:
        """Each rank's content, less `first`."""
        order = np.arange(self.contents)
        if self.shuffle is not None:
            np.random.default_rng(self.shuffle).shuffle(order)
        order += self.shift % self.contents
        order %= self.contents
        return order

    def shares(self) -> FloatArray:
        """Each rank's share of the requests."""
        weight: FloatArray = np.arange(1.0, self.contents + 1) ** -self.alpha
        weight /= weight.sum()
        return weight


class Demand(Section):
    """A path of caches or pools, edge first, and its requests a second, unless a trace has them."""

    path: Annotated[list[CacheName], FAIL_FAST] = Field(min_length=1)
    rate: Rate = 1.0
    zipf: Zipf | None = None
    rates: Rates | None = None

    @field_validator("path")
    @classmethod
    def _has_no_loop(cls, path: list[str]) -> list[str]:
        if (cache := first_repeat(path)) is not None:
            raise ValueError(f"a loop: the path visits cache {quoted(cache)} twice")
        return path

    @model_validator(mode="after")
    def _has_one_source_of_rates(self) -> Self:
        if self.rates is not None and self.zipf is not None:
            raise ValueError("give either `zipf` or `rates`, not both")
        if self.rates is not None and self.rate != 1:
            raise ValueError("`rate` goes with `zipf`; `rates` are already requests a second")
        return self

    @property
    def contents(self) -> int:
        return self.zipf.contents if self.zipf else len(self.rates or ())

    def respelt(self, spell: Callable[[str], str]) -> Self:
        return self.model_copy(update={"path": self._has_no_loop(list(map(spell, self.path)))})


class Event(Section):
    """After `at` requests, one of: stop or start a cache, resize some, or change a demand."""

    at: Annotated[Whole, Field(ge=0)]
    stop: CacheName | None = None
    start: CacheName | None = None
    resize: Annotated[Capacities, Field(min_length=1)] | None = None
    demand: Annotated[Whole, Field(ge=0)] | None = None
    rate: Rate | None = None
    zipf: Zipf | None = None
    rates: Rates | None = None

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if sum(x is not None for x in (self.stop, self.start, self.resize, self.demand)) != 1:
            raise ValueError("give exactly one of `stop`, `start`, `resize` and `demand`")
        if (self.demand is None) != all(x is None for x in (self.rate, self.zipf, self.rates)):
            raise ValueError("`demand` goes with a new `rate`, `zipf` or `rates`")
        if self.rates is not None and (self.zipf or self.rate is not None):
            raise ValueError("`rates` goes with neither `zipf` nor `rate`")
        return self

    def respelt(self, spell: Callable[[str], str]) -> Self:
        stop, start = (cache and spell(cache) for cache in (self.stop, self.start))
        resize = self.resize and {spell(cache): size for cache, size in self.resize.items()}
        return self.model_copy(update={"stop": stop, "start": start, "resize": resize})


class Utility(Section):
    """w·log(1 + x), or the β-fair w·x^(1−β)/(1−β), of a slot's hits a second.

    With `per: byte`, a flow's utility, or its cost, is multiplied by its content's size.
    """

    kind: Literal["log1p", "beta_fair"] = "log1p"
    beta: Annotated[Number, Field(le=10)] | None = None
    weight: Literal["rate", "one"] = "rate"
    per: Literal["request", "byte"] = "request"

    @model_validator(mode="after")
    def _beta_matches_kind(self) -> Self:
        if self.kind == "beta_fair" and self.beta is None:
            raise ValueError("kind beta_fair needs `beta`")
        if self.kind == "log1p" and self.beta is not None:
            raise ValueError("`beta` goes with kind beta_fair")
        return self


class Cost(Section):
    """weight · x^power, of a flow's mean links or moves for each request."""

    weight: Annotated[Number, Field(le=1e15)] = 1.0
    power: Annotated[Number, Field(ge=1, le=10)] = 1.0


class Costs(Section):
    """The defaults are the paper's."""

    search: Cost = Cost(weight=0.1)
    fetch: Cost = Cost()
    transfer: Cost = Cost()


class Scenario(Section):
    """A network of caches and the demands on it."""

    format: Annotated[Literal[1], BeforeValidator(whole_if_digits)] = 1
    name: str | None = None
    caches: Capacities = Field(min_length=1)
    pools: Annotated[
        dict[CacheName, Pool], WrapValidator(in_parts), BeforeValidator(lambda x: x or {})
    ] = Field(default_factory=dict)
    demands: Annotated[list[Demand], FAIL_FAST] = Field(min_length=1, max_length=MAX_DEMANDS)
    discount: Annotated[Number, Field(le=1)] = 0.1
    policy: Policy = "mcdp"
    objective: Literal["utility", "cost"] = "utility"
    utility: Utility = Utility()
    costs: Costs = Costs()
    events: Annotated[list[Event], FAIL_FAST, BeforeValidator(lambda x: x or [])] = Field(
        default_factory=list
    )
    sizes: Sizes = Field(default_factory=dict)
    size_law: SizeLaw | None = None
    lifetimes: Annotated[list[Lifetime], FAIL_FAST, BeforeValidator(lambda x: x or [])] = Field(
        default_factory=list, max_length=100
    )
    links: Links = Links()
    http: Http = Http()
    _notes: list[str] = PrivateAttr(default_factory=list)
    _graph_file: str | None = PrivateAttr(None)
    _positions: dict[str, tuple[float, float]] = PrivateAttr(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """How its topology, if it came from one, was read."""
        return self._notes

    @property
    def graph_file(self) -> str | None:
        """The topology's file, as the scenario names it."""
        return self._graph_file

    @property
    def positions(self) -> dict[str, tuple[float, float]]:
        """The x and y, or longitude and latitude, of each cache that its map gives a place."""
        return self._positions

    def paths(self) -> list[list[str]]:
        """Every path of caches that a request can take: a pool gives one for each member."""
        if not self.pools:
            return [demand.path for demand in self.demands]
        return [way for demand in self.demands for way in ways(demand.path, self.pools)]

    @field_validator("pools", "demands", "events", "links")
    @classmethod
    def _spells_caches_as_declared(cls, value: Any, info: ValidationInfo) -> Any:
        names = [*info.data.get("caches", ()), *info.data.get("pools", ())]
        if all(map(str.isascii, names)):
            return value
        spell = spelling_among(names)
        if isinstance(value, list):
            return [each.respelt(spell) for each in value]
        if isinstance(value, dict):
            return {spell(name): pool.respelt(spell) for name, pool in value.items()}
        return value.respelt(spell)

    @model_validator(mode="after")
    def _names_known_caches(self) -> Self:
        if both := [name for name in self.pools if name in self.caches]:
            raise ValueError(f"pools[{quoted(both[0])}]: a cache has that name too")
        steps = self.caches.keys() | self.pools.keys()
        for index, demand in enumerate(self.demands):
            if unknown := [step for step in demand.path if step not in steps]:
                hint = suggestion(unknown[0], [*self.caches, *self.pools])
                kind = "cache or pool" if self.pools else "cache"
                raise ValueError(f"demands[{index}].path: no {kind} {quoted(unknown[0])}{hint}")
        named = [
            (f"pools[{quoted(name)}]", cache)
            for name, pool in self.pools.items()
            for cache in pool.members
        ]
        named += [
            (f"links.between[{index}]", end)
            for index, link in enumerate(self.links.between)
            for end in link.ends
            if end in self.pools
        ]
        for index, event in enumerate(self.events):
            named += [
                (f"events[{index}]", c)
                for c in (event.stop, event.start, *(event.resize or ()))
                if c
            ]
        for place, cache in named:
            if cache in self.pools:
                raise ValueError(f"{place}: {quoted(cache)} is a pool; name its members instead")
            if cache not in self.caches:
                raise ValueError(
                    f"{place}: no cache {quoted(cache)}{suggestion(cache, self.caches)}"
                )
        return self

    def capacities(self) -> list[tuple[str, float]]:
        """Every capacity but 0 that it states, events' too, each with its place in the file."""
        stated = [("caches", self.caches)]
        stated += [(f"events[{i}].resize", e.resize) for i, e in enumerate(self.events) if e.resize]
        return [(f"{key}[{quoted(c)}]", x) for key, own in stated for c, x in own.items() if x]

    @model_validator(mode="after")
    def _has_one_kind_of_capacity(self) -> Self:
        check_one_kind(self.capacities())
        return self

    @model_validator(mode="after")
    def _pools_make_few_enough_paths(self) -> Self:
        counts = (count_ways(demand.path, self.pools) for demand in self.demands)
        if self.pools and sum(counts) > MAX_DEMANDS:
            raise ValueError(f"pools: their members make more than {MAX_DEMANDS:,} paths")
        return self

    @model_validator(mode="after")
    def _links_lie_on_paths(self) -> Self:
        self.links.check(self.paths())
        return self

    @model_validator(mode="after")
    def _has_something_to_minimise(self) -> Self:
        if self.objective == "cost" and not any(cost.weight for _, cost in self.costs):
            raise ValueError("costs: every weight is 0, so there is nothing to minimise")
        return self

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        slots = sum(len(demand.path) * demand.contents for demand in self.demands)
        if slots > MAX_SLOTS:
            raise ValueError(f"demands: {slots:,} slots (contents × caches); at most {MAX_SLOTS:,}")
        # A run holds every stage at once, and each change of demand has its own catalogue.
        changes = [event for event in self.events if event.demand is not None]
        laws = [demand.zipf for demand in self.demands] + [event.zipf for event in changes]
        contents = sum(count for _, count in {(law.first, law.contents) for law in laws if law})
        if (held := contents * (len(changes) + 1)) > MAX_SLOTS:
            raise ValueError(
                f"events: contents × (changes of demand + 1) is {held:,}; at most {MAX_SLOTS:,}"
            )
        return self
