"""Each experiment gives the rows of one CSV file."""

from collections.abc import AsyncIterator
from typing import Any, get_args

from orchestrator.api import simulate_async, solve_async
from orchestrator.results.measurement import Measured
from orchestrator.results.result import Result
from orchestrator.workload.network import from_rates
from ttlnet.pricing.method import MethodName
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.loading import load_scenario

Row = dict[str, Any]
Rows = AsyncIterator[Row]
REQUESTS, WARMUP = 2_200_000, 200_000
ALPHAS = (0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0)
DISCOUNTS = (0.1, 0.3, 0.5, 0.7, 0.9)
# Enough for the methods of the paper to converge on the line.
MOST_ROUNDS = 6_000


def variant(
    name: str, alpha: float | None = None, capacity: float | None = None, **keys: Any
) -> Scenario:
    """A built-in with another α, another size for every cache, or other top-level keys."""
    data = load_scenario(name).model_dump() | keys
    if capacity is not None:
        data["caches"] = dict.fromkeys(data["caches"], capacity)
    if alpha is not None:
        for demand in data["demands"]:
            if demand["zipf"]:
                demand["zipf"]["alpha"] = alpha
            else:
                # In the two graphs, each requester asks for c0, c1, ... c99 at a total rate of 1.
                weight = {f"c{rank}": (rank + 1.0) ** -alpha for rank in range(100)}
                demand["rates"] = {c: weight[c] / sum(weight.values()) for c in demand["rates"]}
    return Scenario.model_validate(data)


async def _simulated(scenario: Scenario, **options: Any) -> tuple[Result, Measured]:
    result = await simulate_async(scenario, requests=REQUESTS, warmup=WARMUP, **options)
    assert result.measured
    return result, result.measured


async def hit_probabilities(name: str, demand: int) -> Rows:
    scenario = variant(name)
    result, measured = await _simulated(scenario)
    network = from_rates(scenario, name)
    planned = {(r.content, r.cache): r.hit_probability for r in result.plan if r.demand == demand}
    for hops, cache in enumerate(scenario.demands[demand].path):
        for rank, content in enumerate(network.flows[demand].content):
            yield {
                "cache": cache,
                "rank": rank + 1,
                "planned": planned.get((network.catalogue[content], cache), 0.0),
                "measured": float(measured.hit_probability[demand][hops, rank]),
            }


async def occupancy() -> Rows:
    # The paper's own tree all but never varies, so a busier one shows the spread that it describes.
    for rate in (1, 1000):
        scenario = variant("tree-distinct")
        demands = [demand.model_copy(update={"rate": rate}) for demand in scenario.demands]
        _, measured = await _simulated(scenario.model_copy(update={"demands": demands}))
        for cache in scenario.demands[3].path:
            for held in range(26):
                share = measured.occupancy[cache].get(held, 0.0)
                yield {"rate": rate, "cache": cache, "contents": held, "share_of_time": share}


async def convergence(name: str) -> Rows:
    ceiling = (await solve_async(name)).ceiling
    for method in get_args(MethodName):
        result = await solve_async(name, method=method, max_rounds=MOST_ROUNDS)
        for row in result.convergence:
            yield {
                "method": method,
                "converged": result.converged,
                "round": row.round,
                "utility": row.utility,
                "shortfall": 1 - row.utility / ceiling,
                "residual": row.residual,
            }


async def _policies(scenario: Scenario) -> Rows:
    # Restarts would take most of the time, and could only widen MCDP's lead.
    result, measured = await _simulated(scenario, restarts=0)
    utilities = {"UB": result.ub or 0.0, "MCDP": measured.utility}
    for title, policy, placement in [
        ("K-LRU", "k-lru", "lce"),
        ("K-LRU(B)", "k-lru-big", "lce"),
        ("LRU, copy down", "lru", "lcd"),
    ]:
        utilities[title] = (await _simulated(scenario, policy=policy, placement=placement))[
            1
        ].utility
    for title, utility in utilities.items():
        yield {"policy": title, "utility": utility, "relative_to_mcdp": utility / measured.utility}


async def line_policies() -> Rows:
    for alpha in ALPHAS:
        async for row in _policies(variant("line", alpha)):
            yield {"alpha": alpha} | row


async def tree_policies() -> Rows:
    for discount in DISCOUNTS:
        async for row in _policies(variant("tree-common", discount=discount)):
            yield {"discount": discount} | row


async def _against_bound(scenario: Scenario) -> Row:
    result = await solve_async(scenario, restarts=0)
    bound = result.ub or 0.0
    gap = 100 * (1 - result.utility / bound)
    return {"mcdp": result.utility, "ceiling": result.ceiling, "ub": bound, "gap_percent": gap}


async def line_bound() -> Rows:
    for discount in DISCOUNTS:
        for alpha in ALPHAS:
            scenario = variant("line", alpha, discount=discount)
            yield {"discount": discount, "alpha": alpha} | await _against_bound(scenario)


async def cache_size() -> Rows:
    for capacity in (1, 2, 3, 5, 10, 15, 20, 25, 30, 40, 50, 75, 100):
        yield {"eta": capacity / 100} | await _against_bound(
            variant("tree-common", capacity=capacity)
        )


async def graphs() -> Rows:
    for name in ("grid", "lollipop"):
        for alpha in (0.8, 1.2):
            yield {"topology": name, "alpha": alpha} | await _against_bound(variant(name, alpha))


async def costs() -> Rows:
    for alpha in ALPHAS:
        for objective in ("utility", "cost"):
            result, measured = await _simulated(variant("line", alpha, objective=objective))
            for kind in ("search", "fetch", "transfer", "total"):
                yield {
                    "objective": objective,
                    "alpha": alpha,
                    "cost": kind,
                    "predicted": getattr(result.cost, kind),
                    "measured": getattr(measured.cost, kind),
                }
