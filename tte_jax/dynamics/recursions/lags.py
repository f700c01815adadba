"""The two rules by which LLGMM chooses its lag at each failure."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import label_of_least
from ...numerics.arrays import fill_nan, indices_of, safe_divide, safe_log
from ...numerics.precision import by_precision
from .window import Sums, prediction_error

# Early intervals have few lags to try, so the search runs at several widths. That nearly halves its work.
_SEARCH_WIDTHS = 8


class Candidates(NamedTuple):
    """The interval for which a lag is chosen, and the totals that give every window which ends with it."""

    interval: Array
    own: Sums
    before: Sums
    """Running totals: entry max_lag + j holds those before interval j, and the first max_lag are 0."""
    totals: Sums
    """Those before this interval."""


def best_fit_search(size: int, max_lag: int, longest: Array) -> Callable[..., Array]:
    """The printed rule: the lag that best reproduces the interval, and the smallest among ties."""

    def nearest(width: int, now: Candidates, at_start: Array, step: Array, noise: Array | None) -> Array:
        # Without a cap the windows start at 0, and a slice that XLA knows in advance vectorises better.
        first = 0 if max_lag == size else now.interval + 1 - width
        starts = first + jnp.arange(width, dtype=jnp.int32)

        def window(x: Array, total: Array, last: Array) -> Array:
            return total - jax.lax.dynamic_slice_in_dim(x, max_lag + first, width) + last

        windows = jax.tree.map(window, now.before, now.totals, now.own)
        drop = step * windows.events / windows.exposure - (0 if noise is None else fill_nan(windows.sigma()) * noise)
        error = prediction_error(drop, at_start, now.own.events)
        lags = now.interval + 1 - starts
        error = jnp.where((lags >= 1) & (starts >= 0) & (error >= 0), error, jnp.finfo(error.dtype).max / 2)
        floor = by_precision(error, double=1e-10, single=1e-5) * now.own.events
        error = jnp.where(error > floor, error, floor)  # `maximum` would test each for NaN
        return jnp.clip(label_of_least(error, lags, max_lag), 1, now.interval + 1)

    if max_lag <= 128:
        return lambda _, *arguments: nearest(max_lag, *arguments)
    widths = [-(-max_lag * k // _SEARCH_WIDTHS) for k in range(1, _SEARCH_WIDTHS + 1)]
    branches = [*(functools.partial(nearest, width) for width in widths), lambda *_: jnp.int32(1)]

    def search(position: Array, *arguments: Any) -> Array:
        narrowest = jnp.minimum(position, max_lag - 1) * _SEARCH_WIDTHS // max_lag
        return jax.lax.switch(jnp.where(position < longest, narrowest, len(widths)), branches, *arguments)

    return search


def best_forecaster(now: Candidates, scores: Array, closes: Array) -> tuple[Array, Array]:
    """Score each lag by the likelihood that its window gave this interval before seeing it; take the best so far.

    The scores run from the longest lag to the shortest.
    """
    events, exposure = (
        total - jax.lax.dynamic_slice_in_dim(x, now.interval, len(scores))
        for x, total in ((now.before.events, now.totals.events), (now.before.exposure, now.totals.exposure))
    )
    # A window of empty pieces would rule out any failure, and so its own lag for good.
    rate = safe_divide(jnp.where(events > 0, events, 0.5), exposure)
    # Relative to the longest window, so that the scores do not depend on the unit of time.
    gain = now.own.events * safe_log(safe_divide(rate, rate[0])) - (rate - rate[0]) * now.own.exposure
    scores = jnp.where(closes, scores + gain, scores)
    tie = by_precision(scores, double=1e-9, single=1e-4)
    best = jnp.where(scores >= scores.max() - tie, len(scores) - indices_of(scores), 1).max()
    return scores, jnp.minimum(best, now.interval + 1)
