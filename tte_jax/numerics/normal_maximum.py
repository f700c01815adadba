"""The tail of the largest of a few normal variables that are positively correlated.

Each is a multiple of their standardised sum, plus a remainder that is small and independent of it. Given the
remainders, the tail is a normal one in the sum. That varies gently, so a fixed set of points averages it well, even
where the correlation matrix is singular.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from .arrays import safe_divide, safe_sqrt
from .precision import by_precision

_WIDENING = 1.3
"""The points are spread wider than the remainders, since a small tail comes from large ones."""


def tail_of_maximum(correlation: Float[Array, "k k"], value: Array, *, absolute: bool, points: int) -> Array:
    """P(max Z > value), or P(max |Z| > value), for standard normals. ``points`` is a power of two."""

    def tail(x: Array) -> Array:
        return erfc(x / 2**0.5) / 2

    count, alone = len(correlation), tail(value) * (1 + absolute)
    if count == 1:
        return alone
    loading = correlation.sum(axis=1) / jnp.sqrt(correlation.sum())
    nodes, weights = (x.astype(value.dtype) for x in _nodes(count - 1, points))
    columns = _factor(correlation - jnp.outer(loading, loading))
    remainders = [sum(column[k] * node for column, node in zip(columns, nodes, strict=True)) for k in range(count)]
    # The lower tail at a point is the upper tail at its mirror image.
    upper, lower = (
        tail(functools.reduce(jnp.minimum, [(value + sign * remainders[k]) / loading[k] for k in range(count)]))
        for sign in (-1, 1)
    )
    found = jnp.sum(weights * (jnp.minimum(upper + lower, 1) if absolute else (upper + lower) / 2))
    return jnp.clip(found, alone, jnp.minimum(count * alone, 1))  # Bonferroni's bounds hold it in the far tail


def _factor(matrix: Array) -> list[Array]:
    """The columns of Cholesky's factor, the largest first, for a covariance matrix that lacks full rank."""
    columns = []
    for _ in range(len(matrix) - 1):
        variances = jnp.diagonal(matrix)
        # Of pivots that differ only by rounding the first is taken, so that the points do not turn with it.
        k = jnp.argmax(variances >= variances.max() - by_precision(matrix, double=1e-12, single=1e-6))
        pivot = jnp.where(variances[k] > by_precision(matrix, double=1e-11, single=1e-5), variances[k], 0)
        columns.append(safe_divide(matrix[k], safe_sqrt(pivot)))
        matrix = matrix - jnp.outer(columns[-1], columns[-1])
    return columns


@functools.cache
def _nodes(dimensions: int, points: int) -> tuple[Float[np.ndarray, "dimensions points"], np.ndarray]:
    """Sobol's points as normal ones, with their weights."""
    from scipy import special, stats  # slow to import

    nodes = _WIDENING * special.ndtri(stats.qmc.Sobol(dimensions, scramble=False).random(points) + 0.5 / points).T
    return nodes, special.softmax((nodes**2).sum(axis=0) * (_WIDENING**-2 - 1) / 2)
