"""The forecast of failures among the units in service, and the method that gives it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.alerts import warn, warn_where
from ...engine.methods import per_fit, pointwise
from ...engine.programs import Plan
from ...engine.reading.arguments import Each
from ...numerics.arrays import fill_nan, nan_unless
from ...numerics.checks import POSITIVE, PROBABILITY
from ...numerics.intervals import critical_value
from ...numerics.tracing import array_namespace, in_usual_modes, stays_in_jax
from ...numerics.types import Labels, Numeric, Setting
from ...results.cautions import FAR, rests_on_the_model
from ...results.forecast import PredictedCounts
from ...results.result import Result
from ...results.status import FitWarning
from .outlook import InService, Outlook
from .units import AGES, UNITS, by_fleet, in_service, require_ages, status_for

_LIGHT = Plan(work="light")
_OFTEN = 0.1
"""A chance of failing within the horizon at which the spares' own failures matter."""
_BIASED = 0.1
"""A total with a bias of this share is more than its correction can be trusted with."""
SPARES_FAIL = (
    f"A new unit has over a {_OFTEN:.0%} chance of failing within the horizon. Failures of the spares themselves are "
    "not counted, so hold more, or restock sooner."
)
WILD_FLEET = (
    "One fleet's forecast is so uncertain that its own upper bound is far above the total's. The total's bounds do not "
    "allow for that worst case."
)
BIASED_TOTAL = (
    "A fit to few failures expects too many on average, and in a total those errors add up. So the total is too high, "
    "and its bounds may be."
)


class FailureForecast(PredictedCounts):
    """The failures within each ``horizon`` among the units ``in_service``: their ``mean``, and prediction bounds.

    Each unit counts once, so failures of replacements are left out. The bounds carry the scatter of the count and the
    error of the fit. Every field has the horizons on its last axis.
    """

    horizon: Float[Numeric, "*batch horizons"]
    lower: Float[Numeric, "*batch horizons"]
    upper: Float[Numeric, "*batch horizons"]
    _outlook: Outlook
    _oldest: Float[Numeric, "*batch horizons"]
    """The greatest age that is forecast, over the greatest that was watched."""
    _of_new_unit: Float[Numeric, "*batch horizons"]
    """Its chance of failing within the horizon."""

    _figures = ("mean", "lower", "upper")
    _chart_kinds = ("failures",)
    _x_label = "time ahead"
    _y_labels = ("failures from now",)

    @property
    def mean(self) -> Numeric:
        """The failures to expect."""
        return self._outlook.mean

    @property
    def in_service(self) -> Numeric:
        """The units that can still fail."""
        return self._outlook.units

    @in_usual_modes
    def spares(self, service_level: Setting = 0.95) -> Numeric:
        """The stock that covers the failures within each horizon, with this probability.

        For one fleet, several levels get an axis before the horizons'.
        """
        warn_where(self._do_spares_fail(), SPARES_FAIL)
        return self._spares(service_level)

    @per_fit(_LIGHT, service_level=Each(PROBABILITY))
    def _spares(self, service_level: Any) -> Array:
        return nan_unless(
            self.ok, jnp.vectorize(self._outlook.quantile, signature="()->(h)")(jax.scipy.special.ndtri(service_level))
        )

    @in_usual_modes
    def total(self, *, level: float | None = None) -> "FailureForecast":
        """The forecast for all fleets together, which lie on the batch's last axis. By default it keeps the ``level``.

        Pooled fleets share the error of their population, which does not average out. Separate fits have a bias, which
        does not either. The bounds allow for both. Any fleet without a forecast leaves the total unknown.
        """
        if not self.batch_shape:
            raise ValueError("This forecast is of one fleet, and so is its own total.")
        level = (self._provenance.level or 0.95) if level is None else level
        whole = self if stays_in_jax() else self._on_host()
        xp, outlook = array_namespace(whole.mean), whole._outlook
        if not stays_in_jax() and np.any(np.ptp(fill_nan(whole.horizon), axis=-2)[whole.ok.all(axis=-1)]):
            warn("The fleets' horizons differ, so the total is over each one's own. It shows the longest.", UserWarning)
        if whole.batch_shape[-1] == 1:
            outlook = jax.tree.map(lambda x: x.squeeze(len(whole.batch_shape) - 1), outlook)
        else:
            outlook = outlook.summed()
        longest = {name: getattr(whole, name).max(axis=-2) for name in ("horizon", "_oldest", "_of_new_unit")}
        summed = whole._replace(status=whole.status.max(axis=-1), labels=None, _outlook=outlook, **longest)
        total = summed._replace(lower=xp.zeros_like(outlook.mean), upper=xp.zeros_like(outlook.mean))._bounded(level)
        if not stays_in_jax() and not np.all(total.ok):
            warn(_unknown_total(int(np.count_nonzero(~whole.ok))), FitWarning)
        if whole.batch_shape[-1] > 1:
            warn_where(total._is_biased(), f"{BIASED_TOTAL} Use pooled_parametric.")
            warn_where(whole._outruns(total), WILD_FLEET)
        return total

    @per_fit(_LIGHT)
    def _bounded(self, level: float) -> "FailureForecast":
        return bounded(self, self._outlook, level, self.horizon, self._oldest, self._of_new_unit)

    def _outruns(self, total: "FailureForecast") -> Any:
        return (self.upper.max(axis=-2) > 1.5 * total.upper + 1).any(axis=-1)

    def _is_biased(self) -> Any:
        bias, outlook = self.mean - self._outlook.unbiased, self._outlook
        return ((bias > _BIASED * self.mean) | (bias**2 > 4 * (outlook.scatter + outlook.own_variance))).any(axis=-1)

    def _warn_if_far(self) -> None:
        warn_where((self._oldest > FAR).any(axis=-1), rests_on_the_model("The forecast"))

    def _do_spares_fail(self) -> Any:
        return (self._of_new_unit > _OFTEN).any(axis=-1)

    def _when(self) -> dict[str, Any]:
        return {"horizon": self.horizon, "in_service": self.in_service}

    def _headline(self) -> dict[str, Any]:
        return {name: values[..., -1] for name, values in self._when().items()} | super()._headline()

    def _notes(self) -> list[str]:
        if self.ok and not self.in_service.any():
            return ["No unit is in service, so there is nothing to forecast."]
        return [rests_on_the_model("The forecast")] * bool(np.any(self._oldest > FAR))


def bounded(fit: Any, outlook: Outlook, level: float, horizon: Any, oldest: Any, of_new_unit: Any) -> FailureForecast:
    """The forecast of one fleet."""
    outlook, width = jax.tree.map(lambda x: jnp.where(fit.ok, x, 0), outlook), critical_value(level)
    lower, upper = jax.vmap(outlook.quantile)(jnp.array([-width, width], outlook.mean.dtype))
    figures: dict[str, Any] = {"lower": lower, "upper": upper, "_outlook": outlook, "_oldest": oldest}
    figures = nan_unless(fit.ok, figures | {"_of_new_unit": of_new_unit})
    return FailureForecast(status=fit.status, horizon=horizon, **figures)


def _unknown_total(fleets: int) -> str:
    return (
        f"The total is unknown, as {fleets:,} of its fleets have no forecast. pooled_parametric gives one to a fleet "
        "with no failures. For the total of the others alone, use forecast[forecast.ok].total()."
    )


class Forecasting(Result):
    """A subclass gives its `_outlook`. One that keeps its rows gives its `_survivors` too."""

    @in_usual_modes
    def forecast(
        self,
        horizon: Setting,
        *,
        ages: Setting | None = None,
        units: Setting | None = None,
        by: Labels | None = None,
        level: float = 0.95,
    ) -> FailureForecast:
        """The failures in the next ``horizon`` (one or several) among the units in service, each from its own age.

        Args:
            ages: Of the units in service. By default those are all that had not failed, so give this if some of
                them were retired. For a batch it is one list for all, a row for each fleet with NaN for padding, or a
                dict by group.
            units: How many there are of each age.
            by: The group of each of ``ages``, to split a long column among the fleets.
        """
        if ages is None and (units is not None or by is not None):
            raise ValueError("units and by describe each of ages, so pass ages too.")
        ages, units = by_fleet(self, ages, units, by)
        require_ages(ages, units)
        found = self._forecast_failures(horizon, ages, units, level)
        self._warn_if_rejected()
        for text, applies in self._doubts_in_forecast(has_ages=ages is not None).items():
            warn_where(applies & self.ok, text)
        found._warn_if_far()
        return found

    @pointwise(_LIGHT, scans=True, horizon=POSITIVE, ages=AGES, units=UNITS)
    def _forecast_failures(self, horizon: Any, ages: Any = None, units: Any = None, level: float = 0.95) -> Any:
        service, horizon = self._survivors() if ages is None else in_service(ages, units), jnp.ravel(horizon)
        oldest = (service.oldest + horizon) / self._longest_watch()
        new = self._outlook(InService(jnp.zeros_like(horizon[:1]), jnp.ones_like(horizon[:1])), horizon).mean
        fit = self._replace(status=status_for(self, service, horizon))
        return bounded(fit, self._outlook(service, horizon), level, horizon, oldest, new)

    def _doubts_in_forecast(self, *, has_ages: bool) -> dict[str, Any]:
        """Warnings, each with the data sets that it is for."""
        return {}

    def _outlook(self, service: InService, horizons: Array) -> Outlook:
        raise NotImplementedError

    def _survivors(self) -> InService:
        raise ValueError("This fit does not keep its rows, so pass ages=, those of the units in service.")

    def _longest_watch(self) -> Any:
        return vars(self)["last_time"]
