"""The inverse of a curvature that may be singular or indefinite, with no call to LAPACK."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...numerics.arrays import indices_of, safe_divide
from ...numerics.precision import by_precision
from ...numerics.tracing import in_usual_modes


class Inverse(NamedTuple):
    matrix: Float[Array, "p p"]
    """Zero in the rows and columns that are redundant."""
    redundant: Bool[Array, " p"]
    """Whether each row adds nothing to those before it."""
    is_definite: Array


class _Swept(NamedTuple):
    matrix: Array
    pivots: Array
    next: Array


def invert(curvature: Array, least_size: float = 0.0) -> Inverse:
    """The inverse of a symmetric matrix by the sweep operator, with any negative pivot made positive.

    So a step by it always leads uphill. A pivot is redundant if it is only rounding beside its diagonal entry, or
    beside ``least_size``.
    """
    matrix, pivots = _sweep(least_size, curvature)
    return Inverse(matrix, pivots == 0, jnp.all(pivots >= 0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sweep(least_size: float, curvature: Array) -> tuple[Array, Array]:
    index = indices_of(curvature)
    size = jnp.maximum(jnp.abs(jnp.diagonal(curvature)), least_size)
    negligible = size * by_precision(curvature, double=1e-11, single=1e-5)

    def step(swept: _Swept) -> _Swept:
        is_own = index == swept.next
        row = jnp.where(is_own[:, None], swept.matrix, 0).sum(axis=0)
        pivot = jnp.where(is_own & ~(jnp.abs(row) <= negligible), row, 0)
        row, others = jnp.where(is_own, -1, row), jnp.where(is_own[:, None] | is_own[None], 0, swept.matrix)
        matrix = others - jnp.outer(row, safe_divide(row, jnp.abs(pivot.sum())))
        return _Swept(matrix, swept.pivots + pivot, swept.next + 1)

    first = _Swept(curvature, jnp.zeros_like(size), jnp.int32(0))
    last = jax.lax.while_loop(lambda swept: swept.next < len(index), step, first)
    return -last.matrix, last.pivots


@_sweep.defjvp
@in_usual_modes
def _sweep_jvp(least_size: float, primals: tuple[Array], tangents: tuple[Array]) -> Any:
    inverse, pivots = _sweep(least_size, *primals)
    return (inverse, pivots), (-inverse @ tangents[0] @ inverse, jnp.zeros_like(pivots))
