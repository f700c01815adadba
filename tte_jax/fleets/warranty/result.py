"""A fit to warranty returns, and its forecast of those to come."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.methods import per_fit
from ...engine.programs import Plan
from ...lifetimes.parametric.result import Parametric
from ...markov.forecast import outflow_moments
from ...markov.horizon import PADDED, first_periods
from ...numerics.arrays import fill_nan, nan_unless, safe_log
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Numeric, Setting
from ...numerics.wording import argument, worded
from ...results.chart import Chart
from .forecast import ReturnsForecast, ages_ahead, as_figures, predicted, read_plan
from .tested import TestedChart

UNLIKELY_TO_MISS = 5
"""So many expected returns all fail to come less than once in a hundred times."""


class Warranty(TestedChart, Parametric):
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
    def forecast(self, periods: int, *, shipments: Setting = 0, level: float = 0.95) -> ReturnsForecast:  # pyright: ignore
        """The returns under warranty in each of the next ``periods``.

        ``shipments`` is the units that enter service at the start of each: one number, or one for each period.
        """
        plan = read_plan(self, periods, shipments, self.in_service.shape[-1])
        return first_periods(self._forecast(plan, level), periods, self)

    @per_fit(Plan(one_by_one=True), shipments=PADDED)
    def _forecast(self, shipments: Any, level: float) -> ReturnsForecast:
        reached = ages_ahead(
            jnp.arange(len(self.in_service), dtype=shipments.dtype), len(shipments), self.warranty_period
        )
        sizes = jnp.append(fill_nan(self.in_service), shipments)

        def moments(parameters: Array) -> tuple[Array, Array]:
            is_used = (reached > 0) & (sizes[:, None] > 0)
            y = safe_log(jnp.where(is_used, reached, 1)) - parameters[0]
            hazard = jnp.where(is_used, self._law.at(parameters[1:]).cumulative_hazard(y), 0)
            chances = jnp.diff(-jnp.expm1(hazard[:, :1] - hazard), axis=1)
            mean, variance = outflow_moments(sizes, chances[None])
            return mean[:, 0], variance[:, 0]

        parameters = jnp.stack([fill_nan(self.mu), *self._law.coordinates])
        covariance = fill_nan(self.covariance)[: len(parameters), : len(parameters)]
        found = predicted(moments, parameters, covariance, sizes.sum(), level)
        return ReturnsForecast(status=self.status, **as_figures(nan_unless(self.ok, found)))

    def _notes_on_ties(self) -> list[str]:
        """Exact ages have a note of their own."""
        return []

    def _what_is_rejected(self) -> str:
        return f"the {self._family.title} fit"

    def _what_to_try(self) -> str:
        return worded("model='auto'", "--model auto")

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
