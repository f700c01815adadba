"""Appiah's hybrid recursion for dS = -rate(t) g(t, S) S dt + sigma S dw."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.batch import Batch
from ...engine.methods import as_points, lookup, per_fit
from ...engine.programs import fingerprint
from ...engine.reading.arguments import Each
from ...numerics.arrays import fill_nan, indices_of, nan_unless, shift_right
from ...numerics.checks import FINITE, NON_NEGATIVE, NUMBER, POSITIVE, PROBABILITY, Rule, one_of, whole_number
from ...numerics.curves import entry_at, entry_before, first_time_when, piece_holding, steps_passed
from ...numerics.precision import by_precision, rounding_tolerance, tie_tolerance
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, ScalarFunction, Setting
from ...numerics.wording import worded
from ...results.chart import Chart, Series
from ...results.fields import curve, shared
from ...results.status import Status
from ...results.table import Table
from ...survival.curves import StepCurve, Steps
from ...survival.follow_up import FollowedUp
from ...survival.records import SORTED, records
from ...survival.risk_table import RiskTable, Rows, risk_table
from ..noise import normal_pairs, uniform_pairs
from .forecast import History, SurvivalForecast, Window, forecast_survival
from .intervals import Function, Intervals, cut_intervals, merge_steps
from .recursion import Trace, recurse
from .window import window_sums

Model = Literal["linear", "logistic", "loglogistic"] | ScalarFunction
Transform = Literal["square", "log"] | ScalarFunction | None

_MODELS: dict[str, Function] = {
    "linear": lambda t, s: jnp.ones_like(s),
    "logistic": lambda t, s: 1 - s,
    "loglogistic": lambda t, s: (1 - s) / t,
}
_TRANSFORMS: dict[str, Function] = {"square": lambda t, z: z**2, "log": lambda t, z: jnp.log(z)}
_AT_MOST_ONE = Rule(lambda x: (x > 0) & (x <= 1), "must be above 0 and at most 1")
_BELOW_ONE = Rule(PROBABILITY.holds, "must be above 0 and below 1 for a model with the factor 1 - S")


@in_usual_modes
def hybrid(
    time: Column,
    event: Codes | None = None,
    *,
    model: Model = "linear",
    s0: Setting | Literal["auto"] | None = None,
    t0: Setting | None = None,
    transform: Transform = "square",
    discrete: bool = False,
    breaks: Setting | None = None,
    flow: Setting | Callable[[Array], Array | float] | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Hybrid":
    """Estimate a rate for each interval between failures, and step S by Euler's method (Appiah 2018, ch. 3-5).

        G_i = sum of g(t, S_(i-1)) z dt        rate_i = d_i / G_i        S_i = S_(i-1) (1 - rate_i g D_i)

    The data arguments are those of `kaplan_meier`; admissions are given by ``entry``.

    Args:
        model: g(t, S): ``"linear"`` is 1, ``"logistic"`` 1 - S, and ``"loglogistic"`` (1 - S) / t. Or your own
            function of two scalars, which may be an Equinox module with parameters to train.
        s0: S at ``t0``. By default 1, or 0.99999 where g has the factor 1 - S. ``"auto"`` takes the first of
            0.99, 0.999, ... after which the curve moves by less than 1e-4.
        t0: The start. By default 0; for ``"loglogistic"`` 1, or half the first failure time if that is not after 1.
            If all units enter after that, it is the first entry.
        transform: V(t, z), whose Ito formula gives sigma: ``"square"``, ``"log"`` or your own function of two
            scalars. None is the deterministic model.
        discrete: The totally discrete variant, in which every dt and D is 1.
        breaks: The change-point variant: pieces that end at these times take the place of failure intervals.
        flow: The unobserved net inflow of units per unit of time: a number, or a function of t.

    Examples:
        >>> hybrid([1, 2, 4], [1, 1, 1]).rate.round(3).tolist()
        [0.333, 0.5, 0.5]
    """
    batch = records(time, event, entry, weight, by, dtype)
    if breaks is not None:
        batch.breaks(breaks)
    options = recursion_options(batch, model, s0, t0, transform, flow)._replace(
        discrete=one_of("discrete", discrete, (False, True))
    )
    return batch.fit(fit_hybrid, SORTED, options=options)._with_model(model)


class RecursionOptions(NamedTuple):
    """The options of a recursion that all data sets share."""

    model: Any
    transform: Any
    flow: Any = None
    auto_s0: bool = False
    discrete: bool = False
    max_lag: int = 1
    select: str = "fit"
    fingerprint: str = ""
    """Of the user's own functions, so that a changed one is not run from its old program."""


def recursion_options(batch: Batch, model: Any, s0: Any, t0: Any, transform: Any, flow: Any) -> RecursionOptions:
    """Check the options that `hybrid` and `llgmm` share, and add their settings to ``batch``."""
    name = None if callable(model) else one_of("model", model, _MODELS)
    if not callable(transform):
        one_of("transform", transform, (*_TRANSFORMS, None))
    saturating = name in ("logistic", "loglogistic")
    auto = isinstance(s0, str) and bool(one_of("s0", s0, ("auto",)))
    default = 0.99999 if saturating else 1.0
    batch.setting("s0", default if auto or s0 is None else s0, _BELOW_ONE if saturating else _AT_MOST_ONE)
    if t0 is not None:
        batch.setting("t0", t0, POSITIVE if name == "loglogistic" else NON_NEGATIVE)
    if flow is not None and not callable(flow):
        batch.setting("flow", flow, FINITE)
    user_code = fingerprint(batch.dtype, (model, 2), (transform, 2), (flow, 1))
    return RecursionOptions(model, transform, flow if callable(flow) else None, auto_s0=auto, fingerprint=user_code)


def _scalar_function(name: str, function: Any, named: dict[str, Function]) -> Function:
    if isinstance(function, str):
        return named[function]

    def scalar(t: Array, x: Array) -> Array:
        value = jnp.asarray(function(t, x), x.dtype)
        if value.size != 1:
            raise ValueError(f"{name} must return one number for two scalars, got shape {value.shape}.")
        return value.reshape(())

    return scalar


class Run(NamedTuple):
    fields: dict[str, Any]
    """Those of `Hybrid`."""
    intervals: Intervals
    trace: Trace
    noise: Array | None
    known: Array


def run_recursion(
    rows: Rows,
    options: RecursionOptions,
    s0: Array,
    t0: Any = None,
    breaks: Any = None,
    flow: Any = None,
    seed: Any = None,
) -> Run:
    table = risk_table(rows)
    g = _scalar_function("model", options.model, _MODELS)
    transform = None if options.transform is None else _scalar_function("transform", options.transform, _TRANSFORMS)
    first_failure = jnp.where(table.events > 0, table.time, jnp.inf).min()
    if t0 is None:
        t0 = table.start
        if isinstance(options.model, str) and options.model == "loglogistic":
            early = (first_failure <= 1) & (first_failure > 0)
            t0 = jnp.maximum(t0, jnp.where(early, jnp.minimum(first_failure, 1) / 2, 1))
    inflow = options.flow if flow is None else lambda t: flow
    steps, intervals = cut_intervals(
        table, t0, breaks=breaks, discrete=options.discrete, transform=transform, flow=inflow
    )
    if isinstance(options.model, str):
        steps = merge_steps(steps, intervals, g)
    positions, noise = indices_of(intervals.end), None
    if seed is not None:
        spread = jnp.sqrt(jnp.where(intervals.duration > 0, intervals.duration, 1)) * (intervals.duration > 0)
        noise = spread * normal_pairs(uniform_pairs(seed, positions, jnp.uint32(0), s0.dtype))[0]

    def from_start(s0: Array) -> Trace:
        return recurse(steps, intervals, g, s0, max_lag=options.max_lag, select=options.select, noise=noise)

    if options.auto_s0:
        s0 = _settled_start(from_start, s0)
    trace = from_start(s0)
    window = window_sums(trace.own, trace.lag) if options.max_lag > 1 else trace.own
    instant = intervals.instant_drop > 0
    unusable = intervals.valid & ~instant & (intervals.events > 0) & ~(trace.own.exposure > 0)
    no_exposure = (first_failure < t0 * (1 - tie_tolerance(t0))) | jnp.any(unusable & (trace.survival > 0))
    status = table.status(
        (table.events.sum() == 0, Status.NO_EVENTS),
        (no_exposure, Status.NO_EXPOSURE),
        (trace.overshot, Status.OVERSHOOT),
    )
    known = intervals.valid & ~no_exposure & (intervals.end <= jnp.where(table.known, table.time, 0).max())
    estimates = {
        "estimate": trace.survival,
        "rate": jnp.where(instant, jnp.inf, trace.rate),
        "interval_hazard": jnp.where(instant, jnp.inf, trace.rate * trace.g),
        "sigma": jnp.zeros_like(trace.g) if transform is None else window.sigma(),
        "exposure": trace.own.exposure,
    }
    counts = {"time": intervals.end, "events": intervals.events, "survivors": intervals.at_end}
    totals = {"status": status, "n": table.units, "n_events": table.events.sum(), "length": intervals.length}
    totals |= _after_the_last_failure(table, intervals.end[-1], trace.survival[intervals.length - 1], g)
    fields = {**totals, "s0": s0, "t0": t0, **nan_unless(intervals.valid, counts), **nan_unless(known, estimates)}
    return Run(
        fields | {"discrete": options.discrete, "_behaviour": options.fingerprint}, intervals, trace, noise, known
    )


def _after_the_last_failure(table: RiskTable, failure: Array, survival: Array, g: Function) -> dict[str, Array]:
    """The failure-free stretch with which observation ends. No interval holds it, but a forecast must know it."""
    left = jnp.maximum(shift_right(table.time, 0), failure)
    exposure = jax.vmap(g, (0, None))(left, survival) * table.at_risk * jnp.maximum(table.time - left, 0)
    end, remaining = table.time[-1], table.survivors[table.length - 1]
    known_to = jax.lax.stop_gradient(jnp.where(remaining > 0, end, jnp.inf))
    return {"_end": end, "_open_exposure": exposure.sum(), "_remaining": remaining, "_known_to": known_to}


def _settled_start(from_start: Callable[[Array], Trace], like: Array) -> Array:
    ladder = jnp.asarray(1 - 10.0 ** -np.arange(2, by_precision(like, double=9, single=7)), like.dtype)
    curves = jax.lax.stop_gradient(jax.vmap(lambda s0: from_start(s0).survival)(ladder))
    settled = jnp.abs(jnp.diff(curves, axis=0)).max(axis=1) < 1e-4
    return ladder[jnp.argmax(jnp.append(settled, True))]


def fit_hybrid(rows: Rows, options: RecursionOptions, **settings: Any) -> "Hybrid":
    return Hybrid(**run_recursion(rows, options, **settings).fields)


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
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch intervals"] = curve()
    events: Float[Numeric, "*batch intervals"] = curve()
    survivors: Float[Numeric, "*batch intervals"] = curve()
    exposure: Float[Numeric, "*batch intervals"] = curve()
    rate: Float[Numeric, "*batch intervals"] = curve()
    interval_hazard: Float[Numeric, "*batch intervals"] = curve()
    sigma: Float[Numeric, "*batch intervals"] = curve()
    estimate: Float[Numeric, "*batch intervals"] = curve()
    discrete: bool = eqx.field(static=True, kw_only=True)
    _behaviour: str = eqx.field(static=True, kw_only=True)
    _model_arrays: Any = shared()
    _model_rest: Any = eqx.field(static=True, default=None, kw_only=True)

    _chart_kinds = ("survival", "hazard")

    @property
    def model(self) -> Any:
        """The ``model`` that was fitted."""
        return eqx.combine(self._model_arrays, self._model_rest)

    def _with_model(self, model: Any) -> Self:
        # Only arrays may be leaves of what a jitted function returns.
        arrays, rest = eqx.partition(model, eqx.is_array)
        return self._replace(_model_arrays=arrays, _model_rest=rest)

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

    @per_fit(horizon=Each(POSITIVE))
    def forecast(
        self,
        horizon: Setting | None = None,
        *,
        steps: int | None = None,
        level: float = 0.95,
        interval: Literal["calibrated", "printed"] = "calibrated",
    ) -> SurvivalForecast:
        """Forecast the curve from the end of observation, feeding each step back into the window (section 6.8).

        Args:
            horizon: How far ahead the last step ends. By default a step is the window's mean interval.
            steps: How many steps to take: by default 1, or 20 with ``horizon``.
            interval: ``"calibrated"`` is a prediction interval for the value that the curve will take, given
                the uncertain rate, its trend, and the chance failures among the survivors. ``"printed"`` is equation
                6.8.2, S +- z sigma S, which depends on the unit of time and does not hold its level.
        """
        if self.discrete:
            advice = worded("Fit with discrete=False.", "Leave out --discrete.")
            raise ValueError(f"A totally discrete fit has no time scale to forecast on. {advice}")
        printed = one_of("interval", interval, ("calibrated", "printed")) == "printed"
        steps = (1 if horizon is None else 20) if steps is None else whole_number("steps", steps)
        horizon = None if horizon is None else jnp.asarray(horizon)
        if horizon is not None and horizon.ndim:
            raise ValueError(f"horizon must be one number, got shape {horizon.shape}. steps sets the times before it.")
        g = _scalar_function("model", self.model, _MODELS)
        curves = forecast_survival(
            self._history(), self._window(), g, steps=steps, horizon=horizon, level=level, printed=printed
        )
        fitted = (self.length > 0) & ~jnp.isnan(self.estimate[self.length - 1])
        return SurvivalForecast(status=self.status, **nan_unless(fitted, curves))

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
        )

    def _window(self) -> Window:
        return Window(self.estimate[self.length - 1], lag=jnp.int32(1), evidence=jnp.int32(1))

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, "events": self.n_events, "median": self.quantile(0.5)}

    def _rows(self, level: float) -> Table:
        table = Table({name: getattr(self, name) for name in ("time", "events", "survivors", "rate")}, self.length)
        return table.beside(hazard=self.interval_hazard, sigma=self.sigma, survival=self.estimate)

    def _notes(self) -> list[str]:
        missing = np.count_nonzero(np.isnan(self.sigma) & ~np.isnan(self.rate))
        text = f"sigma has no value in {missing} of {self.length} intervals: V is not finite or sigma^2 is negative."
        return [text] if missing else []

    def _chart(self, kind: str, level: float) -> Chart:
        grid, name = np.append(self.t0, self.time), type(self).__name__
        if kind == "hazard":
            return Chart("time", "hazard", [Series(grid, np.append(self.interval_hazard, np.nan), name, "steps")])
        return Chart(
            "time", "survival probability", [Series(grid, np.append(self.s0, self.estimate), name, "steps")], anchor=1
        )
