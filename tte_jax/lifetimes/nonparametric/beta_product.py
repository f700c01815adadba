"""Exact bounds on a survival curve: the beta product procedure of Fay, Brittain and Proschan (2013).

S after d failures among n is at most the product so far of Beta(n - d + 1, d) variables. It is at least that product
times one more, for a failure just about to happen. Each product is taken as the beta law with its mean and variance.
Without censoring that is no approximation, and the bounds are Clopper and Pearson's.
"""

from typing import Any, NamedTuple

from jaxtyping import Array

from ...numerics.arrays import fill_nan, prefix_sums, safe_divide
from ...numerics.curves import entry_at
from ...numerics.intervals import Side, tail_probability
from ...numerics.special import beta_probability, beta_quantile
from ...numerics.tracing import array_namespace


class BetaProduct(NamedTuple):
    log_mean: Array
    log_spread: Array
    """The log of the second moment over the squared mean."""

    @staticmethod
    def along(at_risk: Any, events: Any) -> "BetaProduct":
        """The products over the first 0, 1, 2, ... times of a risk table."""
        factors = _factor(fill_nan(at_risk), fill_nan(events))
        return BetaProduct(prefix_sums(factors.log_mean), prefix_sums(factors.log_spread))

    def after(self, steps: Any) -> "BetaProduct":
        return BetaProduct(entry_at(self.log_mean, steps), entry_at(self.log_spread, steps))

    def quantile(self, p: float) -> Array:
        return array_namespace(self.log_mean).where(self.log_mean < 0, beta_quantile(*self._beta(), p), 1)

    def chance_below(self, x: Array) -> Array:
        return array_namespace(x).where(self.log_mean < 0, beta_probability(*self._beta(), x), 0)

    def with_next_failure(self, at_risk: Array) -> "BetaProduct":
        """With nobody ``at_risk`` it would be 0, which is left to the caller."""
        factor = _factor(array_namespace(at_risk).where(at_risk > 0, at_risk, 1), 1)
        return BetaProduct(self.log_mean + factor.log_mean, self.log_spread + factor.log_spread)

    def _beta(self) -> tuple[Array, Array]:
        """The product of no factors is 1, and gets a harmless stand-in."""
        xp = array_namespace(self.log_mean)
        log_mean, log_spread = (xp.where(self.log_mean < 0, x, y) for x, y in zip(self, (-1, 0.1), strict=True))
        size = xp.expm1(-log_mean) / xp.expm1(log_spread) - 1
        return xp.exp(log_mean) * size, -xp.expm1(log_mean) * size


def exact_bounds(product: BetaProduct, at_risk: Array, level: float, side: Side = "both") -> tuple[Array, Array]:
    """Bounds on S after the failures in ``product``, with ``at_risk`` units still watched. With none, it may be 0."""
    xp, tail = array_namespace(at_risk), tail_probability(level, side)
    return xp.where(at_risk > 0, product.with_next_failure(at_risk).quantile(tail), 0), product.quantile(1 - tail)


def are_bounds_below(
    product: BetaProduct, at_risk: Array, level: float, survival: Array, side: Side
) -> tuple[Array, Array]:
    """Whether each of `exact_bounds` is at or below ``survival``, without the cost of finding them."""
    tail = tail_probability(level, side)
    lower = (at_risk == 0) | (product.with_next_failure(at_risk).chance_below(survival) >= tail)
    return lower, product.chance_below(survival) >= 1 - tail


def _factor(at_risk: Array, events: Any) -> BetaProduct:
    xp, a = array_namespace(at_risk), at_risk - events + 1
    return BetaProduct(xp.log1p(-events / (at_risk + 1)), xp.log1p(safe_divide(events, a * (at_risk + 2))))
