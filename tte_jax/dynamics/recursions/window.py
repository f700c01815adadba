"""The sums over a window of intervals, from which the rate and sigma follow."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...numerics.arrays import fill_nan, indices_of, prefix_sums, safe_divide, safe_sqrt
from .intervals import Intervals


class Sums(NamedTuple):
    """The numerators and denominators of rate and sigma, over one interval or a window of them."""

    events: Any
    exposure: Any
    change: Any = None
    drift: Any = None
    curvature: Any = None
    undefined: Any = None
    """How many of the intervals have no finite change of V."""

    def rate(self) -> Array:
        return safe_divide(self.events, self.exposure)

    def sigma(self) -> Array:
        """NaN where V has no value or the variance comes out negative."""
        variance = safe_divide(2 * (self.change + self.rate() * self.drift), self.curvature, -1)
        return safe_sqrt(jnp.where(self.undefined > 0, -1, variance))


def sums_of(intervals: Intervals, exposure: Any, drift: Any) -> Sums:
    undefined = jnp.isnan(intervals.change).astype(intervals.change.dtype)
    return Sums(intervals.events, exposure, fill_nan(intervals.change), drift, intervals.curvature, undefined)


def window_sums(own: Sums, lag: Array) -> Sums:
    """The sums over the ``lag`` intervals that end with each interval."""

    def window(x: Array) -> Array:
        # The last interval stays out of the subtraction, so a short one loses no digits.
        before = prefix_sums(x)[:-1]
        return before - before[jnp.maximum(indices_of(x) + 1 - lag, 0)] + x

    return jax.tree.map(window, own)


def prediction_error(drop: Array, at_start: Array, events: Array) -> Array:
    """|predicted z - observed z| if the share ``drop`` fails. Censorings and admissions are in both, and cancel."""
    return jnp.abs(at_start * drop - events)
