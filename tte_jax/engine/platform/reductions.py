"""Sums and extremes, in the forms that XLA runs fastest."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.arrays import entries_at, shift_left, shift_right, with_derivative_of
from ...numerics.fusion import stored
from .target import by_kind, current_target


def running_sum(x: Array, *, reverse: bool = False) -> Array:
    """Cumulative sums of finite values along the last axis. A CPU does short ones faster as two matrix products."""
    if x.shape[-1] % 16 or x.shape[-1] > 4096:
        return jax.lax.cumsum(x, axis=x.ndim - 1, reverse=reverse)
    rows, triangle, end = x.reshape(*x.shape[:-1], -1, 16), np.tril if reverse else np.triu, 0 if reverse else -1
    within = rows @ triangle(np.ones((16, 16), x.dtype))
    before = within[..., end] @ triangle(np.ones((rows.shape[-2],) * 2, x.dtype), -1 if reverse else 1)
    return stored(within + before[..., None]).reshape(x.shape)


def running_product(x: Array) -> Array:
    """Cumulative products of a vector. For a short one XLA's own form takes three times as long on a CPU as a loop."""

    def looped() -> Array:
        return jax.lax.scan(lambda so_far, factor: (so_far * factor, so_far * factor), jnp.ones_like(x[0]), x)[1]

    whole = functools.partial(jnp.cumprod, x)
    return whole() if len(x) > 4096 else by_kind(current_target().kind, cpu=looped, accelerator=whole)


def running_sum_within(x: Array, segments: Array | None, *, reverse: bool = False) -> Array:
    """Cumulative sums of finite values along the last axis, which begin again wherever the rising ``segments`` change.

    Differences of one long sum would lose the digits of a small segment. This sums blocks of 16 by a matrix product,
    once each block's first entry has been given what it carries in: the same sums, of the blocks' totals.
    """
    size, (start, end) = x.shape[-1], (-1, 0) if reverse else (0, -1)
    if segments is None and size % 16 == 0 and size <= 512:
        return running_sum(x, reverse=reverse)
    width = min(size, 16)
    padding = (0, -size % width)
    blocks = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [padding]).reshape(*x.shape[:-1], -1, width)
    segments = None if segments is None else jnp.pad(segments, padding, constant_values=-1).reshape(-1, width)
    if size > width:
        neighbour, edges = shift_left if reverse else shift_right, None if segments is None else segments[:, end]
        totals = (blocks if segments is None else jnp.where(segments == segments[:, end, None], blocks, 0)).sum(axis=-1)
        carried = neighbour(running_sum_within(totals, edges, reverse=reverse), 0)
        if segments is not None:
            carried = jnp.where(segments[:, start] == neighbour(segments[:, end], -1), carried, 0)
        blocks += jnp.where(np.arange(width) == start % width, carried[..., None], 0)
    triangle = (np.tril if reverse else np.triu)(np.ones((width, width), x.dtype))
    if segments is None:
        sums = blocks @ triangle
    else:
        sums = jnp.einsum("...bi,bij->...bj", blocks, jnp.where(segments[:, :, None] == segments[:, None], triangle, 0))
    return sums.reshape(*x.shape[:-1], -1)[..., :size]


def running_log_sum_within(logs: Array, used: Array, segments: Array | None) -> Array:
    """The log of `running_sum_within` for each row of ``logs``, over the ``used`` terms. With none yet, it is very low.

    Each pass doubles the terms that an entry holds. XLA's own cumulative form knows no segments.
    """
    place, nothing = jnp.arange(logs.shape[-1], dtype=jnp.int32), jnp.finfo(logs.dtype).min / 2

    def double(sums: Array, level: Array) -> tuple[Array, None]:
        earlier = jnp.maximum(place - (1 << level), 0)
        is_within = (place >= 1 << level) & (True if segments is None else segments[earlier] == segments)
        other = jnp.where(is_within[None], entries_at(sums, earlier), nothing)
        high, low = jnp.where(sums > other, sums, other), jnp.where(sums > other, other, sums)
        return high + jnp.log1p(jnp.exp(low - high)), None  # logaddexp's derivative loses digits where logs are large

    levels = jnp.arange((len(place) - 1).bit_length(), dtype=jnp.int32)
    return jax.lax.scan(double, jnp.where(used[None], logs, nothing), levels)[0]


def running_count(mask: Any) -> Any:
    """How many entries are true so far. float32 counts a short mask exactly, and can use the matrix products."""
    if isinstance(mask, np.ndarray):
        return mask.cumsum(dtype=np.int32)
    return running_sum(mask.astype(jnp.float32 if len(mask) <= 4096 else jnp.int32)).astype(jnp.int32)


def count_at_or_below(values: Array, limits: Array) -> Array:
    """For each of ``limits``, how many of up to 2**24 ``values`` do not exceed it.

    XLA stores all terms of a sum before it adds them. Adding slices first, as integers, leaves few to store.
    """
    slices = values.reshape(math.gcd(len(values), 16), 1, -1)
    partial = functools.reduce(jnp.add, ((part <= limits[:, None]).astype(jnp.int32) for part in slices))
    return partial.astype(jnp.float32).sum(axis=-1).astype(values.dtype)


@jax.custom_batching.custom_vmap
def largest_in_batch(x: Array) -> Array:
    """An integer's maximum over any enclosing ``vmap``. A branch on it is skipped, not computed and masked."""
    return x


@largest_in_batch.def_vmap
def _largest_in_batch_rule(_size: int, _batched: list[bool], x: Array) -> tuple[Array, bool]:
    return largest_in_batch(x.max(axis=0)), False


def ordered_bits(values: Array) -> Array:
    """Integers that are in the order of these floats. XLA compares them far faster, as none is NaN."""
    return _flipped(jax.lax.bitcast_convert_type(jax.lax.stop_gradient(values), f"int{8 * values.dtype.itemsize}"))


def _flipped(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def greatest(values: Array, where: Array, otherwise: float = -math.inf) -> Array:
    """The greatest of the ``values``, of which those not marked count as ``otherwise``. None may be NaN."""
    marked = jnp.where(where, values, otherwise)
    found = jax.lax.bitcast_convert_type(_flipped(ordered_bits(marked).max()), marked.dtype)
    return with_derivative_of(found, marked.max())


def least(values: Array, where: Array) -> Array:
    return -greatest(-values, where)


def label_of_least(values: Array, labels: Array, largest: int) -> Array:
    """The label of the least positive value, and the smallest label among values that are equal within rounding.

    Each value is rounded, and its label goes in the bits that this frees, so one minimum finds both.
    """
    bits = max(largest.bit_length(), 26 if values.dtype == jnp.float64 else 0)
    whole, low = jnp.int64 if values.dtype == jnp.float64 else jnp.int32, (1 << bits) - 1
    keys = (jax.lax.bitcast_convert_type(values, whole) + low // 2) & ~low | (labels.astype(whole) & low)
    return (keys.min() & low).astype(jnp.int32)
