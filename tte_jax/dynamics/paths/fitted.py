"""The equation of a fit on a grid, and how well its paths there will stand for the data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.methods import per_fit
from ...numerics.arrays import fill_nan, prefix_sums, safe_divide, safe_log, safe_sqrt, shift_right
from ...numerics.checks import FINITE
from ...numerics.curves import steps_passed
from ...results.result import first_status
from ..cautions import FAR_OFF, STRAY, warn_for
from ..models import MODELS
from ..recursions.result import Hybrid
from .dynamics import SURVIVAL, Dynamics, State, Step
from .equation import Equation, stepped_model

_SCATTER = 1.5
"""By what factor the paths' standard deviation may differ from the cohort's."""


class Doubts(NamedTuple):
    coarse: Any
    """How far Euler's steps on this grid get from both the fit's curve and the exact one."""
    stray: Any
    """How far the own model's path without noise gets from that of the fitted hazard."""
    scatter: Any
    """The standard deviation that sigma gives S on this grid, over the binomial one."""


@per_fit(times=FINITE)
def fitted_equation(fit: Hybrid, times: Any = None, own: bool = False, exact: bool = False) -> tuple[Equation, Doubts]:
    """The mean hazard and sigma over each step, or with ``own`` the mean rate of the fit's own model."""
    last, edges = jnp.maximum(fit.length - 1, 0), fit._edges()
    usable = (fit.length > 0) & ~jnp.isnan(fit.estimate[last])
    grid, length = (edges, fit.length + 1) if times is None else (times, jnp.int32(len(times)))

    def summed(values: Any, clock: Callable[[Array], Array] = lambda t: t) -> Array:
        """From t0 to each time of the grid. Past the last failure, the last interval's value goes on."""
        values, now, ends = _finite(values), clock(jnp.maximum(grid, edges[0])), clock(edges)
        within = jnp.interp(now, ends, prefix_sums(values * jnp.diff(ends)))
        return within + values[last] * jnp.maximum(now - ends[-1], 0)

    def over_steps(values: Any) -> Array:
        return _finite(values) if times is None else jnp.diff(summed(values)) / jnp.diff(grid)

    start = fit.survival(grid[0])
    if fit._seen_to_survive is not None:  # a piece's step comes at its end, which may be long after the grid's start
        piece = steps_passed(fit.time, grid[0])
        so_far = _finite(fit._hazard_over_intervals())[piece] * (grid[0] - edges[piece])
        start = start * jnp.exp(-jnp.where((piece < fit.length) & (so_far > 0), so_far, 0))
    sigma = fill_nan(fit.sigma) if times is None else safe_sqrt(over_steps(fit.sigma**2))
    status = first_status((~usable, fit.status))
    linear = equation = Equation(grid, fill_nan(start), over_steps(fit.interval_hazard), sigma, status, length)
    coarse = stray = jnp.zeros_like(start)
    if times is not None and not exact:
        drops = linear.rate * jnp.diff(grid)
        by_euler, solved = linear.start * jnp.cumprod(1 - drops), linear.start * jnp.exp(-jnp.cumsum(drops))
        coarse = jnp.fmin(jnp.abs(by_euler - solved), jnp.abs(by_euler - fit.survival(grid[1:]))).max()
    if own:
        rate = over_steps(fit.rate)
        if isinstance(fit.model, str) and MODELS[fit.model].in_log_time:
            in_log_time = safe_divide(jnp.diff(summed(fit.rate, safe_log)), jnp.diff(grid))
            rate = in_log_time if exact else rate / jnp.maximum(grid[:-1], edges[0])
        equation = linear._replace(rate=rate)
        stray = jnp.abs(_without_noise(equation, fit.model, exact) - _without_noise(linear, "linear", exact))
        stray = fill_nan(stray, 1).max()
    scatter = safe_sqrt(safe_divide(*(jnp.diff(summed(x)).sum() for x in _growth_of_variance(fit))))
    return equation, Doubts(*(jnp.where(usable, x, jnp.nan) for x in (coarse, stray, scatter)))


def warn_of(doubts: Doubts, fit: Hybrid) -> None:
    text = "The grid is too coarse for Euler's steps, which even without noise get far from the fitted curve."
    warn_for(fit, doubts.coarse > FAR_OFF, f"{text} Use more times, or scheme='exact'.")
    text = (
        "Even without noise, the fitted model's path on this grid strays from the fitted curve. Its rates hold g at "
        "its value where each interval starts, and g changes much within some, as it does when S is near 1."
    )
    warn_for(fit, doubts.stray > STRAY, f"{text} Start the grid later, or use model='linear'.")
    scatter, text = np.asarray(doubts.scatter), "The paths scatter {:.2g} times as much as the cohort would."
    is_wide, is_narrow = scatter > _SCATTER, (scatter > 0) & (scatter < 1 / _SCATTER)
    widest, narrowest = scatter.max(where=is_wide, initial=1), scatter.min(where=is_narrow, initial=1)
    warn_for(fit, is_wide, f"{text.format(widest)} Ties and heavy censoring raise sigma, so the band is too wide.")
    warn_for(fit, is_narrow, f"{text.format(narrowest)} Intervals with no sigma add none, so the band is too narrow.")


def _finite(values: Any) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def _growth_of_variance(fit: Hybrid) -> tuple[Array, Array]:
    """How fast the variance of S grows in each interval: by sigma, and by the chance of its failures."""
    survivors, events = fill_nan(fit.survivors), fill_nan(fit.events)
    at_end = survivors + events
    at_risk = (shift_right(survivors, at_end[0]) + at_end) / 2
    squares = shift_right(fill_nan(fit.estimate), fit.s0) ** 2
    return squares * fill_nan(fit.sigma) ** 2, squares * safe_divide(events, at_risk**2 * jnp.diff(fit._edges()))


def _without_noise(equation: Equation, model: Any, exact: bool) -> Array:
    dynamics, zero = Dynamics(model=stepped_model(model), exact=exact), jnp.zeros_like(equation.start)

    def advance(x: State, step: Step) -> tuple[State, Array]:
        after = dynamics.moved(step, x, {SURVIVAL: zero})
        return after, after[SURVIVAL]

    steps = Step(equation.grid[:-1], jnp.diff(equation.grid), equation.rate, 0 * equation.sigma)
    return jax.lax.scan(advance, {SURVIVAL: equation.start}, steps)[1]
