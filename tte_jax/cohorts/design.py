"""From counts to the design of the problem: lagged inflow, bases of delays, weekdays and unobserved periods."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..numerics.arrays import count_true, fill_nan, indices_of, safe_divide
from ..numerics.types import Numeric
from ..results.result import first_status
from ..results.status import Status
from .lateness import Lateness
from .problem import Problem

SPLINE_COUNTS = (4, 5, 6, 8, 11, 15)
"""The sizes of basis among which ``smooth=True`` chooses."""
_FEWEST_FOR_BANDS = 8
_STRAY_SHARE = 0.01
"""The share of a mode's outflow that may be left out unasked, for having no inflow before it."""


class CountSeries(NamedTuple):
    inflow: Float[Array, " periods"]
    outflow: Float[Array, "modes periods"]
    accumulated: Array | None
    """Where a count includes the unobserved periods just before it."""
    weekday: Float[Array, "modes 7"] | None
    late: Lateness | None = None

    @property
    def observed(self) -> Array:
        return ~jnp.isnan(self.outflow)

    @property
    def counts(self) -> Array:
        return fill_nan(self.outflow)

    @property
    def length(self) -> Array:
        """The periods up to the last with an inflow or a reported outflow."""
        return jnp.where(self.observed.any(axis=0) | (self.inflow > 0), indices_of(self.inflow) + 1, 0).max()

    @property
    def first(self) -> Array:
        """The first period with an inflow or a reported outflow."""
        return jnp.argmax(self.observed.any(axis=0) | (self.inflow > 0)).astype(jnp.int32)

    def reports(self) -> Int[Array, "modes periods"]:
        """The period in whose count each period's outflow shows, or the number of periods if it shows in none."""
        periods = indices_of(self.inflow)
        own = jnp.where(self.observed, periods[None], len(periods))
        if self.accumulated is None:
            return own
        following = jax.lax.cummin(own, axis=1, reverse=True)
        is_included = jnp.take_along_axis(self.accumulated, following, axis=1, mode="fill", fill_value=False)
        return jnp.where(is_included, following, own)

    def factors(self, periods: Numeric) -> Array:
        return (
            jnp.ones((len(self.outflow), 1), self.inflow.dtype)
            if self.weekday is None
            else self.weekday[:, periods % 7]
        )

    def as_reported(self, values: Float[Array, "modes ... periods"]) -> Array:
        """Expected outflow by period, as it would show in the observed counts."""
        middle = (slice(None), *[None] * (values.ndim - 2))
        periods = indices_of(self.inflow)
        if self.weekday is not None:
            values = values * self.factors(periods)[middle]
        if self.late is not None:
            values = values * self.late.completeness[middle]
        if self.accumulated is None:
            return jnp.where(self.observed[middle], values, 0)
        return jax.vmap(lambda x, reports: jax.ops.segment_sum(x.T, reports, len(periods)).T)(values, self.reports())

    def design(self, lags: int, basis: Numeric | None) -> Float[Array, "modes basis periods"]:
        """The observed means that a unit weight on each basis delay would give. No basis is one for each lag."""
        shifted = lag_matrix(self.inflow, lags)
        rows = shifted if basis is None else basis @ shifted
        return self.as_reported(jnp.broadcast_to(rows, (len(self.outflow), *rows.shape[-2:])))

    def problem(self, lags: int, basis: Numeric | None, method: str, closure: str) -> Problem:
        design = self.design(lags, basis)
        real = jnp.broadcast_to(True if basis is None else basis.sum(axis=-1) > 0, design.shape[:2])
        return Problem.of(design, self.counts, real, method, closure)


def lag_matrix(inflow: Array, lags: int) -> Float[Array, "lags periods"]:
    """Row a is the inflow a periods earlier."""
    padded = jnp.pad(inflow, (lags, 0))
    return jax.vmap(lambda a: jax.lax.dynamic_slice_in_dim(padded, lags - a, len(inflow)))(jnp.arange(lags))


@functools.lru_cache(maxsize=64)
def splines(lags: int, count: int) -> np.ndarray:
    """(count, lags) cubic B-splines, each scaled to a distribution. With no more lags than splines, single lags.

    Delays bend most at short lags, so the knots spread out from 0. Rows of zeros pad the basis.
    """
    if count >= lags:
        return np.eye(count, lags)
    from scipy.interpolate import BSpline

    knots = np.pad((lags - 1) * np.linspace(0, 1, count - 2) ** 1.5, 3, mode="edge")
    basis = BSpline.design_matrix(np.arange(lags, dtype=float), knots, 3).toarray().T
    return basis / np.maximum(basis.sum(axis=1, keepdims=True), 1e-300)


def spline_bases(lags: int) -> np.ndarray:
    """(sizes, splines, lags) The basis of each of `SPLINE_COUNTS`, padded to the largest."""
    return np.stack([np.pad(splines(lags, n), ((0, max(SPLINE_COUNTS) - n), (0, 0))) for n in SPLINE_COUNTS])


def richer_splines(basis: Float[Numeric, "modes splines lags"]) -> Array:
    """For each mode, the next size of basis after the one that was chosen, and at least 8 splines."""
    wanted = jnp.maximum(count_true(jnp.sum(basis, axis=-1) > 0) + 1, _FEWEST_FOR_BANDS)
    smaller = count_true(jnp.array(SPLINE_COUNTS[:-1], jnp.int32)[None] < wanted[:, None])
    return jnp.asarray(spline_bases(basis.shape[-1]), basis.dtype)[smaller]


def weekday_factors(series: CountSeries, mean: Array) -> Array:
    """Observed over expected outflow on each of the seven days, scaled to average 1. ``mean`` has no rhythm."""
    usable = series.observed & (mean > 0)
    if series.accumulated is not None:
        usable &= ~series.accumulated | jnp.roll(series.observed, 1, axis=1)
    days = (indices_of(series.inflow)[:, None] % 7 == jnp.arange(7)[None]).astype(mean.dtype)
    seen, expected = (jnp.where(usable, x, 0) @ days for x in (series.counts, mean))
    # Half an event on each day keeps a day that happened to have none from being ruled out.
    overall = safe_divide(seen.sum(axis=1, keepdims=True), expected.sum(axis=1, keepdims=True))
    factors = safe_divide(seen + 0.5, overall * expected + 0.5)
    return factors / factors.mean(axis=1, keepdims=True)


class Screened(NamedTuple):
    series: CountSeries
    status: Array
    """What rules out a fit, if anything does."""
    is_unexplained: Bool[Array, "modes periods"]
    unexplained: Float[Array, " modes"]


def screen(series: CountSeries, feeding_inflow: Float[Array, "modes periods"], rule: str) -> Screened:
    """Find the counts that no inflow feeds, and leave them out if the ``unexplained`` rule allows it."""
    unexplained = (series.counts > 0) & (feeding_inflow <= 0)
    stray = jnp.where(unexplained, series.counts, 0).sum(axis=1)
    is_small = jnp.all((stray < _STRAY_SHARE * series.counts.sum(axis=1)) | ~unexplained.any(axis=1))
    drop = is_small if rule == "auto" else jnp.array(rule == "drop")
    # A count of 0 where none is expected says nothing, and unlike NaN it passes nothing on to the next count.
    series = series._replace(outflow=jnp.where(unexplained & drop, 0, series.outflow))
    status = first_status(
        (~series.observed.any(), Status.NO_DATA),
        (series.inflow.sum() == 0, Status.NO_INFLOW),
        (unexplained.any() & ~drop, Status.OUTFLOW_WITHOUT_INFLOW),
        (series.counts.sum() == 0, Status.NO_EVENTS),
    )
    return Screened(series, status, unexplained, stray)
