"""Phases or streaks? Correlated noise looks much like phases, so each candidate is judged under both readings.

A new phase makes the rate jump, and noise only makes it wander. Telling them apart takes the exact likelihood, here
of the log counts by a Kalman filter. That would cost a plain fit many times over, but adds little to a search.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import count_true, fill_nan

_LEAST_MEAN_COUNT, _FEWEST_PERIODS = 5, 16
"""With less, log counts are too far from normal, or too few to show a streak."""
_EXTRA_PENALTY = 1.25
"""Under correlated noise a search gains more by luck. This was set by simulation."""
MOST_LOSS_TO_STREAKS = 0.25
"""The deviance per event that fewer phases may lose. It is about the mean squared log ratio of the two fitted rates.

A smooth epidemic has no jumps, so without this limit even its largest waves would pass for noise.
"""


class _Models(NamedTuple):
    """A log count's variance is dispersion / mean + white + ar_variance. The last part is AR(1)."""

    dispersion: Array
    white: Array
    ar_variance: Array
    persistence: Array
    prior: Array
    """It sums to 1 over the independent models, and over the correlated ones."""


def _models(dtype: np.dtype) -> _Models:
    variances, persistences = 2.0 ** np.arange(-11, 3), np.exp(-1 / 2 ** np.arange(0.5, 6))
    dispersed = [(2.0**k, 0, 0, 0) for k in range(1, 14)] + [(1, variance, 0, 0) for variance in variances]
    correlated = [(1, w * v, v, rho) for v, rho, w in itertools.product(variances, persistences, (0, 0.5))]
    groups = ([(1, 0, 0, 0)], 0.25), (dispersed, 0.75), (correlated, 1)
    table = np.array([(*model, prior / len(group)) for group, prior in groups for model in group], dtype)
    return _Models(*map(jnp.asarray, table.T))


class _KalmanState(NamedTuple):
    level: Float[Array, "candidates models"]
    """The autoregressive part that is expected in the next period."""
    variance: Float[Array, " models"]
    deviance: Float[Array, "candidates models"]


def scores_if_correlated(
    counts: Array, seen: Array, means: Float[Array, "candidates periods"], closest: Array, penalties: Array
) -> tuple[Array, Array]:
    """Each candidate's penalised score under correlated noise, and whether that beats every independent reading.

    The ``closest`` candidate's means set the Poisson part of the variance for all. NaN penalties rule candidates out.
    """
    models = _models(counts.dtype)
    # The mean of log(count + 1/2) is close to the log of this, down to a mean of 0.
    residuals = jnp.log((counts[None] + 0.5) / (means + jnp.exp(-means) / 2))

    def observe(state: _KalmanState, period: tuple[Array, Array, Array]) -> tuple[_KalmanState, None]:
        residual, mean, is_seen = period
        total = state.variance + models.white + models.dispersion / (mean + 1)
        innovation, gain = residual[:, None] - state.level, jnp.where(is_seen, state.variance / total, 0)
        return _KalmanState(
            level=models.persistence[None] * (state.level + gain[None] * innovation),
            variance=models.ar_variance + models.persistence**2 * (state.variance * (1 - gain) - models.ar_variance),
            deviance=state.deviance + jnp.where(is_seen, jnp.log(total)[None] + innovation**2 / total[None], 0),
        ), None

    nothing = jnp.zeros((len(means), len(models.prior)), counts.dtype)
    start = _KalmanState(nothing, models.ar_variance, nothing)
    deviance = jax.lax.scan(observe, start, (residuals.T, means[closest], seen))[0].deviance
    independent, correlated = (
        -2 * jax.nn.logsumexp(jnp.log(models.prior)[None] - deviance / 2, axis=1, where=is_kind[None])
        for is_kind in (models.ar_variance == 0, models.ar_variance > 0)
    )
    best_independent, best_correlated = (fill_nan(x + penalties, jnp.inf).min() for x in (independent, correlated))
    periods = count_true(seen).astype(counts.dtype)
    is_judged = (periods >= _FEWEST_PERIODS) & (counts.sum() >= _LEAST_MEAN_COUNT * periods)
    return correlated + _EXTRA_PENALTY * penalties, is_judged & (best_correlated < best_independent)
