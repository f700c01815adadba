"""Shares that change over time."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...engine.platform import map_independent
from ...numerics.arrays import count_true, nan_unless, safe_divide, safe_sqrt
from ...numerics.intervals import critical_value
from ...numerics.poisson import pearson_dispersion, significant_dispersion
from ...numerics.types import Numeric
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result
from ...results.table import Table, by_mode_rows
from ..problem import Problem
from .solver import solve
from .uncertainty import widened


def rolling_shares(
    whole: Problem, length: Numeric, possible: Numeric, window: int, step: int, level: float, late_error: Numeric | None
) -> dict[str, Any]:
    """The fields of a `RollingShare`, from the problem over the ``length`` periods of a whole series."""
    real = whole.free if whole.closure == "closed" else jnp.ones_like(whole.free)
    periods = whole.counts.shape[-1]
    size = min(window, periods)
    windows = jnp.where(length >= window, (length - window) // step + 1, 0)
    places = jnp.arange(max(periods - window, 0) // step + 1, dtype=jnp.int32)
    last = length - 1 - (windows - 1 - places) * step

    def fit_window(end: Array, wanted: Array) -> tuple[Array, Array, Array]:
        design, counts = (
            jax.lax.dynamic_slice_in_dim(x, end + 1 - size, size, -1) for x in (whole.design, whole.counts)
        )
        problem = Problem.of(design, counts, real, whole.method, whole.closure)
        solution = solve(problem, wanted)
        share, mean = solution.weights.sum(axis=1), problem.mean(solution.weights)
        # Score bounds for a Poisson count of known exposure, with the window's own dispersion.
        exposure = jnp.where(share > 0, safe_divide(mean.sum(axis=1), share), problem.exposure.max(axis=1))
        half = safe_divide(
            significant_dispersion(*pearson_dispersion(counts, mean, count_true(solution.support)))
            * critical_value(level) ** 2
            / 2,
            exposure,
        )
        width = safe_sqrt(half * (2 * share + half))
        lower, upper = jnp.maximum(share + half - width, 0), share + half + width
        if late_error is not None:
            moved = jnp.sum(mean * jax.lax.dynamic_slice_in_dim(late_error, end + 1 - size, size, -1), axis=1)
            lower, upper = widened(share, lower, upper, safe_divide(moved, mean.sum(axis=1)), level)
        valid = wanted & (exposure > 0) & (solution.gap <= problem.tolerance())
        return nan_unless(valid, (share, lower, jnp.minimum(upper, 1)))

    share, lower, upper = (x.T for x in map_independent(fit_window, last, possible & (places < windows)))
    period = nan_unless(places < windows, last.astype(share.dtype))
    return {"length": windows, "period": period, "share": share, "lower": lower, "upper": upper}


class RollingShare(Result):
    """``share`` (..., modes, windows) in the windows whose last period, counted from 0, is ``period``.

    The bounds take the delay as known. A window with no inflow behind it has NaN.
    """

    length: Int[Numeric, "*batch"]
    period: Float[Numeric, "*batch windows"] = curve()
    share: Float[Numeric, "*batch modes windows"] = curve()
    lower: Float[Numeric, "*batch modes windows"] = curve()
    upper: Float[Numeric, "*batch modes windows"] = curve()
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("share",)

    def _headline(self) -> dict[str, Any]:
        return {"windows": self.length}

    def _rows(self, level: float) -> Table:
        return by_mode_rows(
            self.modes, "period", self.period, length=self.length, share=self.share, lower=self.lower, upper=self.upper
        )

    def _chart(self, kind: str, level: float) -> Chart:
        series = [
            Series(self.period, self.share[k], str(mode), band=(self.lower[k], self.upper[k]), colour=k)
            for k, mode in enumerate(self.modes)
        ]
        return Chart("last period of the window", "share", series)
