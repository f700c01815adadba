"""A fitted deconvolution, and all that follows from it."""

from typing import Any, Literal, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...engine.methods import as_points, lookup, per_fit
from ...engine.programs import Plan
from ...engine.reading.arguments import Each
from ...engine.reading.keys import member_seeds
from ...markov.chain import MarkovChain, actuarial_rates, chain_of
from ...markov.forecast import OutflowForecast, predict_outflow
from ...markov.horizon import PADDED, first_periods, require_affordable_forecast
from ...markov.survival import mean_lag, survival_by_mode, survival_overall
from ...numerics.arrays import fill_nan, indices_of, nan_unless, safe_divide
from ...numerics.checks import POSITIVE, PROBABILITY, whole_number
from ...numerics.curves import first_true
from ...numerics.intervals import Bounds, Side, from_two_sided
from ...numerics.precision import by_precision
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Key, Numeric, Setting
from ...numerics.wording import argument, worded
from ...results.chart import Chart, Forest
from ...results.fields import added_curve, curve
from ...results.result import first_status
from ...results.status import Status
from ...results.table import Table, by_mode, by_mode_rows
from .. import display
from ..counts_fit import CountsFit
from ..design import CountSeries, richer_splines
from ..lateness import Lateness
from ..problem import Problem
from ..projection import Horizon, read_plan
from .drift_test import drift_p_values
from .prediction import Cohorts
from .reproduction import Reproduction, reproduction_figures, warn_if_few_leave
from .rolling import RollingShare, rolling_shares
from .uncertainty import CohortBands, Optimum, bootstrap_bands, bootstrap_refits, most_without_outflow, profile_bounds

_DRIFT_LEVEL = 0.005
_PROJECTIONS = 1000
_RISING, _RISING_FAST = 2 / 3, 1 / 3
"""A wave is rising if less than this share of its inflow has had time to reach the last lag."""


def solver_plan(rows: int = 64) -> Plan:
    """For kernels that solve problems with this many weights."""
    return Plan(cost=lambda periods: periods * max(rows // 8, 1), one_by_one=True)


class Deconvolution(CountsFit):
    """Shares and delays by mode. The ``modes`` are on the axis after the batch's, in the order of ``outflow``.

    Attributes:
        pmf: The probability of leaving by each mode at each lag.
        share: The probability of leaving by each mode: for deaths, the case fatality rate. NaN for
            a mode that was never observed.
        loglik, sse: The Poisson log-likelihood, factorials included, and the sum of squared errors.
        gap: A proven bound on how far the objective is from its best, given the basis and weekday factors. For
            least squares the objective is sse / (2 x the mean non-zero count).
        dispersion: The variance over mean that intervals use.
        weekday: Factors that average 1, the first for the first period's weekday. Or None.
        hindcast, residuals: The expected outflow, late reports included, and each count less its expectation.
        completeness: The part of each period's outflow that has been reported. None unless the fit was given
            ``reports`` or a ``completeness``.
        unexplained: Outflow with no inflow in the lags before it.
        on_boundary, mass_at_zero, mass_at_max_lag, unseen_lags, flat_inflow: The cautions that `notes` spells out.
        unseen: The lags that no observed outflow could have shown.
        basis: The splines or the known delay that ``pmf`` mixes. Or None.
    """

    pmf: Float[Numeric, "*batch modes lags"]
    share: Float[Numeric, "*batch modes"]
    loglik: Float[Numeric, "*batch"]
    sse: Float[Numeric, "*batch"]
    gap: Float[Numeric, "*batch"]
    steps: Int[Numeric, "*batch"]
    dispersion: Float[Numeric, "*batch modes"]
    weekday: Float[Numeric, "*batch modes 7"] | None
    unexplained: Float[Numeric, "*batch modes"]
    on_boundary: Bool[Numeric, "*batch modes"]
    mass_at_zero: Bool[Numeric, "*batch modes"]
    mass_at_max_lag: Bool[Numeric, "*batch modes"]
    unseen: Bool[Numeric, "*batch modes lags"]
    flat_inflow: Bool[Numeric, "*batch"]
    basis: Float[Numeric, "*batch modes delays lags"] | None
    length: Int[Numeric, "*batch"]
    inflow: Float[Numeric, "*batch periods"] = curve()
    outflow: Float[Numeric, "*batch modes periods"] = curve()
    accumulated: Bool[Numeric, "*batch modes periods"] | None = curve()
    hindcast: Float[Numeric, "*batch modes periods"] = curve()
    residuals: Float[Numeric, "*batch modes periods"] = curve()
    _is_unexplained: Bool[Numeric, "*batch modes periods"] | None = added_curve()
    completeness: Float[Numeric, "*batch modes periods"] | None = added_curve()
    _completeness_error: Float[Numeric, "*batch modes periods"] | None = added_curve()
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    method: str = eqx.field(static=True, kw_only=True)
    closure: str = eqx.field(static=True, kw_only=True)
    _chose_splines: bool = eqx.field(static=True, default=False, kw_only=True)

    _chart_kinds = ("survival", "hindcast", "delay", "inflow")

    @property
    def unseen_lags(self) -> Numeric:
        """(..., modes) Whether any lag is ``unseen``."""
        return cast(Numeric, self.unseen.any(axis=-1))

    @lookup()
    def conditional_survival(self) -> Numeric:
        """(..., modes, lags) Of the units that leave by each mode, the share still present after each lag."""
        return survival_by_mode(self.pmf, self.share)

    @lookup()
    def overall_survival(self) -> Numeric:
        """(..., lags) The share of all units still present after each lag."""
        return nan_unless(self.ok[..., None], survival_overall(self.pmf))

    @lookup()
    def actuarial_rates(self) -> Numeric:
        """(..., modes, lags) The chance of leaving by each mode at each lag, for a unit still present."""
        return nan_unless(~array_namespace(self.pmf).isnan(self.pmf), actuarial_rates(fill_nan(self.pmf)))

    @lookup()
    def mean_delay(self) -> Numeric:
        """(..., modes) In periods. NaN for a mode with share 0."""
        return mean_lag(self.pmf)

    @lookup(p=PROBABILITY)
    def delay_quantile(self, p: Setting) -> Numeric:
        """(..., modes, *p.shape) The first lag by which a share ``p`` of each mode's units has left."""
        shares = as_points(p)
        limit = 1 - shares[..., None, None] + by_precision(shares, double=1e-9, single=1e-6)
        lag, is_reached = first_true(survival_by_mode(self.pmf, self.share) <= limit)
        return nan_unless(is_reached, lag.astype(shares.dtype))

    @per_fit(solver_plan())
    def share_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Profile-likelihood bounds on each share, allowing for dispersion. They hold where lags are at 0 too.

        A mode with no outflow gets 0 and the exact upper bound, even where that leaves the status ``no_events``.
        """
        if self.method != "mle":
            raise ValueError("share_interval needs a likelihood. For least squares, use bootstrap(key).")
        return from_two_sided(self._share_bounds, level, side, highest=1)

    @per_fit(solver_plan())
    def drift_p_value(self) -> Numeric:
        """(..., modes) Tests whether one share serves all cohorts. Under 0.005 `notes` points to `drifting_share`.

        It is NaN where the series is too short to tell.
        """
        basis = None if self.basis is None else fill_nan(self.basis)
        return nan_unless(self.share > 0, drift_p_values(self._series(), fill_nan(self.pmf), basis))

    def bootstrap(self, key: Key, *, replicates: int = 200, level: float = 0.95) -> CohortBands:
        """Bands for the shares and curves, from refits to counts drawn from this fit with its dispersion.

        After ``smooth=True`` the draws and refits use more splines than were chosen, since the bands must cover the
        bias of smoothing too. In a rising wave, the shares' bounds reach at least as far as the profile likelihood.
        """
        return self._bootstrap(
            member_seeds(key, self.batch_shape, self.labels), whole_number("replicates", replicates, least=2), level
        )

    @in_usual_modes
    def forecast(
        self,
        periods: int,
        *,
        key: Key,
        inflow: Setting | Literal["projected"] = 0.0,
        window: int = 7,
        sum_over: int = 1,
        level: float = 0.95,
        replicates: int = 100,
    ) -> OutflowForecast:
        """The outflow of the next ``periods``, from the installed base and a planned ``inflow``.

        The bounds carry the scatter of the counts and, from a bootstrap, the uncertainty of the fit. They start
        after the last period with an inflow or a reported outflow.

        Args:
            inflow: One number, or one for each period. For a plan of each data set's own, (..., periods) or a dict.
                ``"projected"`` carries on its trend, and the bounds then allow for the error of that.
            window: The periods that are summed to find that trend: 7 for daily counts, and 1 for others.
            sum_over: The periods in each entry, such as 7 for weekly totals from daily counts.
        """
        periods, replicates = whole_number("periods", periods), whole_number("replicates", replicates, least=2)
        require_affordable_forecast(periods, self.pmf.shape[-1], len(self.modes))
        plan, horizon = read_plan(self, inflow, periods, sum_over, whole_number("window", window))
        seed, entries = member_seeds(key, self.batch_shape, self.labels), periods // horizon.span
        forecast = self._forecast(seed, plan, np.array(entries, np.int32), horizon, replicates, level)
        return first_periods(forecast, entries, self)

    @per_fit(solver_plan())
    def rolling(self, window: int, *, step: int = 1, refit_delay: bool = False, level: float = 0.95) -> RollingShare:
        """The shares from each ``window`` of outflow, for every ``step``-th period back from the last.

        The delays are this fit's, unless ``refit_delay`` estimates them anew in each window.
        """
        window, step = whole_number("window", window), whole_number("step", step)
        basis = self.basis if refit_delay else safe_divide(fill_nan(self.pmf), fill_nan(self.share)[:, None])[:, None]
        fields = rolling_shares(self._problem(basis), self.length, self.ok, window, step, level, self._late_error())
        status = first_status((~self.ok, self.status), (fields["length"] == 0, Status.TOO_FEW_EVENTS))
        return RollingShare(status=status, modes=self.modes, **fields)

    @per_fit()
    def chain(self, *, conditional: bool = False) -> MarkovChain:
        """The Markov chain with this fit's actuarial rates.

        ``conditional`` scales the shares to sum to 1: those not seen to leave do so like those who were.
        """
        pmf = fill_nan(self.pmf)
        pmf = safe_divide(pmf, pmf.sum()) if conditional else pmf
        # A rate of 0 at an age that units reach and no data do would be made up.
        blind = jnp.any(self.unseen & ~jnp.isnan(actuarial_rates(pmf)))
        return chain_of(pmf, self.modes, first_status((~self.ok, self.status), (blind, Status.NOT_IDENTIFIED)))

    @in_usual_modes
    def reproduction(self, *, window: int = 7, population: Setting | None = None) -> Reproduction:
        """The contact rate and R over time, from new cases over the active count that this fit implies.

        The delay to leaving is taken as the infectious time. A fit to deaths alone does not give that, and warns.

        Args:
            window: Periods pooled for each estimate.
            population: Allow for the fall in susceptibles. R0 needs it, and R does not.
        """
        found = self._reproduction(window, population)
        warn_if_few_leave(self.share, self.modes)
        return found

    @per_fit(population=Each(POSITIVE))
    def _reproduction(self, window: int, population: Any = None) -> Reproduction:
        window, population = whole_number("window", window), None if population is None else jnp.asarray(population)
        if population is not None and population.ndim:
            raise ValueError(f"population must be one number, got shape {population.shape}.")
        valid = indices_of(self.inflow) < self.length
        overall, curves = reproduction_figures(
            fill_nan(self.inflow), fill_nan(self.pmf).sum(axis=0), valid, window, population
        )
        return Reproduction(
            status=self.status,
            length=self.length,
            **nan_unless(self.ok, overall),
            **nan_unless(self.ok & valid, curves),
        )

    @per_fit(solver_plan(), seed=Each(None, 1))
    def _bootstrap(self, seed: Any, replicates: int, level: float) -> CohortBands:
        source = optimum = self._optimum()
        if self._chose_splines and self.basis is not None:
            basis = richer_splines(self.basis)
            source = optimum.refitted(self._problem(basis), basis)
        bands = bootstrap_bands(optimum, source, seed, replicates, level)
        return CohortBands(status=self.status, modes=self.modes, **bands)

    @per_fit(solver_plan(), seed=Each(None, 1), inflow=PADDED)
    def _forecast(
        self, seed: Any, inflow: Any, entries: Numeric, horizon: Horizon, replicates: int, level: float
    ) -> OutflowForecast:
        series, lags = self._series(), self.pmf.shape[-1]
        plans = horizon.inflows(seed, series.inflow, self.length, inflow, _PROJECTIONS)
        cohorts = Cohorts.after(series, self.length, lags, jnp.atleast_2d(plans).mean(axis=0), horizon.span)
        optimum = self._optimum()
        mean, variance = cohorts.prediction(optimum, bootstrap_refits(optimum, seed, replicates)[0], entries - 1)
        if horizon.window:
            variance += cohorts.variance_over(plans, fill_nan(self.pmf))
        forecast = predict_outflow(self.status, ~jnp.isnan(self.share)[:, None], mean, variance, level, self.modes)
        blind = cohorts.have_reached(self.unseen)
        upper, total_upper = nan_unless(~blind, (forecast.upper, forecast.total_upper))
        forecast = forecast._replace(first_period=self.length, blind=blind, upper=upper, total_upper=total_upper)
        return horizon.described(forecast, plans, level)

    def _share_bounds(self, level: float) -> Bounds:
        optimum = self._optimum()
        lower, upper = profile_bounds(optimum, level)
        most = most_without_outflow(optimum.problem, self.basis, self.dispersion, level)
        return jnp.where(jnp.isnan(most), lower, 0), jnp.fmax(upper, most)

    def _series(self) -> CountSeries:
        weekday = None if self.weekday is None else fill_nan(self.weekday, 1)
        accumulated = None if self.accumulated is None else jnp.asarray(self.accumulated)
        late = None
        if self.completeness is not None and self._completeness_error is not None:
            late = Lateness(fill_nan(self.completeness, 1), fill_nan(self._completeness_error))
        return CountSeries(fill_nan(self.inflow), jnp.asarray(self.outflow), accumulated, weekday, late)

    def _late_error(self) -> Numeric | None:
        """The relative error that the completeness gives each expected count, with the same sign in all periods."""
        series, hindcast = self._series()._replace(weekday=None), fill_nan(self.hindcast)
        if series.late is None or self._report_delay is None:
            return None
        moved = hindcast * series.late.error * (1 - series.late.completeness)
        return safe_divide(series.as_reported(moved), series.as_reported(hindcast))

    def _problem(self, basis: Numeric | None) -> Problem:
        return self._series().problem(self.pmf.shape[-1], basis, self.method, self.closure)

    def _optimum(self) -> Optimum:
        problem = self._problem(self.basis)
        return Optimum(
            problem=problem,
            basis=self.basis,
            mean=fill_nan(problem.counts - self.residuals),
            pmf=self.pmf,
            share=self.share,
            dispersion=self.dispersion,
            unseen_lags=self.unseen_lags,
            ok=self.ok,
            is_rising=self._share_at_last_lag() < _RISING,
            late_error=self._late_error(),
        )

    def _share_at_last_lag(self) -> Numeric:
        """The share of one data set's inflow that has had time to reach ``max_lag``."""
        xp, inflow = array_namespace(self.inflow), fill_nan(self.inflow)
        is_old = xp.arange(len(inflow), dtype="int32") <= self.length - self.pmf.shape[-1]
        return safe_divide(xp.where(is_old, inflow, 0).sum(), inflow.sum(), 1)

    def _headline(self) -> dict[str, Any]:
        figures = {"share": self.share, "mean_delay": self.mean_delay(), "dispersion": self.dispersion}
        named = {name: by_mode(self.modes, values) for name, values in figures.items()}
        return {**named, "loglik": self.loglik, "gap": self.gap}

    def _rows(self, level: float) -> Table:
        curves = {"survival": self.conditional_survival(), "overall_survival": self.overall_survival()}
        lags = np.arange(self.pmf.shape[-1])
        return by_mode_rows(self.modes, "lag", lags, pmf=self.pmf, **curves, rate=self.actuarial_rates())

    def _messages(self) -> dict[Status, str]:
        unseen = "The data do not determine the answer: some lags have nothing to be estimated from."
        return super()._messages() | {Status.NOT_IDENTIFIED: f"{unseen} Lower {argument('max_lag')}."}

    def _notes(self) -> list[str]:
        flags = {text: getattr(self, name) for name, text in display.cautions_by_flag().items()}
        if self.ok:
            flags["Nothing was observed that could show the share"] = np.isnan(self.share)
            flags[display.drift_caution()] = self.drift_p_value() < _DRIFT_LEVEL
        flat = ["The inflow is nearly flat, which identifies the share but not the delay."] * bool(self.flat_inflow)
        strays = display.unexplained_notes(
            self.modes, self.status, self.unexplained, self._is_unexplained, self._provenance.periods
        )
        is_unsteady = self.ok and self.basis is None and 0 < self._share_at_last_lag() < _RISING_FAST
        if self.status == Status.NO_EVENTS.value and self.closure != "closed":
            source = worded("share_interval", "--intervals")
            strays.append(f"With no outflow there is no estimate, but {source} has an upper bound on the share.")
        return (
            strays
            + self._late_notes()
            + display.notes_by_mode(self.modes, flags)
            + flat
            + [display.rising_caution()] * bool(is_unsteady)
        )

    def _chart(self, kind: str, level: float) -> Chart | Forest:
        if kind == "inflow":
            return display.inflow_chart(self.inflow)
        if kind == "hindcast":
            return display.hindcast_chart(self.modes, self.outflow, self.hindcast)
        if kind == "delay":
            return display.delay_chart(self.modes, self.pmf, self.share)
        return self.bootstrap(0, replicates=100, level=level)._labelled_chart(kind, level)
