"""One data set's drifting shares: each mode's fit, and the figures that follow from it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import convolve, scan_modes
from ...numerics.arrays import count_true, fill_nan, indices_of, nan_unless, safe_divide, safe_sqrt
from ...numerics.intervals import normal_bounds
from ...results.result import first_status
from ...results.status import Status
from ..design import CountSeries, screen
from .curves import Opening
from .grid import Grid
from .model import DelayPrior, Model, Parameters
from .noise import MEAN_WIDTH
from .result import DriftingShare
from .solver import Solution, solve

_SEEN_ENOUGH, _WIDEST_RATIO = 0.5, 4
"""A cohort's share is well determined once this part of its outflow is due, if its 95% bounds are within this ratio."""


class Options(NamedTuple):
    lags: int
    window: int
    from_start: bool
    unexplained: str
    max_steps: int


class _Mode(NamedTuple):
    """What sets one mode's fit apart from the others'."""

    counts: Array
    reports: Array
    known_delay: Array | None
    prior: DelayPrior


def fit_drifting_share(
    inflow: Array,
    outflow: Array,
    prior_mean: Array,
    prior_precision: Array,
    options: Options,
    delay: Any = None,
    accumulated: Any = None,
) -> DriftingShare:
    grid = Grid(options.lags, options.window)
    series = CountSeries(inflow, outflow, None if accumulated is None else accumulated > 0, None)
    length, opening = series.length, _opening(series, 0 if options.from_start else grid.window)
    feeding_inflow = _feeding_inflow(series, opening, jnp.ones((len(outflow), grid.lags)) if delay is None else delay)
    series, status, is_unexplained, unexplained = screen(series, feeding_inflow, options.unexplained)
    totals = series.counts.sum(axis=1)

    def fit_mode(room: Array, mode: _Mode) -> tuple[Array, dict[str, Array]]:
        model = _model(grid, inflow, opening, length, room, mode)
        solution = solve(model, (status == 0) & (mode.counts.sum() > 0), options.max_steps)
        fields = _fields(model, solution, length, len(inflow))
        return room - jnp.where(solution.converged, model.share(solution.point.knots), 0), fields

    # Each mode takes its share of what the rarer ones have left. So the shares sum to at most 1, and badly
    # reported recoveries cannot disturb the fatality rate.
    order = jnp.argsort(totals)
    rank = jnp.argsort(order).astype(jnp.int32)
    modes = _Mode(series.counts, series.reports(), delay, DelayPrior(prior_mean, prior_precision))
    whole = jnp.ones(grid.size(len(inflow)), inflow.dtype)
    _, by_rank = scan_modes(fit_mode, whole, jax.tree.map(lambda x: x[order], modes), len(order))
    fields: dict[str, Any] = {name: values[rank] for name, values in by_rank.items()}

    converged = fields.pop("converged")
    status = first_status((status != 0, status), (jnp.any(~converged & (totals > 0)), Status.NOT_CONVERGED))
    known = converged & (status == 0)
    decrement, latest_period = fields.pop("decrement"), fields.pop("latest_period")
    fields = jax.vmap(nan_unless)(known, fields)
    return DriftingShare(
        status=status,
        **fields,
        decrement=nan_unless(fields["steps"] > 0, decrement),
        latest_period=jnp.where(known, latest_period, -1),
        unexplained=unexplained,
        length=length,
        inflow=nan_unless(indices_of(inflow) < length, inflow),
        outflow=series.outflow,
        residuals=nan_unless(
            series.observed & known[:, None], series.counts - series.as_reported(fill_nan(fields["hindcast"]))
        ),
        _is_unexplained=is_unexplained,
        _opening_inflow=opening.inflow,
        _opening_periods=opening.periods,
        _rank=rank,
        modes=(),
        window=grid.window,
        delay_is_known=delay is not None,
    )


def _opening(series: CountSeries, window: int) -> Opening:
    periods = indices_of(series.inflow)
    is_opening = (periods >= series.first) & (periods < jnp.minimum(series.first + window, series.length))
    mean = safe_divide(jnp.sum(series.inflow, where=is_opening), count_true(is_opening).astype(series.inflow.dtype))
    return Opening(mean, series.length - series.first)


def _feeding_inflow(series: CountSeries, opening: Opening, delay: Array) -> Array:
    """Positive where some cohort could have given a count."""
    lags = delay.shape[1]
    cohorts = jnp.pad(series.inflow, (lags, 0))
    cohorts += jnp.where(indices_of(cohorts) < lags + series.first, opening.inflow, 0)
    return series.as_reported(jax.vmap(convolve, (None, 0))(cohorts, delay.astype(cohorts.dtype))[:, lags:])


def _model(grid: Grid, inflow: Array, opening: Opening, length: Array, room: Array, mode: _Mode) -> Model:
    size = len(room)
    windows = (size // grid.block_periods - 1) * grid.block_windows
    slots = jnp.take(grid.window_slots(size), mode.reports + (size - length), mode="fill", fill_value=windows)
    return Model(
        inflow=grid.onto(inflow, length, 0),
        opening=opening,
        room=room,
        slots=grid.onto(slots, length, windows),
        counts=jax.ops.segment_sum(mode.counts, slots, windows),
        observed=jnp.zeros(windows, bool).at[slots].set(True, mode="drop"),
        known_delay=mode.known_delay,
        prior=mode.prior,
        grid=grid,
    )


def _fields(model: Model, solution: Solution, length: Array, periods: int) -> dict[str, Any]:
    """The mode's part of the fields of `DriftingShare`."""
    grid, point = model.grid, solution.point
    posterior, pmf, share = model.laplace(point), model.pmf(point.border), model.share(point.knots)
    logit_se = safe_sqrt(grid.interpolate_variance(posterior.knot_variance, posterior.knot_covariance))
    on_grid = {
        "share": share,
        "hindcast": model.hindcast(point),
        "_logit": grid.interpolate(point.knots),
        "_logit_se": logit_se,
    }
    curves = {name: grid.back(values, length, periods) for name, values in on_grid.items()}
    latest = _latest_well_determined(model, pmf, on_grid["_logit"], logit_se, length)
    return {
        **curves,
        "pmf": pmf,
        "overall_share": _overall_share(model, point),
        "latest_period": latest,
        "latest_share": nan_unless(latest >= 0, curves["share"][jnp.maximum(latest, 0)]),
        "drift": jnp.exp(point.log_scales[0] / 2) / grid.spacing**0.5,
        "noise": jnp.sqrt(MEAN_WIDTH * jnp.exp(point.log_scales[1])),
        "decrement": solution.decrement,
        "converged": solution.converged,
        "steps": solution.steps,
        "_recent": jnp.append(point.knots[-grid.block_knots :], point.border),
        "_recent_covariance": posterior.recent_covariance,
    }


def _overall_share(model: Model, point: Parameters) -> Array:
    """The share of all the inflow: what was seen to leave, outliers and all, and what the fit expects of the rest."""
    leaving, mean = model.inflow * model.share(point.knots), model.mean(point)
    from_series = model.in_windows(convolve(leaving, model.pmf(point.border)))
    total = leaving.sum() + from_series @ (model.counts / mean - 1)
    return safe_divide(jnp.clip(total, 0, model.inflow @ model.room), model.inflow.sum())


def _latest_well_determined(model: Model, pmf: Array, logit: Array, logit_se: Array, length: Array) -> Array:
    """The position in the series of the last cohort whose share the counts pin down, or -1."""
    seen = convolve((model.slots < len(model.counts)).astype(pmf.dtype)[::-1], pmf)[::-1]
    lower, upper = normal_bounds(logit, logit_se, 0.95)
    is_narrow = jax.nn.sigmoid(upper) <= _WIDEST_RATIO * jax.nn.sigmoid(lower)
    positions = indices_of(logit) - (len(logit) - length)
    return jnp.where((model.inflow > 0) & (seen >= _SEEN_ENOUGH * pmf.sum()) & is_narrow, positions, -1).max()
