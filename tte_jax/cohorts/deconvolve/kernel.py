"""One data set's deconvolution: weekday factors, the amount of smoothing, the fit, and what to warn of."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import map_independent
from ...numerics.arrays import count_true, indices_of, nan_unless, safe_divide
from ...numerics.poisson import pearson_dispersion, poisson_terms, significant_dispersion
from ...results.result import first_status
from ...results.status import Status
from ..design import SPLINE_COUNTS, CountSeries, lag_matrix, screen, spline_bases, splines, weekday_factors
from ..lateness import lateness_of
from .result import Deconvolution
from .solver import descend, solve

_WEEKDAY_ROUNDS = 4


class Options(NamedTuple):
    lags: int
    method: str
    closure: str
    smooth: bool | int
    weekday: bool
    unexplained: str
    optimizer: Any
    max_steps: int | None


def fit_deconvolution(
    inflow: Array,
    outflow: Array,
    options: Options,
    delay: Any = None,
    accumulated: Any = None,
    dispersion: Any = None,
    **lateness: Array,
) -> Deconvolution:
    modes, lags = len(outflow), options.lags
    late, report_delay = lateness_of(outflow, **lateness)
    series = CountSeries(inflow, outflow, None if accumulated is None else accumulated > 0, None, late)
    length = series.length
    basis = None if delay is None else delay[:, None]

    feeding_inflow = series.design(lags, jnp.ones((1, lags), inflow.dtype) if basis is None else basis)[:, 0]
    series, status, is_unexplained, unexplained = screen(series, feeding_inflow, options.unexplained)
    possible = status == 0
    if options.weekday:
        series = series._replace(weekday=_estimate_weekdays(series, lags, basis, possible))
    if options.smooth is True:
        basis = _choose_splines(*jax.lax.stop_gradient((series, dispersion)), options, possible)
    elif options.smooth:
        basis = jnp.broadcast_to(
            jnp.asarray(splines(lags, options.smooth), inflow.dtype), (modes, options.smooth, lags)
        )

    problem = series.problem(lags, basis, options.method, options.closure)
    solution = solve(problem, possible, options.optimizer, options.max_steps)
    w, mean = solution.weights, problem.mean(solution.weights)
    pmf = w if basis is None else jnp.einsum("kj,kja->ka", w, basis)
    hidden = jnp.sum(jnp.where(problem.exposure > 0, 0, w))
    status = first_status(
        (~possible, status),
        (~(solution.gap <= problem.tolerance()), Status.NOT_CONVERGED),
        ((hidden > 1e-6) & (modes > 1) & (delay is None), Status.NOT_IDENTIFIED),
    )
    if dispersion is None:
        dispersion = significant_dispersion(
            *pearson_dispersion(series.counts, mean, count_true(solution.support) + 6 * options.weekday)
        )
    ok, share = status == 0, jnp.minimum(w.sum(axis=1), 1)
    known = ok & ((problem.exposure.sum(axis=1) > 0) | (options.closure == "closed"))
    hindcast = series.factors(indices_of(inflow)) * (pmf @ lag_matrix(inflow, lags))
    valid = (indices_of(inflow) < length)[None]
    loglik = jnp.sum(jnp.where(series.observed, poisson_terms(series.counts, mean), 0))
    exposure_by_lag = problem.exposure if basis is None else series.design(lags, None).sum(axis=-1)
    return Deconvolution(
        status=status,
        **nan_unless(ok, {"loglik": loglik, "sse": jnp.sum((series.counts - mean) ** 2), "weekday": series.weekday}),
        share=nan_unless(known, share),
        dispersion=nan_unless(known | (status == Status.NO_EVENTS), jnp.broadcast_to(dispersion, share.shape)),
        pmf=nan_unless(known[:, None], pmf),
        gap=nan_unless(possible, solution.gap),
        steps=solution.steps,
        unexplained=unexplained,
        _is_unexplained=is_unexplained,
        on_boundary=ok & jnp.broadcast_to(solution.binding[:, 0], share.shape) & (options.closure != "closed"),
        **_cautions(series, exposure_by_lag, pmf, length, ok & (delay is None)),
        basis=basis,
        length=length,
        inflow=nan_unless(valid[0], inflow),
        outflow=series.outflow,
        accumulated=series.accumulated,
        hindcast=nan_unless(valid & known[:, None], hindcast),
        residuals=nan_unless(series.observed & known[:, None], series.counts - mean),
        completeness=late and nan_unless(valid, late.completeness),
        _completeness_error=late and nan_unless(valid, late.error),
        _report_delay=report_delay,
        modes=(),
        method=options.method,
        closure=options.closure,
        _chose_splines=options.smooth is True,
    )


def _estimate_weekdays(series: CountSeries, lags: int, delay: Array | None, possible: Array) -> Array:
    """Factors that go with a delay too smooth to hold a weekly comb, so that the rhythm cannot hide in it."""
    basis = jnp.asarray(splines(lags, max(4, min(8, lags // 7 + 2))), series.inflow.dtype) if delay is None else delay
    rows = jnp.broadcast_to(basis, (len(series.outflow), *basis.shape[-2:])) @ lag_matrix(series.inflow, lags)

    def refit(factors: Array, _: None) -> tuple[Array, None]:
        problem = series._replace(weekday=factors).problem(lags, basis, "mle", "independent")
        mean = jnp.einsum("kj,kjt->kt", solve(problem, possible).weights, rows)
        return weekday_factors(series, mean if series.late is None else mean * series.late.completeness), None

    flat = jnp.ones((len(series.outflow), 7), series.inflow.dtype)
    return jax.lax.scan(refit, flat, length=_WEEKDAY_ROUNDS)[0]


def _choose_splines(series: CountSeries, dispersion: Array | None, options: Options, possible: Array) -> Array:
    """For each mode, the basis with the lowest quasi-AIC."""
    bases = jnp.asarray(spline_bases(options.lags), series.inflow.dtype)
    sizes = jnp.minimum(jnp.array(SPLINE_COUNTS, bases.dtype), options.lags)

    def fit_basis(basis: Array) -> tuple[Array, Array]:
        point, _ = descend(series.problem(options.lags, basis, "mle", "independent"), possible)
        loglik = jnp.sum(jnp.where(series.observed, poisson_terms(series.counts, point.mean), 0), axis=1)
        used = count_true(point.weights > 1e-3 * point.weights.sum(axis=1, keepdims=True))
        return loglik, pearson_dispersion(series.counts, point.mean, used)[0]

    loglik, spread = map_independent(fit_basis, bases)
    dispersion = jnp.maximum(spread[-1], 1) if dispersion is None else jnp.broadcast_to(dispersion, spread[-1].shape)
    return bases[jnp.argmin(-2 * loglik / dispersion[None] + 2 * sizes[:, None], axis=0)]


def _cautions(series: CountSeries, exposure_by_lag: Array, pmf: Array, length: Array, applies: Array) -> dict[str, Any]:
    """What the data cannot say about a delay that was estimated."""
    inflow, periods, lags = series.inflow, indices_of(series.inflow), pmf.shape[1]
    first = jnp.argmax(inflow > 0)
    running = (periods >= first) & (periods < length)
    level = safe_divide(inflow.sum(), running.sum())
    variance = safe_divide(jnp.sum(jnp.where(running, (inflow - level) ** 2, 0)), running.sum())

    def holds_much(end: Array) -> Array:
        return applies & (end.sum(axis=1) > max(0.2, 3 * end.shape[1] / lags) * pmf.sum(axis=1) * (1 + 1e-6))

    unseen = applies & (exposure_by_lag == 0) & series.observed.any(axis=1, keepdims=True)
    return {
        "flat_inflow": applies & (lags > 1) & (variance <= jnp.maximum(0.01 * level**2, 1.5 * level)),
        "unseen": unseen,
        "mass_at_zero": holds_much(pmf[:, :1]),
        "mass_at_max_lag": holds_much(pmf[:, -max(lags // 10, 1) :]),
    }
