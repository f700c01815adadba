"""Regression standardisation: fit, predict for everyone under each scenario, and average."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.limits import ARRAY_SIZE, require_within
from ...engine.platform import greatest
from ...engine.programs import Plan
from ...engine.reading.containers import named_columns
from ...inference.influence import linearised
from ...numerics.arrays import nan_unless, safe_divide, safe_sqrt
from ...numerics.checks import one_of, plain_scalar
from ...numerics.precision import tie_tolerance
from ...numerics.tracing import in_usual_modes, namespace
from ...numerics.types import Codes, Column, DType, Labels, Numbers, Numeric
from ...results.result import first_status
from ...results.status import Status
from ...survival.families import FAMILIES, family_of
from ...survival.family_arguments import read_family
from ...survival.records import records, records_of_cause, require_positive_failures
from ...survival.risk_sets import Units, with_order
from ...survival.sandwich import Weighting, count_clusters, read_design
from ..aft.estimator import fit_aft
from ..covariates import Coding, Covariates, read_covariates
from ..cox.estimator import fit_cox
from ..cox.partial_likelihood import TieRule, tie_rule
from ..cox.proportional_hazards import TRANSFORMS
from ..fine_gray.estimator import add_censoring_groups, fit_fine_gray
from ..scores.predictions import add_times
from .reach import extrapolates, outlasts
from .result import StandardisedCurves

_BY_KM = np.array(TRANSFORMS.index("km"), np.int32)


@in_usual_modes
def standardised_curves(
    time: Column,
    event: Codes | None,
    covariates: Covariates,
    *,
    at: Numbers,
    vary: Mapping[str, Sequence[Any]] | None = None,
    model: str = "cox",
    of: int | str | None = None,
    formula: str | None = None,
    population: Covariates | None = None,
    weight: Column | None = None,
    censoring_group: Labels | None = None,
    cluster: Labels | None = None,
    weighting: Weighting = "counts",
    by: Labels | None = None,
    dtype: DType | None = None,
) -> StandardisedCurves:
    """The mean of a regression's curves over a population, if all of it had each value of one covariate.

    The errors are those of `influence`, so they allow for the fit and for who was sampled. Each unit has one row, and
    is watched from time 0. ``formula``, ``weight``, ``cluster`` and ``weighting`` are as in `cox`, and
    ``of`` and ``censoring_group`` as in `fine_gray`.

    Args:
        at: The times.
        vary: One column and the values to give it, such as ``{"arm": ["placebo", "drug"]}``. Each is compared with the
            first. Without it there is one curve, of the population as it is.
        model: ``"cox"``, a family of `aft`, or ``"fine_gray"``. For that, ``event`` holds the causes, and the curves
            are the incidence of the cause ``of`` interest.
        population: Other rows to average over, in place of the fit's own. They are taken as given, with no error.

    Examples:
        >>> rows = {"arm": list("abababab"), "age": [7, 6, 5, 8, 4, 2, 3, 1]}
        >>> standardised_curves(range(1, 9), None, rows, at=4, vary={"arm": ["a", "b"]}).estimate.round(2)
        array([0.51, 0.66])
    """
    one_of("model", model, ("cox", "fine_gray", *FAMILIES))
    if model == "fine_gray":
        batch = records_of_cause(time, event, 1 if of is None else of, weight, by, dtype)
    elif of is not None or censoring_group is not None:
        raise ValueError("of and censoring_group are for competing risks, so they need model='fine_gray'.")
    else:
        batch = records(time, event, None, weight, by, dtype)
    if model in FAMILIES:
        read_family(model, batch.dtype, needs_scale="standardised_curves")
        require_positive_failures(batch)
    coding = read_covariates(batch, covariates, None, formula=formula)
    column, values = _read_vary(vary, coding)
    scenarios = _scenarios(coding, covariates if population is None else population, column, values)
    if population is None:
        batch.column("scenarios", scenarios, None, axes=3)
    elif scenarios.ndim > 3:
        raise ValueError("population must be one table, which all data sets share.")
    else:
        batch.computed("population", scenarios, axes=3)
    figures = len(values) * add_times(batch, at).size
    rows = max(batch.longest, 0 if population is None else scenarios.shape[-1])
    size = f"{figures:,} points by {rows:,} rows"
    require_within(ARRAY_SIZE, figures * max(rows, figures), size, "Ask for fewer times.")
    groups, robust = add_censoring_groups(batch, censoring_group), read_design(batch, cluster, weighting)
    plan = Plan(cost=lambda rows: rows * figures, prepare=with_order, one_by_one=True)
    # A derivative in the weights must leave the ties as they are, so rows without weights are tied as rows.
    rule = "efron by rows" if weight is None else tie_rule("efron", weighting, weight)
    found = batch.run(_standardise, plan, model=model, rule=rule, groups=groups, weighting=weighting, robust=robust)
    found = batch.finish(found, column=column, values=values, _names=coding.names)
    found._warn_of_doubts()
    return found


def _read_vary(vary: Any, coding: Coding) -> tuple[str | None, tuple[Any, ...]]:
    if vary is None:
        return None, (None,)
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise ValueError(f"vary must be a dict of one column and its values, got {vary!r}.")
    ((column, given),), known = vary.items(), [term.name for term in coding.terms if coding.has_names]
    if column not in known:
        columns = ", ".join(known) or "unnamed, as covariates is not a frame or a dict"
        raise ValueError(f"vary names {column!r}, which is not in the model. The model's columns are {columns}.")
    if not (values := tuple(map(plain_scalar, np.ravel(np.asarray(given, object))))):
        raise ValueError(f"vary has no values for {column}.")
    return column, values


def _scenarios(coding: Coding, rows: Any, column: str | None, values: tuple[Any, ...]) -> Numeric:
    """(..., scenarios, covariates, rows)"""
    columns = named_columns("population", rows)
    if column is None:
        coded = [coding.code(rows)]
    elif columns is None:
        raise ValueError("With vary, the rows must be a frame or a dict of columns.")
    else:
        shape = np.shape(next(iter(columns.values())))
        coded = [coding.code(columns | {column: np.full(shape, value)}) for value in values]
    xp = namespace(*coded)
    return xp.stack([xp.atleast_2d(x) for x in coded], axis=-3).swapaxes(-1, -2)


def _standardise(
    time: Array,
    event: Array,
    covariates: Array,
    order: Array,
    at: Array,
    model: str,
    rule: TieRule,
    groups: int,
    weighting: Weighting,
    robust: bool,
    scenarios: Float[Array, "scenarios p rows"] | None = None,
    population: Float[Array, "scenarios p others"] | None = None,
    weight: Array | None = None,
    censoring_group: Array | None = None,
    cluster: Array | None = None,
) -> StandardisedCurves:
    weight, times = Units(time, event, weight=weight).weights, at.reshape(-1)
    rows: Any = jnp.where(weight > 0, scenarios, 0) if scenarios is not None else population
    new_rows = rows.swapaxes(1, 2).reshape(-1, len(covariates))

    def fitted(weight: Array) -> Any:
        ridge = jnp.zeros(1, time.dtype)
        design: dict[str, Any] = {"weighting": weighting, "robust": robust, "weight": weight}
        if model == "cox":
            return fit_cox(time, event, order, ridge, rule, covariates=covariates, cluster=cluster, **design)
        if model == "fine_gray":
            censoring: dict[str, Any] = {"groups": groups, "censoring_group": censoring_group}
            return fit_fine_gray(time, event, covariates, order, ridge, cluster=cluster, **censoring, **design)
        return fit_aft(time, event, covariates, model, min(len(family_of(model).shapes), 1), **design)

    def curves(weight: Array) -> tuple[Array, Any]:
        fit, zeros = fitted(weight), jnp.zeros_like(new_rows[:, 0])
        hazard = jnp.where(fit.ok, fit._cumulative_hazard(new_rows, zeros, zeros, times), 0)
        each = (-jnp.expm1(-hazard) if model == "fine_gray" else jnp.exp(-hazard)).reshape(len(rows), -1, len(times))
        share = (
            safe_divide(weight, weight.sum()) if population is None else jnp.full_like(each[0, :, 0], 1 / each.shape[1])
        )
        return jnp.sum(each * share[:, None], axis=1).ravel(), fit

    estimate, fit, _, covariance = linearised(curves, weight, cluster, weighting, at_once=None)
    last = greatest(time, weight > 0, 0)
    is_known = (times <= last * (1 + tie_tolerance(last))) | (model in FAMILIES)
    by_time = jnp.diagonal(covariance.reshape(len(rows), len(times), len(rows), len(times)), axis1=1, axis2=3)
    variance = jnp.diagonal(by_time).T
    of_difference = jnp.maximum(variance[1:] + variance[:1] - 2 * by_time[0, 1:], 0)
    figures: dict[str, Any] = {
        "estimate": estimate.reshape(variance.shape),
        "se": safe_sqrt(variance),
        "difference_se": safe_sqrt(of_difference),
    }
    figures = {name: nan_unless(fit.ok & is_known[None], x).reshape(len(x), *at.shape) for name, x in figures.items()}
    frozen, rare = jax.lax.stop_gradient(fit), fit._rare_levels(covariates, weight > 0)
    drift = jnp.full_like(last, jnp.nan) if model in FAMILIES else frozen._drift_test(_BY_KM).p_value
    is_late = model not in FAMILIES and population is None and outlasts(rows, covariates, weight, time, event, times)
    return StandardisedCurves(
        proportional_hazards_p_value=drift,
        _is_rare=rare,
        _predicts_censoring=getattr(fit, "_predicts_censoring", jnp.zeros_like(rare)),
        _extrapolates=fit.ok & extrapolates(rows, covariates, weight, are_own=population is None),
        _outlasts=jnp.broadcast_to(fit.ok & is_late, len(rows)),
        status=first_status((~fit.ok, fit.status), (~is_known.all(), Status.SHORT_FOLLOW_UP)),
        time=at,
        n=fit.n,
        n_events=fit.n_events,
        last_time=last,
        robust=robust,
        n_clusters=count_clusters(weight, cluster),
        curve="incidence" if model == "fine_gray" else "survival",
        _at_fault=fit._at_fault[fit._first_coef : fit._first_coef + len(covariates)],
        **figures,
    )
