"""Forecasts of outflow, and the spares that cover it."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import PROBABILITY, Numeric
from ..core.intervals import count_quantile, tail_of
from ..core.methods import per_fit
from ..core.numerics import filled
from ..core.result import Result, only
from ._display import by_mode_rows

if TYPE_CHECKING:
    from ._fit import Deconvolution


class OutflowForecast(Result):
    """The outflow by mode in each coming period, (..., modes, periods), and its ``total`` from now to then.

    ``first_period`` is the position of the first of them in the fitted series, counted from 0. Where units get to
    lags that the fit could not see, ``blind`` is true: the mean is then too low, and there is no upper bound.
    """

    first_period: Numeric
    blind: Numeric
    mean: Numeric
    lower: Numeric
    upper: Numeric
    total: Numeric
    total_lower: Numeric
    total_upper: Numeric
    total_variance: Numeric
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("outflow",)

    @per_fit(service_level=PROBABILITY)
    def spares(self, service_level: Any = 0.95) -> Numeric:
        """(..., modes, periods) The stock that meets all demand up to each period with this probability.

        Spares are taken not to fail themselves. To count that, add them to the planned inflow.
        """
        if service_level.ndim:
            raise ValueError(f"service_level must be one number, got shape {service_level.shape}.")
        return only(~self.blind, count_quantile(self.total, self.total_variance, service_level))

    def _headline(self) -> dict[str, Any]:
        names = ("total", "total_lower", "total_upper")
        return {name: {mode: getattr(self, name)[..., k, -1] for k, mode in enumerate(self.modes)} for name in names}

    def _rows(self) -> dict[str, Any]:
        columns = {
            name: getattr(self, name) for name in ("mean", "lower", "upper", "total", "total_lower", "total_upper")
        }
        columns = {"period": self.first_period + np.arange(self.mean.shape[-1]), **columns}
        return by_mode_rows(self.modes, "ahead", np.arange(self.mean.shape[-1]) + 1, **columns)

    def _notes(self) -> list[str]:
        text = "Units reach lags that the fit could not see, so the mean is too low and there is no upper bound."
        return [f"{text} If nothing leaves that late, lower max_lag."] * bool(self.blind.any())

    def _chart(self, kind: str, level: float) -> Chart:
        ahead = np.arange(self.mean.shape[-1]) + 1
        series = [
            Series(ahead, self.mean[k], str(mode), band=(self.lower[k], self.upper[k]), colour=k)
            for k, mode in enumerate(self.modes)
        ]
        return Chart("periods ahead", "outflow", series)


def planned(inflow: Array, periods: int) -> Array:
    if inflow.shape not in ((), (periods,)):
        raise ValueError(
            f"inflow must be one number, or one for each of the {periods} periods, got shape {inflow.shape}."
        )
    return jnp.broadcast_to(inflow, periods)


def moments(sizes: Array, chances: Array) -> tuple[Array, Array]:
    """Means and variances, each (2, modes, periods), of the outflow in each period and of its running total.

    Each cohort of ``sizes`` leaves by its ``chances`` (modes, cohorts, periods), so its counts are binomial.
    """
    both = jnp.stack([chances, jnp.cumsum(chances, axis=-1)])
    mean, variance = (jnp.einsum("c,xkct->xkt", sizes, x) for x in (both, jnp.maximum(both * (1 - both), 0)))
    return mean, variance


def predict(
    status: Array, valid: Array, mean: Array, variance: Array, level: float, modes: tuple[str, ...]
) -> OutflowForecast:
    ranks = np.array([tail_of(level), 1 - tail_of(level)])[:, None, None, None]
    lower, upper = count_quantile(mean[None], variance[None], ranks)
    fields = mean[0], lower[0], upper[0], mean[1], lower[1], upper[1], variance[1]
    return OutflowForecast(status, jnp.int32(0), jnp.zeros(mean.shape[1:], bool), *only(valid, fields), modes=modes)


def from_fit(fit: "Deconvolution", refits: Array, inflow: Array, periods: int, level: float) -> OutflowForecast:
    series, lags = fit._series(), fit.pmf.shape[-1]
    recent = jax.lax.dynamic_slice_in_dim(jnp.pad(series.inflow, (lags, 0)), fit.length, lags)
    sizes = jnp.append(recent, planned(inflow, periods))
    age = np.arange(periods)[None] - np.arange(-lags, periods)[:, None]
    factors = series.factors(fit.length + jnp.arange(periods))[:, None]

    def moments_of(pmf: Array) -> tuple[Array, Array]:
        return moments(sizes, jnp.where((age >= 0) & (age < lags), pmf[:, np.clip(age, 0, lags - 1)], 0) * factors)

    mean, variance = moments_of(filled(fit.pmf))
    of_fit = jax.lax.map(lambda pmf: moments_of(pmf)[0], refits).var(axis=0, ddof=1)
    variance = variance + (filled(fit.dispersion, 1) - 1)[None, :, None] * mean + of_fit
    forecast = predict(fit.status, ~jnp.isnan(fit.share)[:, None], mean, variance, level, fit.modes)
    blind = moments_of(fit.unseen.astype(mean.dtype))[0][1] > 0
    upper, total_upper = only(~blind, (forecast.upper, forecast.total_upper))
    return forecast._replace(first_period=fit.length, blind=blind, upper=upper, total_upper=total_upper)
