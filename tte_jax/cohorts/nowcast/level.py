"""The expected final count of each period, from its own reports and the trend of the periods before it.

Dividing a count by its completeness fails just where it is needed, as the last periods have next to no reports. So a
filter follows the level and slope of the log count, and gives each period a gamma prior that its own count updates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import indices_of, shift_left, shift_right
from .ladder import Ladder

_LEVEL_STEP, _SLOPE_STEP, _FIRST_SLOPE = 0.03, 0.015, 0.1
"""Standard deviations for one period."""
_DAMPING = 0.97
_LIMITS = np.array([[np.log(0.01), -0.7], [np.inf, 0.7]])
"""The least and the greatest log level and slope, so that a run of zeros or one jump cannot carry them away."""
_VAGUEST = 1.0
"""The greatest squared coefficient of variation of a prior."""
_MOST_SKEWED = 4.0
"""A greater squared coefficient of variation would not raise a count's upper bound, and in the end brings it to 0."""
_PRIOR_SCATTER, _SCATTER_HALF_LIFE = 0.1, 28


class Unreported(NamedTuple):
    mean: Float[Array, " periods"]
    variance: Float[Array, " periods"]
    total_variance: Array


class _Level(NamedTuple):
    """Each period's gamma posterior, and what it was updated from."""

    mean: Array
    shape: Array
    prior_shape: Array
    trend_variance: Array


class _Trend(NamedTuple):
    """Of the log level and its slope."""

    mean: Float[Array, " 2"]
    covariance: Float[Array, "2 2"]


def still_to_come(ladder: Ladder) -> Unreported:
    level, lacking = _follow(ladder), 1 - ladder.completeness
    mean = level.mean * lacking
    # The level's posterior holds a part of the completeness's own error already.
    own = (1 + 1 / level.shape) * jnp.exp(ladder.own_variance * (1 - lacking**2)) - 1
    common = jnp.expm1(ladder.common_variance)
    # Where a count says little, its level's error is that of the trend, which the periods beside it share.
    from_trend = jnp.sum(mean * jnp.sqrt(level.trend_variance) * level.prior_shape / level.shape)
    total = mean.sum() + (1 + common) * (mean**2 @ own + from_trend**2) + common * mean.sum() ** 2
    relative = jnp.minimum(own + common + own * common, _MOST_SKEWED)
    return Unreported(mean, mean + mean**2 * relative, jnp.minimum(total, mean.sum() + _MOST_SKEWED * mean.sum() ** 2))


def _follow(ladder: Ladder) -> _Level:
    dtype, scatter = ladder.reported.dtype, _scatter(ladder)
    exposure = jnp.where(ladder.age >= 0, ladder.completeness, 0)
    onwards, steps = np.array([[1, 1], [0, _DAMPING]], dtype), np.diag([_LEVEL_STEP**2, _SLOPE_STEP**2]).astype(dtype)

    def step(trend: _Trend, period: tuple[Array, ...]) -> tuple[_Trend, _Level]:
        has_begun, count, exposure, own_variance = period
        variance, expected = trend.covariance[0, 0] + scatter, jnp.exp(trend.mean[0])
        prior_shape = 1 / jnp.minimum(variance, _VAGUEST)
        # A completeness that is itself uncertain makes the count say less.
        worth = 1 / (1 + expected * exposure * own_variance * (1 - exposure) ** 2)
        shape, rate = prior_shape + worth * count, prior_shape / expected + worth * exposure
        gain, learnt = trend.covariance[0] / variance, 1 - prior_shape / rate / expected
        mean = trend.mean + gain * jnp.log(shape / rate / expected)
        covariance = trend.covariance - jnp.outer(gain, gain) * variance * learnt
        covariance = jnp.matmul(onwards, covariance) @ onwards.T + steps
        covariance *= jnp.minimum(_VAGUEST / covariance[0, 0], 1)
        mean = jnp.clip(onwards @ mean, *_LIMITS.astype(dtype))
        moved = jax.tree.map(lambda new, old: jnp.where(has_begun, new, old), _Trend(mean, covariance), trend)
        return moved, _Level(shape / rate, shape, prior_shape, trend.covariance[0, 0])

    first = jnp.argmax(ladder.age >= 0)
    opening = jnp.log((ladder.reported[first] + 0.5) / (exposure[first] + 0.01))
    start = _Trend(jnp.append(opening, 0), jnp.diag(jnp.array([_VAGUEST, _FIRST_SLOPE**2], dtype)))
    periods = indices_of(exposure) >= first, ladder.reported, exposure, ladder.own_variance
    return jax.lax.scan(step, start, periods)[1]


def _scatter(ladder: Ladder) -> Array:
    """The squared coefficient of variation of a period's level about those on either side, beyond Poisson's."""
    is_usable = (ladder.age >= 0) & (ladder.completeness > 0.5)
    final = ladder.reported / jnp.maximum(ladder.completeness, 0.5)
    beside = (shift_left(final, 0) + shift_right(final, 0)) / 2
    mean = (final + 2 * beside) / 3
    is_usable &= shift_left(is_usable, False) & shift_right(is_usable, False)
    ago = (jnp.where(is_usable, indices_of(final), 0).max() - indices_of(final)).astype(final.dtype)
    weight = jnp.where(is_usable, 0.5 ** (jnp.maximum(ago, 0) / _SCATTER_HALF_LIFE), 0) / (mean + 10) ** 2
    beyond_chance = weight @ ((final - beside) ** 2 / 1.5 - mean)
    return (jnp.maximum(beyond_chance, 0) + _PRIOR_SCATTER) / (weight @ mean**2 + 1)
