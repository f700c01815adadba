"""The one recursion behind `hybrid` and `llgmm`: pool a window of intervals, estimate the rate, step S.

`hybrid` is the case where the window is always the last interval.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..core.numerics import filled, index, largest_in_batch, log_or_zero, prefix_sums, ratio, root
from ..core.precision import by_precision
from ._intervals import Function, Intervals, Steps

# Early intervals have few lags to try, so the search runs at several widths. That nearly halves its work.
_SEARCH_WIDTHS = 8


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
        return ratio(self.events, self.exposure)

    def sigma(self) -> Array:
        """NaN where V has no value or the variance comes out negative."""
        variance = ratio(2 * (self.change + self.rate() * self.drift), self.curvature, -1)
        return root(jnp.where(self.undefined > 0, -1, variance))


class Trace(NamedTuple):
    """What the recursion found in each interval."""

    survival: Array
    lag: Array
    g: Array
    """g at the start of the interval."""
    own: Sums
    overshot: Array


def sums_of(intervals: Intervals, exposure: Any, drift: Any) -> Sums:
    undefined = jnp.isnan(intervals.change).astype(intervals.change.dtype)
    return Sums(intervals.events, exposure, filled(intervals.change), drift, intervals.curvature, undefined)


def pool(own: Sums, last: Array, lag: Array) -> Sums:
    """The sums over the ``lag`` intervals that end with ``last``."""

    def window(x: Array) -> Array:
        # The last interval stays out of the subtraction, so a short one loses no digits.
        before = prefix_sums(x)
        return before[last] - before[jnp.maximum(last + 1 - lag, 0)] + x[last]

    return jax.tree.map(window, own)


def miss(window: Sums, events: Array, at_start: Array, step: Array, noise: Array | None) -> Array:
    """|predicted z - observed z|, where ``step`` is g D. Censorings and admissions are in both, and cancel."""
    drop = window.rate() * step - (0 if noise is None else filled(window.sigma()) * noise)
    return jnp.abs(at_start * drop - events)


def recurse(
    steps: Steps,
    intervals: Intervals,
    g: Function,
    s0: Array,
    *,
    max_lag: int,
    select: str,
    noise: Array | None,
) -> Trace:
    """Run the recursion in O(intervals x max_lag) time and O(intervals) memory.

    Args:
        noise: The Brownian increment over each interval, or None for the point estimate.
    """
    size = len(intervals.end)
    max_lag = min(max_lag, size)
    known = sums_of(intervals, None, None) if noise is not None else Sums(intervals.events, None)
    zero = jnp.zeros_like(s0)
    # Totals before each interval are kept latest first, so that all windows that end at i are one slice.
    history = jax.tree.map(lambda x: jnp.pad(prefix_sums(x)[-2::-1], (0, max_lag)), known)
    blank = jnp.zeros(size + max_lag, s0.dtype)
    widths = sorted({-(-max_lag * k // _SEARCH_WIDTHS) for k in range(1, _SEARCH_WIDTHS + 1)})
    widths = widths if max_lag > 128 else [max_lag]
    longest = largest_in_batch(jnp.where(steps.closes, index(steps.closes) + 1, 0).max())

    def advance(carry: Any, inputs: Any) -> tuple[Any, Any]:
        survival, totals, partial, past, scores = carry
        position, step, this, own, increment = inputs
        g_now = g(step.time, survival)
        partial = partial + g_now * jnp.stack([step.exposure, step.drift])
        own = own._replace(exposure=partial[0], drift=None if noise is None else partial[1])
        g_start = g(this.start, survival)
        window, lag = own, jnp.int32(1)
        if max_lag > 1:
            newest = size - 1 - step.interval
            past = tuple(x.at[newest].set(total) for x, total in zip(past, totals, strict=False))
            before = history._replace(exposure=past[0], drift=None if noise is None else past[1])
            frozen = jax.lax.stop_gradient((before, own, this, g_start * this.duration, increment))
            if select == "forecast":
                scores, lag = _best_forecaster(scores, step, newest, *frozen[:2])
            else:
                searches = [functools.partial(_nearest, width) for width in widths]
                narrowest = jnp.sum(position >= jnp.array(widths[:-1], jnp.int32), dtype=jnp.int32)
                branch = jnp.where(position < longest, narrowest, len(widths))
                lag = jax.lax.switch(
                    branch, [*searches, lambda *_: jnp.int32(1)], step.interval, newest, *frozen
                )
            window = jax.tree.map(lambda x, last: x[newest] - x[newest + lag - 1] + last, before, own)
        factor = 1 - window.rate() * g_start * this.duration - this.instant_drop
        factor = factor if noise is None else factor + filled(window.sigma()) * increment
        slack = by_precision(factor, double=1e-12, single=1e-6)
        overshot = step.closes & (survival > 0) & (factor < -slack)
        survival = jnp.where(step.closes, jnp.where(factor > slack, survival * factor, 0), survival)
        totals = jnp.where(step.closes, totals + partial, totals)
        carry = survival, totals, jnp.where(step.closes, 0, partial), past, scores
        return carry, (survival, lag, g_start, partial[0], partial[1], overshot)

    by_step = jax.tree.map(lambda x: x[steps.interval], (intervals._replace(length=None), known, noise))
    past = () if max_lag == 1 else (blank,) if noise is None else (blank, blank)
    scores = jnp.zeros(max_lag, s0.dtype) if select == "forecast" else None
    start = s0, jnp.stack([zero, zero]), jnp.stack([zero, zero]), past, scores
    _, found = jax.lax.scan(advance, start, (index(steps.time), steps, *by_step))
    slots = jnp.where(steps.closes, steps.interval, size)
    survival, lag, g_start, exposure, drift, overshot = (
        jnp.zeros_like(x).at[slots].set(x, mode="drop") for x in found
    )
    return Trace(survival, lag, g_start, sums_of(intervals, exposure, drift), overshot.any())


def _earlier(before: Sums, newest: Array, width: int) -> Sums:
    """The sums over the 0, 1, ..., width - 1 intervals before the current one."""

    def spans(x: Array) -> Array:
        totals = jax.lax.dynamic_slice_in_dim(x, newest, width)
        return totals[0] - totals

    return jax.tree.map(spans, before)


def _nearest(
    width: int,
    i: Array,
    newest: Array,
    before: Sums,
    own: Sums,
    this: Intervals,
    step: Array,
    noise: Array | None,
) -> Array:
    """The printed rule: the lag that best reproduces this interval, and the smallest among ties."""
    windows = jax.tree.map(jnp.add, _earlier(before, newest, width), own)
    lags = jnp.arange(1, width + 1, dtype=jnp.int32)
    error = jnp.where(lags <= i + 1, miss(windows, own.events, this.at_start, step, noise), jnp.inf)
    tie = by_precision(error, double=1e-10, single=1e-5) * own.events
    return jnp.minimum(jnp.where(error <= error.min() + tie, lags, width).min(), i + 1)


def _best_forecaster(
    scores: Array, step: Steps, newest: Array, before: Sums, own: Sums
) -> tuple[Array, Array]:
    """Score each lag by the likelihood that its window gave this interval before seeing it; take the best so far."""
    windows = jax.tree.map(
        lambda x: x[1:], _earlier(Sums(before.events, before.exposure), newest, len(scores) + 1)
    )
    rate = windows.rate()
    # Relative to the longest window, so that the scores do not depend on the unit of time.
    gain = own.events * log_or_zero(ratio(rate, rate[-1])) - (rate - rate[-1]) * own.exposure
    scores = jnp.where(step.closes, scores + gain, scores)
    tie = by_precision(scores, double=1e-9, single=1e-4)
    best = jnp.where(scores >= scores.max() - tie, index(scores) + 1, 0).max()
    return scores, jnp.minimum(best, step.interval + 1)
