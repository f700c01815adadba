"""Forecasts of a recursion's survival curve."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma, polygamma
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import Numeric, one_of, whole_number
from ..core.intervals import beta_cdf, crossing, normal_width, tail_of
from ..core.numerics import filled, index, lagged, ratio
from ..core.result import Result, only
from ._intervals import Function

if TYPE_CHECKING:
    from ._hybrid import Hybrid


class SurvivalForecast(Result):
    """The forecast ``estimate`` and its bounds at each of ``time``, going on from ``start`` at ``origin``."""

    origin: Numeric
    start: Numeric
    time: Numeric
    estimate: Numeric
    lower: Numeric
    upper: Numeric

    _chart_kinds = ("survival",)

    def _headline(self) -> dict[str, Any]:
        return {name: values[..., -1] for name, values in self._rows().items()}

    def _rows(self) -> dict[str, Any]:
        return {"time": self.time, "survival": self.estimate, "lower": self.lower, "upper": self.upper}

    def _chart(self, kind: str, level: float) -> Chart:
        estimate, lower, upper = (np.append(self.start, x) for x in (self.estimate, self.lower, self.upper))
        line = Series(np.append(self.origin, self.time), estimate, "forecast", band=(lower, upper), colour=1)
        return Chart("time", "survival probability", [line])


def forecast_survival(
    fit: "Hybrid",
    g: Function,
    start: Array,
    lag: Array,
    evidence: Array,
    steps: Any,
    horizon: Any,
    level: float,
    interval: str,
) -> SurvivalForecast:
    one_of("interval", interval, ("calibrated", "printed"))
    steps = (1 if horizon is None else 20) if steps is None else whole_number("steps", steps)
    if horizon is not None and horizon.ndim:
        raise ValueError(f"horizon must be one number, got shape {horizon.shape}. steps sets the times before it.")
    last, start, survivors = fit.length - 1, filled(start), fit._remaining
    origin, opened = fit._end, lagged(filled(fit.time, 1), fit.t0)[last + 1 - lag]
    # A failure-free stretch at the end is one more interval in the window, with exposure and no events.
    is_open = fit._open_exposure > 0
    events, exposure = (jnp.pad(filled(x), (0, steps + 1)) for x in (fit.events, fit.exposure))
    exposure = exposure.at[last + 1].set(fit._open_exposure)
    last, lag, evidence = last + is_open, lag + is_open, evidence + is_open
    dt = (origin - opened) / jnp.maximum(lag, 1) if horizon is None else horizon / steps

    def window_sum(values: Array, end: Array, size: Array) -> Array:
        return jnp.sum(jnp.where((index(values) <= end) & (index(values) > end - size), values, 0))

    def advance(carry: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        survival, events, exposure = carry
        rate = ratio(window_sum(events, last + k, lag), window_sum(exposure, last + k, lag))
        step = g(origin + k * dt, survival) * dt
        # Once nobody is left the window has nothing to learn from, and a nominal unit keeps its rate going.
        at_risk = jnp.where(survivors * survival > 0, survivors * ratio(survival, start), 1)
        events, exposure = (
            events.at[last + k + 1].set(rate * step * at_risk),
            exposure.at[last + k + 1].set(step * at_risk),
        )
        survival = survival * jnp.maximum(1 - rate * step, 0)
        return (survival, events, exposure), (survival, step)

    counter = jnp.arange(steps, dtype=jnp.int32)
    _, (estimate, g_steps) = jax.lax.scan(advance, (start, events, exposure), counter)
    if interval == "printed":
        width = normal_width(level) * fit.sigma[fit.length - 1] * estimate
        lower, upper = estimate - width, estimate + width
    else:
        # Looking back from a fixed time, the exposure to the failure before the window has one more gamma stage.
        seen = window_sum(events, last, evidence) + is_open, window_sum(exposure, last, evidence)
        fewest, most = _failing_share(*seen, jnp.cumsum(g_steps), survivors, tail_of(level), horizon is None)
        lower, upper = jnp.minimum(start * (1 - most), estimate), jnp.maximum(start * (1 - fewest), estimate)
    curves = origin, start, origin + (counter + 1) * dt, estimate, lower, upper
    return SurvivalForecast(fit.status, *only((fit.length > 0) & ~jnp.isnan(fit.estimate[fit.length - 1]), curves))


def _failing_share(
    events: Array, exposure: Array, ahead: Array, survivors: Array, tail: float, own_pace: bool
) -> tuple[Array, Array]:
    """Prediction bounds on the share of the survivors that fails while the integral of g grows by ``ahead``.

    rate x exposure is a gamma pivot with shape ``events``. At least k fail if the hazard ahead exceeds the k-th
    smallest of z exponential lifetimes, which is nearly gamma too. Their ratio has a beta distribution.
    ``own_pace`` says that the steps ahead are the window's own mean interval.
    """
    # With nobody left to count, the bounds are those of a large cohort: the rate's uncertainty alone.
    z = jnp.where(survivors > 0, survivors, 1000)
    events, exposure = jnp.where(events > 0, events, 0.5), jnp.where(exposure > 0, exposure, 1)

    def beyond(failures: Array) -> Array:
        """The chance of more failures than this, plus half the chance of exactly this many."""
        rest = z - failures + 0.5
        mean, variance = digamma(z + 1) - digamma(rest), polygamma(1, rest) - polygamma(1, z + 1)
        odds = jnp.maximum(ahead, 1e-30) / exposure * mean / variance
        return beta_cdf(mean**2 / variance, jnp.full_like(odds, events), odds / (1 + odds))

    none, everyone = jnp.zeros_like(ahead), jnp.full_like(ahead, z)
    # Where "no failure" is too likely to rule out, the other tail may have the whole allowance, unless that
    # depends on the luck of a poorly known rate: it would then narrow just the intervals that are too low.
    high_tail = jnp.where((1 - beyond(none) > tail) & (own_pace | (events >= 20)), 2 * tail, tail)
    fewest = crossing(lambda x: 1 - beyond(x) - tail, none, everyone)
    most = crossing(lambda x: high_tail - beyond(x), none, everyone)
    return fewest / z, most / z
