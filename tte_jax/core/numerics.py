"""Small array operations that stay finite, gradients included, where padding makes them meaningless."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .precision import rounding


def ratio(numerator: ArrayLike, denominator: ArrayLike, otherwise: ArrayLike = 0.0) -> Array:
    """``numerator / denominator``, and ``otherwise`` where the denominator is zero."""
    defined = denominator != 0
    return jnp.where(defined, numerator / jnp.where(defined, denominator, 1), otherwise)


def log_or_zero(x: Array) -> Array:
    """``log(x)`` where x is positive, and 0 elsewhere: for terms whose coefficient is zero there."""
    return jnp.log(jnp.where(x > 0, x, 1))


def root(x: Array) -> Array:
    """The square root, with derivative 0 at 0. It is NaN for a negative or NaN ``x``."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), jnp.where(x == 0, 0, jnp.nan))


def filled(x: Array, value: ArrayLike = 0.0) -> Array:
    """``x`` with ``value`` in place of NaN."""
    return jnp.where(jnp.isnan(x), value, x)


def lagged(x: Array, first: ArrayLike) -> Array:
    """Each entry's predecessor along the last axis, and ``first`` for the first."""
    return jnp.concatenate([jnp.full((*x.shape[:-1], 1), first, x.dtype), x[..., :-1]], axis=-1)


def led(x: Array, last: ArrayLike) -> Array:
    """Each entry's successor along the last axis, and ``last`` for the last."""
    return jnp.concatenate([x[..., 1:], jnp.full((*x.shape[:-1], 1), last, x.dtype)], axis=-1)


def running_sum(x: Array, *, reverse: bool = False) -> Array:
    """The cumulative sum of a finite vector. Short ones use two small matrix products, which a CPU does faster."""
    if len(x) % 16 or len(x) > 4096:
        return jax.lax.cumsum(x, reverse=reverse)
    rows, triangle, end = x.reshape(-1, 16), np.tril if reverse else np.triu, 0 if reverse else -1
    within = rows @ triangle(np.ones((16, 16), x.dtype))
    before = within[:, end] @ triangle(np.ones((len(rows), len(rows)), x.dtype), -1 if reverse else 1)
    return (within + before[:, None]).ravel()


def running_count(mask: Array) -> Array:
    return running_sum(mask.astype(jnp.float32 if len(mask) <= 4096 else jnp.int32)).astype(jnp.int32)


def prefix_sums(x: Array) -> Array:
    """The sums of the first 0, 1, ..., n entries."""
    return jnp.concatenate([jnp.zeros((*x.shape[:-1], 1), x.dtype), jnp.cumsum(x, axis=-1)], axis=-1)


def suffix_sums(x: Array) -> Array:
    """Each entry plus all that follow it."""
    return jax.lax.cumsum(x, axis=x.ndim - 1, reverse=True)


def sum_into(values: Array, slots: Array, size: int) -> Array:
    """Sums of ``values`` by their rising ``slots``. Slots past ``size`` are dropped."""
    return jax.ops.segment_sum(values, slots, size, indices_are_sorted=True)


def index(x: Array) -> Array:
    """The positions along the last axis of ``x``."""
    return jnp.arange(x.shape[-1], dtype=jnp.int32)


def count(mask: Array) -> Array:
    return jnp.sum(mask, axis=-1, dtype=jnp.int32)


def distinct_times(time: Array) -> tuple[Array, Array, Array]:
    """The distinct values of sorted times, each row's slot among them, and their number.

    Times that differ only by rounding are one time. An infinite time is padding, with a slot past the end.
    Past their number, the distinct values repeat the last.
    """
    used = time < jnp.inf
    time = jnp.where(used, jnp.abs(time), 0)  # -0.0 would give a negative quotient
    # XLA takes a quotient once. A product it would fuse into each use, where it does not vectorise.
    rise = jnp.where(index(time) == 0, jnp.inf, time / lagged(time, 1) - 1)
    # In dense data near neighbours chain without end. That is not rounding, and only equal times are then one.
    merged = jnp.sum(jnp.where(used & (rise <= rounding(time)), rise, 0))
    is_first = used & (rise > jnp.where(merged > 1000 * rounding(time), 0, rounding(time)))
    slot = jnp.where(used, running_count(is_first) - 1, len(time))
    length = count(is_first)
    distinct = sum_into(jnp.where(is_first, time, 0), slot, len(time))
    return jnp.where(index(time) < length, distinct, distinct[jnp.maximum(length - 1, 0)]), slot, length


@jax.custom_batching.custom_vmap
def largest_in_batch(x: Array) -> Array:
    """An integer's maximum over any enclosing ``vmap``. A branch on it is skipped, not computed and masked."""
    return x


@largest_in_batch.def_vmap
def _largest_in_batch_rule(_size: int, _batched: list[bool], x: Array) -> tuple[Array, bool]:
    return largest_in_batch(x.max(axis=0)), False
