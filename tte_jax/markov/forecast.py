"""Forecasts of outflow, and the spares that cover it."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..engine.methods import per_fit
from ..engine.reading.arguments import Each
from ..numerics.arrays import nan_unless
from ..numerics.checks import PROBABILITY
from ..numerics.intervals import count_bounds
from ..numerics.special import count_quantile
from ..numerics.types import Numeric, Setting
from ..numerics.wording import argument
from ..results.forecast import PredictedCounts
from ..results.table import Table, by_mode, by_mode_rows


class OutflowForecast(PredictedCounts):
    """The outflow by mode in each coming period, (..., modes, periods), and its ``total`` from now to then.

    ``first_period`` is the position of the first of them in the fitted series, counted from 0. Where units get to
    lags that the fit could not see, ``blind`` is true: the mean is then too low, and there is no upper bound.

    From a fit, each entry is the sum of ``sum_over`` periods. ``inflow`` is what was assumed to come in. If it was
    projected, ``inflow_lower`` and ``inflow_upper`` bound it.
    """

    first_period: Int[Numeric, "*batch"]
    blind: Bool[Numeric, "*batch modes periods"]
    mean: Float[Numeric, "*batch modes periods"]
    lower: Float[Numeric, "*batch modes periods"]
    upper: Float[Numeric, "*batch modes periods"]
    total: Float[Numeric, "*batch modes periods"]
    total_lower: Float[Numeric, "*batch modes periods"]
    total_upper: Float[Numeric, "*batch modes periods"]
    total_variance: Float[Numeric, "*batch modes periods"]
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    variance: Float[Numeric, "*batch modes periods"] | None = eqx.field(default=None, kw_only=True)
    inflow: Float[Numeric, "*batch periods"] | None = eqx.field(default=None, kw_only=True)
    inflow_lower: Float[Numeric, "*batch periods"] | None = eqx.field(default=None, kw_only=True)
    inflow_upper: Float[Numeric, "*batch periods"] | None = eqx.field(default=None, kw_only=True)
    sum_over: int = eqx.field(static=True, default=1, kw_only=True)
    _trend_window: int | None = eqx.field(static=True, default=None, kw_only=True)

    _chart_kinds = ("outflow", "total")
    _y_labels = ("outflow", "outflow from now on")

    @per_fit(service_level=Each(PROBABILITY))
    def spares(self, service_level: Setting = 0.95) -> Numeric:
        """(..., modes, periods) The stock that meets all demand up to each period with this probability.

        A spare that has been fitted can fail too. To allow for that, add the spares to the planned inflow.
        """
        service_level = jnp.asarray(service_level)
        if service_level.ndim:
            raise ValueError(f"service_level must be one number, got shape {service_level.shape}.")
        return nan_unless(~self.blind, count_quantile(self.total, self.total_variance, service_level))

    @per_fit(p=PROBABILITY)
    def quantile(self, p: Setting, *, total: bool = False) -> Numeric:
        """(..., modes, periods, *p.shape) Quantiles of the outflow in each period, or of its running ``total``."""
        p, (mean, variance) = jnp.asarray(p), (self.total, self.total_variance) if total else (self.mean, self.variance)
        if variance is None:
            raise ValueError("This forecast was stored by an earlier release, and has quantiles only with total=True.")
        blind, mean, variance = (jnp.expand_dims(x, range(2, 2 + p.ndim)) for x in (self.blind, mean, variance))
        return nan_unless(~blind, count_quantile(mean, variance, p))

    def _when(self) -> dict[str, Any]:
        """How far ahead each entry ends, and the period with which it begins."""
        starts = self.sum_over * np.arange(self.mean.shape[-1])
        return {"ahead": starts + self.sum_over, "period": self.first_period[..., None] + starts}

    def _line_labels(self) -> tuple[str, ...]:
        return self.modes

    def _headline(self) -> dict[str, Any]:
        return {name: by_mode(self.modes, values) for name, values in super()._headline().items()}

    def _rows(self, level: float) -> Table:
        columns = super()._rows(level).columns
        return by_mode_rows(self.modes, "ahead", columns.pop("ahead"), **columns)

    def _notes(self) -> list[str]:
        text = "Units reach lags that the fit could not see, so the mean is too low and there is no upper bound."
        notes = [f"{text} If nothing leaves that late, lower {argument('max_lag')}."] * bool(self.blind.any())
        return notes + self._projection_notes()

    def _projection_notes(self) -> list[str]:
        reach = 4 * (self._trend_window or np.inf)
        text = f"A projected inflow is little more than a guess beyond {reach} periods, as it foresees no turn."
        return [text] * bool(self.mean.shape[-1] * self.sum_over > reach)


def outflow_moments(sizes: Array, chances: Array) -> tuple[Array, Array]:
    """Means and variances, each (2, modes, periods), of the outflow in each period and of its running total.

    Each cohort of ``sizes`` leaves by its ``chances`` (modes, cohorts, periods), so its counts are binomial.
    """
    p = jnp.stack([chances, jnp.cumsum(chances, axis=-1)])
    mean, variance = (jnp.einsum("c,xkct->xkt", sizes, x) for x in (p, jnp.maximum(p * (1 - p), 0)))
    return mean, variance


def predict_outflow(
    status: Numeric, valid: Numeric, mean: Array, variance: Array, level: float, modes: tuple[str, ...]
) -> OutflowForecast:
    lower, upper = count_bounds(mean, variance, level)
    by_period: dict[str, Any] = {"mean": mean[0], "lower": lower[0], "upper": upper[0], "variance": variance[0]}
    totals = {"total": mean[1], "total_lower": lower[1], "total_upper": upper[1], "total_variance": variance[1]}
    blind = jnp.zeros(mean.shape[1:], bool)
    figures: dict[str, Any] = nan_unless(valid, by_period | totals)
    return OutflowForecast(status=status, first_period=jnp.int32(0), blind=blind, modes=modes, **figures)
