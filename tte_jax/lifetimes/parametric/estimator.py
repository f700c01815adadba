"""Fitting a family of lifetime distributions by maximum likelihood."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import greatest
from ...engine.programs import Plan
from ...numerics.arrays import indices_of, nan_unless, safe_divide
from ...numerics.checks import POSITIVE
from ...numerics.precision import rounding_tolerance
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.result import first_status
from ...results.status import Status
from ...survival.families import Family, family_of
from ...survival.family_arguments import add_shape, known_shapes, read_family, read_form
from ...survival.laws import Law, LogLocationScale, law_of
from ...survival.likelihood import Sample, expand, finite_or_zero, log_sample, loglik_of_times, row_weights
from ...survival.records import records
from ...survival.robust import failures_seen, robust_fields
from ...survival.sandwich import Weighting, count_clusters, read_design, spread_of_scores
from .distribution import estimates_of
from .optimum import exponential_optimum, free_optimum, general_optimum, optimum_at_shape, profiled_optimum
from .result import Parametric

KEEPING_ROWS = Plan(work="light", curve_length=lambda rows: rows)


@in_usual_modes
def parametric(
    time: Column,
    event: Codes | None = None,
    *,
    family: str | Family = "weibull",
    upper: Column | None = None,
    shape: Setting | None = None,
    knots: int | Setting | None = None,
    cure: bool = False,
    entry: Column | None = None,
    weight: Column | None = None,
    weighting: Weighting = "counts",
    cluster: Labels | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Parametric:
    """Fit a lifetime distribution by maximum likelihood, with standard errors from the observed information.

    With z = shape * log(t / scale), S(t) is exp(-exp(z)) for ``"weibull"`` (and ``"exponential"``, with
    shape 1), 1 - Phi(z) for ``"lognormal"``, and 1 / (1 + exp(z)) for ``"loglogistic"``. These four have likelihood
    bounds too. The data arguments are those of `kaplan_meier`.

    Args:
        family: One of those, or a `Family` of your own, or one of these:

            - ``"gamma"``, whose mean is shape * scale.
            - ``"generalized_gamma"``, with the shapes ``sigma`` and ``q``. It is Weibull's at q = 1, lognormal at
              q = 0, and gamma at q = sigma.
            - ``"gompertz"``, whose hazard is exp(shape * t / scale) / scale. With a negative shape some never fail.
            - ``"normal"``, whose mean is the scale, and whose standard deviation is shape * scale.
            - ``"spline"``, in which log H is a natural cubic spline in log(t / scale). The scale is its last knot.
        knots: A spline's number of inner knots, by default 2, which lie at quantiles of the failure times. Or a list of
            their times.
        cure: Only a ``share`` of the units can fail, which is fitted too. The family describes those that can.
        upper: In place of ``event``, for inspections: each unit failed in (time, upper]. It is infinite for a unit
            that still works, and ``time`` for an exact failure. Time 0 is a failure before the first inspection.
        shape: A shape that is known, which leaves only the scale to fit. If nothing has failed there is no estimate,
            but the intervals still bound the life from below.

    Examples:
        >>> fit = parametric([1, 2, 3, 4, 5, 6], [1, 1, 1, 1, 1, 0], weight=[1, 1, 1, 1, 1, 100])
        >>> round(float(fit.scale), 4), round(float(fit.shape), 4)
        (71.8322, 1.2155)
        >>> fit = parametric([1, 10, 100], upper=[10, 100, 1000])
        >>> round(float(fit.scale), 4), round(float(fit.shape), 6)
        (73.3931, 0.653056)
    """
    batch = records(time, event, entry, weight, by, dtype, upper=upper)
    form = read_form(batch, family, shape, knots, cure)
    read_design(batch, cluster, weighting)
    fit = batch.fit(fit_parametric, KEEPING_ROWS, **form, weighting=weighting)
    fit._warn_of_lone_failures()
    fit._warn_of_doubtful_shares()
    return fit


@in_usual_modes
def parametric_loglik(
    time: Column,
    event: Codes | None = None,
    *,
    scale: Setting,
    shape: Setting = 1.0,
    family: str | Family = "weibull",
    upper: Column | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The log-likelihood that `parametric` maximises, for each data set, at its ``scale`` and ``shape``."""
    batch = records(time, event, entry, weight, by, dtype, upper=upper)
    family = read_family(family, batch.dtype, needs_scale="parametric_loglik")
    batch.setting("scale", scale, POSITIVE)
    add_shape(batch, shape, family, needs_all=True)
    return batch.fit(_loglik, family=family)


def _loglik(
    time: Array,
    event: Array,
    scale: Array,
    family: str | Family,
    entry: Any = None,
    weight: Any = None,
    upper: Any = None,
    **shapes: Array,
) -> Array:
    sample, family = log_sample(time, event, entry, weight, upper), family_of(family)
    if family.standard is None:
        return loglik_of_times(Law(family, known_shapes(family, shapes)), jnp.log(scale), sample)
    shape = shapes["shape"]
    of_logs = expand(family.standard, jnp.stack([shape, shape * jnp.log(scale)]), sample).value
    # The density at time 0 is finite and positive only where the hazard starts out constant.
    at_zero = jnp.where(shape == 1, -jnp.log(scale), jnp.where(shape < 1, jnp.inf, -jnp.inf))
    at_zero = jnp.where(sample.failures_at_zero > 0, at_zero if family.standard.has_exponential_tail else -jnp.inf, 0)
    return of_logs - jnp.sum(sample.failures * sample.exit) + sample.failures_at_zero * at_zero


def fit_parametric(
    time: Array,
    event: Array,
    family: str | Family,
    entry: Array | None = None,
    weight: Array | None = None,
    upper: Array | None = None,
    cluster: Array | None = None,
    weighting: Weighting = "counts",
    cure: bool = False,
    inner_knots: int | None = None,
    knots: Array | None = None,
    **shapes: Any,
) -> Parametric:
    """Beside ``upper``, ``event`` marks the exact failures alone. ``shapes`` are the settings of `add_shape`."""
    rows, sample = kept_rows(time, event, entry, weight, upper), log_sample(time, event, entry, weight, upper)
    n, d, record = rows["n"], rows["n_events"], family_of(family, knots=inner_knots, cure=cure)
    known, units = known_shapes(record.plain, shapes), row_weights(time, event, entry, weight, upper)
    n_free = sum(value is None for value in known)
    failed = jnp.where(event > 0 if upper is None else upper < jnp.inf, units, 0)
    if record.has_constant_hazard and upper is None:
        exposure = finite_or_zero(time - (0 if entry is None else entry))
        optimum = exponential_optimum(d, jnp.sum(units * exposure))
    elif record.standard is None:
        optimum = general_optimum(record, sample, d, known + [None] * cure, knots)
    elif n_free and record.standard.has_proportional_hazards and entry is None and upper is None:
        optimum = profiled_optimum(sample)
    elif n_free:
        optimum = free_optimum(record.standard, sample, d)
    else:
        optimum = optimum_at_shape(record.standard, sample, d, known[0] if known else jnp.ones_like(d))
    estimates = estimates_of(record, optimum.mu, optimum.shapes, optimum.covariance)
    errors = jax.tree.leaves([estimates["scale_se"], estimates["shape_se"]])
    status = first_status(
        (n == 0, Status.NO_DATA),
        (d == 0, Status.NO_EVENTS),
        (optimum.status != 0, optimum.status),
        (~((estimates["scale"] > 0) & jnp.isfinite(sum(errors))), Status.NO_FINITE_MAXIMUM),
    )
    parameters = n_free + cure + (record.knots is None)
    estimates |= {"loglik": optimum.loglik, "aic": 2 * parameters - 2 * optimum.loglik, "knots": optimum.knots}
    if not record.has_constant_hazard:
        rows["_fails_at_zero"] = (sample.failures_at_zero > 0) & ~jnp.asarray(optimum.allows_zero)
    if n_free:
        rows["_has_lone_failure"] = (status == 0) & _has_lone_failure(sample, failures_seen(failed, weighting))
    if cluster is not None or weighting == "sampling":
        mu, bread = jnp.where(status == 0, optimum.mu, 0), jnp.where(status == 0, optimum.covariance, 0)
        law = law_of(record, nan_unless(status == 0, optimum.shapes[: len(record.shapes)]), optimum.knots)
        scores = _scores(law, mu, lambda w: log_sample(time, event, entry, w, upper), units)
        sandwich = bread @ spread_of_scores(scores, units, cluster, weighting) @ bread
        estimates |= estimates_of(record, optimum.mu, optimum.shapes, sandwich)
        rows |= robust_fields(failed, count_clusters(units, cluster), weighting)
    if cure:
        plain = fit_parametric(time, event, family, entry, weight, upper, **shapes)
        # Sampling weights say nothing of the sample's size.
        rows["_gain_by_cure"] = (
            2 * (estimates["loglik"] - plain.loglik) * safe_divide(failures_seen(failed, weighting), d)
        )
    fixed = known[0] if len(known) == 1 else None
    return Parametric(status=status, family=family, _fixed_shape=fixed, **rows, **nan_unless(status == 0, estimates))


def _has_lone_failure(sample: Sample, failures: Array) -> Array:
    """Whether all failed at one time, so that the shape hangs on the gap from it to the last censoring.

    Several failures between one pair of inspections do give a share, and so say more.
    """
    is_later = sample.failed_by > sample.first_failure + rounding_tolerance(failures)
    is_alone = jnp.sum(jnp.where(is_later, sample.failed, 0)) == 0
    return is_alone if sample.found_failed is None else is_alone & ((failures < 2) | (sample.found_failed.sum() == 0))


def _scores(law: Law, mu: Array, sample_with: Callable[[Array], Sample], weight: Array) -> Float[Array, "p rows"]:
    """Of one unit of each row, in the terms of the covariance: how the sample's score moves with that row's weight."""

    def score(weight: Array) -> Array:
        if not isinstance(law, LogLocationScale):
            point = jnp.stack([mu, *law.coordinates])
            return jax.grad(lambda point: loglik_of_times(law.at(point[1:]), point[0], sample_with(weight)))(point)
        sample = sample_with(weight).standardised(mu, 1 / law.shape, 1)
        by_a, by_b = expand(law.standard, jnp.array([1, 0], mu.dtype), sample).gradient
        return jnp.stack([(by_b - sample.failures_at_zero) * law.shape, -by_a])

    return jax.jacrev(score)(weight)


def kept_rows(
    time: Array, event: Array, entry: Array | None, weight: Array | None, upper: Array | None
) -> dict[str, Any]:
    """The fields that describe the data. Likelihood bounds and figures need the rows: no few sums could stand in."""
    is_row, units = time < jnp.inf, row_weights(time, event, entry, weight, upper)
    has_failed, last_seen = event > 0, time
    if upper is not None:
        has_failed, last_seen = upper < jnp.inf, jnp.where(upper < jnp.inf, upper, time)
    columns = {"_time": time, "_event": is_row & (event > 0), "_entry": entry, "_weight": weight, "_upper": upper}
    return nan_unless(is_row, columns) | {
        "length": jnp.where(is_row, indices_of(time) + 1, 0).max(),
        "n": units.sum(),
        "n_events": jnp.sum(jnp.where(has_failed, units, 0)),
        "last_time": greatest(last_seen, units > 0, 0),
    }
