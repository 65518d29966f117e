"""Pools of equal caches. In a path, a pool stands for the member that owns the content."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ttlnet.errors import quoted
from ttlnet.scenario.names import first_repeat
from ttlnet.scenario.values import FAIL_FAST, CacheName, Number, Section

HOP_COST = 0.1


class Pool(Section):
    """`hop_cost` is what a hop from one member to another costs, as a share of a miss's cost."""

    members: Annotated[list[CacheName], FAIL_FAST] = Field(min_length=1)
    hop_cost: Annotated[Number, Field(le=1)] = HOP_COST

    @model_validator(mode="before")
    @classmethod
    def _may_be_only_its_members(cls, data: Any) -> Any:
        if not isinstance(data, list | dict | cls):
            raise ValueError("expected a list of caches, or a mapping with `members`")
        return {"members": data} if isinstance(data, list) else data

    @field_validator("members")
    @classmethod
    def _has_each_once(cls, members: list[str]) -> list[str]:
        if (cache := first_repeat(members)) is not None:
            raise ValueError(f"cache {quoted(cache)} is listed twice")
        return members

    def respelt(self, spell: Callable[[str], str]) -> Self:
        members = self._has_each_once(list(map(spell, self.members)))
        return self.model_copy(update={"members": members})


def through(path: Sequence[str], owners: Mapping[str, str]) -> list[str]:
    """A content's caches, given its owner in each pool. A cache is not visited a second time."""
    return list(dict.fromkeys(owners.get(step, step) for step in path))


def choices(path: Sequence[str], pools: Mapping[str, Pool]) -> Iterator[dict[str, str]]:
    """Each way to choose an owner in every pool of a path. The last pool's changes fastest."""
    named = [step for step in path if step in pools]
    for owners in product(*(pools[pool].members for pool in named)):
        yield dict(zip(named, owners, strict=True))


def ways(path: Sequence[str], pools: Mapping[str, Pool]) -> Iterator[list[str]]:
    """The paths of caches that a path can come to."""
    return (through(path, owners) for owners in choices(path, pools))


def count_ways(path: Sequence[str], pools: Mapping[str, Pool]) -> int:
    return math.prod(len(pools[step].members) for step in path if step in pools)
