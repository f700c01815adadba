"""The reproduction number over time."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...engine.methods import lookup, per_fit
from ...engine.programs import Plan
from ...numerics.arrays import fill_nan, nan_unless
from ...numerics.intervals import Bounds, Side, on_side, tail_probability
from ...numerics.special import gamma_quantile
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Numeric
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ..display import in_periods
from ..doubts import Flags, inflow_doubts, sentences
from ..nowcast.cautions import ReportDelay
from .growth import growth_rate

_IMPLAUSIBLE = 20


class ReproductionNumber(Result):
    """R in the ``window`` that ends with each period. It is NaN where too few were infectious, or cases are unknown.

    Attributes:
        mean: The posterior mean of R.
        growth_rate: That of the log of the cases, for each period, which this R leads to.
        doubling_time: In periods. If it is negative, the cases halve in that time.
        dispersion: The variance over mean of a window's count, which the bounds allow for.
    """

    generation: Float[Numeric, "*batch lags"]
    _report_delay: ReportDelay | None
    length: Int[Numeric, "*batch"]
    inflow: Float[Numeric, "*batch periods"] = curve()
    mean: Float[Numeric, "*batch periods"] = curve()
    growth_rate: Float[Numeric, "*batch periods"] = curve()
    doubling_time: Float[Numeric, "*batch periods"] = curve()
    dispersion: Float[Numeric, "*batch periods"] = curve()
    _shape: Float[Numeric, "*batch periods"] = curve()
    _rate: Float[Numeric, "*batch periods"] = curve()
    window: int = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("r", "growth")

    @lookup(scans=True)
    def interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., periods) Bounds on R. They take the generation interval as known."""
        tail, shape = tail_probability(level, side), fill_nan(self._shape, 1)
        lower, upper = (gamma_quantile(shape, p) / fill_nan(self._rate, 1) for p in (tail, 1 - tail))
        xp = array_namespace(shape)
        if tail < 1 / 3:  # A huge dispersion leaves only the prior's bounds, which need not hold the mean.
            lower, upper = xp.minimum(lower, fill_nan(self.mean)), xp.maximum(upper, fill_nan(self.mean))
        return nan_unless(~xp.isnan(self.mean), on_side(lower, upper, side))

    @in_usual_modes
    def growth_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., periods) Bounds on ``growth_rate``. log(2) over each is a bound on the doubling time."""
        # On the host, SciPy finds the bounds on R many times faster than a program would.
        lower, upper = (self._replace(mean=bound)._with_growth() for bound in self.interval(level=level, side=side))
        return on_side(lower.growth_rate, upper.growth_rate, side, lowest=-np.inf)

    @per_fit(Plan(cost=lambda periods: 32 * periods, one_by_one=True))
    def _with_growth(self) -> "ReproductionNumber":
        r = jnp.clip(fill_nan(self.mean, 1), 1e-12, 1e12)
        return self._replace(
            growth_rate=nan_unless(~jnp.isnan(self.mean), growth_rate(r, jnp.asarray(self.generation)))
        )

    def _headline(self) -> dict[str, Any]:
        """For the last window."""
        figures = {"r": self.mean, "growth_rate": self.growth_rate, "doubling_time": self.doubling_time}
        return {name: self._at_end(values) for name, values in figures.items()}

    def _at_end(self, values: Any) -> Any:
        after_nan = np.append(np.full((*self.batch_shape, 1), np.nan), values, axis=-1)
        return np.take_along_axis(after_nan, np.asarray(self.length)[..., None], axis=-1)[..., 0][()]

    def _rows(self, level: float) -> Table:
        lower, upper = self.interval(level=level)
        columns = {"period": np.arange(self.mean.shape[-1]), "inflow": self.inflow, "r": self.mean}
        growth = {"growth_rate": self.growth_rate, "doubling_time": self.doubling_time}
        return Table(columns | {"lower": lower, "upper": upper} | growth, self.length)

    def _messages(self) -> dict[Status, str]:
        return super()._messages() | {
            Status.NO_INFLOW: "There are no cases, so there is no R.",
            Status.TOO_FEW_EVENTS: (
                "No window has enough known cases before it. Use a longer series or a shorter window, or pass "
                "from_start=True if the series begins with the outbreak."
            ),
        }

    def _doubts(self) -> Flags:
        """Late reports explain an inflow that ends on 0."""
        return inflow_doubts(self.inflow, self.window) if self._report_delay is None else self._report_delay.doubts()

    def _notes(self) -> list[str]:
        if not self.ok:
            return []
        jumps = np.asarray(self.mean) > _IMPLAUSIBLE
        lesser = {
            "The last window has no R, as its cases are not all known or too few were infectious": np.isnan(
                self.mean[-1]
            ),
            f"R is above {_IMPLAUSIBLE}{in_periods(jumps, self._provenance.periods, most=2)}. Such cases were more "
            "likely imported, or reported in a batch, than caused by those before them": jumps.any(),
        }
        return sentences((self._doubts() if self._report_delay is None else self._report_delay.cautions()) | lesser)

    def _chart(self, kind: str, level: float) -> Chart:
        periods, is_r = np.arange(len(self.mean)), kind == "r"
        values, band = (
            (self.mean, self.interval(level=level)) if is_r else (self.growth_rate, self.growth_interval(level=level))
        )
        steady = Series(periods, np.full(len(periods), float(is_r)), style="faint", colour=6)
        label = f"{'reproduction number' if is_r else 'growth rate for each period'} ({percent(level)} band)"
        return Chart("last period of the window", label, [Series(periods, values, band=band), steady])
