"""The partial likelihood and its derivatives, in sums over the risk sets.

At a failure time let A be the risk of all who are at risk, and B that of those who survive it. Breslow's denominator
for each of d failures is A. Efron's for the k-th is A + (B - A) k / d, as if they had left one by one.
"""

import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import tall_gram
from ...numerics.arrays import safe_log
from ...numerics.checks import one_of
from ...numerics.elementary import log, stirling_series
from ...numerics.precision import by_precision
from ...survival.risk_sets import RiskSets
from ...survival.sandwich import Weighting
from .running_sums import Sums

Ties = Literal["efron", "breslow"]
TieRule = Literal["breslow", "efron", "efron by rows", "efron by counts"]
"""With weights, Efron's d is either the tied rows, each with their mean weight, or the units that they count."""

_NEARLY_WHOLE = 2e-3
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

    sums: Sums
    failures: Array
    denominator: _Denominator

    @property
    def loglik(self) -> Array:
        return self.sums.sets.failures @ self.sums.score - self.failures @ self.denominator.log

    def log_hazard_steps(self) -> tuple[Array, Array]:
        """At each failing place, the logs of the step of the cumulative hazard at a score of 0, and of its variance."""
        _, by_at_risk, by_surviving, spread = self.denominator
        step = by_at_risk if by_surviving is None else by_at_risk + by_surviving
        excess = 0 if spread is None else jnp.log1p(spread[2] * ((spread[0] + spread[1]) / step) ** 2)
        log_failures, log_step = safe_log(self.failures), jnp.log(step) - self.sums.shift
        return log_failures + log_step, log_failures + 2 * log_step + excess

    def expected(self, time_weight: Array | None = None) -> Array:
        """The failures that each place is expected to have. Under Efron's rule a failure misses part of its step."""
        _, by_at_risk, by_surviving, _ = self.denominator
        failures = self.failures if time_weight is None else time_weight * self.failures
        return self.sums.expected(failures * by_at_risk, None if by_surviving is None else failures * by_surviving)

    def risk_set_means(self, covariates: Float[Array, "p places"]) -> Array:
        """What each failure's covariates are compared with."""
        return self.sums.combined(covariates, self.denominator.by_at_risk, self.denominator.by_surviving)

    def information(
        self, covariates: Float[Array, "p places"], expected: Array, time_weight: Array | None = None
    ) -> Array:
        """The sum over the failures of the covariance within their risk sets, with no outer product for each row.

        ``expected`` is that of the same ``time_weight``.
        """
        _, by_at_risk, by_surviving, spread = self.denominator
        failures = self.failures if time_weight is None else time_weight * self.failures
        total = self.sums.covariance(covariates, expected, failures, by_at_risk, by_surviving)
        if spread is None:
            return total
        return total - tall_gram(self.sums.combined(covariates, spread[0], spread[1]), failures * spread[2])


def partial_likelihood(sums: Sums, rule: TieRule) -> Partial:
    sets, (at_risk, surviving) = sums.sets, sums.totals()
    at_risk, surviving = jnp.where(sets.failed, at_risk, 1), jnp.where(sets.failed, surviving, 0.5)
    failures = sets.failures
    if rule == "breslow":
        denominator = _Denominator(log(at_risk), 1 / at_risk)
    elif rule == "efron by counts":
        denominator = _for_counts(at_risk, surviving, jnp.where(sets.failed, sets.among_tied(_units(sets)), 1))
    else:
        total = at_risk + sets.gone * (surviving - at_risk)
        inverse = 1 / total
        denominator = _Denominator(log(total), (1 - sets.gone) * inverse, sets.gone * inverse)
    if rule == "efron by rows":
        failures = jnp.where(sets.failed, sets.among_tied(failures) / jnp.maximum(sets.tied, 1), 0)
    return Partial(sums, failures, denominator)


def _units(sets: RiskSets) -> Array:
    """How many units each row stands for among ties: its weight if all weights are whole, and otherwise one.

    A weight may be a little off, so that a derivative in it, or a finite difference, leaves the ties as they are.
    """
    whole = jnp.round(sets.weight)
    return jnp.where(jnp.all(jnp.abs(sets.weight - whole) <= _NEARLY_WHOLE), jnp.maximum(whole, 1), 1)


def _for_counts(at_risk: Array, surviving: Array, d: Array) -> _Denominator:
    """The mean over Efron's ``d`` sets. With x = 1 - B / A, their logs exceed log A by log(1 - x k / d)."""
    failing = jnp.maximum(1 - surviving / at_risk, by_precision(d, double=1e-12, single=1e-4))
    ones = jnp.ones_like(failing)

    def with_slope(failing: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: _correction_for_counts(x, d) / d, (failing,), (ones,))

    (correction, slope), (_, bend) = jax.jvp(with_slope, (failing,), (ones,))
    line = (1 - failing) / at_risk, -1 / at_risk
    return _Denominator(
        log(at_risk) + correction, 1 / at_risk + slope * line[0], slope * line[1], (*line, -bend - slope**2)
    )


def _correction_for_counts(failing: Array, d: Array) -> Array:
    """The sum over k < d of log(1 - x k / d), for a ``d`` that need not be small.

    With m = d / x it is log Gamma(m + 1) - log Gamma(m - d + 1) - d log m. Those terms nearly cancel in a large risk
    set, so their difference is taken within Stirling's series.
    """
    m = d / failing
    low, high = m - d + 1 + _SHIFT, m + 1 + _SHIFT
    leading = (low - 0.5 - _SHIFT) * jnp.log1p(d / low) - d + d * log(1 + (1 + _SHIFT) / d * failing)
    by_low, by_high = 1 / low, 1 / high
    series = stirling_series(by_high) - stirling_series(by_low)
    return leading + series + log(_steps_back(by_low) / _steps_back(by_high))


def _steps_back(inverse: Array) -> Array:
    """Gamma(z) / Gamma(z - shift) / z^shift, from 1 / z. It is the product of 1 - j / z, with its ends paired."""
    linear, square = 1 - (1 + _SHIFT) * inverse, inverse**2
    first, *others = (linear + j * (1 + _SHIFT - j) * square for j in range(1, _SHIFT // 2 + 1))
    return math.prod(others, start=first)
