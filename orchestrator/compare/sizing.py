"""`ttlnet size`: splits a budget among the caches by their ν. See docs/how-to/size.md."""

from typing import Any, NamedTuple

import numpy as np

from orchestrator.api import simulate_async
from orchestrator.compare.grid import Metrics, metrics_of
from orchestrator.compare.split import Goal, marginal_gains, whole_parts
from orchestrator.control import inputs
from orchestrator.control.inputs import Progress
from orchestrator.results.report.sizing import GoalMetric
from orchestrator.workload.network import Network
from orchestrator.workload.pools import shared_out
from orchestrator.workload.sizes import settle_capacities
from ttlnet.arrays import FloatArray
from ttlnet.errors import InputError, quoted
from ttlnet.scenario.format import Scenario, Utility
from ttlnet.scenario.loading import load_scenario
from ttlnet.scenario.units import MAX_BYTES, Bytes, parse_amount

# Each goal's metric, and whether more of it is better.
GOALS: dict[Goal, tuple[GoalMetric, int]] = {
    "hits": ("hit_ratio", 1),
    "bytes": ("byte_hit_ratio", 1),
    "hops": ("mean_hops", -1),
    "latency": ("mean_latency", -1),
}
# The multiples of the budget that are simulated.
SCALES = (0.25, 0.5, 1.0, 2.0, 4.0)
# A round multiplies a share by a power of the cache's gain over the mean gain, within these limits.
_MOST_POWER, _MOST_STEP = 8.0, 2.0
# A share under this part of an even one is also tried at 0, which the steps never reach.
_SLIGHT = 0.5


class Trial(NamedTuple):
    """One simulation. `shares` are of the budget. `gains` are what more room would bring."""

    shares: FloatArray
    scenario: Scenario
    metrics: Metrics
    prices: dict[str, float]
    gains: dict[str, float]


class Sizing:
    """`options` go to `simulate`. With `grow`, the budget comes on top of the capacities."""

    def __init__(
        self,
        source: str,
        budget: str,
        goal: Goal | None,
        grow: bool,
        progress: Progress,
        options: dict[str, Any],
    ) -> None:
        stated = load_scenario(source)
        self.goal = goal or _usual_goal(stated)
        if self.goal == "latency" and not stated.links.has_delays:
            raise InputError(f"--goal latency: {source} has no delays; add `links.delay`")
        if any(event.demand is None for event in stated.events):
            raise InputError(f"{source}: events: `size` takes only changes of demand")
        self.network = _network(stated, source, _amount(budget), progress, options)
        if self.goal == "bytes" and self.network.sizes is None:
            raise InputError("--goal bytes: contents have no sizes; see --size-column")
        self.budget = int(next(iter(self.network.scenario.caches.values())))
        if self.budget < 1:
            raise InputError(f"--budget: {quoted(budget)} of this catalogue holds nothing")
        used = {cache for demand in self.network.flows for cache in self.network.path(demand)}
        # A member that owns none of these contents would own its share of any others.
        for demand in stated.demands:
            for pool in filter(None, map(stated.pools.get, demand.path)):
                if used.intersection(pool.members):
                    used.update(pool.members)
        reached = [cache for cache in stated.caches if cache in used]
        self.caches = [cache for cache in reached if stated.caches[cache]] or reached
        self._base = self._present(stated, source) if grow else dict.fromkeys(stated.caches, 0)
        # ν is in hits, or their bytes, under a linear utility; and on a trace under the default.
        utility = Utility() if options["trace"] else Utility(kind="beta_fair", beta=0, weight="one")
        utility = utility.model_copy(update={"per": "byte" if self.goal == "bytes" else "request"})
        self._scenario = stated.model_copy(update={"objective": "utility", "utility": utility})
        self._progress, self._options, self.runs = progress, options, 0
        self.notes: list[str] = []

    def _present(self, stated: Scenario, source: str) -> dict[str, int]:
        network = self.network
        settled, in_bytes = settle_capacities(stated, source, len(network.catalogue), network.sizes)
        if stated.capacities() and in_bytes != network.in_bytes:
            kind = "are bytes, so give it a unit" if in_bytes else "count contents, so it must too"
            raise InputError(f"--budget: with --grow it adds to the capacities, which {kind}")
        return {cache: int(amount) for cache, amount in settled.caches.items()}

    def amount(self, scale: float) -> float:
        total = max(round(self.budget * scale), 1)
        return Bytes(total) if self.network.in_bytes else total

    def score(self, trial: Trial) -> float:
        metric, sign = GOALS[self.goal]
        return sign * trial.metrics[metric]

    async def trial(self, shares: FloatArray, scale: float = 1, policy: str | None = None) -> Trial:
        """In online mode, unless a policy is named."""
        self.runs += 1
        self._progress("sizing", f"simulation {self.runs}")
        parts = dict(zip(self.caches, whole_parts(int(self.amount(scale)), shares), strict=True))
        kind = Bytes if self.network.in_bytes else float
        totals = {cache: base + parts.get(cache, 0) for cache, base in self._base.items()}
        caches = {cache: kind(total) if total else 0.0 for cache, total in totals.items()}
        scenario = self._scenario.model_copy(update={"caches": caches})
        result = await simulate_async(scenario, policy=policy, online=not policy, **self._options)
        self.notes = result.all_notes()
        prices = {cache: own.price for cache, own in result.caches.items() if own.capacity}
        gains = {} if policy else marginal_gains(self.network.resized(caches), self.goal, prices)
        return Trial(shares, scenario, metrics_of(result), prices, gains)

    async def search(self, rounds: int) -> list[Trial]:
        """From an even split, move room toward the caches where it gains most."""
        trials = [await self.trial(np.full(len(self.caches), 1 / len(self.caches)))]
        power, last = np.ones(len(self.caches)), np.zeros(len(self.caches))
        for _ in range(rounds if len(self.caches) > 1 else 0):
            shares = trials[-1].shares
            gains = np.array([trials[-1].gains.get(cache, 0) for cache in self.caches])
            if not (mean := shares @ gains) > 0:
                break
            # A cache takes longer steps while it keeps its direction, and shorter after a turn.
            direction = np.sign(gains - mean)
            power, last = np.minimum(power * 2 ** (direction * last), _MOST_POWER), direction
            shares = shares * np.clip((gains / mean) ** power, 1 / _MOST_STEP, _MOST_STEP)
            trials.append(await self.trial(shares / shares.sum()))
        shares = max(trials, key=self.score).shares
        if (slight := shares < _SLIGHT / len(shares)).any():
            trials.append(await self.trial(shares * ~slight / shares[~slight].sum()))
        return trials


def _usual_goal(scenario: Scenario) -> Goal:
    if scenario.utility.per == "byte":
        return "bytes"
    return "latency" if scenario.links.has_delays else "hits"


def _amount(budget: str) -> float:
    try:
        with_unit = parse_amount(budget)
    except ValueError as error:
        raise InputError(f"--budget: {error}") from None
    amount = with_unit or (float(budget) if budget.isdecimal() else 0)
    if not 0 < amount <= MAX_BYTES:
        raise InputError(
            "--budget: expected bytes as in 10GB, a share of the catalogue as in 5%, "
            f"or a number of contents, above 0; got {quoted(budget)}"
        )
    return amount


def _network(
    stated: Scenario, source: str, budget: float, progress: Progress, options: dict[str, Any]
) -> Network:
    """With the whole budget in every cache, which turns a share into an amount."""
    scenario = stated.model_copy(update={"caches": dict.fromkeys(stated.caches, budget)})
    try:
        return shared_out(
            inputs.requests_for(scenario, source, progress=progress, **options).network
        )
    except InputError as error:
        _, found, cause = str(error).partition(": is in bytes, ")
        if not found:
            raise
        raise InputError(f"--budget{found}{cause}") from None
