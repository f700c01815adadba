"""Forecasts of a recursion's survival curve."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma, polygamma
from jaxtyping import Array, Float

from ...numerics.arrays import fill_nan, indices_of, safe_divide, safe_log, safe_sqrt
from ...numerics.intervals import normal_bounds, tail_probability
from ...numerics.roots import bisect_root
from ...numerics.special import beta_cdf
from ...numerics.types import Numeric
from ...results.chart import Chart, Series
from ...results.result import Result
from ...results.table import Table
from ..models import Function
from ..noise import normals
from .trend import trend_power


class SurvivalForecast(Result):
    """The forecast ``estimate`` and its bounds at each of ``time``, going on from ``start`` at ``origin``."""

    origin: Float[Numeric, "*batch"]
    start: Float[Numeric, "*batch"]
    time: Float[Numeric, "*batch steps"]
    estimate: Float[Numeric, "*batch steps"]
    lower: Float[Numeric, "*batch steps"]
    upper: Float[Numeric, "*batch steps"]

    _chart_kinds = ("survival",)

    def _headline(self) -> dict[str, Any]:
        return {name: values[..., -1] for name, values in self._rows(0.95).columns.items()}

    def _rows(self, level: float) -> Table:
        return Table({"time": self.time, "survival": self.estimate, "lower": self.lower, "upper": self.upper})

    def _chart(self, kind: str, level: float) -> Chart:
        estimate, lower, upper = (np.append(self.start, x) for x in (self.estimate, self.lower, self.upper))
        line = Series(np.append(self.origin, self.time), estimate, "forecast", band=(lower, upper), colour=1)
        return Chart("time", "survival probability", [line], anchor=1)


class History(NamedTuple):
    """What a forecast must know of the ``length`` intervals that were fitted."""

    edges: Numeric
    """Where each interval starts."""
    stops: Numeric
    events: Numeric
    exposure: Numeric
    length: Numeric
    end: Numeric
    """When observation ended."""
    open_exposure: Numeric
    """That of the failure-free stretch from the last failure to the end."""
    survivors: Numeric
    """Those still under observation at the end."""
    sigma: Numeric
    """In the last interval."""
    last_known_sigma: Numeric


class Window(NamedTuple):
    """Where a forecast starts, and what it learns its rate from."""

    survival: Numeric
    lag: Numeric
    """The intervals that are pooled for the rate."""
    evidence: Numeric
    """How many intervals' worth of information that rate holds."""


class _Ahead(NamedTuple):
    """S after some steps, and the intervals so far, both seen and forecast."""

    survival: Array
    events: Array
    exposure: Array


def forecast_survival(
    history: History,
    window: Window,
    g: Function,
    *,
    steps: int,
    horizon: Array | None,
    level: float,
    printed: bool,
    seed: Array | None,
) -> dict[str, Any]:
    """The fields of a `SurvivalForecast`. With a ``seed``, the estimate is one path of the stochastic equation."""
    last, start, survivors, origin = history.length - 1, fill_nan(window.survival), history.survivors, history.end
    opened = history.edges[last + 1 - window.lag]
    # A failure-free stretch at the end is one more interval in the window, with exposure and no events.
    is_open = history.open_exposure > 0
    events, exposure = (jnp.pad(fill_nan(x), (0, steps + 1)) for x in (history.events, history.exposure))
    exposure = exposure.at[last + 1].set(history.open_exposure)
    middles = jnp.pad(fill_nan(history.edges + history.stops) / 2, (0, steps + 1))
    middles = middles.at[last + 1].set((fill_nan(history.stops)[last] + origin) / 2)
    last, lag, evidence = last + is_open, window.lag + is_open, window.evidence + is_open
    dt = (origin - opened) / jnp.maximum(lag, 1) if horizon is None else horizon / steps

    def window_sum(values: Array, end: Numeric, size: Numeric) -> Array:
        return jnp.sum(jnp.where((indices_of(values) <= end) & (indices_of(values) > end - size), values, 0))

    def advance(state: _Ahead, inputs: tuple[Array, Numeric]) -> tuple[_Ahead, tuple[Array, Array]]:
        k, noise = inputs
        # A step that the noise has sent upwards counts as failures undone, but no rate is below zero.
        failures = window_sum(state.events, last + k, lag)
        rate = safe_divide(jnp.where(failures < 0, 0, failures), window_sum(state.exposure, last + k, lag))
        step = g(jnp.asarray(origin + k * dt), state.survival) * dt
        # Once nobody is left the window has nothing to learn from, and a nominal unit keeps its rate going.
        at_risk = jnp.where(survivors * state.survival > 0, survivors * safe_divide(state.survival, start), 1)
        drop = rate * step - noise
        after = _Ahead(
            survival=state.survival * jnp.maximum(1 - drop, 0),
            events=state.events.at[last + k + 1].set(drop * at_risk),
            exposure=state.exposure.at[last + k + 1].set(step * at_risk),
        )
        return after, (after.survival, step)

    counter, now = jnp.arange(steps, dtype=jnp.int32), _Ahead(start, events, exposure)
    _, (estimate, g_steps) = jax.lax.scan(advance, now, (counter, jnp.zeros(steps, start.dtype)))
    path = estimate
    if seed is not None:
        # The fit's own noise is that of step 0, so one key may serve both.
        noise = history.last_known_sigma * safe_sqrt(fill_nan(dt)) * normals(seed, counter, 1, start.dtype)
        _, (path, _) = jax.lax.scan(advance, now, (counter, noise))
    if printed:
        lower, upper = normal_bounds(path, history.sigma * path, level)
    else:
        # Looking back from a fixed time, the exposure to the failure before the window has one more gamma stage.
        seen = window_sum(events, last, evidence) + is_open, window_sum(exposure, last, evidence)
        # The window's rate lags behind one that rises or falls. The bounds hold both if it stays and if it goes on.
        power = trend_power(events, exposure, middles)

        def trend(time: Numeric) -> Array:
            return jnp.exp(power * safe_log(safe_divide(time, origin)))

        in_window = safe_divide(window_sum(exposure * trend(middles), last, evidence), seen[1], 1)
        steady = jnp.cumsum(g_steps)
        drifting = jnp.cumsum(g_steps * trend(origin + (2 * counter + 1) * dt / 2)) / in_window
        ahead = jnp.minimum(steady, drifting), jnp.maximum(steady, drifting)
        fewest, most = _failing_share(*seen, ahead, survivors, tail_probability(level), horizon is None)
        lower, upper = jnp.minimum(start * (1 - most), estimate), jnp.maximum(start * (1 - fewest), estimate)
    time = origin + (counter + 1) * dt
    return {"origin": origin, "start": start, "time": time, "estimate": path, "lower": lower, "upper": upper}


def _failing_share(
    events: Array, exposure: Array, ahead: tuple[Array, Array], survivors: Numeric, tail: float, own_pace: bool
) -> tuple[Array, Array]:
    """Prediction bounds on the share of the survivors that fails while the integral of g grows by ``ahead``.

    The lower bound is for the first of ``ahead``, and the upper for the second.

    rate x exposure is a gamma pivot with shape ``events``. At least k fail if the hazard ahead exceeds the k-th
    smallest of z exponential lifetimes, which is nearly gamma too. Their ratio has a beta distribution.
    ``own_pace`` says that the steps ahead are the window's own mean interval.
    """
    # With nobody left to count, the bounds are those of a large cohort: the rate's uncertainty alone.
    z = jnp.where(survivors > 0, survivors, 1000)
    events, exposure = jnp.where(events > 0, events, 0.5), jnp.where(exposure > 0, exposure, 1)

    def beyond(failures: Array, ahead: Array) -> Array:
        """The chance of more failures than this, plus half the chance of exactly this many."""
        rest = z - failures + 0.5
        mean, variance = digamma(z + 1) - digamma(rest), polygamma(1, rest) - polygamma(1, z + 1)
        odds = jnp.maximum(ahead, 1e-30) / exposure * mean / variance
        return beta_cdf(mean**2 / variance, jnp.full_like(odds, events), odds / (1 + odds))

    none, everyone = jnp.zeros_like(ahead[0]), jnp.full_like(ahead[0], z)
    # Where "no failure" is too likely to rule out, the other tail may have the whole allowance, unless that
    # depends on the luck of a poorly known rate: it would then narrow just the intervals that are too low.
    high_tail = jnp.where((1 - beyond(none, ahead[0]) > tail) & (own_pace | (events >= 20)), 2 * tail, tail)
    fewest = bisect_root(lambda x: 1 - beyond(x, ahead[0]) - tail, none, everyone)
    most = bisect_root(lambda x: high_tail - beyond(x, ahead[1]), none, everyone)
    return fewest / z, most / z
