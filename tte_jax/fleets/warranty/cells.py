"""A chart's cells, and the tests of a fit against them by age, by lot and by calendar period."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics.arrays import count_true, fill_nan, nan_unless, safe_divide, safe_log
from ...numerics.special import chi_square_tail
from ...results.significance import ChiSquareTest

WAYS = ("age", "lot", "period")
_LOG_MEANS = np.linspace(-12, 4, 65)


class Cells(NamedTuple):
    """Ages past the warranty, or not yet reached, have nobody at risk."""

    returns: Float[Array, "ages lots"]
    at_risk: Float[Array, "ages lots"]
    survivors: Float[Array, " lots"]
    age: Int[Array, " lots"]
    """Now, or at the end of the warranty."""
    periods_ago: Int[Array, "ages lots"]
    is_dated: Bool[Array, " lots"]
    """Whether ``periods_ago`` is known. Lots that all end at the last age may have been cut off there."""

    @staticmethod
    def of(shipped: Array, returns: Array, warranty_period: Any) -> "Cells":
        ages, reached = jnp.arange(1, len(returns) + 1, dtype=jnp.int32)[:, None], count_true(~jnp.isnan(returns.T))
        is_covered = ~jnp.isnan(returns)
        if warranty_period is not None:
            is_covered &= ages.astype(returns.dtype) <= warranty_period
        counts = jnp.where(is_covered, fill_nan(returns), 0)
        survivors = shipped - counts.sum(axis=0)
        survivors = jnp.where(survivors < 0, 0, survivors)  # by rounding
        at_risk = jnp.where(is_covered, survivors[None] + jax.lax.cumsum(counts, reverse=True), 0)
        is_oldest = (shipped > 0) & (reached == jnp.where(shipped > 0, reached, 0).max())
        is_dated = ~is_oldest | (count_true(is_oldest) == 1)
        return Cells(counts, at_risk, survivors, count_true(is_covered.T), reached[None] - ages, is_dated)


def chart_tests(
    cells: Cells, hazards: Array, parameters: Array, ok: Any, *, by_lot: Any = True
) -> dict[str, ChiSquareTest]:
    """``hazards`` are each cell's, from a fit with so many ``parameters`` for the ages.

    A test is the deviance of the sums in one direction, scaled to the chi-square that has its mean and variance.
    """
    chances = jnp.where(cells.at_risk > 0, -jnp.expm1(-hazards), 0)
    parts = jax.lax.stop_gradient(
        jnp.stack([cells.returns, cells.at_risk * chances, cells.at_risk * chances * (1 - chances)], -1)
    )
    dated = jnp.where(cells.is_dated[None, :, None], parts, 0).reshape(-1, 3)
    by_period = jax.ops.segment_sum(dated, cells.periods_ago.ravel(), len(parts))
    # Only some lots may be dated, so the periods are compared with each other.
    level = safe_divide(by_period[:, 0].sum(), by_period[:, 1].sum())
    sums = parts.sum(axis=1), parts.sum(axis=0), by_period * jnp.stack([jnp.ones_like(level), level, level])[None]
    most = max(map(len, sums))
    sums = jnp.stack([jnp.pad(each, ((0, most - len(each)), (0, 0))) for each in sums])
    fitted, applies = (
        jnp.array([parameters, 1, 1], parts.dtype),
        ok & jnp.array([True, by_lot, count_true(dated.reshape(parts.shape)[0, :, 1] > 0) > 1]),
    )
    tests = jax.vmap(_deviance_test)(sums, fitted, applies)
    return {way: ChiSquareTest(*(part[k] for part in tests)) for k, way in enumerate(WAYS)}


def _deviance_test(sums: Array, fitted: Array, ok: Array) -> ChiSquareTest:
    observed, expected, variance = sums.T
    terms = 2 * (observed * (safe_log(observed) - jnp.log(jnp.maximum(expected, 1e-30))) - observed + expected)
    deviance = jnp.sum(terms * jnp.minimum(safe_divide(expected, variance, 1), 100))
    logs = jnp.log(jnp.maximum(variance, 1e-30))
    mean, spread = (
        jnp.interp(logs, _LOG_MEANS.astype(logs.dtype), x.astype(logs.dtype), left=0).sum() for x in _moments()
    )
    ok &= (mean - fitted > 0.5) & (observed.sum() >= 5)
    # Small counts vary less than a chi-square does, but their tail is no lighter.
    scale = jnp.maximum((spread - 2 * fitted) / jnp.where(ok, 2 * (mean - fitted), 1), 1)
    statistic, df = jnp.where(ok, jnp.maximum(deviance, 0) / scale, 1), jnp.where(ok, (mean - fitted) / scale, 1)
    return nan_unless(ok, ChiSquareTest(statistic, df, chi_square_tail(statistic, df)))


@functools.cache
def _moments() -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of one Poisson count's deviance, at each of _LOG_MEANS. They tend to 1 and 2."""
    counts, means = np.arange(160.0)[:, None], np.exp(_LOG_MEANS)
    chances = np.exp(counts * _LOG_MEANS - means - np.vectorize(math.lgamma)(counts + 1))
    terms = 2 * (counts * (safe_log(counts) - _LOG_MEANS) - counts + means)
    mean = np.sum(chances * terms, axis=0)
    return mean, np.sum(chances * terms**2, axis=0) - mean**2
