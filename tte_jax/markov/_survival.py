"""Survival curves and the mean delay, from the chance of leaving by each mode at each lag."""

import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.arrays import fill_nan, indices_of, safe_divide
from ..numerics.types import Numeric


def survival_by_mode(pmf: Numeric, share: Numeric) -> Array:
    left = safe_divide(jnp.cumsum(fill_nan(pmf), axis=-1), fill_nan(share)[..., None], jnp.nan)
    return jnp.maximum(1 - left, 0)


def survival_overall(pmf: Numeric) -> Array:
    return jnp.maximum(1 - jnp.cumsum(fill_nan(pmf).sum(axis=-2), axis=-1), 0)


def mean_lag(pmf: Numeric) -> Array:
    """Of the units that leave. NaN if none does, or if ``pmf`` is NaN."""
    pmf = fill_nan(pmf)
    return safe_divide(pmf @ indices_of(pmf).astype(pmf.dtype), pmf.sum(axis=-1), jnp.nan)
