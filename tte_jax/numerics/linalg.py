"""Small dense systems, by the sweep operator (Goodnight 1979). It fuses, and needs no call to LAPACK."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .arrays import indices_of, safe_divide
from .precision import by_precision
from .tracing import in_usual_modes

_MOST_UNROLLED = 5
"""A larger matrix is swept in a loop, as the time to compile would grow with its size. So is a curvature of this size,
which a fit inverts in several places."""


class Inverse(NamedTuple):
    matrix: Float[Array, "p p"]
    """Zero in the rows and columns that are redundant."""
    redundant: Bool[Array, " p"]
    """Whether each row adds nothing to those before it."""
    is_definite: Array


def invert_curvature(curvature: Array, least_size: float | None = 0.0) -> Inverse:
    """The inverse of a symmetric matrix that may be singular or indefinite, with any negative pivot made positive.

    So a step by it always leads uphill. A pivot is redundant if it is only rounding beside its diagonal entry, or
    beside ``least_size``. If that is None, only a pivot of exactly 0 is.
    """
    matrix, pivots, _ = _sweep(True, least_size, curvature)
    return Inverse(matrix, pivots == 0, jnp.all(pivots >= 0))


def invert_with_log_determinant(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a matrix that needs no exchange of rows, such as a definite one, and log |det matrix|."""
    inverse, pivots, log_determinant = _sweep(False, None, matrix)
    return jnp.where(jnp.all(pivots != 0), inverse, jnp.nan), log_determinant


def invert(matrix: Array) -> Array:
    """`invert_with_log_determinant`, without the latter."""
    return invert_with_log_determinant(matrix)[0]


def apply(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector`` as a sum, which fuses where a batch of tiny products would not."""
    return jnp.sum(matrix * vector[None], axis=1)


def solve(matrix: Array, b: Array) -> Array:
    """``matrix^-1 b``, for a vector ``b``."""
    return apply(invert(matrix), b)


def root_of_covariance(covariance: Array) -> Array:
    """A matrix whose product with its transpose is a small ``covariance``, which may be singular."""
    columns, negligible = [], jnp.diagonal(covariance) * by_precision(covariance, double=1e-11, single=1e-5)
    for k in range(len(covariance)):
        is_left = covariance[k, k] > negligible[k]
        columns.append(jnp.where(is_left, covariance[k] * jax.lax.rsqrt(jnp.where(is_left, covariance[k, k], 1)), 0))
        covariance -= jnp.outer(columns[-1], columns[-1])
    return jnp.stack(columns, axis=1)


class _Swept(NamedTuple):
    matrix: Array
    pivots: Array
    next: Any


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _sweep(is_curvature: bool, least_size: float | None, matrix: Array) -> tuple[Array, Array, Array]:
    """The inverse, the pivots and the log determinant."""
    index, negligible = indices_of(matrix), jnp.zeros_like(matrix, shape=len(matrix))
    if least_size is not None:
        size = jnp.maximum(jnp.abs(jnp.diagonal(matrix)), least_size)
        negligible = size * by_precision(matrix, double=1e-11, single=1e-5)

    def step(swept: _Swept) -> _Swept:
        def own(x: Array, axis: int = 0) -> Array:
            return jax.lax.dynamic_index_in_dim(x, swept.next, axis, keepdims=False, allow_negative_indices=False)

        is_own, row = index == swept.next, own(swept.matrix)
        column = row if is_curvature else own(swept.matrix, 1)
        pivot = jnp.where(jnp.abs(own(row)) <= own(negligible), 0, own(row))
        pivots, pivot = jnp.where(is_own, pivot, swept.pivots), jnp.abs(pivot) if is_curvature else pivot
        row, column = jnp.where(is_own, -1, row), jnp.where(is_own, -1, column)
        others = jnp.where(is_own[:, None] | is_own[None], 0, swept.matrix)
        return _Swept(others - jnp.outer(column, safe_divide(row, pivot)), pivots, swept.next + 1)

    swept = _Swept(matrix, jnp.zeros_like(matrix, shape=len(matrix)), jnp.int32(0))
    if len(matrix) + is_curvature > _MOST_UNROLLED:
        swept = jax.lax.while_loop(lambda swept: swept.next < len(matrix), step, swept)
    else:
        swept = functools.reduce(lambda swept, _: step(swept), matrix, swept)
    return -swept.matrix, swept.pivots, jnp.log(jnp.abs(swept.pivots)).sum()


@_sweep.defjvp
@in_usual_modes
def _sweep_jvp(is_curvature: bool, least_size: float | None, primals: tuple[Array], tangents: tuple[Array]) -> Any:
    (inverse, pivots, _), (change,) = (found := _sweep(is_curvature, least_size, *primals)), tangents
    return found, (-inverse @ change @ inverse, jnp.zeros_like(pivots), jnp.sum(inverse.T * change))
