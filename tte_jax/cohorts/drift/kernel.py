"""One data set's drifting shares: each mode's fit, and the figures that follow from it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import convolve, scan_modes
from ...numerics.arrays import count_true, fill_nan, indices_of, nan_unless, safe_divide, safe_sqrt
from ...numerics.intervals import critical_value
from ...results.result import first_status
from ...results.status import Status
from ..design import CountSeries, screen
from ..lateness import Lateness, lateness_of
from .curves import BORDER, Opening, moved_logit
from .grid import Grid
from .model import DelayPrior, Model, Parameters
from .noise import MEAN_WIDTH
from .overall import overall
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
    late: Lateness | None


def fit_drifting_share(
    inflow: Array,
    outflow: Array,
    prior_mean: Array,
    prior_precision: Array,
    options: Options,
    delay: Any = None,
    accumulated: Any = None,
    **lateness: Array,
) -> DriftingShare:
    grid, (late, report_delay) = Grid(options.lags, options.window), lateness_of(outflow, **lateness)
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
    modes = _Mode(series.counts, series.reports(), delay, DelayPrior(prior_mean, prior_precision), late)
    whole = jnp.ones(grid.size(len(inflow)), inflow.dtype)
    _, by_rank = scan_modes(fit_mode, whole, jax.tree.map(lambda x: x[order], modes), len(order))
    fields: dict[str, Any] = {name: values[rank] for name, values in by_rank.items()}

    converged = fields.pop("converged")
    status = first_status((status != 0, status), (jnp.any(~converged & (totals > 0)), Status.NOT_CONVERGED))
    known = converged & (status == 0)
    decrement, latest_period = fields.pop("decrement"), fields.pop("latest_period")
    fields = jax.vmap(nan_unless)(known, fields)
    expected = fill_nan(fields["hindcast"]) * (1 if late is None else fill_nan(fields["completeness"]))
    return DriftingShare(
        status=status,
        **fields,
        decrement=nan_unless(fields["steps"] > 0, decrement),
        latest_period=jnp.where(known, latest_period, -1),
        unexplained=unexplained,
        length=length,
        inflow=nan_unless(indices_of(inflow) < length, inflow),
        outflow=series.outflow,
        residuals=nan_unless(series.observed & known[:, None], series.counts - series.as_reported(expected)),
        _is_unexplained=is_unexplained,
        _opening_inflow=opening.inflow,
        _opening_periods=opening.periods,
        _rank=rank,
        _report_delay=report_delay,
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
        late=mode.late
        and Lateness(grid.onto(mode.late.completeness, length, 1), grid.onto(mode.late.error, length, 0)),
        grid=grid,
    )


def _fields(model: Model, solution: Solution, length: Array, periods: int) -> dict[str, Any]:
    """The mode's part of the fields of `DriftingShare`."""
    grid, point = model.grid, solution.point
    posterior, pmf, share = model.laplace(point), model.pmf(point.border), model.share(point.knots)
    logit_se = safe_sqrt(grid.interpolate_variance(posterior.knot_variance, posterior.knot_covariance))
    whole, recent = overall(model, point), slice(grid.block_knots + BORDER)
    on_grid = {
        "share": share,
        "hindcast": model.hindcast(point),
        "_logit": grid.interpolate(point.knots),
        "_logit_se": logit_se,
        "_log_se": whole.log_se,
    }
    if model.late is not None:
        on_grid["completeness"] = model.late.at(point.border[-1])
    curves = {name: grid.back(values, length, periods) for name, values in on_grid.items()}
    latest = _latest_well_determined(model, point, logit_se, whole.log_se, length)
    return {
        **curves,
        "pmf": pmf,
        "overall_share": whole.share,
        "_overall": jnp.stack([whole.seen, whole.seen_se, whole.pending, whole.pending_se]),
        "latest_period": latest,
        "latest_share": nan_unless(latest >= 0, curves["share"][jnp.maximum(latest, 0)]),
        "drift": jnp.exp(point.log_scales[0] / 2) / grid.spacing**0.5,
        "noise": jnp.sqrt(MEAN_WIDTH * jnp.exp(point.log_scales[1])),
        "decrement": solution.decrement,
        "converged": solution.converged,
        "steps": solution.steps,
        "_recent": jnp.append(point.knots[-grid.block_knots :], point.border)[recent],
        "_recent_covariance": posterior.recent_covariance[recent, recent],
    }


def _latest_well_determined(model: Model, point: Parameters, logit_se: Array, log_se: Array, length: Array) -> Array:
    """The position in the series of the last cohort whose share the counts pin down, or -1."""
    pmf, logit, z = model.pmf(point.border), model.grid.interpolate(point.knots), critical_value(0.95)
    is_observed = (model.slots < len(model.counts)).astype(pmf.dtype)
    seen = convolve(model.reported(is_observed, point.border)[::-1], pmf)[::-1]
    lowest = jax.nn.sigmoid(moved_logit(logit, -z * logit_se, log_se / logit_se))
    is_narrow = jax.nn.sigmoid(logit + z * logit_se) <= _WIDEST_RATIO * lowest
    positions = indices_of(logit) - (len(logit) - length)
    return jnp.where((model.inflow > 0) & (seen >= _SEEN_ENOUGH * pmf.sum()) & is_narrow, positions, -1).max()
