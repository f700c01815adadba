"""Counts: their log-likelihood, their scatter beyond Poisson's, and draws of them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .batch import Batch
from .checks import Rule, one_of
from .intervals import normal_width
from .numerics import log_or_zero, ratio

AT_LEAST_ONE = Rule(lambda x: (x >= 1) & (x < np.inf), "must be finite and at least 1")
_SIGNIFICANT = normal_width(0.98)  # one-sided, at 1%


def poisson_terms(counts: Array, mean: Array) -> Array:
    """log P(counts | mean), factorials included, without the cancellation that large counts would bring."""
    large = counts >= 8
    # Stirling's series needs a large argument, so a small count borrows eight factors.
    n = jnp.where(large, counts, counts + 8)
    k = jnp.where(large, 0, counts)
    borrowed = (k + 1) * (k + 2) * (k + 3) * (k + 4) * (k + 5) * (k + 6) * (k + 7) * (k + 8)
    inverse = 1 / n
    s = inverse**2
    series = 1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s * (691 / 360360)))))
    width = inverse * jnp.where(large, 1, borrowed * s**4) ** 2 / (2 * np.pi)
    value = counts * log_or_zero(mean * inverse) + (n - mean) + jnp.log(width) / 2 - series * inverse
    return jnp.where((mean > 0) | (counts == 0), value, -jnp.inf)


def add_dispersion(batch: Batch, dispersion: Any) -> None:
    """Add the setting ``dispersion``, unless it is "auto"."""
    if isinstance(dispersion, str):
        one_of("dispersion, if not a number,", dispersion, ("auto",))
    else:
        batch.setting("dispersion", dispersion, AT_LEAST_ONE)


def scatter(counts: Array, mean: Array, parameters: Array | int) -> tuple[Array, Array]:
    """Variance over mean about a fit, and the degrees of freedom behind it.

    This is Pearson's estimate with 1 added to each denominator, so that one event where almost none was
    expected cannot decide it. Periods that were not observed must hold zeros.
    """
    cells = jnp.sum(mean / (mean + 1), axis=-1)
    df = cells * jnp.maximum(1 - ratio(parameters, jnp.sum(mean > 0, axis=-1).astype(mean.dtype), 1), 0)
    return ratio(jnp.sum((counts - mean) ** 2 / (mean + 1), axis=-1), df, 1), df


def where_real(estimate: Array, df: Array) -> Array:
    """A dispersion on ``df`` degrees of freedom, or 1 where Poisson counts could well have given it."""
    spread = 2 / (9 * jnp.maximum(jax.lax.stop_gradient(df), 1))
    return jnp.where(estimate > (1 - spread + _SIGNIFICANT * jnp.sqrt(spread)) ** 3, estimate, 1)  # Wilson-Hilferty


def draw_gamma(key: Array, mean: Array, excess: Array) -> Array:
    """Values with this mean, and ``excess`` times it as their variance."""
    usable = (excess > 0) & (mean > 0)
    shape = jnp.where(usable, ratio(mean, excess), 1)
    return jnp.where(usable, jax.random.gamma(key, shape, dtype=mean.dtype) * excess, mean)


def draw_counts(key: Array, mean: Array, dispersion: Array | None) -> Array:
    """Poisson counts, or negative binomial ones whose variance is ``dispersion`` times their mean."""
    mixing, small, large = jax.random.split(key, 3)
    mean = mean if dispersion is None else draw_gamma(mixing, mean, dispersion - 1)
    # JAX's Poisson sampler works in float32, which spoils the variance of large counts.
    is_large = mean > 1e4
    z = jax.random.normal(large, mean.shape, mean.dtype)
    approximate = jnp.round(mean + jnp.sqrt(mean) * z + (z**2 - 1) / 6)
    exact = jax.random.poisson(small, jnp.where(is_large | jnp.isnan(mean), 0, mean), dtype=jnp.int32)
    return jax.lax.stop_gradient(jnp.where(is_large, approximate, exact))
