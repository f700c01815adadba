"""Fitting the accelerated failure time model: log T = intercept + covariates . coef + offset + sigma W."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.limits import require_small_design
from ...engine.platform import greatest
from ...engine.programs import Plan
from ...numerics.arrays import nan_unless, safe_divide
from ...numerics.checks import FINITE
from ...numerics.newton import maximize
from ...numerics.precision import by_precision
from ...numerics.tracing import in_usual_modes, is_traced
from ...numerics.types import Codes, Column, DType, Labels
from ...results.result import first_status, solver_status
from ...results.status import Status
from ...survival.families import Family, family_of
from ...survival.family_arguments import read_family
from ...survival.laws import law_of
from ...survival.likelihood import Sample, exponential_start, log_sample
from ...survival.records import add_labels, records, require_positive_failures
from ...survival.risk_sets import Units
from ...survival.sandwich import Weighting, count_clusters, read_design, spread_of_scores
from ...survival.search import are_undetermined, start_of
from ..covariates import Covariates, add_offset, read_covariates
from ..estimates import sampled_failures, standardise
from ..levels import MOST_LEVELS, strata_columns
from .likelihood import Problem, expand_concave, in_coordinates, row_scores
from .result import AcceleratedFailureTime


@in_usual_modes
def aft(
    time: Column,
    event: Codes | None,
    covariates: Covariates,
    *,
    formula: str | None = None,
    family: str | Family = "weibull",
    upper: Column | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    strata: Labels | None = None,
    offset: Column | None = None,
    cluster: Labels | None = None,
    weighting: Weighting = "counts",
    robust: bool | None = None,
    reference: Mapping[str, Any] | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> AcceleratedFailureTime:
    """Fit log T = intercept + covariates . coef + offset + sigma W by maximum likelihood, as R's survreg does.

    A positive coefficient means a longer life. The families are those of `parametric` but the spline, and the
    covariates act on their log scale. ``upper`` is as there, and beside it ``event`` may be None.
    The other arguments are those of `cox`, except that each of the ``strata`` has its own shapes.

    Examples:
        >>> fit = aft([1, 3, 4, 12], None, {"arm": list("aabb")}, family="exponential")
        >>> fit.names, fit.time_ratio.round(3)
        (('arm[b]',), array([4.]))
    """
    batch = records(time, event, entry, weight, by, dtype, upper=upper)
    family = read_family(family, batch.dtype, needs_scale="aft")
    shapes = len(family_of(family).shapes)
    require_positive_failures(batch)
    coding = read_covariates(batch, covariates, reference, formula=formula)
    add_offset(batch, offset)
    if coding.origin is not None:
        batch.setting("origin", coding.origin, FINITE, axes=1)
    if strata is not None and not shapes:
        raise ValueError(
            f"strata give each label its own sigma, but the {family_of(family).name} family has none to fit."
        )
    if is_traced(strata):
        raise ValueError("strata fixes the shape of the result, so it cannot be traced. Close over it.")
    labels = None if strata is None else add_labels(batch, "strata", strata)
    n_strata = len(labels or [None]) if shapes else 0
    if n_strata > MOST_LEVELS:
        raise ValueError(f"strata has {n_strata:,} labels, each with its own sigma. The most is {MOST_LEVELS}.")
    robust = read_design(batch, cluster, weighting, robust)
    count = 1 + len(coding.names) + shapes * n_strata
    require_small_design(count, "parameters", batch.longest, "Use fewer covariates.")
    plan = Plan(cost=lambda rows: count * rows, work="light")
    fit = batch.run(fit_aft, plan, family=family, n_strata=n_strata, weighting=weighting, robust=robust)
    return batch.finish(fit, _coding=coding, strata=labels, _strata_columns=strata_columns(strata))


def fit_aft(
    time: Array,
    event: Array,
    covariates: Array,
    family: str | Family,
    n_strata: int,
    weighting: Weighting,
    robust: bool,
    upper: Array | None = None,
    entry: Array | None = None,
    weight: Array | None = None,
    strata: Array | None = None,
    offset: Array | None = None,
    cluster: Array | None = None,
    origin: Array | float = 0.0,
) -> AcceleratedFailureTime:
    given, weight = weight, Units(time, event, entry, weight).weights
    sample = log_sample(time, event, entry, weight, upper)
    n, n_events, informative = weight.sum(), sample.failed.sum(), jnp.maximum(sample.weight, sample.failed)
    used = informative > 0
    log_jacobian = sample.failures @ sample.exit
    if offset is not None:
        sample = sample.standardised(jnp.where(used, offset, 0), 1.0, 1.0)
    record = family_of(family)
    n_shapes = len(record.shapes) * n_strata
    centre, time_unit = _time_scale(sample, has_sigma=record.standard is not None and n_shapes > 0)
    per_failure = jax.lax.stop_gradient(safe_divide(1, n_events, 1))
    standard, mean, unit = standardise(covariates, informative)
    in_stratum = jnp.arange(n_strata)[:, None] == (jnp.zeros_like(time) if strata is None else strata)
    problem = Problem(
        sample.standardised(centre, time_unit, per_failure),
        jnp.concatenate([jnp.ones_like(standard[:1]), standard]),
        in_stratum.astype(time.dtype),
    )

    solve = functools.partial(
        maximize, functools.partial(expand_concave, record), possible=n_events > 0, scaling="curvature"
    )
    law = law_of(record, [jnp.full(n_strata, shape.start, time.dtype) for shape in record.shapes])
    start = jnp.concatenate([exponential_start(problem.sample)[None], *law.coordinates])
    if record.standard is None:
        usual = start_of(law, problem.sample)
        start = jnp.append(usual[0], jnp.repeat(usual[1:], n_strata))
    null = solve(start, problem._replace(design=problem.design[:1]))
    maximum = solve(jnp.concatenate([null.point[:1], jnp.zeros_like(mean), null.point[1:]]), problem)
    status = first_status((n == 0, Status.NO_DATA), (n_events == 0, Status.NO_EVENTS), (True, solver_status(maximum)))

    # From the standardised parameters to the user's units, and then to the user's zero.
    count = len(maximum.point)
    units = jnp.concatenate([time_unit / jnp.pad(unit, (1, 0), constant_values=1), jnp.ones(n_shapes, time.dtype)])
    to_zero = jnp.eye(count, dtype=time.dtype) - jnp.outer(
        jnp.arange(count) == 0, jnp.pad(mean + origin, (1, n_shapes))
    )

    def in_users_units(point: Array) -> Array:
        return units * in_coordinates(record, point, problem)

    point, moves = in_users_units(maximum.point), jax.jacfwd(in_users_units)(maximum.point) if record.units else None
    bread = (units[:, None] * maximum.inverse if moves is None else moves @ maximum.inverse) * per_failure
    scores = row_scores(record, maximum.point, problem)
    spread = spread_of_scores(scores * safe_divide(1 / per_failure, weight), weight, cluster, weighting)
    coordinates = point[count - n_shapes :].reshape(len(record.shapes), n_strata)
    shapes = [x[0] if strata is None else x for x in law.at(coordinates).shapes]
    at_fault = maximum.diagnosis.at_fault
    if record.standard is None:
        of_shapes = (
            x[count - n_shapes :].reshape(coordinates.shape) for x in (maximum.point, jnp.diagonal(maximum.inverse))
        )
        is_level = (status == 0) & are_undetermined(record, *of_shapes).ravel()
        status = jnp.where(is_level.any(), Status.NO_FINITE_MAXIMUM.value, status)
        at_fault |= jnp.pad(is_level, (count - n_shapes, 0))
    sigma = time_unit / shapes[0] if shapes else jnp.ones_like(n)
    constant = sample.failures.sum() * jnp.log(time_unit) + log_jacobian
    covariance, sandwich = bread * units[None] if moves is None else bread @ moves.T, bread @ spread @ bread.T
    estimates: dict[str, Any] = {
        "intercept": centre + to_zero[0] @ point,
        "coef": point[1 : count - n_shapes],
        **({"sigma": None, "_shape": record.by_name(shapes)} if record.standard is None else {"sigma": sigma}),
        "covariance": to_zero @ covariance @ to_zero.T,
        "_sandwich": to_zero @ sandwich @ to_zero.T,
        "_mean": mean,
        "_location_at_mean": centre + point[0],
        "_covariance_at_mean": sandwich if robust else covariance,
        "loglik": maximum.value / per_failure - constant,
        "null_loglik": nan_unless(null.converged, null.value / per_failure - constant),
    }
    return AcceleratedFailureTime(
        status=status,
        n=n,
        n_events=n_events,
        last_time=greatest(time, used, 0),
        n_clusters=count_clusters(weight, cluster),
        family=family,
        robust=robust,
        _sampled_failures=sampled_failures(sample.failed, weighting, given),
        _at_fault=at_fault,
        _has_offset=offset is not None,
        _has_strata=strata is not None,
        **nan_unless(status == 0, estimates),
    )


def _time_scale(sample: Sample, *, has_sigma: bool) -> tuple[Array, Array]:
    """A centre and a unit for the log times, which make the steps the same in any unit of time."""
    first, last = jax.lax.stop_gradient((sample.first_failure, sample.last_exit))
    span = last - first
    has_span = (span > by_precision(last, double=1e-10, single=5e-7)) & has_sigma
    return jnp.where(last > -jnp.inf, last, 0), jnp.where(has_span, span / 6, 1)
