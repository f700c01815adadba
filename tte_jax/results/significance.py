"""The result of a test."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from ..numerics.arrays import nan_unless
from ..numerics.linalg import invert_curvature
from ..numerics.special import chi_square_tail
from ..numerics.types import Numeric


class Significance(NamedTuple):
    """A test's ``statistic`` and ``p_value``, and its degrees of freedom, or NaN if it has none."""

    statistic: Float[Numeric, "*batch"]
    df: Float[Numeric, "*batch"]
    p_value: Float[Numeric, "*batch"]


class ChiSquareTest(Significance):
    """A `Significance` whose ``statistic`` is chi-square on ``df`` degrees of freedom."""

    __slots__ = ()


def chi_square_test(statistic: Any, df: Any, ok: Any) -> ChiSquareTest:
    statistic = jnp.maximum(statistic, 0)
    df = jnp.broadcast_to(df, statistic.shape).astype(statistic.dtype)
    ok = ok & ~jnp.isnan(statistic)
    return nan_unless(
        ok, ChiSquareTest(statistic, df, chi_square_tail(jnp.where(ok, statistic, 1), jnp.where(ok, df, 1)))
    )


def quadratic_test(vector: Any, covariance: Any, ok: Any, df: Any = None) -> ChiSquareTest:
    """That the mean of ``vector`` is zero. There is no test if ``covariance`` is singular, as with too few clusters."""
    inverse = invert_curvature(covariance)
    statistic = vector @ inverse.matrix @ vector
    return chi_square_test(statistic, len(vector) if df is None else df, ok & ~inverse.redundant.any())
