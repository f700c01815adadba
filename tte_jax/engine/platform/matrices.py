"""Matrix products that skip needless work."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_RUN = 16


def weighted_gram(rows: Array, weight: Array) -> Array:
    """``rows diag(weight) rows'``. For one row that is a plain sum, which fuses where a matrix product would not."""
    return jnp.sum(rows[0] ** 2 * weight).reshape(1, 1) if len(rows) == 1 else (rows * weight[None]) @ rows.T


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
