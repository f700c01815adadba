"""A test of one share for all cohorts, against a share that moves slowly."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import convolve, map_independent
from ...numerics.arrays import count_true, safe_divide
from ...numerics.linalg import solve
from ...numerics.poisson import pearson_dispersion
from ...numerics.precision import by_precision
from ...numerics.special import beta_cdf
from ..design import CountSeries

_COSINES = 3


def drift_p_values(series: CountSeries, pmf: Float[Array, "modes lags"], basis: Array | None) -> Float[Array, " modes"]:
    """A score test for the first few cosines of the share over the cohorts, as an F test with the dispersion.

    A fit bends its delay to make up for a drift. So only that part of each cosine counts which the lags or splines in
    use could not have absorbed.
    """
    progress = safe_divide(jnp.cumsum(series.inflow) - series.inflow / 2, series.inflow.sum())
    waves = jnp.cos(jnp.pi * jnp.arange(_COSINES + 1, dtype=pmf.dtype)[:, None] * progress[None])
    by_wave = jax.vmap(convolve, (0, None))
    responses = series.as_reported(jax.vmap(by_wave, (None, 0))(series.inflow[None] * waves, pmf))
    weights = pmf if basis is None else jax.vmap(_mixing_weights)(basis, pmf)
    in_use = weights > 1e-5 * pmf.sum(axis=1, keepdims=True)
    design = jnp.where(in_use[..., None], series.design(pmf.shape[1], basis), 0)
    return map_independent(_p_value, series.counts, responses[:, 0], responses[:, 1:], design)


def _mixing_weights(basis: Array, pmf: Array) -> Array:
    gram = basis @ basis.T
    return solve(gram + jnp.diag(jnp.diagonal(gram) == 0), basis @ pmf)


def _p_value(counts: Array, mean: Array, drifts: Array, design: Array) -> Array:
    # The added half keeps one event where almost none was expected from deciding the test.
    scale = jnp.where(mean > 0, jax.lax.rsqrt(mean + 0.5), 0)
    residual = (counts - mean) * scale
    left_by_delay = residual - _projection(design * scale[None], residual)
    left_by_both = residual - _projection(jnp.concatenate([design, drifts]) * scale[None], residual)
    parameters = count_true(design.any(axis=1)) + _COSINES
    dispersion, df = pearson_dispersion(mean + safe_divide(left_by_both, scale), mean, parameters)
    statistic = jnp.maximum(left_by_delay @ left_by_delay - left_by_both @ left_by_both, 0) / jnp.maximum(dispersion, 1)
    usable_df = jnp.maximum(df, 1)
    tail = beta_cdf(usable_df / 2, jnp.full_like(df, _COSINES / 2), usable_df / (usable_df + statistic))
    return jnp.where(df >= 1, tail, jnp.nan)


def _projection(rows: Array, values: Array) -> Array:
    gram = rows @ rows.T
    ridge = by_precision(rows, double=1e-10, single=1e-4) * jnp.diagonal(gram)
    factor = jax.scipy.linalg.cho_factor(gram + jnp.diag(jnp.where(ridge > 0, ridge, 1)))
    return jax.scipy.linalg.cho_solve(factor, rows @ values) @ rows
