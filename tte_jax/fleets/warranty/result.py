"""A fit to warranty returns, and its forecast of those to come."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.methods import per_fit
from ...engine.programs import Plan
from ...lifetimes.parametric.result import Parametric
from ...markov.forecast import outflow_moments
from ...markov.horizon import PADDED, first_periods, planned, require_affordable_forecast
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_log
from ...numerics.checks import whole_number
from ...numerics.intervals import count_interval
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Numeric, Setting
from ...numerics.wording import argument
from ...results.chart import Chart
from ...results.forecast import PredictedCounts

UNLIKELY_TO_MISS = 5
"""So many expected returns all fail to come less than once in a hundred times."""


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


class Warranty(Parametric):
    """A `Parametric` fit whose times are ages in periods, with the units that can still come back.

    Attributes:
        in_service: The units not returned, by their age now: 0, 1, ... Those past the warranty count at its end.
        ages: How the age of a return was read.
    """

    in_service: Float[Numeric, "*batch ages"]
    warranty_period: Float[Numeric, "*batch"] | None
    ages: str = eqx.field(static=True, kw_only=True)
    _last_return: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)

    @in_usual_modes
    def forecast(self, periods: int, *, shipments: Setting = 0, level: float = 0.95) -> ReturnsForecast:
        """The returns under warranty in each of the next ``periods``.

        ``shipments`` is the units that enter service at the start of each: one number, or one for each period.
        """
        periods = whole_number("periods", periods)
        require_affordable_forecast(periods, self.in_service.shape[-1], 1)
        return first_periods(self._forecast(planned(self, "shipments", shipments, periods), level), periods, self)

    @per_fit(Plan(one_by_one=True), shipments=PADDED)
    def _forecast(self, shipments: Any, level: float) -> ReturnsForecast:
        periods = len(shipments)
        # A cohort that is yet to be shipped has a negative age.
        age = jnp.append(jnp.arange(len(self.in_service)), -jnp.arange(periods)).astype(shipments.dtype)
        sizes = jnp.append(fill_nan(self.in_service), shipments)
        reached = age[:, None] + jnp.arange(periods + 1)
        if self.warranty_period is not None:
            reached = jnp.minimum(reached, self.warranty_period)

        def moments(parameters: Array) -> tuple[Array, Array]:
            hazard = self._law.at(parameters[1:]).cumulative_hazard(safe_log(reached) - parameters[0])
            hazard = jnp.where((reached > 0) & (sizes[:, None] > 0), hazard, 0)
            chances = jnp.diff(-jnp.expm1(hazard[:, :1] - hazard), axis=1)
            mean, variance = outflow_moments(sizes, chances[None])
            return mean[:, 0], variance[:, 0]

        parameters = jnp.stack([fill_nan(self.mu), *self._law.coordinates])
        covariance = fill_nan(self.covariance)[: len(parameters), : len(parameters)]
        mean, variance = moments(parameters)
        # The fit's error is taken to be normal in the log of each mean.
        slopes = safe_divide(jax.jacfwd(lambda x: moments(x)[0])(parameters), mean[..., None])
        log_variance = jnp.einsum("...i,ij,...j->...", slopes, covariance, slopes)
        lower, upper = count_interval(mean, variance, log_variance, level)
        upper = jnp.minimum(upper, jnp.ceil(sizes.sum()))
        figures: dict[str, Any] = dict(
            zip(ReturnsForecast._figures, jnp.stack([mean, lower, upper], axis=1).reshape(6, -1), strict=True)
        )
        return ReturnsForecast(status=self.status, **nan_unless(self.ok, figures))

    def _headline(self) -> dict[str, Any]:
        """Without the median, which lies far beyond any warranty."""
        return {name: value for name, value in super()._headline().items() if name != "median"}

    def _notes_on_reach(self) -> list[str]:
        return [self._silence()] if self._missed_returns() > UNLIKELY_TO_MISS else []

    def _missed_returns(self) -> np.ndarray:
        """Those expected after the last age with any. Past a warranty's end, their lack passes for good service."""
        if self._last_return is None or not np.any(self._last_return < self.last_time):
            return np.zeros(self.batch_shape)
        ages, last = np.arange(self.in_service.shape[-1]), np.asarray(self._last_return)[..., None]
        hazard = -np.log(np.maximum(self.survival(ages), 1e-300))
        since = hazard - np.where(ages == last, hazard, 0).sum(axis=-1, keepdims=True)
        return np.where(self.ok, np.sum(self.in_service * np.maximum(since, 0), axis=-1), 0)

    def _silence(self) -> str:
        return (
            f"Nothing came back after age {self._last_return:.0f}, though the fit expects some to. It is too hopeful "
            f"if the later ages are yet to come, or if the warranty ends there: then use {argument('warranty_period')}."
        )

    def _chart(self, kind: str, level: float) -> Chart:
        return super()._chart(kind, level)._replace(x_label="periods in service")
