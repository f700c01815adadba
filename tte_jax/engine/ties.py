"""Which times of a data set count as one."""

import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.arrays import count_true, indices_of, segment_sum, shift_right
from ..numerics.precision import tie_tolerance
from .platform import running_count


def distinct_times(time: Array) -> tuple[Array, Array, Array]:
    """The distinct values of sorted times, each row's slot among them, and their number.

    Times that differ only by rounding are one time. An infinite time is padding, with a slot past the end.
    Past their number, the distinct values repeat the last.
    """
    used = time < jnp.inf
    time = jnp.where(used, jnp.abs(time), 0)  # -0.0 would give a negative quotient
    # XLA takes a quotient once. A product it would fuse into each use, where it does not vectorise.
    rise = jnp.where(indices_of(time) == 0, jnp.inf, time / shift_right(time, 1) - 1)
    # In dense data near neighbours chain without end. That is not rounding, and only equal times are then one.
    merged = jnp.sum(jnp.where(used & (rise <= tie_tolerance(time)), rise, 0))
    is_first = used & (rise > jnp.where(merged > 1000 * tie_tolerance(time), 0, tie_tolerance(time)))
    slot = jnp.where(used, running_count(is_first) - 1, len(time))
    length = count_true(is_first)
    distinct = segment_sum(jnp.where(is_first, time, 0), slot, len(time))
    return jnp.where(indices_of(time) < length, distinct, distinct[jnp.maximum(length - 1, 0)]), slot, length
