"""A fitted power law: its curves, bounds, tests and forecasts."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..engine.methods import as_points, lookup, per_fit, pointwise
from ..engine.programs import Plan
from ..engine.reading.arguments import Each
from ..numerics.arrays import count_true, fill_nan, indices_of, nan_unless, safe_divide, shift_right
from ..numerics.checks import NON_NEGATIVE, POSITIVE
from ..numerics.curves import entry_at
from ..numerics.intervals import Bounds, Side, from_two_sided
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric, Setting
from ..numerics.wording import worded
from ..results.chart import Chart, Series
from ..results.fields import curve
from ..results.significance import Significance
from ..results.table import Table
from ..results.text import percent
from . import display, inference
from .break_set import BreakConfidenceSet
from .clock import as_dates
from .curves import PowerLawFit
from .forecast import CountForecast
from .law import PowerLaw
from .model import Record, expected_between, log_likelihood
from .noise.estimate import Noise
from .search import GRID

if TYPE_CHECKING:
    import pandas as pd


_AFTER_SEARCH = Plan(cost=lambda rows: rows * GRID // 16, one_by_one=True)
"""For bounds that refit the law at other breaks."""


def _how_to_search() -> str:
    return worded("fit with phases='auto', or phases above 1.", "fit with --phases auto, or --phases above 1.")


class CrowAMSAA(PowerLawFit):
    """A Crow-AMSAA fit. Times are on the clock that starts at ``origin``, and curves are for one system.

    Attributes:
        beta, beta_se: Below 1 the rate falls, and above 1 it rises. A phase with no events has
            beta 0. With ``phases="auto"``, NaN follows the ``phases`` that were chosen.
        scale: The first phase's lambda.
        breaks: Where each phase but the last ends.
        mean_at_end: m(end).
        covariance: Of log m(end) and the betas, with the noise. Like ``beta_se`` it takes the breaks as known,
            which the intervals and forecasts do not if they were found.
        dispersion: The variance over mean of one interval's count.
        correlation: That of neighbouring residuals of grouped counts, or 0 if there is no evidence for one.
        long_run_dispersion: The variance over mean of a sum over many intervals, which the bounds use.
        loglik, aic, bic: Of the Poisson likelihood, with ``n_parameters`` counting any break that was found.
        complete: Whether everything was watched from 0 to the end. Only then is the search for breaks exact.
        time, counts, fitted: The events observed and expected in each interval, or up to each event time.
        days: With dates, the day number since 1970 of each of ``time``.
        windows: What was watched.
        origin: The time, or the day number since 1970, at which the clock starts.
    """

    beta: Float[Numeric, "*batch phases"]
    beta_se: Float[Numeric, "*batch phases"]
    scale: Float[Numeric, "*batch"]
    breaks: Float[Numeric, "*batch phases-1"]
    phases: Int[Numeric, "*batch"]
    mean_at_end: Float[Numeric, "*batch"]
    covariance: Float[Numeric, "*batch phases+1 phases+1"]
    dispersion: Float[Numeric, "*batch"]
    loglik: Float[Numeric, "*batch"]
    aic: Float[Numeric, "*batch"]
    bic: Float[Numeric, "*batch"]
    n_parameters: Int[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    end: Float[Numeric, "*batch"]
    origin: Float[Numeric, "*batch"]
    windows: Float[Numeric, "*batch systems 2"]
    complete: Bool[Numeric, "*batch"]
    _log_ages: Float[Numeric, "*batch phases"]
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch times"] = curve()
    counts: Float[Numeric, "*batch times"] = curve()
    fitted: Float[Numeric, "*batch times"] = curve()
    days: Float[Numeric, "*batch times"] | None = curve()
    grouped: bool = eqx.field(static=True, kw_only=True)
    ends_at_failure: bool = eqx.field(static=True, kw_only=True)
    candidate_loglik: Float[Numeric, "*batch phases"] | None = None
    candidate_score: Float[Numeric, "*batch phases"] | None = None
    candidate_breaks: Float[Numeric, "*batch phases phases-1"] | None = None
    correlation: Float[Numeric, "*batch"] | None = None
    long_run_dispersion: Float[Numeric, "*batch"] | None = None
    _persistence: Float[Numeric, "*batch"] | None = None
    _min_phase: Float[Numeric, "*batch"] | None = None
    _auto: bool = eqx.field(static=True, default=False, kw_only=True)

    _chart_kinds = ("loglog", "counts", "mtbf")

    @property
    def break_dates(self) -> np.ndarray:
        """The date of each phase's last period or event day. NaT pads."""
        if self.days is None:
            raise ValueError("This fit has no dates. Its breaks are in .breaks.")
        return as_dates(self._days_at(self.breaks))

    def fitted_frame(self) -> "pd.DataFrame":
        """Observed and fitted counts, with a row for each interval or event time. `to_frame` has one for each phase."""
        return self._long_frame(CrowAMSAA._fitted_rows)

    def candidates(self) -> "pd.DataFrame":
        """The best breaks for each number of phases that was tried. "auto" takes the lowest ``score``."""
        if self.candidate_loglik is None:
            raise ValueError(f"Only a search has candidates: {_how_to_search()}")
        return self._long_frame(CrowAMSAA._candidate_rows)

    @lookup(target=POSITIVE)
    def time_to_mtbf(self, target: Setting) -> Numeric:
        """When the last phase's law reaches the instantaneous MTBF ``target``; before ``end`` if it already has.

        It is infinite where the MTBF is short of the target and not growing, and ``end`` where it is past the
        target and not growing, or without bound.
        """
        xp, beta, now = array_namespace(target), entry_at(self.beta, self.phases - 1), self._curve("mtbf", self.end)
        growing = (beta > 0) & (beta < 1)
        reached = self.end * (target / xp.where(growing, now, 1)) ** (1 / xp.where(growing, 1 - beta, 1))
        otherwise = xp.where(now >= as_points(target), self.end, xp.inf)
        return nan_unless(self.ok, xp.where(growing, reached, otherwise))

    def beta_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Fisher bounds on each beta. For a phase with no events, 0 and the beta that makes none unlikely.

        Where ``phases="auto"`` came near to splitting a phase, they hold the betas of both parts.
        """
        bounds = super().beta_interval if self._min_phase is None else self._beta_interval_after_search
        return bounds(level=level, side=side)

    @per_fit(_AFTER_SEARCH)
    def scale_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Fisher bounds on lambda."""
        return self._bounds(PowerLaw.scale_bounds, level, side)

    @per_fit(_AFTER_SEARCH)
    def break_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Likelihood-ratio bounds on each break that was found, on the clock, with the others held where they are."""
        if self._min_phase is None:
            raise ValueError(f"Only breaks that were found have bounds: {_how_to_search()}")
        return from_two_sided(self._break_set().break_bounds, level, side)

    @per_fit()
    def crow_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Crow's exact bounds on the final MTBF, for event times in one phase. Dispersion divides the count.

        They are NaN for several phases, for windows that differ, and for fewer than two events.
        """
        self._require_event_times("crow_interval")
        n = fill_nan(self.n_events / self.dispersion)
        factors = partial(inference.crow_factors, jnp.maximum(n, 2), self.ends_at_failure)
        mtbf = safe_divide(self.end, fill_nan(self.mean_at_end) * self._likeliest_beta())
        bounds = from_two_sided(lambda level: tuple(factors(level) * mtbf), level, side)
        return nan_unless(self._is_simple() & (n >= 2), bounds)

    @per_fit()
    def bias_corrected(self) -> "CrowAMSAA":
        """This fit with beta times (N - 1) / N, or (N - 2) / N if the test ended at a failure, and the same m(end).

        For event times in one phase, with all systems watched alike; otherwise the estimates are NaN. ``fitted``,
        ``loglik`` and the rest are those of the corrected law. Correcting it again changes nothing.
        """
        self._require_event_times("bias_corrected")
        applies = self._is_simple() & (self._unbiasing() > 0)
        factor = jnp.where(applies, safe_divide(self._unbiased_beta(), fill_nan(self.beta[0])), 1)
        beta, stretch = self.beta * factor, jnp.where(indices_of(self.covariance) > 0, factor, 1)
        law = self._record(), fill_nan(beta), fill_nan(self.mean_at_end), jnp.asarray(self.breaks)
        loglik = log_likelihood(*law, grouped=False)
        corrected = {
            "beta": beta,
            "beta_se": self.beta_se * factor,
            "scale": self.mean_at_end / self.end ** beta[0],
            "covariance": self.covariance * jnp.outer(stretch, stretch),
            "fitted": nan_unless(~jnp.isnan(self.fitted), expected_between(*law)),
            "loglik": loglik,
            "aic": self.aic + 2 * (self.loglik - loglik),
            "bic": self.bic + 2 * (self.loglik - loglik),
        }
        return self._replace(**nan_unless(applies, corrected))

    @pointwise(scans=True, horizon=POSITIVE, systems=Each(POSITIVE, 1))
    def forecast(self, horizon: Setting, *, systems: Setting = 1, level: float = 0.95) -> CountForecast:
        """The events in the next ``horizon`` (one or several), if the last phase goes on for ``systems`` systems.

        The bounds carry the scatter of the count and the uncertainty of the parameters.
        """
        stop, count = self.end + jnp.ravel(jnp.asarray(horizon)), jnp.asarray(systems)
        record, noise = self._record(), self._noise()
        lower, upper = self._bounds(lambda law, level: law.count_bounds(stop, count, record, noise, level), level)
        mean = count * self._law().expected_until(stop)
        curves: dict[str, Any] = {"time": stop, "mean": mean, "lower": lower, "upper": upper}
        return CountForecast(status=self.status, **nan_unless(self.ok, curves))

    @per_fit()
    def cramer_von_mises(self) -> Significance:
        """The fit of event times, with the bias-corrected beta. The p-value is for one phase, and NaN otherwise."""
        self._require_event_times("cramer_von_mises")
        beta = jnp.where(self._is_simple(), self._unbiased_beta(), fill_nan(self.beta))
        test = inference.cramer_von_mises(self._record(), beta, self.breaks, self.ends_at_failure, self._is_simple())
        return nan_unless(~jnp.isnan(self.beta[0]) & (self._unbiasing() > 0), test)

    @per_fit()
    def chi_square(self) -> Significance:
        """Pearson's test of grouped counts against Poisson scatter about the fit. It needs about 5 in an interval."""
        if not self.grouped:
            raise ValueError("chi_square is for grouped counts. For event times use cramer_von_mises.")
        return nan_unless(self.ok, inference.chi_square(self.counts, self.fitted, self.n_parameters))

    @per_fit()
    def trend_test(self) -> Significance:
        """Laplace's test of a constant rate, allowing for dispersion. The statistic is negative if the rate falls."""
        return inference.laplace(
            self._record(), self.grouped, self.ends_at_failure, fill_nan(self._noise().long_run, 1)
        )

    @pointwise(_AFTER_SEARCH, scans=True, horizon=POSITIVE, ages=Each(NON_NEGATIVE.or_nan("no system"), 1))
    def _fleet_forecast(self, horizon: Setting, ages: Any, level: float = 0.95) -> CountForecast:
        """`forecast` for event times, summed over systems of these ``ages``. Its ``time`` is the horizon."""
        ahead = jnp.ravel(jnp.asarray(horizon))
        lower, upper = self._bounds(lambda law, level: law.fleet_bounds(ages, ahead, level), level)
        # A last phase with no events has beta 0 and no variance, so it sets no limit.
        upper = jnp.where(self.beta[count_true(~jnp.isnan(self.breaks))] > 0, upper, jnp.inf)
        mean, _ = self._law().fleet_count(ages, ahead)
        curves: dict[str, Any] = {"time": ahead, "mean": mean, "lower": lower, "upper": upper}
        return CountForecast(status=self.status, **nan_unless(self.ok, curves))

    def _curve_interval(self, quantity: str, level: float, side: Side, t: Setting | None = None) -> Bounds:
        bounds = super()._curve_interval if self._min_phase is None else self._curve_interval_after_search
        return bounds(quantity, level, side, t)

    @pointwise(_AFTER_SEARCH, scans=True, t=POSITIVE)
    def _curve_interval_after_search(self, quantity: str, level: float, side: Side, t: Setting | None = None) -> Bounds:
        return self._curve_bounds(quantity, level, side, t)

    @per_fit(_AFTER_SEARCH)
    def _beta_interval_after_search(self, *, level: float, side: Side) -> Bounds:
        return from_two_sided(partial(self._break_set().envelope, PowerLaw.beta_bounds, by_phase=True), level, side)

    def _bounds(self, of_law: Callable[[PowerLaw, float], Bounds], level: float, side: Side = "both") -> Bounds:
        if self._min_phase is None:
            return super()._bounds(of_law, level, side)
        return from_two_sided(partial(self._break_set().envelope, of_law), level, side)

    def _law(self) -> PowerLaw:
        return PowerLaw(
            self.beta, self.breaks, self.end, self.mean_at_end, self.covariance, self.dispersion, self._log_ages
        )

    def _noise(self) -> Noise:
        if self.long_run_dispersion is None or self.correlation is None or self._persistence is None:
            return Noise.independent(self.dispersion)
        return Noise(self.dispersion, self.long_run_dispersion, self.correlation, self._persistence)

    def _break_set(self) -> BreakConfidenceSet:
        min_phase: Any = self._min_phase
        return BreakConfidenceSet(self._law(), self._record(), self._noise(), min_phase, self.grouped, self._auto)

    def _likeliest_beta(self) -> Array:
        """Of a simple fit. It comes from the events, as ``beta`` may have been corrected already."""
        return safe_divide(self.n_events, fill_nan(self._log_ages[0]))

    def _unbiased_beta(self) -> Array:
        return self._likeliest_beta() * self._unbiasing()

    def _unbiasing(self) -> Array:
        return 1 - safe_divide(1 + self.ends_at_failure, self.n_events)

    def _is_simple(self) -> Numeric:
        return self.complete & (self.phases == 1)

    def _require_event_times(self, name: str) -> None:
        if self.grouped:
            raise ValueError(f"{name} is for event times. For grouped counts use interval and chi_square.")

    def _record(self) -> Record:
        time, (start, stop) = fill_nan(self.time, self.end), fill_nan(self.windows).T
        if self.grouped:
            start, stop = shift_right(time, start[0]), time
        seen = ~jnp.isnan(self.counts) if self.grouped else stop > start
        return Record(
            time=time, counts=fill_nan(self.counts), length=self.length, start=start, stop=stop, seen=seen, end=self.end
        )

    def _days_at(self, breaks: Any) -> np.ndarray:
        """Breaks, with the batch's axes and one more, as day numbers."""
        if not self.grouped:
            return np.ceil(breaks) + np.asarray(self.origin)[..., None] - 1
        period = np.sum(np.asarray(self.time)[..., None, :] < np.asarray(breaks)[..., None], axis=-1)
        days = np.concatenate([np.asarray(self.days), np.full((*self.batch_shape, 1), np.nan)], axis=-1)
        return np.where(np.isnan(breaks), np.nan, np.take_along_axis(days, period, axis=-1))

    def _as_reported(self, times: Any) -> np.ndarray:
        """Times on the clock, as dates where the data had them."""
        return times if self.days is None else as_dates(self._days_at(times))

    def _headline(self) -> dict[str, Any]:
        law = {
            "events": self.n_events,
            "phases": self.phases,
            "beta": self.beta,
            "breaks": self._as_reported(self.breaks),
        }
        origin = {} if self.days is None else {"origin": as_dates(np.where(self.n_events > 0, self.origin, np.nan))}
        figures = {name: getattr(self, name) for name in ("scale", "dispersion", "loglik", "aic")}
        return law | origin | figures | ({"correlation": self._noise().correlation} if self.grouped else {})

    def _rows(self, level: float) -> Table:
        ends, (lower, upper) = display.phase_ends(self.breaks, self.end), self.beta_interval(level=level)
        columns: dict[str, Any] = {"phase": np.arange(ends.shape[-1]) + 1, "start": shift_right(ends, 0), "end": ends}
        if self.days is not None:
            columns["last_date"] = self._as_reported(ends)
        return Table(columns, self.phases).beside(beta=self.beta, beta_se=self.beta_se, lower=lower, upper=upper)

    def _fitted_rows(self) -> Table:
        dates = {} if self.days is None else {"date": as_dates(self.days)}
        return Table({**dates, "time": self.time, "count": self.counts, "fitted": self.fitted}, self.length)

    def _candidate_rows(self) -> Table:
        breaks = np.asarray(self.candidate_breaks)
        reported = self._as_reported(breaks.reshape(len(breaks), -1)).reshape(breaks.shape)
        return display.candidate_rows(self.candidate_loglik, self.candidate_score, reported, self.phases)

    def _notes(self) -> list[str]:
        searched, is_correlated = self.candidate_loglik is not None, self._noise().correlation > 0
        found = {
            "The counts scatter more than Poisson counts, and the bounds are widened to match.": (
                self.dispersion > 1 and not is_correlated
            ),
            display.CORRELATED: is_correlated,
            display.MOSTLY_STREAKS: is_correlated and np.any(self.beta_se > self.beta / 2),
            "A phase has no events, so its beta is 0.": np.any(self.beta == 0),
            "Not everything was watched throughout, so the breaks are good but not proven best.": (
                searched and self.phases > 1 and not self.complete
            ),
        }
        return [text for text, applies in found.items() if applies]

    def _chart(self, kind: str, level: float) -> Chart:
        breaks = np.asarray(self.breaks)[~np.isnan(self.breaks) & self.ok]
        if kind == "mtbf":
            return self._mtbf_chart(breaks, level)
        return self._log_log_chart(breaks, level) if kind == "loglog" else self._counts_chart(breaks)

    def _mtbf_chart(self, breaks: np.ndarray, level: float) -> Chart:
        x_label = "time" if self.days is None else "days since the origin"
        if not self.ok:
            return Chart(x_label, "MTBF", [])
        t = np.linspace(min(max(self.time[0], self.end / 50), self.end / 2), self.end, 120)
        line = Series(t, self.mtbf(t), f"fitted, {percent(level)} band", band=self.mtbf_interval(t, level=level))
        points = display.mtbf_by_stretch(self.time, self.counts, self.windows, self.end, is_grouped=self.grouped)
        return Chart(x_label, "MTBF", [line, points], dividers=breaks)

    def _log_log_chart(self, breaks: np.ndarray, level: float) -> Chart:
        if self.grouped:
            mean = np.asarray(self.mean_count(np.append(self.windows[0, 0], self.time)))
            observed = display.cumulative_of_intervals(self.counts, mean)
        else:
            observed = display.cumulative_of_events(self.time, self.counts, self.windows)
        shown = (observed > 0) & ~np.isnan(self.counts)
        series = [display.observed_points(self.time[shown], observed[shown])]
        if self.ok:
            edges = np.concatenate([[min(self.time[0], *breaks[:1] / 2, self.end)], breaks, [self.end]])
            series += display.phase_curves(
                edges, self.beta, self.mean_count, lambda t: self.mean_count_interval(t, level=level)
            )
        x_label = "time" if self.days is None else "days since the origin"
        return Chart(
            x_label, f"cumulative events, {percent(level)} band", series, log_axes=bool(shown.any()), dividers=breaks
        )

    def _counts_chart(self, breaks: np.ndarray) -> Chart:
        x = self.time if self.days is None else as_dates(self.days)
        counts, fitted = (
            (self.counts, self.fitted) if self.grouped else (np.cumsum(self.counts), np.cumsum(self.fitted))
        )
        if not self.grouped and self.ok:  # the fit expects as many events by the end as were seen
            x = np.append(x, self._as_reported(self.end[None]))
            counts, fitted = np.append(counts, np.nan), np.append(fitted, self.n_events)
        return Chart(
            "time" if self.days is None else "date",
            "events in the interval" if self.grouped else "cumulative events",
            [display.observed_points(x, counts), Series(x, fitted, "fitted")],
            dividers=self._as_reported(breaks),
        )
