"""Small array operations that stay finite, gradients included, where padding makes them meaningless.

Those that use `array_namespace` give NumPy arrays for NumPy arrays, so that a result can be read without compiling.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .tracing import array_namespace
from .types import Numeric


def safe_divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: ArrayLike = 0.0) -> Array:
    """``numerator / denominator``, and ``otherwise`` where the denominator is zero."""
    xp, defined = array_namespace(numerator, denominator, otherwise), denominator != 0
    return xp.where(defined, numerator / xp.where(defined, denominator, 1), otherwise)


def safe_log(x: Numeric) -> Array:
    """``log(x)`` where x is positive, and 0 elsewhere: for terms whose coefficient is zero there."""
    xp = array_namespace(x)
    return xp.log(xp.where(x > 0, x, 1))


def safe_sqrt(x: Numeric) -> Array:
    """The square root, with derivative 0 at 0. It is NaN for a negative or NaN ``x``."""
    xp = array_namespace(x)
    return xp.where(x > 0, xp.sqrt(xp.where(x > 0, x, 1)), xp.where(x == 0, xp.zeros_like(x), xp.nan))


def fill_nan(x: Numeric, value: ArrayLike = 0.0) -> Array:
    """``x`` with ``value`` in place of NaN."""
    xp = array_namespace(x, value)
    return xp.where(xp.isnan(x), value, x)


def shift_right(x: Numeric, first: ArrayLike) -> Array:
    """Each entry's predecessor along the last axis, and ``first`` for the first."""
    xp = array_namespace(x, first)
    return xp.concatenate([xp.full((*x.shape[:-1], 1), first, x.dtype), x[..., :-1]], axis=-1)


def shift_left(x: Numeric, last: ArrayLike) -> Array:
    """Each entry's successor along the last axis, and ``last`` for the last."""
    xp = array_namespace(x, last)
    return xp.concatenate([x[..., 1:], xp.full((*x.shape[:-1], 1), last, x.dtype)], axis=-1)


def prefix_sums(x: Array) -> Array:
    """The sums of the first 0, 1, ..., n entries."""
    xp = array_namespace(x)
    return xp.concatenate([xp.zeros((*x.shape[:-1], 1), x.dtype), xp.cumsum(x, axis=-1)], axis=-1)


def suffix_sums(x: Any) -> Any:
    """Each entry plus all that follow it."""
    if isinstance(x, np.ndarray):
        return np.cumsum(x[..., ::-1], axis=-1)[..., ::-1]
    return jax.lax.cumsum(x, axis=x.ndim - 1, reverse=True)


def segment_sum(values: Array, slots: Array, size: int) -> Array:
    """Sums of ``values`` by their rising ``slots``. Slots past ``size`` are dropped."""
    return jax.ops.segment_sum(values, slots, size, indices_are_sorted=True)


def entries_at(values: Any, positions: Any) -> Array:
    """``values[..., positions]`` for positions that are known to lie within it, which spares JAX its checks."""
    if array_namespace(values, positions) is np:
        return values[..., positions]
    return jnp.asarray(values).at[..., positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def with_entries(values: Any, positions: Any, entries: Any) -> Array:
    """A copy of a vector with ``entries`` at ``positions``."""
    if array_namespace(values, positions, entries) is not np:
        return jnp.asarray(values).at[positions].set(entries, wrap_negative_indices=False)
    values = values.copy()
    values[positions] = entries
    return values


def indices_of(x: Numeric) -> Array:
    """The positions along the last axis of ``x``."""
    return jnp.arange(x.shape[-1], dtype=jnp.int32)


def count_true(mask: Array) -> Array:
    return array_namespace(mask).sum(mask, axis=-1, dtype="int32")


def slope_of(function: Callable[[Array], Array], x: Any) -> Array:
    """The derivative of a function that treats each element alone."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


Tree = TypeVar("Tree")


def nan_unless(valid: ArrayLike, tree: Tree) -> Tree:
    """NaN in every float where not ``valid``, so that no number looks valid when it is not."""

    def blanked(x: Any) -> Any:
        return array_namespace(valid, x).where(valid, x, jnp.nan) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(blanked, tree)


@jax.custom_jvp
def with_derivative_of(value: Array, stand_in: Array) -> Array:
    """``value``, differentiated as ``stand_in`` is. Unless a derivative is taken, ``stand_in`` is never computed."""
    # XLA folds this away. It makes vmap batch the value wherever it batches the derivative, as JAX requires.
    return jnp.where(False, stand_in, value)


@with_derivative_of.defjvp
def _with_derivative_of_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return with_derivative_of(*primals), tangents[1]
