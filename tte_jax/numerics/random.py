"""Random draws from an explicit key."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .arrays import safe_divide


def as_key(seed: Array) -> Array:
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


def draw_gamma(key: Array, mean: Array, excess: Array) -> Array:
    """Values with this mean, and ``excess`` times it as their variance."""
    usable = (excess > 0) & (mean > 0)
    shape = jnp.where(usable, safe_divide(mean, excess), 1)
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


def above_zero(draws: Array) -> Array:
    """A draw of 0 stands for all values below the generator's first step, so it becomes the middle of those."""
    return jnp.maximum(draws, jnp.finfo(draws.dtype).eps / 2)
