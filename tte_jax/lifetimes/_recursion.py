"""The one recursion behind `hybrid` and `llgmm`: pool a window of intervals, estimate the rate, step S.

`hybrid` is the case where the window is always the last interval.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..core.numerics import filled, index, lagged, largest_in_batch, log_or_zero, prefix_sums, ratio, root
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
    rate: Array
    lag: Array
    g: Array
    """g at the start of the interval."""
    own: Sums
    overshot: Array


def sums_of(intervals: Intervals, exposure: Any, drift: Any) -> Sums:
    undefined = jnp.isnan(intervals.change).astype(intervals.change.dtype)
    return Sums(intervals.events, exposure, filled(intervals.change), drift, intervals.curvature, undefined)


def pool(own: Sums, lag: Array) -> Sums:
    """The sums over the ``lag`` intervals that end with each interval."""

    def window(x: Array) -> Array:
        # The last interval stays out of the subtraction, so a short one loses no digits.
        before = prefix_sums(x)[:-1]
        return before - before[jnp.maximum(index(x) + 1 - lag, 0)] + x

    return jax.tree.map(window, own)


def miss(drop: Array, at_start: Array, events: Array) -> Array:
    """|predicted z - observed z| if the share ``drop`` fails. Censorings and admissions are in both, and cancel."""
    return jnp.abs(at_start * drop - events)


class _Now(NamedTuple):
    """The interval for which a lag is chosen."""

    interval: Array
    own: Sums
    before: Sums
    """Running totals: entry max_lag + j holds those before interval j, and the first max_lag are 0."""
    totals: Sums
    """Those before this interval."""


def recurse(
    steps: Steps, intervals: Intervals, g: Function, s0: Array, *, max_lag: int, select: str, noise: Array | None
) -> Trace:
    """Run the recursion in O(intervals x max_lag) time and O(intervals) memory.

    Args:
        noise: The Brownian increment over each interval, or None for the point estimate.
    """
    size, merged = len(intervals.end), steps.interval is None
    max_lag = min(max_lag, size)
    known = sums_of(intervals, None, None) if noise is not None else Sums(intervals.events, None)
    earlier = jax.tree.map(lambda x: prefix_sums(x)[:-1], known)
    history = jax.tree.map(lambda x: jnp.pad(x, (max_lag, 0)), earlier)
    search = _lag_search(size, max_lag, largest_in_batch(jnp.where(steps.closes, index(steps.closes) + 1, 0).max()))

    def advance(carry: Any, inputs: Any) -> tuple[Any, Any]:
        survival, totals, partial, past, scores = carry
        position, step, (this, own, totals_known, increment) = inputs
        i = position if merged else step.interval
        g_now = g(step.time, survival)
        exposure, drift = partial = partial[0] + g_now * step.exposure, partial[1] + g_now * step.drift
        g_start = g_now if merged else g(this.start, survival)
        window = own = own._replace(exposure=exposure, drift=None if noise is None else drift)
        lag = jnp.int32(1)
        if max_lag > 1:
            past = tuple(x.at[max_lag + i].set(total) for x, total in zip(past, totals, strict=True))
            now = _Now(i, own, _with(history, past), _with(totals_known, totals))
            if select == "forecast":
                scores, lag = _best_forecaster(jax.lax.stop_gradient(now), scores, step.closes)
            else:
                lag = search(position, *jax.lax.stop_gradient((now, this.at_start, g_start * this.duration, increment)))
            window = jax.tree.map(
                lambda x, total, last: total - x[max_lag + i + 1 - lag] + last, now.before, now.totals, own
            )
            totals = tuple(jnp.where(step.closes, total + x, total) for total, x in zip(totals, partial, strict=False))
        factor = 1 - window.rate() * g_start * this.duration - this.instant_drop
        factor = factor if noise is None else factor + filled(window.sigma()) * increment
        after = jnp.where(step.closes, jnp.where(factor > slack, survival * factor, 0), survival)
        partial = zeros if merged else tuple(jnp.where(step.closes, 0, x) for x in partial)
        return (after, totals, partial, past, scores), (after, factor, window.rate(), lag, g_start, exposure, drift)

    slack, zeros = by_precision(s0, double=1e-12, single=1e-6), (jnp.zeros_like(s0),) * 2
    by_step = intervals._replace(length=None), known, earlier, noise
    by_step = by_step if merged else jax.tree.map(lambda x: x[steps.interval], by_step)
    totals = zeros[: 0 if max_lag == 1 else 1 if noise is None else 2]
    past = tuple(jnp.zeros(max_lag + size, s0.dtype) for _ in totals)
    scores = jnp.zeros(max_lag, s0.dtype) if select == "forecast" else None
    _, found = jax.lax.scan(advance, (s0, totals, zeros, past, scores), (index(steps.time), steps, by_step))
    if not merged:
        slots = jnp.where(steps.closes, steps.interval, size)
        found = (jnp.zeros_like(x).at[slots].set(x, mode="drop") for x in found)
    survival, factor, rate, lag, g_start, exposure, drift = found
    overshot = jnp.any(intervals.valid & (lagged(survival, s0) > 0) & (factor < -slack))
    return Trace(survival, rate, lag, g_start, sums_of(intervals, exposure, drift), overshot)


def _with(known: Sums, found: tuple[Array, ...]) -> Sums:
    """The sums that the data fix, and those that depend on S."""
    return known._replace(**dict(zip(("exposure", "drift"), found, strict=False)))


def _lag_search(size: int, max_lag: int, longest: Array) -> Callable[..., Array]:
    """The printed rule: the lag that best reproduces the interval, and the smallest among ties."""

    def nearest(width: int, now: _Now, at_start: Array, step: Array, noise: Array | None) -> Array:
        # Without a cap the windows start at 0, and a slice that XLA knows in advance vectorises better.
        first = 0 if max_lag == size else now.interval + 1 - width
        starts = first + jnp.arange(width, dtype=jnp.int32)

        def window(x: Array, total: Array, last: Array) -> Array:
            return total - jax.lax.dynamic_slice_in_dim(x, max_lag + first, width) + last

        windows = jax.tree.map(window, now.before, now.totals, now.own)
        drop = step * windows.events / windows.exposure - (0 if noise is None else filled(windows.sigma()) * noise)
        error = miss(drop, at_start, now.own.events)
        lags = now.interval + 1 - starts
        error = jnp.where((lags >= 1) & (starts >= 0) & (error >= 0), error, jnp.finfo(error.dtype).max / 2)
        floor = by_precision(error, double=1e-10, single=1e-5) * now.own.events
        return jnp.clip(_label_of_least(jnp.maximum(error, floor), lags, max_lag), 1, now.interval + 1)

    if max_lag <= 128:
        return lambda _, *arguments: nearest(max_lag, *arguments)
    widths = [-(-max_lag * k // _SEARCH_WIDTHS) for k in range(1, _SEARCH_WIDTHS + 1)]
    branches = [*(functools.partial(nearest, width) for width in widths), lambda *_: jnp.int32(1)]

    def search(position: Array, *arguments: Any) -> Array:
        narrowest = jnp.minimum(position, max_lag - 1) * _SEARCH_WIDTHS // max_lag
        return jax.lax.switch(jnp.where(position < longest, narrowest, len(widths)), branches, *arguments)

    return search


def _label_of_least(values: Array, labels: Array, largest: int) -> Array:
    """The label of the least positive value, and the smallest label among values that are equal within rounding.

    Each value is rounded, and its label goes in the bits that this frees, so one minimum finds both.
    """
    bits = max(largest.bit_length(), 26 if values.dtype == jnp.float64 else 0)
    whole, low = jnp.int64 if values.dtype == jnp.float64 else jnp.int32, (1 << bits) - 1
    keys = (jax.lax.bitcast_convert_type(values, whole) + low // 2) & ~low | (labels.astype(whole) & low)
    least = jax.lax.bitcast_convert_type(keys, values.dtype).min()
    return (jax.lax.bitcast_convert_type(least, whole) & low).astype(jnp.int32)


def _best_forecaster(now: _Now, scores: Array, closes: Array) -> tuple[Array, Array]:
    """Score each lag by the likelihood that its window gave this interval before seeing it; take the best so far.

    The scores run from the longest lag to the shortest.
    """
    events, exposure = (
        total - jax.lax.dynamic_slice_in_dim(x, now.interval, len(scores))
        for x, total in zip(now.before[:2], now.totals[:2], strict=True)
    )
    rate = ratio(events, exposure)
    # Relative to the longest window, so that the scores do not depend on the unit of time.
    gain = now.own.events * log_or_zero(ratio(rate, rate[0])) - (rate - rate[0]) * now.own.exposure
    scores = jnp.where(closes, scores + gain, scores)
    tie = by_precision(scores, double=1e-9, single=1e-4)
    best = jnp.where(scores >= scores.max() - tie, len(scores) - index(scores), 1).max()
    return scores, jnp.minimum(best, now.interval + 1)
