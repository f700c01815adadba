"""The best way to cut a sequence into pieces, by dynamic programming: exact, in O(n^2) time and O(n) memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .types import Numeric


def _last_maximum(x: Array) -> tuple[Array, Array]:
    """The maximum along the last axis and its last position. It is also five times as fast as ``argmax``."""
    best = x.max(axis=-1)
    positions = jnp.arange(x.shape[-1], dtype=jnp.int32)
    return best, jnp.where(x >= best[..., None], positions, 0).max(axis=-1)


def best_partitions(
    score: Callable[[Array], Array], items: int, end: Numeric, most: int, dtype: Any
) -> tuple[Float[Array, " most"], Int[Array, "most most-1"]]:
    """The best total score for 1, ..., ``most`` pieces that cover the first ``end`` items, and their cuts.

    Args:
        score: ``score(b)[a]`` is the score of items a, ..., b - 1 as one piece, or -inf where that is not
            allowed. It has ``items`` entries, and those with a >= b are ignored.

    Returns:
        The totals, -inf where no partition is allowed, and for each the numbers of items before its cuts.
        Unused cuts equal ``end``.
    """
    starts = jnp.arange(items, dtype=jnp.int32)

    def extend(best: Array, b: Array) -> tuple[Array, tuple[Array, Array]]:
        # best[k, a] is the score of the first a items in k pieces.
        total, start = _last_maximum(best[:, :-1] + jnp.where(starts < b, score(b), -jnp.inf)[None])
        return best.at[1:, b].set(total[:-1]), (total, start)

    nothing = jnp.full((most, items + 1), -jnp.inf, dtype).at[0, 0].set(0)
    _, (totals, origins) = jax.lax.scan(extend, nothing, starts + 1)

    def step_back(position: Array, piece: Array) -> tuple[Array, Array]:
        position = jnp.where(jnp.arange(most) >= piece, origins[position - 1, piece], position)
        return position, position

    last = jnp.full(most, end, jnp.int32)
    _, cuts = jax.lax.scan(step_back, last, jnp.arange(1, most), reverse=True)
    return jax.lax.stop_gradient(totals[end - 1]), cuts.T
