"""Shares that change over time."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import Numeric
from ..core.intervals import normal_width
from ..core.numerics import count, filled, ratio, root
from ..core.poisson import scatter, where_real
from ..core.result import Result, curve, first_status, only
from ..core.status import Status
from ._display import by_mode_rows
from ._problem import Problem
from ._solver import solve

if TYPE_CHECKING:
    from ._fit import Deconvolution


def rolling(fit: "Deconvolution", window: int, step: int, refit_delay: bool, level: float) -> "RollingShare":
    series, lags = fit._series(), fit.pmf.shape[-1]
    basis = fit.basis if refit_delay else ratio(filled(fit.pmf), filled(fit.share)[:, None])[:, None]
    whole = series.problem(lags, basis, fit.method, fit.closure)
    real = whole.free if fit.closure == "closed" else jnp.ones_like(whole.free)
    size = min(window, len(series.inflow))
    windows = jnp.where(fit.length >= window, (fit.length - window) // step + 1, 0)
    places = jnp.arange(max(len(series.inflow) - window, 0) // step + 1, dtype=jnp.int32)
    last = fit.length - 1 - (windows - 1 - places) * step

    def one(case: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        design, counts = (
            jax.lax.dynamic_slice_in_dim(x, case[0] + 1 - size, size, -1) for x in (whole.design, whole.counts)
        )
        problem = Problem.of(design, counts, real, fit.method, fit.closure)
        solution = solve(problem, case[1] & fit.ok)
        share, mean = solution.weights.sum(axis=1), problem.mean(solution.weights)
        # Score bounds for a Poisson count of known exposure, with the window's own dispersion.
        exposure = jnp.where(share > 0, ratio(mean.sum(axis=1), share), problem.exposure.max(axis=1))
        half = ratio(
            where_real(*scatter(counts, mean, count(solution.support))) * normal_width(level) ** 2 / 2, exposure
        )
        width = root(half * (2 * share + half))
        valid = case[1] & fit.ok & (exposure > 0) & (solution.gap <= problem.tolerance())
        return only(valid, (share, jnp.maximum(share + half - width, 0), jnp.minimum(share + half + width, 1)))

    share, lower, upper = (x.T for x in jax.lax.map(one, (last, places < windows)))
    status = first_status((~fit.ok, fit.status), (windows == 0, Status.TOO_FEW_EVENTS))
    return RollingShare(
        status, windows, only(places < windows, last.astype(share.dtype)), share, lower, upper, modes=fit.modes
    )


class RollingShare(Result):
    """``share`` (..., modes, windows) in the windows whose last period, counted from 0, is ``period``.

    The bounds take the delay as known. A window with no inflow behind it has NaN.
    """

    length: Numeric
    period: Numeric = curve()
    share: Numeric = curve()
    lower: Numeric = curve()
    upper: Numeric = curve()
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("share",)

    def _headline(self) -> dict[str, Any]:
        return {"windows": self.length}

    def _rows(self) -> dict[str, Any]:
        return by_mode_rows(
            self.modes, "period", np.asarray(self.period), share=self.share, lower=self.lower, upper=self.upper
        )

    def _chart(self, kind: str, level: float) -> Chart:
        series = [
            Series(self.period, self.share[k], str(mode), band=(self.lower[k], self.upper[k]), colour=k)
            for k, mode in enumerate(self.modes)
        ]
        return Chart("last period of the window", "share", series)
