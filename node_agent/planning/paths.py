"""Steps 2 and 3 of a round: a path's slots report to its edge, and the edge's prices come back."""

from typing import NamedTuple

import numpy as np

from node_agent.planning.slots import Slots, concatenated
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray
from ttlnet.model.costs import priced_forms
from ttlnet.mqtt.messages import LevelPrices, PathLevels, PathSums, Prices, Visit
from ttlnet.pricing.constraints import Constraint, made_feasible, one_copy, ordered_levels
from ttlnet.pricing.edge import EdgeState

Edges = dict[int, EdgeState]


class SlotUpdate(NamedTuple):
    """Each slot's new h, how far it would yield to a unit of price, and how far it just moved."""

    hit_probability: FloatArray
    compliance: FloatArray
    moved: FloatArray


class PathResult(NamedTuple):
    """Each slot's price and κ, and its h made feasible for the relaxed and the true occupancy.

    `edges`, and the costs of the two plans, are for the demands whose edge this cache is.
    """

    price: FloatArray
    stiffness: FloatArray
    relaxed_plan: FloatArray
    plan: FloatArray
    excess: float
    edges: Edges
    relaxed_cost: float = 0.0
    cost: float = 0.0


def by_sums(slots: Slots, sweeps: Sweeps, update: SlotUpdate, old: Edges) -> Task[PathResult]:
    """For MCDP and a utility, one price for a flow is enough, and so are partial sums."""
    asked, compliance, moved = update
    edges: Edges = {}

    def add(visit: Visit, outer: PathSums | None) -> PathSums:
        own = slots.of(visit)
        if outer is None:
            return PathSums(total=asked[own], compliance=compliance[own], moved=moved[own])
        return PathSums(
            total=asked[own] + outer.total,
            compliance=compliance[own] + outer.compliance,
            moved=moved[own] + outer.moved,
        )

    def price(visit: Visit, inner: Prices | None) -> Prices:
        if inner:
            return inner
        path = sums[visit.demand]
        edge = old.get(visit.demand) or EdgeState.cold(one_copy(1), slots.traffic[slots.of(visit)])
        edges[visit.demand] = edge = edge.step(path.total[None], path.compliance[None], path.moved)
        return Prices(flow_price=edge.slot_price[0], stiffness=edge.stiffness, total=path.total)

    sums = yield from sweeps.inward(add)
    prices = (yield from sweeps.outward(price)).values()
    copies = np.maximum(concatenated([p.total for p in prices]), 1.0)
    relaxed_plan = asked / copies
    return PathResult(
        price=concatenated([p.flow_price for p in prices]),
        stiffness=concatenated([p.stiffness for p in prices]),
        relaxed_plan=relaxed_plan,
        plan=slots.sharing.trim(relaxed_plan, slots.capacity),
        excess=float(copies.max(initial=1) - 1),
        edges=edges,
    )


def by_levels(slots: Slots, sweeps: Sweeps, update: SlotUpdate, old: Edges) -> Task[PathResult]:
    """MCD and costs give each level its own price, so the edge is sent every level's h."""
    # Trimmed first, because afterwards it could break the order of the levels.
    trimmed = slots.sharing.trim(update.hit_probability, slots.capacity)
    price, relaxed_plan, plan = np.zeros((3, slots.count))
    stiffness = np.ones(slots.count)
    edges: Edges = {}
    totals: dict[int, tuple[float, float, float]] = {}

    def stack(visit: Visit, outer: PathLevels | None) -> PathLevels:
        none, own = np.zeros(0), slots.of(visit)
        outer = outer or PathLevels(
            hops=[], hit_probability=none, trimmed=none, compliance=none, moved=0 * visit.rate
        )
        if not slots.stores:
            return outer
        return PathLevels(
            hops=[visit.hops, *outer.hops],
            hit_probability=concatenated([update.hit_probability[own], outer.hit_probability]),
            trimmed=concatenated([trimmed[own], outer.trimmed]),
            compliance=concatenated([update.compliance[own], outer.compliance]),
            moved=update.moved[own] + outer.moved,
        )

    def decide(visit: Visit, path: PathLevels) -> LevelPrices:
        shape = (len(path.hops), len(visit.rate))
        asked = path.hit_probability.reshape(shape)
        edge = old.get(visit.demand)
        # Prices from an earlier epoch are of no use if the path's levels have changed.
        if edge is None or edge.hops != path.hops:
            constraints = _constraints(slots, visit, path.hops)
            edge = EdgeState.cold(constraints, slots.traffic[slots.of(visit)], path.hops)
        edges[visit.demand] = edge = edge.step(asked, path.compliance.reshape(shape), path.moved)
        ordered = slots.setup.policy == "mcd"
        relaxed, true = (made_feasible(h, ordered) for h in (asked, path.trimmed.reshape(shape)))
        totals[visit.demand] = (edge.excess(asked).max(), edge.cost(relaxed), edge.cost(true))
        return LevelPrices(
            price=edge.slot_price.ravel(),
            stiffness=edge.stiffness,
            relaxed_plan=relaxed.ravel(),
            plan=true.ravel(),
        )

    def unstack(visit: Visit, inner: LevelPrices | None) -> LevelPrices:
        inner = inner or decide(visit, stacks[visit.demand])
        if not slots.stores:
            return inner
        own, flows = slots.of(visit), len(visit.rate)
        price[own], stiffness[own] = inner.price[:flows], inner.stiffness
        relaxed_plan[own], plan[own] = inner.relaxed_plan[:flows], inner.plan[:flows]
        rest = {name: getattr(inner, name)[flows:] for name in ("price", "relaxed_plan", "plan")}
        return inner.model_copy(update=rest)

    stacks = yield from sweeps.inward(stack)
    yield from sweeps.outward(unstack)
    excess, relaxed_cost, cost = zip((0, 0, 0), *(totals[d] for d in sorted(totals)), strict=True)
    return PathResult(
        price, stiffness, relaxed_plan, plan, max(excess), edges, sum(relaxed_cost), sum(cost)
    )


def _constraints(slots: Slots, visit: Visit, hops: list[int]) -> list[Constraint]:
    setup = slots.setup
    constraints = ordered_levels(len(hops)) if setup.policy == "mcd" else one_copy(len(hops))
    if setup.costs:
        priced = priced_forms(setup.costs, setup.policy, hops, visit.path_length)
        constraints += [Constraint(form, cost) for cost, form in priced if cost.weight]
    return constraints
