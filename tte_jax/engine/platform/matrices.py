"""Matrix products that skip needless work."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...backend.one_kernel import in_one_kernel
from .target import by_kind, current_target

_RUN = 16
_BLOCK = 1024


def weighted_gram(rows: Array, weight: Array) -> Array:
    """``rows diag(weight) rows'``. For one row that is a plain sum, which fuses where a matrix product would not."""
    return jnp.sum(rows[0] ** 2 * weight).reshape(1, 1) if len(rows) == 1 else (rows * weight[None]) @ rows.T


def tall_gram(rows: Array, weight: Array) -> Array:
    """`weighted_gram` for a few rows of any length.

    In one kernel it is six times faster as plain sums. A long one is four times faster on a CPU in blocks that stay in
    the cache.
    """
    if in_one_kernel() and 0 < len(rows) <= 8:
        sums = [jnp.sum(row * weight * rows[: k + 1], axis=-1) for k, row in enumerate(rows)]
        lower = jnp.stack([jnp.pad(part, (0, len(rows) - len(part))) for part in sums])
        return lower + jnp.tril(lower, -1).T
    if in_one_kernel():
        return jnp.sum((rows * weight[None])[:, None] * rows[None], axis=-1)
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
