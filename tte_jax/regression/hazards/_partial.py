"""The partial likelihood and its derivatives, in sums over the risk sets.

At a failure time let A be the risk of all who are at risk, and B that of those who survive it. Breslow's denominator
for each of d failures is A. Efron's for the k-th is A + (B - A) k / d, as if they had left one by one.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import map_rows, rough_extremes, tall_gram
from ...lifetimes._sandwich import Weighting
from ...numerics.checks import one_of
from ...numerics.precision import by_precision
from .._risk_sets import RiskSets

Ties = Literal["efron", "breslow"]
TieRule = Literal["breslow", "efron", "efron by rows", "efron by counts"]
"""With weights, Efron's d is either the tied rows, each with their mean weight, or the units that they count."""

_SHIFT = 10
"""Stirling's series is exact to rounding from here on."""


def tie_rule(ties: Ties, weighting: Weighting, weight: object) -> TieRule:
    if one_of("ties", ties, ("efron", "breslow")) == "breslow" or weight is None:
        return ties
    return "efron by counts" if weighting == "counts" else "efron by rows"


class _Denominator(NamedTuple):
    """For one failure at each failing place."""

    log: Array
    by_at_risk: Array
    """The derivative of ``log`` in A."""
    by_surviving: Array | None = None
    """And in B, which Breslow's does not depend on."""
    spread: tuple[Array, Array, Array] | None = None
    """Where a place stands for several of Efron's sets, their means lie along a line. These are the direction of that
    line, as multiples of the two sums, and the variance along it."""


class Partial(NamedTuple):
    """The terms at one set of scores. Each failing place holds its part of its time's terms."""

    sets: RiskSets
    score: Array
    """Less ``shift``, which the likelihood does not see."""
    shift: Array
    risk: Array
    """Weight times exp(score)."""
    failures: Array
    denominator: _Denominator

    @property
    def loglik(self) -> Array:
        return self.sets.failures @ self.score - self.failures @ self.denominator.log

    def hazard_steps(self) -> tuple[Array, Array]:
        """The steps of the cumulative hazard at a score of ``shift``, and those of its variance."""
        _, by_at_risk, by_surviving, spread = self.denominator
        step = by_at_risk if by_surviving is None else by_at_risk + by_surviving
        square = step**2 if spread is None else step**2 + spread[2] * (spread[0] + spread[1]) ** 2
        return self.failures * step, self.failures * square

    def expected(self, time_weight: Array | float = 1.0) -> Array:
        """The failures that each place is expected to have. Under Efron's rule a failure misses part of its step."""
        failures, (_, by_at_risk, by_surviving, _) = time_weight * self.failures, self.denominator
        if_surviving = None if by_surviving is None else failures * by_surviving
        return self.risk * self.sets.accumulated(failures * by_at_risk, if_surviving)

    def risk_set_means(self, covariates: Float[Array, "p places"]) -> Array:
        """What each failure's covariates are compared with."""
        return self._combined(covariates, self.denominator.by_at_risk, self.denominator.by_surviving)

    def information(self, covariates: Float[Array, "p places"], time_weight: Array | float = 1.0) -> Array:
        """The sum over the failures of the covariance within their risk sets, with no outer product for each row."""
        failures, spread = time_weight * self.failures, self.denominator.spread
        total = tall_gram(covariates, self.expected(time_weight)) - tall_gram(self.risk_set_means(covariates), failures)
        if spread is None:
            return total
        return total - tall_gram(self._combined(covariates, spread[0], spread[1]), failures * spread[2])

    def _combined(self, covariates: Array, of_at_risk: Array, of_surviving: Array | None) -> Array:
        def combine(sums: Array) -> Array:
            at_risk, surviving = self.sets.around_failures(sums)
            return of_at_risk * at_risk if of_surviving is None else of_at_risk * at_risk + of_surviving * surviving

        return map_rows(combine, covariates, first=lambda values: self.sets.onwards(values * self.risk))


def partial_likelihood(sets: RiskSets, score: Array, rule: TieRule) -> Partial:
    """``score`` is the log of the relative hazard at each place."""
    used = sets.weight != 0
    lowest, highest = rough_extremes(jax.lax.stop_gradient(score), used)
    # The exponents may use the range on both sides of zero.
    room = by_precision(score, double=300, single=30)
    shift = jnp.where(highest >= lowest, highest - jnp.minimum((highest - lowest) / 2, room), 0)
    score = jnp.where(used, score - shift, 0)
    risk, failures = sets.weight * jnp.exp(score), sets.failures
    at_risk, surviving = sets.at_risk_and_surviving(risk)
    at_risk, surviving = jnp.where(sets.failed, at_risk, 1), jnp.where(sets.failed, surviving, 0.5)
    if rule == "breslow":
        denominator = _Denominator(jnp.log(at_risk), 1 / at_risk)
    elif rule == "efron by counts":
        denominator = _for_counts(at_risk, surviving, jnp.where(sets.failed, sets.among_tied(failures), 1))
    else:
        total = at_risk + sets.gone * (surviving - at_risk)
        inverse = 1 / total
        denominator = _Denominator(jnp.log(total), (1 - sets.gone) * inverse, sets.gone * inverse)
    if rule == "efron by rows":
        failures = jnp.where(sets.failed, sets.among_tied(failures) / jnp.maximum(sets.tied, 1), 0)
    return Partial(sets, score, shift, risk, failures, denominator)


def _for_counts(at_risk: Array, surviving: Array, d: Array) -> _Denominator:
    """The mean over Efron's ``d`` sets. With x = 1 - B / A, their logs exceed log A by log(1 - x k / d)."""
    failing = jnp.maximum(1 - surviving / at_risk, by_precision(d, double=1e-12, single=1e-4))
    ones = jnp.ones_like(failing)

    def with_slope(failing: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: _correction_for_counts(x, d) / d, (failing,), (ones,))

    (correction, slope), (_, bend) = jax.jvp(with_slope, (failing,), (ones,))
    line = (1 - failing) / at_risk, -1 / at_risk
    return _Denominator(
        jnp.log(at_risk) + correction, 1 / at_risk + slope * line[0], slope * line[1], (*line, -bend - slope**2)
    )


def _correction_for_counts(failing: Array, d: Array) -> Array:
    """The sum over k < d of log(1 - x k / d), for a ``d`` that need be neither small nor whole.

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
