"""Which times of a data set count as one."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..numerics.arrays import count_true, indices_of, safe_divide, segment_sum, shift_right, with_derivative_of
from ..numerics.precision import rounding_tolerance, tie_tolerance
from ..numerics.types import Numeric
from .batch import Batch
from .platform import running_count


def distinct_times(time: Array, share: Array | None = None) -> tuple[Array, Array, Array]:
    """The distinct values of sorted times, each row's slot among them, and their number.

    Times that differ only by rounding are one time. An infinite time is padding, with a slot past the end.
    Past their number, the distinct values repeat the last. Tied rows divide the derivative in their time between
    them: equally, or in proportion to ``share``.
    """
    used = time < jnp.inf
    time = jnp.where(used & (time != 0), time, 0)  # -0.0 would give a negative quotient
    # XLA takes a quotient once. A product it would fuse into each use, where it does not vectorise.
    rise = jnp.where(indices_of(time) == 0, jnp.inf, time / shift_right(time, 1) - 1)
    # In dense data near neighbours chain without end. That is not rounding, and only equal times are then one.
    tolerance = tie_tolerance(time)
    merged = jnp.sum(jnp.where(used & (rise <= tolerance), rise, 0))
    is_first = used & (rise > jnp.where(merged > 1000 * tolerance, 0, tolerance))
    slot = jnp.where(used, running_count(is_first) - 1, len(time))
    length = count_true(is_first)
    share = jnp.ones_like(time) if share is None else jax.lax.stop_gradient(share)
    mean = safe_divide(segment_sum(share * time, slot, len(time)), segment_sum(share, slot, len(time)))
    distinct = with_derivative_of(segment_sum(jnp.where(is_first, time, 0), slot, len(time)), mean)
    return jnp.where(indices_of(time) < length, distinct, distinct[jnp.maximum(length - 1, 0)]), slot, length


def check_resolution(batch: Batch, time: Numeric) -> None:
    """Warn where float32 cannot tell the times apart, as when they count from a distant origin."""
    if not isinstance(time, np.ndarray) or not (batch.dtype == np.float32 or batch.reader.provenance.from_float32):
        return
    earliest, latest = (extreme.reduce(time, axis=-1).astype(float) for extreme in (np.fmin, np.fmax))
    crowded = latest - earliest < rounding_tolerance(np.float32(0)) * latest * min(time.shape[-1], 1000)
    # Times that are all equal may be just that, unless they are too large for float32 to hold whole numbers.
    if np.any(crowded & (latest < np.inf) & ((latest > earliest) | (latest > 2**24)) & (time.shape[-1] > 1)):
        batch.reader.caution(
            "time has values too close for float32, which keeps seven digits, so they count as ties. "
            "Use float64, or measure time from a nearer origin."
        )
