"""The one recursion behind `hybrid` and `llgmm`: pool a window of intervals, estimate the rate, step S.

`hybrid` is the case where the window is always the last interval.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import largest_in_batch
from ...numerics.arrays import fill_nan, indices_of, prefix_sums, shift_right
from ...numerics.precision import by_precision
from ..models import Function
from .intervals import Intervals, Steps
from .lags import Candidates, best_fit_search, best_forecaster
from .window import Sums, sums_of


class Trace(NamedTuple):
    """What the recursion found in each interval."""

    survival: Array
    rate: Array
    lag: Array
    g: Array
    """g at the start of the interval."""
    own: Sums
    overshot: Array


class _Weighted(NamedTuple):
    """The sums that are weighted by g(t, S), and so are known only as the recursion gets to them. None if unused."""

    exposure: Any = None
    drift: Any = None

    def beside(self, known: Sums) -> Sums:
        return known._replace(exposure=self.exposure, drift=self.drift)


class _State(NamedTuple):
    """What one step hands to the next."""

    survival: Array
    totals: _Weighted
    """Over all intervals before this one."""
    current: _Weighted
    """Over the steps so far in this interval."""
    past: _Weighted
    """The ``totals`` that each interval began with, laid out as `Candidates.before`."""
    scores: Any
    """How well each lag has predicted so far, where the lag is chosen by that."""


class _Observed(NamedTuple):
    """What the data say of a step's interval."""

    interval: Intervals
    own: Sums
    totals: Sums
    """Over all intervals before it."""
    noise: Any


class _Found(NamedTuple):
    """The outcome of a step. Only that of an interval's last step counts."""

    survival: Array
    factor: Array
    """What S was multiplied by, before it was stopped at zero."""
    rate: Array
    lag: Array
    g: Array
    sums: _Weighted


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
    last_step = largest_in_batch(jnp.where(steps.closes, indices_of(steps.closes) + 1, 0).max())
    best_fit = best_fit_search(size, max_lag, last_step)
    slack, zero = by_precision(s0, double=1e-12, single=1e-6), jnp.zeros_like(s0)
    nothing = _Weighted(zero, zero)

    def pooled(sums: _Weighted) -> _Weighted:
        """The drift gives sigma, which the recursion itself needs only for noise."""
        return sums if noise is not None else _Weighted(sums.exposure)

    def advance(state: _State, inputs: tuple[Array, Steps, _Observed]) -> tuple[_State, _Found]:
        position, step, observed = inputs
        survival, totals, past, scores = state.survival, state.totals, state.past, state.scores
        i, interval = position if merged else step.interval, observed.interval
        g_now = g(step.time, survival)
        current = _Weighted(state.current.exposure + g_now * step.exposure, state.current.drift + g_now * step.drift)
        g_start = g_now if merged else g(interval.start, survival)
        window = own = pooled(current).beside(observed.own)
        lag = jnp.int32(1)
        if max_lag > 1:
            past = jax.tree.map(lambda x, total: x.at[max_lag + i].set(total), past, totals)
            now = Candidates(i, own, before=past.beside(history), totals=totals.beside(observed.totals))
            if select == "forecast":
                scores, lag = best_forecaster(jax.lax.stop_gradient(now), scores, step.closes)
            else:
                step_size = g_start * interval.duration
                lag = best_fit(position, *jax.lax.stop_gradient((now, interval.at_start, step_size, observed.noise)))
            window = jax.tree.map(
                lambda x, total, last: total - x[max_lag + i + 1 - lag] + last, now.before, now.totals, own
            )
            totals = jax.tree.map(lambda total, x: jnp.where(step.closes, total + x, total), totals, pooled(current))
        factor = 1 - window.rate() * g_start * interval.duration - interval.instant_drop
        factor = factor if noise is None else factor + fill_nan(window.sigma()) * observed.noise
        survival = jnp.where(step.closes, jnp.where(factor > slack, survival * factor, 0), survival)
        carried = nothing if merged else jax.tree.map(lambda x: jnp.where(step.closes, 0, x), current)
        found = _Found(survival, factor, window.rate(), lag, g_start, current)
        return _State(survival, totals, carried, past, scores), found

    observed = _Observed(intervals._replace(length=None), known, earlier, noise)
    observed = observed if merged else jax.tree.map(lambda x: x[steps.interval], observed)
    totals = pooled(nothing) if max_lag > 1 else _Weighted()
    start = _State(
        survival=s0,
        totals=totals,
        current=nothing,
        past=jax.tree.map(lambda _: jnp.zeros(max_lag + size, s0.dtype), totals),
        scores=jnp.zeros(max_lag, s0.dtype) if select == "forecast" else None,
    )
    _, found = jax.lax.scan(advance, start, (indices_of(steps.time), steps, observed))
    if not merged:
        slots = jnp.where(steps.closes, steps.interval, size)
        found = jax.tree.map(lambda x: jnp.zeros(size, x.dtype).at[slots].set(x, mode="drop"), found)
    return Trace(
        survival=found.survival,
        rate=found.rate,
        lag=found.lag,
        g=found.g,
        own=sums_of(intervals, found.sums.exposure, found.sums.drift),
        overshot=jnp.any(intervals.valid & (shift_right(found.survival, s0) > 0) & (found.factor < -slack)),
    )
