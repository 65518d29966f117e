"""What a scenario says of the links between its caches: their delays and prices."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field

from ttlnet.errors import quoted
from ttlnet.scenario.values import FAIL_FAST, CacheName, Delay, Number, Section


class Link(Section):
    """One link, in both directions. What it leaves out is the default of `links`."""

    ends: Annotated[list[CacheName], Field(min_length=2, max_length=2), FAIL_FAST]
    delay: Delay | None = None
    price: Number | None = None


class Links(Section):
    """Delays are one way. `price` is what a hand-off must earn in online mode."""

    delay: Delay | None = None
    origin_delay: Delay | None = None
    user_delay: Delay | None = None
    price: Number | None = None
    between: Annotated[list[Link], FAIL_FAST] = Field(default_factory=list)

    @cached_property
    def _by_ends(self) -> dict[frozenset[str], Link]:
        return {frozenset(link.ends): link for link in self.between}

    @cached_property
    def has_delays(self) -> bool:
        stated = [self.delay, self.origin_delay, self.user_delay, *(x.delay for x in self.between)]
        return any(delay is not None for delay in stated)

    def replaced(self, **changes: Any) -> Self:
        """`model_copy` would keep what was cached."""
        return self.model_construct(**{k: getattr(self, k) for k in Links.model_fields} | changes)

    def respelt(self, spell: Callable[[str], str]) -> Self:
        between = [x.model_copy(update={"ends": list(map(spell, x.ends))}) for x in self.between]
        return self.replaced(between=between)

    def price_between(self, a: str, b: str) -> float | None:
        link = self._by_ends.get(frozenset((a, b)))
        return self.price if link is None or link.price is None else link.price

    def delays(self, path: Sequence[str]) -> list[float]:
        """Seconds from the user to the edge, on to each cache, and to the origin."""
        found = [self.user_delay or 0.0]
        for a, b in pairwise(path):
            link = self._by_ends.get(frozenset((a, b)))
            if (delay := self.delay if link is None or link.delay is None else link.delay) is None:
                raise ValueError(
                    f"links: no delay from {quoted(a)} to {quoted(b)}; add a default, `links.delay`"
                )
            found.append(delay)
        if (last := self.delay if self.origin_delay is None else self.origin_delay) is None:
            raise ValueError("links: no delay to the origin; add `origin_delay`")
        return [*found, last]

    def check(self, paths: Sequence[Sequence[str]]) -> None:
        """Raises ValueError for a link that no path has, or a path that lacks a delay."""
        used = {frozenset(e) for path in paths for e in pairwise(path)} if self.between else set()
        for index, link in enumerate(self.between):
            place, ends = f"links.between[{index}]", " and ".join(map(quoted, link.ends))
            if frozenset(link.ends) not in used:
                raise ValueError(f"{place}: no path has a link between {ends}")
            if self._by_ends[frozenset(link.ends)] is not link:
                raise ValueError(f"{place}: the link between {ends} is given twice")
        if self.has_delays:
            for path in paths:
                self.delays(path)
