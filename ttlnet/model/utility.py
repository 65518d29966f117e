"""What a hit probability is worth."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttlnet.arrays import FloatArray
from ttlnet.scenario.format import Utility

# Keeps a β-fair marginal finite.
_SMALLEST = 1e-12


@dataclass(frozen=True)
class SlotUtility:
    """u(h) = ψ^hops · w · U(λh) for a cache's slots. Every array is (slots,).

    `worth` is a factor on w: the content's size, where bytes are what counts.
    Both families have a marginal of one form, scale · (h + offset)^−power.
    """

    utility: Utility
    rate: FloatArray
    discount: FloatArray
    worth: FloatArray | float = 1.0

    @cached_property
    def _weight(self) -> FloatArray:
        by_rate = self.utility.weight == "rate"
        return self.worth * (self.rate if by_rate else np.ones_like(self.rate))

    @cached_property
    def _discounted_weight(self) -> FloatArray:
        return self.discount * self._weight

    @cached_property
    def _power(self) -> float:
        return 1.0 if self.utility.beta is None else self.utility.beta

    @cached_property
    def _scale(self) -> FloatArray:
        return self._weight * self.rate ** (1 - self._power)

    @cached_property
    def _discounted_scale(self) -> FloatArray:
        return self.discount * self._scale

    @cached_property
    def _offset(self) -> FloatArray:
        return 1 / self.rate if self.utility.beta is None else np.zeros_like(self.rate)

    def value(self, hit_probability: FloatArray) -> FloatArray:
        """u(h), which is −∞ at h = 0 for β ≥ 1."""
        hit_rate, beta = self.rate * hit_probability, self.utility.beta
        if beta is None:
            return self._discounted_weight * np.log1p(hit_rate)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            gain = np.log(hit_rate) if beta == 1 else hit_rate ** (1 - beta) / (1 - beta)
            return np.where(self.discount > 0, self._discounted_weight * gain, 0.0)

    @cached_property
    def least_edge_marginal(self) -> FloatArray:
        """u'(1) before the discount: a scale of prices that all slots of a flow agree on."""
        return self._scale * (1 + self._offset) ** -self._power

    def marginal(self, hit_probability: FloatArray) -> FloatArray:
        """u'(h)."""
        return self._discounted_scale * self._distance(hit_probability) ** -self._power

    def curvature(self, hit_probability: FloatArray, marginal: FloatArray) -> FloatArray:
        """−u''(h), given u'(h)."""
        return self._power * marginal / self._distance(hit_probability)

    def paid_curvature(self, hit_probability: FloatArray, pay: FloatArray) -> FloatArray:
        """The curvature to assume of what an MCD level is paid for feeding those above it.

        The pay is their marginal, so it must fall as h^−power. With a curvature of a · pay / h, a
        round lets h grow by 1/a of itself and the pay fall by a/4. That keeps up if a² ≥ 4 · power.
        """
        return 2 * math.sqrt(self._power) * pay / self._distance(hit_probability)

    def trusted_minimum(self, hit_probability: FloatArray) -> FloatArray:
        """How low a quadratic model made at h may be followed before the marginal runs away."""
        if self._power == 0:
            return np.zeros_like(hit_probability)
        lowest = 0.3 * hit_probability - 0.7 * self._offset
        return np.maximum(lowest, 0.0 if self.utility.beta is None else _SMALLEST)

    def best_response(self, price: FloatArray) -> FloatArray:
        """The h from 0 to 1 that maximises u(h) − price·h."""
        scale = self._discounted_scale
        if self._power == 0:
            return np.where(scale > price, 1.0, 0.0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            wanted = (scale / price) ** (1 / self._power) - self._offset
        best: FloatArray = np.minimum(np.maximum(wanted, 0.0), 1.0)
        if (charged := price > 0).all():
            return best
        return np.where(charged, best, (scale > 0) | (price < 0))

    def surplus(self, price: FloatArray) -> FloatArray:
        """The most that u(h) − price·h can be."""
        best = self.best_response(price)
        return self.value(best) - price * best

    def _distance(self, hit_probability: FloatArray) -> FloatArray:
        return np.maximum(hit_probability + self._offset, _SMALLEST)
