"""The two steps of the proximal price algorithm: a cache's, and a path's edge's."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ttlnet.arrays import FloatArray
from ttlnet.roots import least_that_fits
from ttlnet.sharing import Sharing


class Bids(NamedTuple):
    """Each slot's objective as slope·h − bend·h²/2, for lowest ≤ h ≤ 1. Arrays are (slots,)."""

    slope: FloatArray
    bend: FloatArray
    lowest: FloatArray


class Allocation(NamedTuple):
    """A cache's hit probabilities h, its price ν, and the part of ν that each slot pays."""

    hit_probability: FloatArray
    cache_price: float
    paid: FloatArray


def allocate_relaxed(bids: Bids, sharing: Sharing, capacity: float, guess: float) -> Allocation:
    """Maximise the bids with a content taking up only its largest h, z.

    At price ν the slots that want more than z pay for it together, Σ(slope − bend·z)⁺ = ν, so z
    is the largest (Σslope − ν)/Σbend over a content's keenest one, two, ... slots.
    """
    wanted = bids.slope / bids.bend
    keenest = np.argsort(sharing.table(-wanted, blank=np.inf), axis=0, kind="stable")
    slopes = np.take_along_axis(sharing.table(bids.slope), keenest, axis=0).cumsum(axis=0)
    bends = np.take_along_axis(sharing.table(bids.bend), keenest, axis=0).cumsum(axis=0)
    lowest = sharing.table(bids.lowest).max(axis=0)

    def sizes(price: float) -> FloatArray:
        with np.errstate(over="ignore"):
            unbounded = ((slopes - price) / bends).max(axis=0)
        size: FloatArray = np.minimum(np.maximum(unbounded, lowest), 1.0)
        return size

    price = least_that_fits(lambda x: float(sizes(x).sum()), capacity, guess)
    size = sizes(price)[sharing.content]
    pull = np.maximum(bids.slope - bids.bend * size, 0.0)
    pull = np.where(sharing.total(pull)[sharing.content] > 0, pull, 1.0)
    share = pull / sharing.total(pull)[sharing.content]
    return Allocation(np.clip(wanted, bids.lowest, size), price, price * share)


def allocate_true(
    bids: Bids, sharing: Sharing, capacity: float, guess: float, previous: FloatArray
) -> Allocation:
    """Maximise the bids within the true occupancy, each slot paying ν · Π_others(1 − h_old)."""
    alone = sharing.alone(previous)

    def response(price: float) -> FloatArray:
        with np.errstate(over="ignore"):
            wanted = (bids.slope - price * alone) / bids.bend
        return np.minimum(np.maximum(wanted, bids.lowest), 1.0)

    price = least_that_fits(lambda x: sharing.occupancy(response(x)), capacity, guess)
    return Allocation(response(price), price, price * alone)


@dataclass(frozen=True)
class EdgeState:
    """What an edge keeps for each flow of a demand: μ, and κ, which sets the slots' stiffness."""

    flow_price: FloatArray
    stiffness: FloatArray
    rounds: int = 0
    caution: FloatArray | float = 1.0
    last_change: FloatArray | float = 0.0

    @classmethod
    def cold(cls, flows: int) -> Self:
        return cls(np.zeros(flows), np.full(flows, 0.25))

    def restarted(self) -> "EdgeState":
        """The same prices, with step sizes free to adapt again."""
        return EdgeState(self.flow_price, self.cold(len(self.flow_price)).stiffness)

    def step(self, total: FloatArray, compliance: FloatArray, moved: FloatArray) -> "EdgeState":
        """μ ← max(0, μ + (Σh − 1) / Σcompliance), from a path's sums. Arrays are (flows,).

        κ rises while Σh is further from 1 than the slots move, and falls in the opposite case.
        Its changes fade, because the method is only known to converge with steps that settle.
        A price that swings without dying down takes smaller steps: it has outrun the slots' model.
        """
        change = np.divide(total - 1, compliance, out=np.zeros_like(total), where=compliance > 0)
        price = np.maximum(self.flow_price + change / self.caution, 0.0)
        change = price - self.flow_price
        swung = change * np.sign(self.last_change) < -0.8 * np.abs(self.last_change)
        caution = np.clip(self.caution * np.where(swung, 1.5, 0.9), 1, 8)
        error = np.abs(change) * compliance * self.caution
        direction = 1.0 * (error > 2 * moved + 1e-9) - (moved > 4 * error + 1e-9)
        stiffness = self.stiffness * 1.3 ** (direction / (1 + self.rounds / 200))
        return EdgeState(price, np.clip(stiffness, 1e-8, 10), self.rounds + 1, caution, change)
