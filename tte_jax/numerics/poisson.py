"""Counts: their log-likelihood, and their dispersion beyond Poisson's."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .arrays import safe_divide
from .elementary import log, log_or_zero, stirling_series
from .intervals import critical_value

_SIGNIFICANT = critical_value(0.98)  # one-sided, at 1%


def poisson_terms(counts: Array, mean: Array) -> Array:
    """log P(counts | mean), factorials included, without the cancellation that large counts would bring."""
    large = counts >= 8
    # Stirling's series needs a large argument, so a small count borrows eight factors.
    n = jnp.where(large, counts, counts + 8)
    k = jnp.where(large, 0, counts)
    borrowed = (k + 1) * (k + 2) * (k + 3) * (k + 4) * (k + 5) * (k + 6) * (k + 7) * (k + 8)
    inverse = 1 / n
    width = inverse * jnp.where(large, 1, borrowed * (inverse**2) ** 4) ** 2 / (2 * np.pi)
    value = counts * log_or_zero(mean * inverse) + (n - mean) + log(width) / 2 - stirling_series(inverse)
    return jnp.where((mean > 0) | (counts == 0), value, -jnp.inf)


def pearson_dispersion(counts: Array, mean: Array, parameters: Array | int) -> tuple[Array, Array]:
    """Variance over mean about a fit, and the degrees of freedom behind it.

    This is Pearson's estimate with 1 added to each denominator, so that one event where almost none was
    expected cannot decide it. Periods that were not observed must hold zeros.
    """
    cells = jnp.sum(mean / (mean + 1), axis=-1)
    df = cells * jnp.maximum(1 - safe_divide(parameters, jnp.sum(mean > 0, axis=-1).astype(mean.dtype), 1), 0)
    return safe_divide(jnp.sum((counts - mean) ** 2 / (mean + 1), axis=-1), df, 1), df


def significant_dispersion(estimate: Array, df: Array) -> Array:
    """A dispersion on ``df`` degrees of freedom, or 1 where Poisson counts could well have given it."""
    spread = 2 / (9 * jnp.maximum(jax.lax.stop_gradient(df), 1))
    return jnp.where(estimate > (1 - spread + _SIGNIFICANT * jnp.sqrt(spread)) ** 3, estimate, 1)  # Wilson-Hilferty
