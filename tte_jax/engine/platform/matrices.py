"""Matrix products that skip needless work."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import entries_at
from ...numerics.fusion import stored
from .target import by_kind, current_target

_FEW_ROWS = 8
_RUN = 16
_BLOCK = 1024


def _is_small(rows: Array) -> bool:
    """XLA multiplies a batch of small matrices one by one. As plain sums they fuse and vectorise."""
    return 0 < len(rows) <= _FEW_ROWS and rows.shape[-1] <= 4 * _BLOCK


def combination(factors: Array, rows: Array) -> Array:
    """``factors @ rows``."""
    return stored(functools.reduce(jnp.add, map(jnp.multiply, factors, rows))) if _is_small(rows) else factors @ rows


def weighted_sums(rows: Array, weight: Array) -> Array:
    """``rows @ weight``."""
    return jnp.sum(rows * weight[None], axis=-1) if _is_small(rows) else rows @ weight


def columns_at(rows: Array, positions: Array) -> Array:
    """`entries_at`. XLA would gather whole columns, and leave them in an order in which no sum vectorises."""
    if rows.ndim != 2 or not _is_small(rows):
        return entries_at(rows, positions)
    return jnp.stack([entries_at(row, positions) for row in rows])


def weighted_gram(rows: Array, weight: Array) -> Array:
    """``rows diag(weight) rows'``."""
    if len(rows) == 1:
        return jnp.sum(rows[0] ** 2 * weight).reshape(1, 1)
    if not _is_small(rows):
        return (rows * weight[None]) @ rows.T
    lower = jnp.concatenate([jnp.sum(row * weight * rows[: k + 1], axis=-1) for k, row in enumerate(rows)])
    near, far = np.sort(np.indices((len(rows),) * 2, np.int32), axis=0)
    return entries_at(stored(lower), far * (far + 1) // 2 + near)


def tall_gram(rows: Array, weight: Array) -> Array:
    """`weighted_gram` for a few rows of any length.

    A long one is four times faster on a CPU in blocks that stay in the cache.
    """
    if (blocks := len(weight) // _BLOCK) < 16:
        return weighted_gram(rows, weight)

    def add_block(total: Array, start: Array) -> tuple[Array, None]:
        block = (jax.lax.dynamic_slice_in_dim(x, start, _BLOCK, axis=-1) for x in (rows, weight))
        return total + weighted_gram(*block), None

    def in_blocks() -> Array:
        rest = weighted_gram(rows[:, blocks * _BLOCK :], weight[blocks * _BLOCK :])
        return jax.lax.scan(add_block, rest, _BLOCK * jnp.arange(blocks))[0]

    return by_kind(current_target().kind, cpu=in_blocks, accelerator=lambda: weighted_gram(rows, weight))


def lower_gram(rows: Array, weight: Array) -> Array:
    """`weighted_gram`, right only on and below the diagonal. That saves a large matrix a quarter of its products."""
    weighted, half = rows * weight[None], (len(rows) + 8) // 32 * 16
    right_half = jnp.pad(weighted[half:] @ rows[half:].T, ((half, 0), (0, 0)))
    return jnp.concatenate([weighted @ rows[:half].T, right_half], axis=1)


def convolve(values: Float[Array, " periods"], kernel: Float[Array, " lags"]) -> Float[Array, " periods"]:
    """Entry t is the sum over a of values[t - a] kernel[a].

    It is one product of two small matrices, each row of the first giving a run of entries. On a CPU that is many
    times faster than a product with all the lagged values.
    """
    runs, earlier_runs = -(-len(values) // _RUN), -(-(len(kernel) - 1) // _RUN)
    padded = jnp.pad(values, (earlier_runs * _RUN, runs * _RUN - len(values))).reshape(-1, _RUN)
    feeding = jnp.concatenate([padded[first : first + runs] for first in range(earlier_runs + 1)], axis=1)
    lag = np.arange(_RUN)[None] - np.arange(-earlier_runs * _RUN, _RUN)[:, None]
    return (feeding @ entries_or_zero(kernel, lag)).ravel()[: len(values)]


def entries_or_zero(values: Array, positions: np.ndarray) -> Array:
    inside = (positions >= 0) & (positions < len(values))
    return jnp.append(values, 0).at[np.where(inside, positions, len(values))].get(mode="promise_in_bounds")
