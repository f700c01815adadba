"""A fitted recursion, and all that follows from it."""

from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.methods import as_points, lookup, per_fit, pointwise
from ...engine.reading.arguments import Each
from ...engine.reading.keys import member_seeds
from ...numerics.arrays import fill_nan, indices_of, nan_unless, prefix_sums, safe_divide, shift_right
from ...numerics.checks import NUMBER, POSITIVE, PROBABILITY, one_of, whole_number
from ...numerics.curves import entry_at, entry_before, first_time_when, piece_holding, steps_passed
from ...numerics.precision import rounding_tolerance, tie_tolerance
from ...numerics.tracing import in_usual_modes, stays_in_jax
from ...numerics.types import Key, Numeric, Setting
from ...numerics.wording import worded
from ...results.cautions import warn
from ...results.chart import Chart, Series
from ...results.fields import added_curve, curve, shared
from ...results.status import FitWarning, Status
from ...results.table import Table
from ...survival.curves import StepCurve, Steps
from ...survival.follow_up import FollowedUp, within_follow_up
from ..cautions import FAR_OFF, NO_NOISE, STRAY, coarse_pieces, forecast_starts_elsewhere, unsuited_rates, warn_for
from ..models import MODELS, factor_of
from .forecast import History, SurvivalForecast, Window, forecast_survival


class Hybrid(StepCurve, FollowedUp):
    """The recursion's estimates for the ``length`` intervals that end at ``time``.

    S is a step function, as in the dissertation. After the last failure it keeps its last value, and past the follow-up
    it warns.

    Attributes:
        estimate: S at the end of each interval.
        rate: The model's rate. For ``"loglogistic"`` the dissertation prints 1 / rate, and calls it sigma.
        interval_hazard: rate times g at the start of the interval.
        sigma: The diffusion: 0 with no transform, and NaN where V has no value or sigma^2 is negative.
        events, exposure: d and G of each interval.
        survivors: The number under observation just after each interval's failures.
    """

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    s0: Float[Numeric, "*batch"]
    t0: Float[Numeric, "*batch"]
    _end: Float[Numeric, "*batch"]
    _open_exposure: Float[Numeric, "*batch"]
    _remaining: Float[Numeric, "*batch"]
    _first_units: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    """The number under observation at ``t0``. None in a fit that an earlier release stored."""
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch intervals"] = curve()
    events: Float[Numeric, "*batch intervals"] = curve()
    survivors: Float[Numeric, "*batch intervals"] = curve()
    exposure: Float[Numeric, "*batch intervals"] = curve()
    rate: Float[Numeric, "*batch intervals"] = curve()
    interval_hazard: Float[Numeric, "*batch intervals"] = curve()
    sigma: Float[Numeric, "*batch intervals"] = curve()
    estimate: Float[Numeric, "*batch intervals"] = curve()
    _seen_to_survive: Float[Numeric, "*batch intervals"] | None = added_curve()
    """With ``breaks``, Kaplan-Meier's S at the end of each piece."""
    _mean_hazard: Float[Numeric, "*batch intervals"] | None = added_curve()
    """Over each interval, where g has the factor 1 / t. It is below ``interval_hazard``."""
    discrete: bool = eqx.field(static=True, kw_only=True)
    _behaviour: str = eqx.field(static=True, kw_only=True)
    _model_arrays: Any = shared()
    _model_rest: Any = eqx.field(static=True, default=None, kw_only=True)

    @property
    def _chart_kinds(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        is_solved = isinstance(self.model, str) and not self.discrete
        return ("survival", "hazard", *["units"] * (self._first_units is not None), *["exact"] * is_solved)

    @property
    def model(self) -> Any:
        """The ``model`` that was fitted."""
        return eqx.combine(self._model_arrays, self._model_rest)

    def _finished(self, model: Any) -> Self:
        """With its ``model``, and a warning if its pieces are too long."""
        if self._seen_to_survive is not None and not stays_in_jax():
            gaps = self._gap_from_the_data()
            warn_for(
                self, gaps > FAR_OFF, coarse_pieces(float(gaps.max(initial=0)), discrete=self.discrete), FitWarning
            )
        # Only arrays may be leaves of what a jitted function returns.
        arrays, rest = eqx.partition(model, eqx.is_array)
        return self._replace(_model_arrays=arrays, _model_rest=rest)

    def survival(self, t: Setting, *, exact: bool | Literal["matched"] = False) -> Numeric:
        """S(t), with the batch's axes and then those of ``t``. By default it is Euler's steps.

        Args:
            exact: True solves a built-in model's equation exactly, with the fitted rates (3.3.12 to 3.3.15). Where g
                changes much within an interval, as 1 - S does near 1, those rates suit Euler's steps alone, and this
                warns. ``"matched"`` then takes the rates at which the exact curve has each interval's fitted hazard.
        """
        if not one_of("exact", exact, (False, True, "matched")):
            return super().survival(t)
        with_fitted_rates, matched = self._exact_curves(t)
        if exact == "matched":
            return matched
        if not stays_in_jax() and (gap := np.nan_to_num(np.abs(with_fitted_rates - matched)).max(initial=0)) > STRAY:
            warn(unsuited_rates(self.model, gap), UserWarning)
        return with_fitted_rates

    @pointwise(t=NUMBER)
    def units(self, t: Setting) -> Numeric:
        """The model's number under observation (5.4.14), to compare with ``survivors``.

        It starts from the number at ``t0``, and falls in step with S. Like S it moves where an interval ends, and there
        it takes in that interval's censorings, entries and flows. It is NaN before ``t0``, and 0 after the last exit.
        """
        if self._first_units is None:
            raise ValueError("This fit was stored by a release that did not keep its first count. Fit it again.")
        t, estimate, survivors = jnp.asarray(t), fill_nan(self.estimate), fill_nan(self.survivors)
        is_finite, duration = jnp.isfinite(self.interval_hazard), 1 if self.discrete else jnp.diff(self._edges())
        # S shows any noise and any failures at t0 too, until it is stopped at zero.
        by_hazard = jnp.where(is_finite, 1 - jnp.where(is_finite, self.interval_hazard, 0) * duration, 0)
        kept = jnp.where(estimate > 0, safe_divide(estimate, shift_right(estimate, self.s0)), by_hazard)
        arrived = survivors + fill_nan(self.events) - shift_right(survivors, self._first_units)

        def advance(units: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            after = units * interval[0] + interval[1]
            after = jnp.where(after < 0, 0, after)
            return after, after

        _, at_ends = jax.lax.scan(advance, jnp.asarray(self._first_units), (kept, arrived))
        units = entry_before(at_ends, steps_passed(self.time, t), self._first_units)
        is_known = ~jnp.isnan(self._read_survival(t)) & (t >= self.t0 * (1 - tie_tolerance(t)))
        return nan_unless(is_known, jnp.where(t > self._end * (1 + tie_tolerance(t)), 0, units))

    @lookup(t=NUMBER)
    def hazard(self, t: Setting) -> Numeric:
        """The hazard of the interval that holds ``t``, and NaN outside the intervals."""
        interval = piece_holding(self.time, t)
        is_inside = (interval < self.length) & (as_points(t) >= self.t0)
        return nan_unless(is_inside, entry_at(self.interval_hazard, interval))

    @lookup(p=PROBABILITY, scans=True)
    def quantile(self, p: Setting) -> Numeric:
        """The first time at which S is at most 1 - p, or NaN if it never is."""
        return first_time_when(self.time, self.estimate <= 1 - as_points(p)[..., None] + rounding_tolerance(p))

    @in_usual_modes
    def forecast(
        self,
        horizon: Setting | None = None,
        *,
        steps: int | None = None,
        level: float = 0.95,
        interval: Literal["calibrated", "printed"] = "calibrated",
        key: Key | None = None,
    ) -> SurvivalForecast:
        """Forecast the curve from the end of observation, feeding each step back into the window (section 6.8).

        Args:
            horizon: How far ahead the last step ends. By default a step is the window's mean interval.
            steps: How many steps to take: by default 1, or 20 with ``horizon``.
            interval: ``"calibrated"`` is a prediction interval for the value that the curve will take, given
                the uncertain rate, its trend, and the chance failures among the survivors. ``"printed"`` is equation
                6.8.2, S +- z sigma S, which depends on the unit of time and does not hold its level.
            key: Add the noise sigma S dw of equation 6.8.1, with the last sigma that has a value. ``estimate`` is then
                one random path. The calibrated bounds stay those of the forecast without noise.
        """
        self._require_time_scale("forecast on")
        words = None if key is None else member_seeds(key, self.batch_shape, self.labels)
        forecast = self._forecast(horizon, steps, level, interval, words)
        if not stays_in_jax():
            is_off = np.abs(forecast.start - self._seen_at_the_end()) > FAR_OFF
            warn_for(self, is_off & (interval == "calibrated"), forecast_starts_elsewhere())
            if key is not None:
                warn_for(self, self.ok & ~(np.asarray(self.sigma) > 0).any(axis=-1), NO_NOISE)
        return forecast

    # The runner would pad more for an argument named seed, but these draws do not depend on the padding.
    @per_fit(horizon=Each(POSITIVE), words=Each(None, 1))
    def _forecast(
        self, horizon: Any = None, steps: Any = None, level: float = 0.95, interval: str = "", words: Any = None
    ) -> SurvivalForecast:
        printed = one_of("interval", interval, ("calibrated", "printed")) == "printed"
        steps = (1 if horizon is None else 20) if steps is None else whole_number("steps", steps)
        horizon = None if horizon is None else jnp.asarray(horizon)
        if horizon is not None and horizon.ndim:
            raise ValueError(f"horizon must be one number, got shape {horizon.shape}. steps sets the times before it.")
        past = self._history(), self._window(), factor_of(self.model)
        curves = forecast_survival(*past, steps=steps, horizon=horizon, level=level, printed=printed, seed=words)
        fitted = (self.length > 0) & ~jnp.isnan(self.estimate[self.length - 1])
        return SurvivalForecast(status=self.status, **nan_unless(fitted, curves))

    @within_follow_up
    @pointwise(t=NUMBER)
    def _exact_curves(self, t: Any) -> tuple[Numeric, Numeric]:
        """With the fitted rates, and with those that match the fitted hazards."""
        self._require_time_scale("solve its equation on")
        if not isinstance(self.model, str):
            raise ValueError(
                "exact needs a built-in model. For your own g, simulate_paths(fit, model='fitted') solves the equation "
                "on a grid as fine as you like."
            )
        model, edges = MODELS[self.model], self._edges()
        start = fill_nan(self._read_survival(self.t0), 0.5)  # after any failures at t0 itself
        rate, hazard = (jnp.where(jnp.isfinite(x), x, 0) for x in (self.rate, self._hazard_over_intervals()))
        fitted = prefix_sums(rate * jnp.diff(model.clock(edges)))
        matched = model.summed_rate_for(start, prefix_sums(hazard * jnp.diff(edges)))
        within = model.clock(jnp.where(t < edges[0], edges[0], jnp.where(t > edges[-1], edges[-1], t)))
        interval = jnp.minimum(piece_holding(self.time, t), self.length - 1)
        is_known = ~jnp.isnan(self._read_survival(t)) & ((self.length == 0) | ~jnp.isnan(entry_at(self.rate, interval)))

        def curve(summed_rate: Array) -> Array:
            solved = model.solution(start, jnp.interp(within, model.clock(edges), summed_rate))
            return nan_unless(is_known, jnp.where(t < self.t0, self.s0, solved))

        return curve(fitted), curve(matched)

    def _hazard_over_intervals(self) -> Numeric:
        return self.interval_hazard if self._mean_hazard is None else self._mean_hazard

    @lookup(scans=True)
    def _seen_at_the_end(self) -> Numeric:
        """Kaplan-Meier's S."""
        if self._seen_to_survive is not None:
            return entry_at(self._seen_to_survive, self.length - 1)
        survivors, events = fill_nan(self.survivors), fill_nan(self.events)
        return self.s0 * safe_divide(survivors, survivors + events, 1).prod(axis=-1)

    def _gap_from_the_data(self) -> Numeric:
        """How far the steps over pieces get from Kaplan-Meier's curve."""
        return fill_nan(np.abs(np.asarray(self.estimate) - np.asarray(self._seen_to_survive))).max(axis=-1, initial=0)

    def _edges(self) -> Array:
        """t0, and then the end of each interval. The last one is repeated as padding."""
        return jnp.append(self.t0, fill_nan(self.time, fill_nan(self.time[jnp.maximum(self.length - 1, 0)], self.t0)))

    def _require_time_scale(self, purpose: str) -> None:
        if self.discrete:
            advice = worded("Fit with discrete=False.", "Leave out --discrete.")
            raise ValueError(f"A totally discrete fit has no time scale to {purpose}. {advice}")

    @property
    def _steps(self) -> Steps:
        return Steps(self.time, self.estimate, self.length, self.s0)

    def _read_survival(self, t: Any) -> Array:
        usable = (self.n > 0) & (self.status != Status.NO_EXPOSURE.value)
        return nan_unless(usable, entry_before(self.estimate, steps_passed(self.time, t), self.s0))

    def _history(self) -> History:
        return History(
            edges=shift_right(fill_nan(self.time, 1), self.t0),
            stops=self.time,
            events=self.events,
            exposure=self.exposure,
            length=self.length,
            end=self._end,
            open_exposure=self._open_exposure,
            survivors=self._remaining,
            sigma=self.sigma[self.length - 1],
            last_known_sigma=fill_nan(self.sigma)[jnp.where(jnp.isnan(self.sigma), 0, indices_of(self.sigma)).max()],
        )

    def _window(self) -> Window:
        # One Euler step over a long piece falls well below the share that was seen to survive.
        survival = self.estimate[self.length - 1] if self._seen_to_survive is None else self._seen_at_the_end()
        return Window(survival, lag=jnp.int32(1), evidence=jnp.int32(1))

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, "events": self.n_events, "median": self.quantile(0.5)}

    def _rows(self, level: float) -> Table:
        table = Table({name: getattr(self, name) for name in ("time", "events", "survivors", "rate")}, self.length)
        return table.beside(hazard=self.interval_hazard, sigma=self.sigma, survival=self.estimate)

    def _notes(self) -> list[str]:
        missing = np.count_nonzero(np.isnan(self.sigma) & ~np.isnan(self.rate))
        text = f"sigma has no value in {missing} of {self.length} intervals: V is not finite or sigma^2 is negative."
        gap = 0.0 if self._seen_to_survive is None else float(self._gap_from_the_data())
        return [coarse_pieces(gap, discrete=self.discrete)] * (gap > FAR_OFF) + [text] * bool(missing)

    def _chart(self, kind: str, level: float) -> Chart:
        grid, name = np.append(self.t0, self.time), type(self).__name__
        if kind == "hazard":
            return Chart("time", "hazard", [Series(grid, np.append(self.interval_hazard, np.nan), name, "steps")])
        if kind == "units":
            units = self.units(fill_nan(grid))
            estimated = Series(grid, units, name, "steps")
            observed = Series(grid, np.append(self._first_units or 0, self.survivors), "observed", "points", colour=1)
            return Chart("time", "number under observation", [estimated, observed])
        series = [Series(grid, np.append(self.s0, self.estimate), name, "steps")]
        if kind == "exact":
            fine = fill_nan(np.union1d(grid, np.linspace(grid[0], grid[-1], 400)))
            fitted, matched = self._exact_curves(fine)
            series.append(Series(fine, fitted, "exact", colour=1))
            series += [Series(fine, matched, "exact, matched", colour=2)] * MODELS[self.model].saturates
        return Chart("time", "survival probability", series, anchor=1)
