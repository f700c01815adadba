"""Which times of a data set count as one."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.platform import running_count
from ..numerics.arrays import count_true, indices_of, safe_divide, segment_sum, shift_right, with_derivative_of
from ..numerics.precision import rounding_tolerance, tie_tolerance
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric


def first_of_each_time(time: Any, strata: Any = None) -> Array:
    """Which rows begin a new time or stratum, where they are sorted by both. It serves NumPy too.

    Times that differ only by rounding are one time. An infinite time is padding, and begins nothing.
    """
    xp, used = array_namespace(time), time < np.inf
    time = xp.where(used & (time != 0), time, 0)  # -0.0 would give a negative quotient
    begins = xp.arange(time.shape[-1], dtype=np.int32) == 0 if strata is None else strata != shift_right(strata, -1)
    with np.errstate(all="ignore"):
        # XLA takes a quotient once. A product it would fuse into each use, where it does not vectorise.
        rise = xp.where(begins, np.inf, time / shift_right(time, 1) - 1)
    # In dense data near neighbours chain without end. That is not rounding, and only equal times are then one.
    tolerance = tie_tolerance(time)
    merged = xp.sum(xp.where(used & (rise <= tolerance), rise, 0), axis=-1, keepdims=time.ndim > 1)
    return used & (rise > xp.where(merged > 1000 * tolerance, 0, tolerance))


def distinct_times(time: Array, share: Array | None = None, strata: Array | None = None) -> tuple[Array, Array, Array]:
    """The distinct values of sorted times, each row's slot among them, and their number.

    Padding has a slot past the end. Past their number, the distinct values repeat the last. Tied rows divide the
    derivative in their time between them: equally, or in proportion to ``share``.
    """
    used, is_first = time < jnp.inf, first_of_each_time(time, strata)
    time = jnp.where(used & (time != 0), time, 0)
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
