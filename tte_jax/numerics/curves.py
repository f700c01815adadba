"""Reading curves, in NumPy or in JAX. A curve runs along the last axis, and ends with NaN as padding.

In NumPy there may be many curves at once, as (members, 1, entries), to be read at (members or 1, points).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .arrays import count_true, fill_nan, nan_unless
from .precision import tie_tolerance
from .tracing import array_namespace
from .types import Numeric

# With this many points to a curve, or this few curves, a loop over NumPy's own search is the faster way.
_MANY_POINTS, _FEW_CURVES = 24, 32


def count_before(rising: Any, x: Any, *, inclusive: bool) -> Array:
    """How many entries of ``rising`` are below each ``x``, or at it too if ``inclusive``. Padding never is."""
    side = "right" if inclusive else "left"
    if array_namespace(rising, x) is jnp:
        return jnp.minimum(jnp.searchsorted(fill_nan(rising, jnp.inf), x, side=side), count_true(~jnp.isnan(rising)))
    if rising.ndim == 1:
        return rising.searchsorted(x, side)
    curves = rising[:, 0]
    x = np.broadcast_to(x, (len(curves), x.shape[-1]))
    if x.shape[-1] >= _MANY_POINTS or len(curves) <= _FEW_CURVES:
        counts: Any = np.stack([curve.searchsorted(points, side) for curve, points in zip(curves, x, strict=True)])
        return counts
    # One binary search for all curves, which settles a bit of each count at a time.
    size, members, counts = curves.shape[-1], np.arange(len(curves))[:, None], np.zeros(x.shape, np.intp)
    for bit in reversed(range(size.bit_length())):
        tried = np.minimum(counts + (1 << bit), size)
        entries = curves[members, tried - 1]
        counts = np.where(entries <= x if inclusive else entries < x, tried, counts)
    return counts


def entry_at(values: Any, position: Any) -> Array:
    """The entries at ``position``, which broadcasts with the other axes. Off either end, the nearest entry."""
    xp = array_namespace(values, position)
    position = xp.minimum(xp.maximum(position, 0), values.shape[-1] - 1)
    if values.ndim == 1:
        return xp.asarray(values)[position]
    axes = max(values.ndim, position.ndim + 1)
    values, position = (x[(None,) * (axes - x.ndim)] for x in (values, position[..., None]))
    return xp.take_along_axis(values, position, axis=-1)[..., 0]


def entry_before(values: Numeric, position: Any, first: Any) -> Array:
    """The entries before ``position``, and ``first`` where there is none."""
    return array_namespace(values, position).where(position > 0, entry_at(values, position - 1), first)


def first_true(mask: Any) -> tuple[Array, Array]:
    """The position of the first true entry, and whether there is one."""
    position = mask.argmax(axis=-1)
    return position, entry_at(mask, position)


def first_time_when(time: Numeric, mask: Any) -> Array:
    """The first of ``time`` at which ``mask`` is true, or NaN if it never is."""
    position, is_reached = first_true(mask)
    return nan_unless(is_reached, entry_at(time, position))


def steps_passed(time: Numeric, t: Any) -> Array:
    """How many of a right-continuous curve's steps lie at or before ``t``, within rounding."""
    return count_before(time, t * (1 + tie_tolerance(t)), inclusive=True)


def piece_holding(ends: Numeric, t: Any) -> Array:
    """Which of the pieces (start, end] holds ``t``, within rounding."""
    return count_before(ends, t * (1 - tie_tolerance(t)), inclusive=False)
