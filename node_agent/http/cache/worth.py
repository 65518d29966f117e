"""What a hit on a copy saves, and for how long."""

import time
from math import inf
from typing import NamedTuple

from node_agent.http.cache.copy import Copy
from node_agent.http.cache.routes import LocalRoute
from node_agent.http.config import AgentConfig

# The share of a hit that a stale copy saves. A 304 spares the body, and some of the origin's work.
_BY_A_VALIDATOR = {"requests": 0.05, "time": 0.25, "bytes": 0.95}
_BY_STALE_IF_ERROR = 0.05
# So that a quick origin's noise does not rank its contents.
_LEAST_SECONDS = 0.002


class Valuation(NamedTuple):
    """As `Learner.store` takes them."""

    worth: float | None
    lifetime: float
    stale_share: float


class Worth:
    """To save bytes, the learner itself weighs each worth by the copy's size."""

    def __init__(self, config: AgentConfig) -> None:
        self._by_time = config.saves_time
        saved = "time" if self._by_time else "bytes" if config.utility.per == "byte" else "requests"
        self._by_a_validator = _BY_A_VALIDATOR[saved]

    def of(self, copy: Copy) -> Valuation:
        worth, freshness = self.on(copy.route, copy.provenance.seconds), copy.freshness
        if copy.is_slice:
            # It is good for as long as its version is, however often that is validated.
            return Valuation(worth, inf, 0.0)
        share = _BY_STALE_IF_ERROR if freshness.if_error else 0.0
        share = self._by_a_validator if freshness.has_validator else share
        return Valuation(worth, freshness.shared_for - (time.time() - copy.generated_at), share)

    def on(self, route: LocalRoute, seconds: float | None = None) -> float | None:
        """For a content that takes the origin `seconds`. None where only that would tell."""
        if not self._by_time:
            return route.worth
        return None if seconds is None else route.worth * (seconds + _LEAST_SECONDS)
