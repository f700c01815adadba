"""The partial likelihood and its derivatives, in sums over the risk sets.

At a failure time let A be the risk of all who are at risk, and x the part of it that fails. Breslow's denominator for
d failures is d log A. Efron's adds the sum over k < d of log(1 - x k / d), which is here called the tie correction.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import weighted_gram
from ...numerics.arrays import indices_of, safe_divide
from ...numerics.checks import one_of
from ...numerics.precision import by_precision
from .._risk_sets import RiskSets
from .._sandwich import Weighting

Ties = Literal["efron", "breslow"]
TieRule = Literal["breslow", "efron", "efron by rows", "efron by counts"]
"""With weights, Efron's d is either the tied rows, each with their mean weight, or the units that they count."""

_SHIFT = 10
"""Stirling's series is exact to rounding from here on."""


def tie_rule(ties: Ties, weighting: Weighting, weight: object) -> TieRule:
    if one_of("ties", ties, ("efron", "breslow")) == "breslow" or weight is None:
        return ties
    return "efron by counts" if weighting == "counts" else "efron by rows"


class Partial(NamedTuple):
    """The terms at one set of scores. Each failing place holds its part of its time's terms."""

    sets: RiskSets
    rule: TieRule
    score: Array
    """Less ``shift``, which the likelihood does not see."""
    shift: Array
    risk: Array
    """Weight times exp(score)."""
    failures: Array
    at_risk: Array
    failing: Array
    correction: Array
    slope: Array
    """The derivative of ``correction`` in ``failing``."""
    bend: Array
    """Its second derivative."""

    @property
    def loglik(self) -> Array:
        return jnp.sum(self.sets.failures * self.score - self.failures * jnp.log(self.at_risk) - self.correction)

    @property
    def hazard(self) -> Array:
        """The steps of the cumulative hazard at a score of ``shift``."""
        return (self.failures - self.slope * self.failing) / self.at_risk

    @property
    def hazard_variance(self) -> Array:
        return (self.failures - (2 * self.slope + self.bend * self.failing) * self.failing) / self.at_risk**2

    def expected(self, time_weight: Array | float = 1.0) -> Array:
        """The failures that each place is expected to have. Under Efron's rule a failure misses part of its step."""
        if self.rule == "breslow":
            return self.risk * self.sets.accumulated(time_weight * self.hazard, None)
        missed = -time_weight * self.slope / self.at_risk
        return self.risk * self.sets.accumulated(time_weight * self.hazard - missed, missed)

    def risk_set_means(self, covariates: Float[Array, "p places"]) -> tuple[Array, Array]:
        """The mean that each failure is compared with, and the gradient of ``failing`` in the coefficients."""
        at_risk, surviving = self.sets.at_risk_and_surviving(covariates * self.risk)
        mean = at_risk / self.at_risk
        by_failing = (1 - self.failing) * mean - surviving / self.at_risk
        return mean if self.rule == "breslow" else mean + safe_divide(
            self.slope, self.failures
        ) * by_failing, by_failing

    def information(self, covariates: Float[Array, "p places"], time_weight: Array | float = 1.0) -> Array:
        """The sum over the failures of the covariance within their risk sets, with no outer product for each row."""
        mean, by_failing = self.risk_set_means(covariates)
        total = weighted_gram(covariates, self.expected(time_weight)) - weighted_gram(mean, time_weight * self.failures)
        if self.rule != "efron by counts":
            return total
        # One place then stands for several of Efron's risk sets, whose means differ.
        return total + weighted_gram(by_failing, time_weight * (self.bend + safe_divide(self.slope**2, self.failures)))


def partial_likelihood(sets: RiskSets, score: Array, rule: TieRule) -> Partial:
    """``score`` is the log of the relative hazard at each place."""
    used = sets.weight != 0
    highest, lowest = jnp.where(used, score, -jnp.inf).max(), jnp.where(used, score, jnp.inf).min()
    # The exponents may use the range on both sides of zero.
    shift = highest - jnp.minimum((highest - lowest) / 2, by_precision(score, double=300, single=30))
    shift = jax.lax.stop_gradient(jnp.where(used.any(), shift, 0))
    score = jnp.where(used, score - shift, 0)
    risk = sets.weight * jnp.exp(score)
    at_risk, surviving = sets.at_risk_and_surviving(risk)
    at_risk = jnp.where(sets.failed, at_risk, 1)
    failing = jnp.where(sets.failed, 1 - surviving / at_risk, 0.5)
    failures, tied = sets.failures, jnp.maximum(sets.tied, 1).astype(score.dtype)
    if rule == "efron by rows":
        failures = jnp.where(sets.failed, sets.among_tied(failures) / tied, 0)
    units = jnp.where(sets.failed, sets.among_tied(failures), 1)
    gone = jnp.where(sets.failed, indices_of(score) - sets.first, 0).astype(score.dtype) / tied

    def correction(failing: Array) -> Array:
        if rule == "efron by counts":
            return failures / units * _correction_for_counts(failing, units)
        return jnp.zeros_like(failing) if rule == "breslow" else failures * jnp.log(1 - gone * failing)

    if rule == "efron by counts":
        failing = jnp.maximum(failing, by_precision(score, double=1e-12, single=1e-4))
    ones = jnp.ones_like(failing)
    (value, slope), (_, bend) = jax.jvp(lambda x: jax.jvp(correction, (x,), (ones,)), (failing,), (ones,))
    return Partial(sets, rule, score, shift, risk, failures, at_risk, failing, value, slope, bend)


def _correction_for_counts(failing: Array, d: Array) -> Array:
    """The tie correction for a ``d`` that need be neither small nor whole.

    With m = d / x it is log Gamma(m + 1) - log Gamma(m - d + 1) - d log m. Those terms nearly cancel in a large risk
    set, so their difference is taken within Stirling's series.
    """
    m = d / failing
    low, high = m - d + 1 + _SHIFT, m + 1 + _SHIFT
    shifted = jnp.log1p(d / (low - jnp.arange(1, _SHIFT + 1, dtype=m.dtype)[:, None])).sum(axis=0)
    leading = (low - 0.5) * jnp.log1p(d / low) - d + d * jnp.log1p((1 + _SHIFT) / m)
    inverse = 1 / jnp.stack([high, low])
    series = inverse * jnp.polyval(jnp.array([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], m.dtype), inverse**2)
    return leading + series[0] - series[1] - shifted
