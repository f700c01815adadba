"""Survival curves and the mean delay, from the chance of leaving by each mode at each lag."""

from jaxtyping import Array

from ..numerics.arrays import fill_nan, safe_divide
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric


def survival_by_mode(pmf: Numeric, share: Numeric) -> Array:
    xp = array_namespace(pmf, share)
    left = safe_divide(xp.cumsum(fill_nan(pmf), axis=-1), fill_nan(share)[..., None], xp.nan)
    return xp.maximum(1 - left, 0)


def survival_overall(pmf: Numeric) -> Array:
    xp = array_namespace(pmf)
    return xp.maximum(1 - xp.cumsum(fill_nan(pmf).sum(axis=-2), axis=-1), 0)


def mean_lag(pmf: Numeric) -> Array:
    """Of the units that leave. NaN if none does, or if ``pmf`` is NaN."""
    xp, pmf = array_namespace(pmf), fill_nan(pmf)
    return safe_divide(pmf @ xp.arange(pmf.shape[-1], dtype=pmf.dtype), pmf.sum(axis=-1), xp.nan)
