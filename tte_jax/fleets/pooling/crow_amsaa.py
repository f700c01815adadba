"""Crow-AMSAA for many fleets, each of which borrows strength from the rest."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.batch import Batch
from ...engine.methods import as_points, pointwise
from ...engine.programs import Plan
from ...engine.reading.arguments import Each
from ...engine.reading.containers import is_pandas
from ...growth import display
from ...growth.clock import is_dates, on_clock
from ...growth.curves import PowerLawFit
from ...growth.forecast import CountForecast
from ...growth.law import PowerLaw
from ...growth.times import read_events
from ...numerics.arrays import fill_nan, indices_of, nan_unless, safe_divide, safe_log, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, POSITIVE
from ...numerics.intervals import count_interval
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Column, Dates, DateSetting, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import added_curve
from ...results.result import first_status
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.likelihood import Sample
from .model import Model
from .moments import PosteriorMoments, fit_pooled
from .result import Pooled


@in_usual_modes
def pooled_crow_amsaa(
    time: Column | Dates,
    *,
    weight: Column | None = None,
    end: DateSetting | None = None,
    windows: Setting | None = None,
    origin: DateSetting | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "PooledCrowAMSAA":
    """`crow_amsaa` in one phase, for fleets whose log mean counts and log betas are drawn from one normal population.

    The counts are compared at ``age``, the geometric mean of the ends, so the unit of time does not matter. The fleets
    lie as in `pooled_parametric`, and the arguments are those of `crow_amsaa`. Dates need an ``origin``. A fleet with
    no events needs its ``end``, and with ``by`` a row of weight 0.

    Examples:
        >>> fits = pooled_crow_amsaa([3, 9, 40, 5, 70, 0], weight=[1, 1, 1, 1, 1, 0], by=list("aaabbc"), end=100)
        >>> fits.ok.tolist(), fits.n_events.tolist()
        ([True, True, True], [3.0, 2.0, 0.0])
    """
    dated = is_dates(time)
    if dated and origin is None:
        raise ValueError("Pooled fleets are compared by age, so dates need origin: the day on which each one started.")
    batch = read_events(time, weight, end, windows, origin, by, dtype, dated)
    for name, setting in {"end": end, "windows": windows}.items():
        _require_rows(batch, name, setting)
    model = Model(_sample, "weibull", is_growth=True, is_shape_fixed=False)
    return fit_pooled(batch, model, _describe, Plan(work="light", curve_length=lambda rows: rows))


def _require_rows(batch: Batch, name: str, setting: Any) -> None:
    """Leaving out the fleets that had no events would make all the others look worse."""
    if batch.labels is not None and (isinstance(setting, Mapping) or is_pandas(setting)):
        labels = set(batch.labels)
        if absent := [label for label in dict(setting) if label not in labels]:
            raise ValueError(
                f"{name} names the fleet {absent[0]!r}, which has no rows. If it had no events, add a row of weight 0 "
                f"for it. Otherwise leave it out of {name}."
            )


def _record(
    time: Array, weight: Any = None, end: Any = None, windows: Any = None, origin: Any = None
) -> tuple[Array, Array, Array]:
    """The events' ages and counts, and the windows."""
    counts = jnp.where(time < jnp.inf, 1 if weight is None else jnp.where(weight > 0, weight, 0), jnp.zeros_like(time))
    if origin is not None:
        time, end = on_clock(time, origin), None if end is None else on_clock(end, origin)
    time = jnp.where(counts > 0, time, 0)
    if windows is None:
        windows = jnp.stack([0 * time[0], time.max() if end is None else end])[None]
    return time, counts, fill_nan(windows)


def _sample(**columns: Array) -> Sample:
    """The events count only by their number and their mean log age, so one row stands for them all."""
    time, counts, windows = _record(**columns)
    (start, stop), events = windows.T, counts.sum()
    watched = (stop > start).astype(time.dtype)
    return Sample(
        exit=jnp.append(safe_log(stop), safe_divide(counts @ safe_log(time), events)),
        weight=jnp.append(watched, 0),
        failures=jnp.append(0 * watched, events),
        entry=jnp.append(safe_log(start), 0) if "windows" in columns else None,
        entry_weight=jnp.append(jnp.where(start > 0, watched, 0), 0) if "windows" in columns else None,
        failures_at_zero=0 * events,
    )


def _describe(moments: PosteriorMoments, model: Model, **columns: Array) -> "PooledCrowAMSAA":
    nothing = jnp.zeros_like(moments.reference)
    rows: dict[str, Any] = {"n_events": nothing, "end": nothing}
    if columns:
        time, counts, windows = _record(**columns)
        rows = {"n_events": counts.sum(), "end": windows.max(), "_windows": windows, "_time": time, "_counts": counts}
        rows["length"] = jnp.where(counts > 0, indices_of(time) + 1, 0).max()
    status = first_status((bool(columns) & (rows["end"] == 0), Status.NO_DATA), (True, moments.status))
    level, beta = moments.mean
    estimates: dict[str, Any] = {
        "beta": beta[None],
        "beta_se": safe_sqrt(moments.covariance[1, 1:]),
        "scale": jnp.exp(level - beta * moments.reference),
        "age": jnp.exp(moments.reference),
        "mean_at_age": jnp.exp(level),
        "covariance": moments.covariance,
        "_departure": moments.departure,
        "_departure_covariance": moments.departure_covariance,
    }
    return PooledCrowAMSAA(status=status, **rows, **nan_unless(status == 0, estimates))


class PooledCrowAMSAA(Pooled, PowerLawFit):
    """Each fleet's power law, in the light of all. Its curves are for one system, as those of `CrowAMSAA` are.

    ``beta`` and the log of each mean count are posterior means. The intervals allow for the error of the population,
    and hold their level on average over the fleets. They take a fleet's events to be a Poisson process.

    Attributes:
        beta, beta_se: As in `CrowAMSAA`, they have an axis for the one phase.
        scale: Lambda.
        age, mean_at_age: The age at which the fleets are compared, and the mean count by then.
        covariance: Of log ``mean_at_age`` and beta.
        end: The fleet's own age, from which it is forecast.
        population: The `Population`, with the typical fleet and the prediction for a new one.
    """

    beta: Float[Numeric, "*batch 1"]
    beta_se: Float[Numeric, "*batch 1"]
    scale: Float[Numeric, "*batch"]
    age: Float[Numeric, "*batch"]
    mean_at_age: Float[Numeric, "*batch"]
    covariance: Float[Numeric, "*batch 2 2"]
    n_events: Float[Numeric, "*batch"]
    end: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"] | None = None
    _windows: Float[Numeric, "*batch systems 2"] | None = None
    _time: Float[Numeric, "*batch rows"] | None = added_curve()
    _counts: Float[Numeric, "*batch rows"] | None = added_curve()

    _chart_kinds = ("mean_count",)

    @pointwise(scans=True, t=POSITIVE)
    def chance_worse(self, t: Setting | None = None) -> Numeric:
        """The chance that more events are to be expected by ``t`` than in the typical fleet. By default, by ``age``."""
        span = 0 if t is None else jnp.log(as_points(t) / fill_nan(self.age, 1))
        return self._chance_beyond_typical(span, sign=1)

    @pointwise(scans=True, horizon=POSITIVE, systems=Each(POSITIVE, 1))
    def forecast(self, horizon: Setting, *, systems: Setting = 1, level: float = 0.95) -> CountForecast:
        """The events of so many ``systems`` in the next ``horizon`` (one or several), with prediction bounds."""
        ahead = jnp.ravel(jnp.asarray(horizon))
        return self._forecast(self.end + ahead, jnp.reshape(self.end, (1, 1)), ahead, jnp.asarray(systems), level)

    @pointwise(scans=True, horizon=POSITIVE, ages=Each(NON_NEGATIVE.or_nan("no system"), 1))
    def _fleet_forecast(self, horizon: Setting, ages: Any, level: float = 0.95) -> CountForecast:
        """`forecast`, summed over systems of these ``ages``. Its ``time`` is the horizon."""
        ahead = jnp.ravel(jnp.asarray(horizon))
        return self._forecast(ahead, fill_nan(ages)[:, None], ahead, ~jnp.isnan(ages)[:, None], level)

    def _forecast(self, time: Numeric, start: Array, ahead: Array, systems: Array, level: float) -> CountForecast:
        """``start`` has a row for each age, of which there are so many ``systems``."""
        stop, beta, age = start + ahead, fill_nan(self.beta[0], 1), fill_nan(self.age, 1)
        span = safe_log(start / stop)
        past = jnp.where(start > 0, jnp.exp(beta * span), 0)
        # The log of the count is concave in beta, so on average it lies below its value at beta's mean.
        bend = past * (beta * span / (1 - past)) ** 2 * jnp.log1p(fill_nan(self.covariance[1, 1]) / beta**2)
        medians = systems * fill_nan(self.mean_at_age) * (stop / age) ** beta * (1 - past) * jnp.exp(-bend / 2)
        slopes = jnp.log(stop / age) - span * past / (1 - past)
        mean = (medians * jnp.exp(self._law().log_variance(slopes[None]) / 2)).sum(axis=0)
        log_variance = self._law().log_variance(safe_divide((medians * slopes).sum(axis=0), medians.sum(axis=0))[None])
        median = mean * jnp.exp(-log_variance / 2)
        lower, upper = count_interval(median, median, log_variance, level)
        curves: dict[str, Any] = {"time": time, "mean": mean, "lower": lower, "upper": upper}
        return CountForecast(status=self.status, **nan_unless(self.ok, curves))

    def _law(self) -> PowerLaw:
        poisson = 1 + 0 * self.age
        return PowerLaw(self.beta, self.beta[..., :0], self.age, self.mean_at_age, self.covariance, poisson, self.beta)

    def _parameters(self) -> dict[str, Any]:
        return {"beta": self.beta[..., 0], "age": self.age, "mean_at_age": self.mean_at_age}

    def _headline(self) -> dict[str, Any]:
        law = {"events": self.n_events, "beta": self.beta, "scale": self.scale}
        return law | {"age": self.age, "mean_at_age": self.mean_at_age, "chance_worse": self.chance_worse()}

    def _rows(self, level: float) -> Table:
        lower, upper = self.beta_interval(level=level)
        return Table(
            {"end": self.end[:, None], "beta": self.beta, "beta_se": self.beta_se, "lower": lower, "upper": upper}
        )

    def _chart(self, kind: str, level: float) -> Chart:
        t = np.linspace(0, self.end or fill_nan(self.age, 1), 201)[1:]
        label = f"beta {self.beta[0]:.3g}, {percent(level)} band"
        series = [Series(t, self.mean_count(t), label, band=self.mean_count_interval(t, level=level))]
        if self._time is not None and self._counts is not None and self._windows is not None:
            order = np.argsort(self._time)[np.count_nonzero(~(self._counts > 0)) :]
            time, counts = self._time[order], self._counts[order]
            points = display.observed_points(time, display.cumulative_of_events(time, counts, self._windows))
            series.append(points if len(time) else Series([self.end], [0.0], "no events by then", "points", colour=6))
        return Chart("time", "cumulative events", series)
