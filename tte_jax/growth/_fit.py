"""A fitted power law: its curves, bounds, tests and forecasts."""

from typing import TYPE_CHECKING, Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart
from ..core.checks import NON_NEGATIVE, POSITIVE, Numeric, one_of
from ..core.intervals import count_quantile, log_interval, tail_of
from ..core.methods import per_fit
from ..core.numerics import filled, index, lagged, log_or_zero, ratio
from ..core.result import Result, curve, only
from . import _display, _inference
from ._clock import as_dates
from ._forecast import CountForecast
from ._inference import Significance
from ._model import Record, log_spans, phase_of, scale_spans, share_in, signed_spans, weigh

if TYPE_CHECKING:
    import pandas as pd

Quantity = Literal["mean_count", "intensity", "mtbf", "cumulative_intensity", "cumulative_mtbf"]
# Each quantity is (m(t) t^-a beta^b)^sign.
_POWERS = {
    "mean_count": (0, 0, 1),
    "intensity": (1, 1, 1),
    "mtbf": (1, 1, -1),
    "cumulative_intensity": (1, 0, 1),
    "cumulative_mtbf": (1, 0, -1),
}


class CrowAMSAA(Result):
    """A Crow-AMSAA fit. Times are on the clock that starts at ``origin``, and curves are for one system.

    Attributes:
        beta, beta_se: (..., phases) Below 1 the rate falls, and above 1 it rises. A phase with no events has
            beta 0. With ``phases="auto"``, NaN follows the ``phases`` that were chosen.
        scale: The first phase's lambda.
        breaks: (..., phases - 1) Where each phase but the last ends.
        mean_at_end: m(end).
        covariance: Of log m(end) and the betas, with the dispersion. It takes the breaks as known.
        dispersion: The variance over mean that the bounds use.
        loglik, aic, bic: Of the Poisson likelihood, with ``n_parameters`` counting any break that was found.
        complete: Whether everything was watched from 0 to the end. Only then is the search for breaks exact.
        time, counts, fitted: The events observed and expected in each interval, or up to each event time.
        days: With dates, the day number since 1970 of each of ``time``.
        windows: (..., systems, 2) What was watched.
        origin: The time, or the day number since 1970, at which the clock starts.
    """

    beta: Numeric
    beta_se: Numeric
    scale: Numeric
    breaks: Numeric
    phases: Numeric
    mean_at_end: Numeric
    covariance: Numeric
    dispersion: Numeric
    loglik: Numeric
    aic: Numeric
    bic: Numeric
    n_parameters: Numeric
    n_events: Numeric
    end: Numeric
    origin: Numeric
    windows: Numeric
    complete: Numeric
    _log_ages: Numeric
    length: Numeric
    time: Numeric = curve()
    counts: Numeric = curve()
    fitted: Numeric = curve()
    days: Numeric = curve()
    grouped: bool = eqx.field(static=True, kw_only=True)
    ends_at_failure: bool = eqx.field(static=True, kw_only=True)
    candidate_loglik: Numeric = None
    candidate_score: Numeric = None
    candidate_breaks: Numeric = None

    _chart_kinds = ("loglog", "counts")

    @property
    def break_dates(self) -> np.ndarray:
        """The date of each phase's last period or event day. NaT pads."""
        if self.days is None:
            raise ValueError("This fit has no dates. Its breaks are in .breaks.")
        return as_dates(self._days_at(self.breaks))

    def fitted_frame(self) -> "pd.DataFrame":
        """Observed and fitted counts, with a row for each interval or event time. `to_frame` has one for each phase."""
        from ..tables.frames import long_frame

        return long_frame(self, _display.curve_rows)

    def candidates(self) -> "pd.DataFrame":
        """The best breaks for each number of phases that was tried. "auto" takes the lowest ``score``."""
        if self.candidate_loglik is None:
            raise ValueError("Only a search has candidates: fit with phases='auto', or phases above 1.")
        from ..tables.frames import long_frame

        return long_frame(self, _display.candidate_rows)

    @per_fit(t=NON_NEGATIVE)
    def mean_count(self, t: Any) -> Numeric:
        """m(t), the expected number of events by ``t``."""
        return jnp.where(t > 0, self._curve("mean_count", t)[0], 0 * self.mean_at_end)

    @per_fit(t=POSITIVE)
    def intensity(self, t: Any) -> Numeric:
        """The rate of events at ``t``."""
        return self._curve("intensity", t)[0]

    @per_fit(t=POSITIVE)
    def cumulative_intensity(self, t: Any) -> Numeric:
        """m(t) / t."""
        return self._curve("cumulative_intensity", t)[0]

    @per_fit(t=POSITIVE)
    def mtbf(self, t: Any = None) -> Numeric:
        """The instantaneous mean time between failures at ``t``, by default at the end."""
        return self._curve("mtbf", self.end if t is None else t)[0]

    @per_fit(t=POSITIVE)
    def cumulative_mtbf(self, t: Any = None) -> Numeric:
        """t / m(t), by default at the end."""
        return self._curve("cumulative_mtbf", self.end if t is None else t)[0]

    @per_fit(target=POSITIVE)
    def time_to_mtbf(self, target: Any) -> Numeric:
        """When the last phase's law reaches the instantaneous MTBF ``target``; before ``end`` if it already has.

        It is infinite where the MTBF is short of the target and not growing, and ``end`` where it is past the
        target and not growing, or without bound.
        """
        beta, now = self.beta[self.phases - 1], self._curve("mtbf", self.end)[0]
        growing = (beta > 0) & (beta < 1)
        reached = self.end * (target / jnp.where(growing, now, 1)) ** (1 / jnp.where(growing, 1 - beta, 1))
        return only(self.ok, jnp.where(growing, reached, jnp.where(now >= target, self.end, jnp.inf)))

    @per_fit(t=POSITIVE)
    def interval(self, t: Any, *, quantity: Quantity = "mean_count", level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Fisher bounds on a curve, normal on the log scale."""
        lower, upper = log_interval(*self._curve(one_of("quantity", quantity, _POWERS), t), level)
        if quantity not in ("intensity", "mtbf"):
            return lower, upper
        phase = phase_of(t, self.breaks)
        most = self._curve("cumulative_intensity", t)[0] * self.beta_interval(level=level)[1][phase]
        empty = self.beta[phase] == 0
        return (
            (lower, jnp.where(empty, most, upper))
            if quantity == "intensity"
            else (jnp.where(empty, 1 / most, lower), upper)
        )

    @per_fit()
    def beta_interval(self, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Fisher bounds on each beta. For a phase with no events, 0 and the beta that makes none unlikely."""
        beta = filled(self.beta)
        lower, upper = log_interval(beta, ratio(jnp.diagonal(filled(self.covariance))[1:], beta**2), level)
        ceiling = ratio(-float(np.log(tail_of(level))) * filled(self.dispersion), filled(self._log_ages), jnp.inf)
        return only(~jnp.isnan(self.beta), (lower, jnp.where(beta > 0, upper, ceiling)))

    @per_fit()
    def scale_interval(self, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Fisher bounds on lambda."""
        return log_interval(self.scale, self._log_variance(-scale_spans(self.breaks, self.end)), level)

    @per_fit()
    def crow_interval(self, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Crow's exact bounds on the final MTBF, for event times in one phase. Dispersion divides the count.

        They are NaN for several phases, for windows that differ, and for fewer than two events.
        """
        self._require_event_times("crow_interval")
        n = filled(self.n_events / self.dispersion)
        factors = _inference.crow_factors(jnp.maximum(n, 2), self.ends_at_failure, level)
        lower, upper = only(self._is_simple() & (n >= 2), factors * self.mtbf())
        return lower, upper

    @per_fit()
    def bias_corrected(self) -> "CrowAMSAA":
        """This fit with beta times (N - 1) / N, or (N - 2) / N if the test ended at a failure, and the same m(end).

        For event times in one phase, with all systems watched alike; otherwise the estimates are NaN.
        """
        self._require_event_times("bias_corrected")
        factor = self._unbiasing()
        factor = only(self._is_simple() & (factor > 0), factor)
        beta, stretch = self.beta * factor, jnp.where(index(self.covariance) > 0, factor, 1)
        scale = self.mean_at_end / self.end ** beta[0]
        covariance = self.covariance * jnp.outer(stretch, stretch)
        return self._replace(beta=beta, beta_se=self.beta_se * factor, scale=scale, covariance=covariance)

    @per_fit(horizon=POSITIVE, systems=POSITIVE)
    def forecast(self, horizon: Any, *, systems: Any = 1, level: float = 0.95) -> CountForecast:
        """The events in the next ``horizon`` (one or several), if the last phase goes on for ``systems`` systems.

        The bounds carry the scatter of the count and the uncertainty of the parameters.
        """
        stop, beta = self.end + jnp.ravel(horizon), filled(self.beta)
        mean = systems * filled(self.mean_at_end) * share_in(beta, self.breaks, self.end, self.end, stop)
        spans = log_spans(self.end, stop, self.breaks)
        log_variance = self._log_variance(ratio(spans, -jnp.expm1(-weigh(beta, spans))[None]))
        variance = self.dispersion * mean + mean**2 * jnp.expm1(log_variance)
        # A last phase with no events has beta 0 and no variance. Its upper bound on beta says what could come.
        last = self.phases - 1
        most = systems * self.mean_at_end * jnp.expm1(self.beta_interval(level=level)[1][last] * spans.sum(axis=0))
        means = jnp.stack([mean, jnp.where(beta[last] > 0, mean, most)])
        variances = jnp.stack([variance, jnp.where(beta[last] > 0, variance, self.dispersion * most)])
        bounds = count_quantile(means, variances, np.array([[tail_of(level)], [1 - tail_of(level)]]))
        return CountForecast(self.status, *only(self.ok, (stop, mean, bounds[0], bounds[1])))

    @per_fit()
    def cramer_von_mises(self) -> Significance:
        """The fit of event times, with the bias-corrected beta. The p-value is for one phase, and NaN otherwise."""
        self._require_event_times("cramer_von_mises")
        beta = filled(self.beta) * jnp.where(self._is_simple(), self._unbiasing(), 1)
        test = _inference.cramer_von_mises(self._record(), beta, self.breaks, self.ends_at_failure, self._is_simple())
        return only(self.ok & (self._unbiasing() > 0), test)

    @per_fit()
    def chi_square(self) -> Significance:
        """Pearson's test of grouped counts against Poisson scatter about the fit. It needs about 5 in an interval."""
        if not self.grouped:
            raise ValueError("chi_square is for grouped counts. For event times use cramer_von_mises.")
        return only(self.ok, _inference.chi_square(self.counts, self.fitted, self.n_parameters))

    @per_fit()
    def trend_test(self) -> Significance:
        """Laplace's test of a constant rate, allowing for dispersion. The statistic is negative if the rate falls."""
        return _inference.laplace(self._record(), self.grouped, self.ends_at_failure, filled(self.dispersion, 1))

    def _curve(self, quantity: str, t: Array) -> tuple[Array, Array]:
        """A quantity at ``t``, and the variance of its log."""
        per_time, by_beta, sign = _POWERS[quantity]
        beta, spans, phase = (filled(self.beta), signed_spans(t, self.end, self.breaks), phase_of(t, self.breaks))
        value = jnp.exp(log_or_zero(filled(self.mean_at_end)) - weigh(beta, spans) - per_time * log_or_zero(t))
        if by_beta:
            value = value * beta[phase]
            spans = spans - jnp.stack([(phase == k) * ratio(1, b) for k, b in enumerate(beta)])
        return only(
            ~jnp.isnan(self.scale), (value if sign > 0 else ratio(1, value, jnp.inf), self._log_variance(-spans))
        )

    def _log_variance(self, by_beta: Array) -> Array:
        """The variance of log m(end) + by_beta . beta."""
        slopes = jnp.concatenate([jnp.ones_like(by_beta[:1]), by_beta])
        return jnp.einsum("i...,ij,j...->...", slopes, filled(self.covariance), slopes)

    def _unbiasing(self) -> Array:
        return 1 - ratio(1 + self.ends_at_failure, self.n_events)

    def _is_simple(self) -> Array:
        return self.complete & (self.phases == 1)

    def _require_event_times(self, name: str) -> None:
        if self.grouped:
            raise ValueError(f"{name} is for event times. For grouped counts use interval and chi_square.")

    def _record(self) -> Record:
        time, (start, stop) = filled(self.time, self.end), filled(self.windows).T
        if self.grouped:
            return Record(
                time, filled(self.counts), self.length, lagged(time, start[0]), time, ~jnp.isnan(self.counts), self.end
            )
        return Record(time, filled(self.counts), self.length, start, stop, stop > start, self.end)

    def _days_at(self, breaks: Any) -> np.ndarray:
        """Breaks, with the batch's axes and one more, as day numbers."""
        if not self.grouped:
            return np.ceil(breaks) + np.asarray(self.origin)[..., None] - 1
        period = np.sum(np.asarray(self.time)[..., None, :] < np.asarray(breaks)[..., None], axis=-1)
        days = np.concatenate([self.days, np.full((*self.batch_shape, 1), np.nan)], axis=-1)
        return np.where(np.isnan(breaks), np.nan, np.take_along_axis(days, period, axis=-1))

    def _headline(self) -> dict[str, Any]:
        return _display.headline(self)

    def _rows(self) -> dict[str, Any]:
        return _display.phase_rows(self)

    def _notes(self) -> list[str]:
        return _display.notes(self)

    def _chart(self, kind: str, level: float) -> Chart:
        return _display.log_log(self, level) if kind == "loglog" else _display.observed_and_fitted(self)
