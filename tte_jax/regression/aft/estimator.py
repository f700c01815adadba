"""Fitting the accelerated failure time model: log T = intercept + covariates . coef + offset + sigma W."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.limits import require_small_design
from ...engine.platform import tall_gram
from ...engine.programs import Plan
from ...numerics.arrays import nan_unless, safe_divide, safe_log
from ...numerics.checks import FINITE, one_of
from ...numerics.newton import Quadratic, maximize
from ...numerics.precision import by_precision
from ...numerics.tracing import in_usual_modes, is_traced
from ...numerics.types import Codes, Column, DType, Labels
from ...results.result import first_status, solver_status
from ...results.status import Status
from ...survival.families import FAMILIES, Family, FamilyName
from ...survival.likelihood import Sample, log_sample
from ...survival.records import add_labels, records, require_positive_failures
from ...survival.risk_sets import Units
from ...survival.sandwich import Weighting, count_clusters, read_design, spread_of_scores, work_of
from ..covariates import MOST_LEVELS, Covariates, add_offset, read_covariates, strata_columns
from ..estimates import sampled_failures, standardise
from .result import AcceleratedFailureTime


@in_usual_modes
def aft(
    time: Column,
    event: Codes | None,
    covariates: Covariates,
    *,
    family: FamilyName = "weibull",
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

    A positive coefficient means a longer life. The families are those of `parametric`, with shape 1 / sigma, and so
    is ``upper``, beside which ``event`` may be None. The other arguments are those of `cox`, except that each of the
    ``strata`` has its own sigma.

    Examples:
        >>> fit = aft([1, 3, 4, 12], None, {"arm": list("aabb")}, family="exponential")
        >>> fit.names, fit.time_ratio.round(3)
        (('arm[b]',), array([4.]))
    """
    one_of("family", family, FAMILIES)
    batch = records(time, event, entry, weight, by, dtype, upper=upper)
    require_positive_failures(batch)
    coding = read_covariates(batch, covariates, reference)
    add_offset(batch, offset)
    if coding.origin is not None:
        batch.setting("origin", coding.origin, FINITE, axes=1)
    if strata is not None and family == "exponential":
        raise ValueError("strata give each label its own sigma, but the exponential family has none to fit.")
    if is_traced(strata):
        raise ValueError("strata fixes the shape of the result, so it cannot be traced. Close over it.")
    labels = None if strata is None else add_labels(batch, "strata", strata)
    sigmas = 0 if family == "exponential" else len(labels or [None])
    if sigmas > MOST_LEVELS:
        raise ValueError(f"strata has {sigmas:,} labels, each with its own sigma. The most is {MOST_LEVELS}.")
    robust = read_design(batch, cluster, weighting, robust)
    count = 1 + len(coding.names) + sigmas
    require_small_design(count, "parameters", batch.longest, "Use fewer covariates.")
    plan = Plan(cost=lambda rows: count * rows, work=work_of(cluster))
    fit = batch.run(_fit, plan, family=family, sigmas=sigmas, weighting=weighting, robust=robust)
    return batch.finish(fit, _coding=coding, strata=labels, _strata_columns=strata_columns(strata))


class _Problem(NamedTuple):
    """The parameters are the coefficients of ``design``, and then the log of each sigma."""

    sample: Sample
    design: Float[Array, "coefficients rows"]
    in_stratum: Float[Array, "sigmas rows"]


class _RowTerms(NamedTuple):
    """Each row's weighted log-likelihood, with its derivatives in its location and its log sigma."""

    value: Array
    by_location: Array
    by_spread: Array
    location_curvature: Array
    mixed_curvature: Array
    spread_curvature: Array


def _row_terms(family: Family, point: Array, problem: _Problem) -> _RowTerms:
    sample, design, in_stratum = problem
    location = point[: len(design)] @ design
    log_sigma = point[-1] if len(in_stratum) == 1 else point[len(design) :] @ in_stratum
    shape = jnp.exp(-log_sigma)

    def terms(y: Array, weight: Array, term: Callable[[Array], Array]) -> _RowTerms:
        z = jnp.where(weight > 0, (y - location) * shape, 0)
        ones = jnp.ones_like(z)
        (value, first), (_, second) = jax.jvp(lambda z: jax.jvp(term, (z,), (ones,)), (z,), (ones,))
        mixed = -(second * z + first)
        return _RowTerms(value, -first * shape, -first * z, -second * shape**2, mixed * shape, mixed * z)

    def at_exit(z: Array) -> Array:
        return sample.failures * family.log_hazard(z) + sample.weight * family.log_survival(z)

    rows = terms(sample.exit, sample.weight, at_exit)
    if sample.entry is not None and (late := sample.entry_weight) is not None:
        rows = jax.tree.map(jnp.subtract, rows, terms(sample.entry, late, lambda z: late * family.log_survival(z)))
    if sample.upper is not None:
        found = sample.between(family, lambda y: (y - location) * shape)
        # As log sigma rises each z moves by -z, and the location's pull on it fades at the same rate.
        pull, fade = (-shape, -shape), ((location - sample.exit) * shape, (location - sample.upper) * shape)
        by_location, by_spread = found.slope(pull), found.slope(fade)
        added = _RowTerms(
            found.value,
            by_location,
            by_spread,
            location_curvature=-found.second_derivative(pull, pull),
            mixed_curvature=by_location - found.second_derivative(pull, fade),
            spread_curvature=by_spread - found.second_derivative(fade, fade),
        )
        rows = jax.tree.map(jnp.add, rows, added)
    return rows._replace(value=rows.value - sample.failures * log_sigma, by_spread=rows.by_spread - sample.failures)


def _expand(family: Family, point: Array, problem: _Problem) -> Quadratic:
    rows, (_, design, in_stratum) = _row_terms(family, point, problem), problem
    mixed = design @ (in_stratum * rows.mixed_curvature).T
    curvature = [
        [tall_gram(design, rows.location_curvature), mixed],
        [mixed.T, jnp.diag(in_stratum @ rows.spread_curvature)],
    ]
    gradient = jnp.concatenate([design @ rows.by_location, in_stratum @ rows.by_spread])
    return Quadratic(rows.value.sum(), gradient, jnp.block(curvature))


def _fit(
    time: Array,
    event: Array,
    covariates: Array,
    family: str,
    sigmas: int,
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
    centre, time_unit = _time_scale(sample, is_exponential=sigmas == 0)
    per_failure = jax.lax.stop_gradient(safe_divide(1, n_events, 1))
    standard, mean, unit = standardise(covariates, informative)
    in_stratum = jnp.arange(sigmas)[:, None] == (jnp.zeros_like(time) if strata is None else strata)
    problem = _Problem(
        sample.standardised(centre, time_unit, per_failure),
        jnp.concatenate([jnp.ones_like(standard[:1]), standard]),
        in_stratum.astype(time.dtype),
    )

    expand = functools.partial(_expand, FAMILIES[family])
    solve = functools.partial(maximize, expand, possible=n_events > 0, scaling="curvature")
    exponential_fit = safe_log(problem.sample.weight @ jnp.exp(jnp.where(sample.weight > 0, problem.sample.exit, 0)))
    null = solve(jnp.pad(exponential_fit[None], (0, sigmas)), problem._replace(design=problem.design[:1]))
    maximum = solve(jnp.concatenate([null.point[:1], jnp.zeros_like(mean), null.point[1:]]), problem)
    status = first_status((n == 0, Status.NO_DATA), (n_events == 0, Status.NO_EVENTS), (True, solver_status(maximum)))

    # From the standardised parameters to the user's units, and then to the user's zero.
    count = len(maximum.point)
    units = jnp.concatenate([time_unit / jnp.pad(unit, (1, 0), constant_values=1), jnp.ones(sigmas, time.dtype)])
    to_zero = jnp.eye(count, dtype=time.dtype) - jnp.outer(jnp.arange(count) == 0, jnp.pad(mean + origin, (1, sigmas)))
    point, bread = units * maximum.point, units[:, None] * maximum.inverse * per_failure
    rows = _row_terms(FAMILIES[family], maximum.point, problem)
    scores = jnp.concatenate([problem.design * rows.by_location, problem.in_stratum * rows.by_spread])
    spread = spread_of_scores(scores * safe_divide(1 / per_failure, weight), weight, cluster, weighting)
    sigma = time_unit * jnp.exp(point[count - sigmas :]) if sigmas else jnp.ones(1, time.dtype)
    constant = sample.failures.sum() * jnp.log(time_unit) + log_jacobian
    covariance, sandwich = bread * units[None], bread @ spread @ bread.T
    estimates: dict[str, Any] = {
        "intercept": centre + to_zero[0] @ point,
        "coef": point[1 : count - sigmas],
        "sigma": sigma[0] if strata is None else sigma,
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
        n_clusters=count_clusters(weight, cluster),
        family=family,
        robust=robust,
        _sampled_failures=sampled_failures(sample.failed, weighting, given),
        _at_fault=maximum.diagnosis.at_fault,
        _has_offset=offset is not None,
        _has_strata=strata is not None,
        **nan_unless(status == 0, estimates),
    )


def _time_scale(sample: Sample, *, is_exponential: bool) -> tuple[Array, Array]:
    """A centre and a unit for the log times, which make the steps the same in any unit of time."""
    first, last = jax.lax.stop_gradient((sample.first_failure, sample.last_exit))
    span = last - first
    has_span = (span > by_precision(last, double=1e-10, single=5e-7)) & (not is_exponential)
    return jnp.where(last > -jnp.inf, last, 0), jnp.where(has_span, span / 6, 1)
