"""The returns to come, with prediction bounds."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...markov.horizon import planned, require_affordable_forecast
from ...numerics.arrays import safe_divide
from ...numerics.checks import whole_number
from ...numerics.intervals import count_interval, critical_value
from ...numerics.types import Numeric, Setting
from ...results.chart import Forest
from ...results.fields import curve
from ...results.forecast import PredictedCounts
from ...results.result import Result
from ...results.table import Table
from ...survival.decisions.outlook import Outlook, log_hazard_of


class ReturnsForecast(PredictedCounts):
    """The returns in each coming period, and their ``total`` from now to then, with prediction bounds.

    ``mean`` is what the fitted distribution expects. The bounds carry the scatter of the counts and the fit's error.
    """

    mean: Float[Numeric, "*batch periods"]
    lower: Float[Numeric, "*batch periods"]
    upper: Float[Numeric, "*batch periods"]
    total: Float[Numeric, "*batch periods"]
    total_lower: Float[Numeric, "*batch periods"]
    total_upper: Float[Numeric, "*batch periods"]

    _chart_kinds = ("returns", "total")
    _y_labels = ("returns in the period", "returns from now")


class LotForecast(Result):
    """Each lot's returns so far, and its ``total`` to come with prediction bounds. Lots are in the chart's order.

    ``multiplier`` and ``is_suspect`` are those of the fit.
    """

    length: Int[Numeric, "*batch"]
    shipped: Float[Numeric, "*batch lots"] = curve()
    returns: Float[Numeric, "*batch lots"] = curve()
    multiplier: Float[Numeric, "*batch lots"] = curve()
    is_suspect: Bool[Numeric, "*batch lots"] = curve()
    total: Float[Numeric, "*batch lots"] = curve()
    total_lower: Float[Numeric, "*batch lots"] = curve()
    total_upper: Float[Numeric, "*batch lots"] = curve()

    _chart_kinds = ("lots",)

    def _headline(self) -> dict[str, Any]:
        return {
            "lots": self.length,
            "suspect": np.sum(self.is_suspect, axis=-1),
            "total": np.nansum(self.total, axis=-1),
        }

    def _rows(self, level: float) -> Table:
        names = "shipped", "returns", "multiplier", "is_suspect", "total", "total_lower", "total_upper"
        return Table(
            {"lot": np.arange(self.total.shape[-1])} | {name: getattr(self, name) for name in names}, self.length
        )

    def _chart(self, kind: str, level: float) -> Forest:
        names = [f"{lot}{' (suspect)' * bool(is_suspect)}" for lot, is_suspect in enumerate(self.is_suspect)]
        return Forest("returns to come", "lot", names, self.total, self.total_lower, self.total_upper)


def read_plan(fit: Result, periods: int, shipments: Setting, cohorts: int) -> Numeric:
    require_affordable_forecast(whole_number("periods", periods), cohorts, 1)
    return planned(fit, "shipments", shipments, periods)


def ages_ahead(ages: Array, periods: int, warranty_period: Any) -> Float[Array, "cohorts periods+1"]:
    """The age under warranty, now and after each period, of cohorts of these ``ages`` and then of those yet to ship."""
    reached = jnp.append(ages, -jnp.arange(periods, dtype=ages.dtype))[:, None] + jnp.arange(
        periods + 1, dtype=ages.dtype
    )
    return reached if warranty_period is None else jnp.minimum(reached, warranty_period)


def predicted(
    moments: Callable[[Array], tuple[Array, Array]], parameters: Array, covariance: Array, most: Array, level: float
) -> Float[Array, "3 ..."]:
    """The mean of some counts and its two bounds, from their mean and variance at given ``parameters``."""
    slopes, (mean, variance) = jax.jacfwd(lambda x: ((found := moments(x))[0], found), has_aux=True)(parameters)
    # The fit's error is taken to be normal in the log of each mean.
    slopes = safe_divide(slopes, mean[..., None])
    log_variance = jnp.einsum("...i,ij,...j->...", slopes, covariance, slopes)
    lower, upper = count_interval(mean, variance, log_variance, level)
    # As nearly all units come back the mean levels off, and its slope no longer shows how much lower it could be.
    log_hazard, slope = log_hazard_of(mean, most + 0 * mean)
    error = log_variance * safe_divide(mean, slope) ** 2
    least = Outlook(most + 0 * mean, mean, variance, log_hazard, error, mean, 0, 0).quantile(-critical_value(level))
    lower = jnp.where(mean > most / 4, jnp.minimum(lower, least), lower)
    return jnp.stack([mean, lower, jnp.minimum(upper, jnp.ceil(most))])


def as_figures(found: Float[Array, "3 2 periods"]) -> dict[str, Any]:
    """The fields of a `ReturnsForecast`, from `predicted` of each period's returns and of their totals."""
    return dict(zip(ReturnsForecast._figures, found.swapaxes(0, 1).reshape(6, -1), strict=True))
