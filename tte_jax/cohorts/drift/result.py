"""Fitted drifting shares, and all that follows from them."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...engine.methods import lookup, per_fit
from ...engine.programs import Plan
from ...engine.reading.arguments import Each
from ...engine.reading.keys import member_seeds
from ...markov.chain import MarkovChain, actuarial_rates, chain_of
from ...markov.forecast import OutflowForecast, predict_outflow
from ...markov.horizon import PADDED, first_periods, require_affordable_forecast
from ...markov.survival import mean_lag, survival_by_mode, survival_overall
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_log, safe_sqrt
from ...numerics.checks import whole_number
from ...numerics.intervals import (
    Bounds,
    Side,
    count_bounds,
    count_interval,
    critical_value,
    from_two_sided,
    normal_bounds,
)
from ...numerics.tracing import in_usual_modes
from ...numerics.types import DateSetting, Key, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import added_curve, curve
from ...results.result import first_status
from ...results.status import Status
from ...results.table import Table, by_mode, by_mode_rows
from ...results.text import percent
from .. import display
from ..band import Band
from ..counts_fit import CountsFit
from ..projection import Horizon, read_plan
from .cautions import cautions
from .cohort import chosen_cohort
from .curves import DELAY_PARAMETERS, Opening, delay_pmf, moved_logit
from .grid import Grid
from .outlook import Outlook, count_moments, shares_from_logits
from .solver import accepted_decrement

PLAN = Plan(cost=lambda periods: 32 * periods, one_by_one=True)


class DriftingShare(CountsFit):
    """The share of each cohort, and the delay. The ``modes`` are on the axis after the batch's.

    A mode in which nothing was seen to leave has NaN throughout.

    Attributes:
        share: For the cohort of each period, the probability of leaving by each mode. For deaths, that is the case
            fatality rate by the date of the case. The last cohorts have hardly begun to leave, and repeat the level of
            those before them.
        pmf: The probability of each lag, given the mode.
        overall_share: Of all the inflow: the outflow that was seen, and what the fit expects of the rest.
        latest_period, latest_share: The last well-determined cohort, counted from 0, and its share. Half of its
            outflow was due in observed periods, and its 95% bounds are within a factor of 4. -1 and NaN if none is.
        drift: The standard deviation of the change in the logit of the share, over one period.
        noise: The coefficient of variation of a window's count, beyond Poisson's.
        decrement: Newton's: how far the solver stopped from the optimum, in standard errors. An ok fit has under 0.001.
        hindcast, residuals: The expected outflow, late reports included, and each count less its expectation.
        completeness: The part of each period's outflow that has been reported, as the fit sees it. None unless it was
            given ``reports`` or a ``completeness``.
        unexplained: Outflow with no inflow in the lags before it.
        window: The periods whose counts were summed for the likelihood.
    """

    pmf: Float[Numeric, "*batch modes lags"]
    overall_share: Float[Numeric, "*batch modes"]
    latest_period: Int[Numeric, "*batch modes"]
    latest_share: Float[Numeric, "*batch modes"]
    drift: Float[Numeric, "*batch modes"]
    noise: Float[Numeric, "*batch modes"]
    decrement: Float[Numeric, "*batch modes"]
    steps: Int[Numeric, "*batch modes"]
    unexplained: Float[Numeric, "*batch modes"]
    _rank: Int[Numeric, "*batch modes"]
    _opening_inflow: Float[Numeric, "*batch"]
    _opening_periods: Int[Numeric, "*batch"]
    _recent: Float[Numeric, "*batch modes recent"]
    """The last block's knots and the border, which are all that a forecast depends on."""
    _recent_covariance: Float[Numeric, "*batch modes recent recent"]
    length: Int[Numeric, "*batch"]
    share: Float[Numeric, "*batch modes periods"] = curve()
    inflow: Float[Numeric, "*batch periods"] = curve()
    outflow: Float[Numeric, "*batch modes periods"] = curve()
    hindcast: Float[Numeric, "*batch modes periods"] = curve()
    residuals: Float[Numeric, "*batch modes periods"] = curve()
    _is_unexplained: Bool[Numeric, "*batch modes periods"] = curve()
    _logit: Float[Numeric, "*batch modes periods"] = curve()
    """Of the part that a mode takes of what the modes of lower ``_rank`` have left."""
    _logit_se: Float[Numeric, "*batch modes periods"] = curve()
    _log_se: Float[Numeric, "*batch modes periods"] | None = added_curve()
    completeness: Float[Numeric, "*batch modes periods"] | None = added_curve()
    _overall: Float[Numeric, "*batch modes 4"] | None = eqx.field(default=None, kw_only=True)
    """The outflow that was seen and that which is pending, each followed by its standard error."""
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    window: int = eqx.field(static=True, kw_only=True)
    delay_is_known: bool = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("share", "delay", "hindcast", "inflow")

    def share_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., modes, periods) Pointwise bounds on each cohort's share, which allow for the uncertain delay."""
        band = self._band(level, side)
        return band.lower, band.upper

    interval = share_interval

    @per_fit()
    def latest_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., modes) Bounds on ``latest_share``."""
        at_latest = jnp.arange(len(self.modes)), jnp.maximum(self.latest_period, 0)
        lower, upper = from_two_sided(self._bounds, level, side, highest=1)
        return nan_unless(self.latest_period >= 0, (lower[at_latest], upper[at_latest]))

    @per_fit()
    def overall_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., modes) Bounds on ``overall_share``: on the share with which the inflow so far will end.

        They close in on the crude share as the last cohorts leave. For the chance that a like unit leaves, use
        `share_interval`, or after the end `crude_interval`.
        """
        if self._overall is None:
            raise ValueError("This fit was stored by an earlier release, without the overall share's error. Refit it.")
        return from_two_sided(functools.partial(self._overall_bounds, self._overall), level, side, highest=1)

    @lookup()
    def mean_delay(self) -> Numeric:
        """(..., modes) In periods."""
        return mean_lag(self.pmf)

    @per_fit()
    def mean_delay_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., modes) Bounds on the mean delay."""
        return from_two_sided(lambda level: self._delay_bounds(mean_lag, level), level, side)

    @per_fit()
    def pmf_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """(..., modes, lags) Pointwise bounds on ``pmf``."""
        return from_two_sided(self._pmf_bounds, level, side, highest=1)

    @lookup()
    def conditional_survival(self) -> Numeric:
        """(..., modes, lags) Of the units that leave by each mode, the share still present after each lag.

        It is the same for all cohorts, as they share the delay.
        """
        return survival_by_mode(self.pmf, self.pmf.sum(axis=-1))

    @in_usual_modes
    def overall_survival(self, cohort: DateSetting | None = None) -> Numeric:
        """(..., lags) The share of a cohort's units still present after each lag.

        Args:
            cohort: Its period, counted from 0 or from the end if negative, or its date. Each data set may have its own
                number. By default it is the last that is well determined for every mode: the least ``latest_period``.
        """
        return self._of_cohort(chosen_cohort(self, cohort))["overall_survival"]

    @in_usual_modes
    def actuarial_rates(self, cohort: DateSetting | None = None) -> Numeric:
        """(..., modes, lags) The chance of leaving by each mode at each lag, for a unit of a ``cohort`` still present.

        The cohort is chosen as in `overall_survival`.
        """
        return self._of_cohort(chosen_cohort(self, cohort))["rate"]

    @in_usual_modes
    def chain(self, cohort: DateSetting | None = None, *, conditional: bool = False) -> MarkovChain:
        """The Markov chain with the actuarial rates of a ``cohort``, which is chosen as in `overall_survival`.

        ``conditional`` scales the shares to sum to 1: those not seen to leave do so like those who were.
        """
        return self._chain(chosen_cohort(self, cohort), conditional)

    @in_usual_modes
    def forecast(
        self,
        periods: int,
        *,
        key: Key,
        inflow: Setting | Literal["projected"] = 0.0,
        sum_over: int = 1,
        level: float = 0.95,
        replicates: int = 1000,
    ) -> OutflowForecast:
        """The outflow of the next ``periods``, from the cohorts so far and a planned ``inflow``.

        The bounds carry the uncertainty of the fit, the further drift of the share, and the scatter of the counts.
        They take a planned inflow as known, and start after the last period with an inflow or a reported outflow.

        Args:
            inflow: One number, or one for each period. For a plan of each data set's own, (..., periods) or a dict.
                ``"projected"`` carries on the trend of the last windows, and the bounds then allow for its error.
            sum_over: The periods in each entry, such as 7 for weekly totals from daily counts.
            replicates: The draws from the posterior.
        """
        periods, replicates = whole_number("periods", periods), whole_number("replicates", replicates, least=2)
        require_affordable_forecast(periods, self.pmf.shape[-1], len(self.modes))
        seed = member_seeds(key, self.batch_shape, self.labels)
        plan, horizon = read_plan(self, inflow, periods, sum_over, self.window)
        forecast = self._forecast(seed, plan, np.array(periods, np.int32), horizon, replicates, level)
        return first_periods(forecast, periods // horizon.span, self)

    @per_fit(cohort=Each(None))
    def _of_cohort(self, cohort: Any) -> dict[str, Any]:
        """The chance of leaving by each mode at each lag, and what follows from it. NaN for a ``cohort`` of -1."""
        share, is_known = self.share[:, jnp.maximum(cohort, 0)], self.ok & (cohort >= 0)
        pmf = fill_nan(share)[:, None] * fill_nan(self.pmf)
        by_mode = nan_unless(is_known & ~jnp.isnan(share)[:, None], {"pmf": pmf, "rate": actuarial_rates(pmf)})
        return by_mode | {"overall_survival": nan_unless(is_known, survival_overall(pmf))}

    @per_fit(cohort=Each(None))
    def _chain(self, cohort: Any, conditional: bool) -> MarkovChain:
        pmf = fill_nan(self._of_cohort(cohort)["pmf"])
        status = first_status((~self.ok, self.status), (cohort < 0, Status.NOT_IDENTIFIED))
        return chain_of(safe_divide(pmf, pmf.sum()) if conditional else pmf, self.modes, status)

    @per_fit()
    def _band(self, level: float, side: Side) -> Band:
        lower, upper = from_two_sided(self._bounds, level, side, highest=1)
        return Band(status=self.status, length=self.length, lower=lower, upper=upper)

    def _bounds(self, level: float) -> Bounds:
        logit, width = fill_nan(self._logit), critical_value(level) * fill_nan(self._logit_se)
        low, high = nan_unless(~jnp.isnan(self._logit), (moved_logit(logit, -width, self._log_slope()), logit + width))
        bounds = shares_from_logits(low, high, self._rank), shares_from_logits(high, low, self._rank)
        return nan_unless(~jnp.isnan(self.share), bounds)

    def _overall_bounds(self, parts: Numeric, level: float) -> Bounds:
        seen, seen_se, pending, pending_se = fill_nan(parts).T
        # The noise of the counts averages out over the few windows in which most of the rest leaves.
        variance = pending + (fill_nan(self.noise) * pending) ** 2 / 2
        fewest, most = count_interval(pending, variance, jnp.minimum(safe_divide(pending_se, pending) ** 2, 2), level)
        # Where the delay is little known, that lognormal can pass what the cohorts' own bounds leave.
        room = fill_nan(self._bounds(level)[1]) @ fill_nan(self.inflow) - seen
        most = jnp.minimum(most, jnp.maximum(room, count_bounds(pending, variance, level)[1]))
        margin, inflow = critical_value(level) * seen_se, fill_nan(self.inflow).sum()
        lower = jnp.maximum(seen + pending - safe_sqrt((pending - fewest) ** 2 + margin**2), seen + fewest - margin)
        upper = seen + pending + safe_sqrt((most - pending) ** 2 + margin**2)
        gone = jnp.maximum(seen - margin, 0)
        lower, upper = (safe_divide(x, inflow) for x in (lower, jnp.minimum(upper, inflow - gone.sum() + gone)))
        return jnp.clip(lower, 0, self.overall_share), jnp.maximum(upper, self.overall_share)

    @per_fit(PLAN, seed=Each(None, 1), inflow=PADDED)
    def _forecast(
        self, seed: Any, inflow: Any, periods: Numeric, horizon: Horizon, replicates: int, level: float
    ) -> OutflowForecast:
        outlook = Outlook(
            grid=self._grid,
            recent=self._recent,
            covariance=self._recent_covariance,
            drift=self.drift,
            rank=self._rank,
            known_delay=self.pmf if self.delay_is_known else None,
            inflow=fill_nan(self.inflow),
            opening=Opening(self._opening_inflow, self._opening_periods),
            length=self.length,
            log_slope=self._log_slope(),
        )
        plans = horizon.inflows(seed, outlook.inflow, self.length, inflow, replicates)
        draws = outlook.expected_outflows(seed, plans, periods, replicates)
        within_windows = outlook.scatter_within_windows(self.outflow, self.residuals)
        mean, variance = count_moments(draws, fill_nan(self.noise), within_windows, self.window, horizon.span)
        is_fitted = ~jnp.isnan(self.overall_share)[:, None]
        forecast = predict_outflow(self.status, is_fitted, mean, variance, level, self.modes)
        return horizon.described(forecast._replace(first_period=self.length), plans, level)

    def _log_slope(self) -> Numeric:
        """The error of the log share over that of its logit. A fit that was stored without it is not held by it."""
        if self._log_se is None:
            return jnp.ones_like(self._logit)
        return safe_divide(fill_nan(self._log_se), fill_nan(self._logit_se), 1)

    @property
    def _grid(self) -> Grid:
        return Grid(self.pmf.shape[-1], self.window)

    def _delay_posterior(self) -> tuple[Numeric, Numeric]:
        """The mean and the covariance of the delay's parameters."""
        delay = slice(self._grid.block_knots, self._grid.block_knots + DELAY_PARAMETERS)
        return self._recent[..., delay], self._recent_covariance[..., delay, delay]

    def _pmf_bounds(self, level: float) -> Bounds:
        odds = self._delay_bounds(lambda pmf: pmf / jnp.maximum(1 - pmf, 1e-30), level)
        return 1 / (1 + 1 / odds[0]), 1 / (1 + 1 / odds[1])

    def _delay_bounds(self, figure: Callable[[Numeric], Numeric], level: float) -> Bounds:
        """The delta method, on the logarithm of a figure of the pmf."""

        def bounds(pmf: Numeric, parameters: Numeric, covariance: Numeric) -> Bounds:
            slope = jax.jacfwd(lambda x: safe_log(figure(delay_pmf(x, self._grid))))(fill_nan(parameters))
            se = 0 if self.delay_is_known else safe_sqrt(jnp.sum(slope @ fill_nan(covariance) * slope, axis=-1))
            return nan_unless(~jnp.isnan(pmf[0]), normal_bounds(figure(fill_nan(pmf)), se, level, scale="log"))

        return jax.vmap(bounds)(self.pmf, *self._delay_posterior())

    def _headline(self) -> dict[str, Any]:
        figures = {
            "overall_share": self.overall_share,
            "latest_share": self.latest_share,
            "latest_period": self.latest_period,
            "mean_delay": self.mean_delay(),
            "crude_share": self.crude_share(),
        }
        return {name: by_mode(self.modes, values) for name, values in figures.items()}

    def _rows(self, level: float) -> Table:
        lower, upper = self.share_interval(level=level)
        counts = {"inflow": self.inflow, "outflow": self.outflow, "hindcast": self.hindcast}
        periods = np.arange(self.share.shape[-1])
        shares = {"share": self.share, "lower": lower, "upper": upper}
        return by_mode_rows(self.modes, "period", periods, length=self.length, **shares, **counts)

    def _notes(self) -> list[str]:
        notes = display.unexplained_notes(
            self.modes, self.status, self.unexplained, self._is_unexplained, self._provenance.periods
        )
        if not self.ok:
            is_stuck = (np.asarray(self.steps) > 0) & ~(self.decrement < accepted_decrement(self.decrement))
            return notes + display.notes_by_mode(self.modes, {"The search did not settle": is_stuck})
        flags = cautions(
            inflow=np.asarray(self.inflow),
            outflow=np.asarray(self.outflow),
            residuals=np.asarray(self.residuals),
            logit=np.asarray(self._logit),
            pmf=np.asarray(self.pmf),
            latest_period=np.asarray(self.latest_period),
            mean_variance=None if self.delay_is_known else self._delay_posterior()[1][:, 0, 0],
            window=self.window,
        )
        return notes + self._late_notes() + display.notes_by_mode(self.modes, flags)

    def _chart(self, kind: str, level: float) -> Chart:
        if kind == "inflow":
            return display.inflow_chart(self.inflow)
        if kind == "hindcast":
            return display.hindcast_chart(self.modes, self.outflow, self.hindcast)
        if kind == "delay":
            values, (lower, upper) = self.pmf, self.pmf_interval(level=level)
            # In the tails the delta method's upper bound runs away, and would fill the figure.
            lower, upper = np.where(upper <= 10 * values, (lower, upper), np.nan)
            labels = "lag, in periods", f"probability ({percent(level)} band, but not in the tails)"
        else:
            # Outside the cohorts that came in, the share is only the walk's guess, and its band would set the scale.
            has_come = np.asarray(self.inflow) > 0
            inside = np.maximum.accumulate(has_come) & np.maximum.accumulate(has_come[::-1])[::-1]
            values, lower, upper = (
                np.where(inside, x, np.nan) for x in (self.share, *self.share_interval(level=level))
            )
            labels = "period of the cohort", f"share ({percent(level)} band)"
        series = [
            Series(np.arange(values.shape[-1]), values[k], str(mode), band=(lower[k], upper[k]), colour=k)
            for k, mode in enumerate(self.modes)
        ]
        return Chart(*labels, series)
