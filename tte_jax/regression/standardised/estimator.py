"""Regression standardisation: fit, predict for everyone under each scenario, and average."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.batch import Batch
from ...engine.limits import ARRAY_SIZE, require_within
from ...engine.platform import greatest
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric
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
from ..fine_gray.estimator import fit_fine_gray
from ..scores.predictions import add_times
from .result import StandardisedCurves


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
    cluster: Labels | None = None,
    weighting: Weighting = "counts",
    by: Labels | None = None,
    dtype: DType | None = None,
) -> StandardisedCurves:
    """The mean of a regression's curves over a population, if all of it had each value of one covariate.

    The errors are those of `influence`, so they allow for the fit and for who was sampled. Each unit has one row, and
    is watched from time 0. The other arguments are those of `cox`.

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
    elif of is not None:
        raise ValueError("of names a cause, so it needs model='fine_gray'.")
    else:
        batch = records(time, event, None, weight, by, dtype)
    if model in FAMILIES:
        read_family(model, batch.dtype, needs_scale="standardised_curves")
        require_positive_failures(batch)
    coding = read_covariates(batch, covariates, None, formula=formula)
    column, values = _read_vary(batch, vary, covariates, coding)
    scenarios = _scenarios(coding, covariates if population is None else population, column, values)
    if population is None:
        batch.column("scenarios", scenarios, None, axes=3)
    elif scenarios.ndim > 3:
        raise ValueError("population must be one table, which all data sets share.")
    else:
        batch.computed("population", scenarios, axes=3)
    figures, rows = (
        len(values) * add_times(batch, at).size,
        max(batch.longest, scenarios.shape[-1] * (population is not None)),
    )
    require_within(
        ARRAY_SIZE, figures * max(rows, figures), f"{figures:,} points by {rows:,} rows", "Ask for fewer times."
    )
    robust = read_design(batch, cluster, weighting)
    plan = Plan(cost=lambda rows: rows * figures, prepare=with_order, one_by_one=True)
    # A derivative in the weights must leave the ties as they are, so rows without weights are tied as rows.
    rule = "efron by rows" if weight is None else tie_rule("efron", weighting, weight)
    found = batch.run(_standardise, plan, model=model, rule=rule, weighting=weighting, robust=robust)
    return batch.finish(found, column=column, values=values, _names=coding.names)


def _read_vary(batch: Batch, vary: Any, covariates: Any, coding: Coding) -> tuple[str | None, tuple[Any, ...]]:
    if vary is None:
        return None, (None,)
    terms = {term.name: term for term in coding.terms} if coding.has_names else {}
    if not isinstance(vary, Mapping) or len(vary) != 1 or not vary.keys() <= terms.keys():
        known = ", ".join(terms) or "none, as covariates is not a frame or a dict"
        raise ValueError(
            f"vary must be a dict of one column and its values, got {vary!r}. The model's columns are {known}."
        )
    ((column, given),) = vary.items()
    values = tuple(map(plain_scalar, np.ravel(np.asarray(given, object))))
    if not values:
        raise ValueError(f"vary has no values for {column}.")
    if terms[column].levels is None:
        seen = as_numeric(column, (named_columns("covariates", covariates) or {column: covariates})[column])
        asked = as_numeric(f"vary[{column!r}]", values)
        if isinstance(seen, np.ndarray) and (asked.min() < np.nanmin(seen) or asked.max() > np.nanmax(seen)):
            batch.reader.caution(f"vary takes {column} beyond its values in the data, where only the model speaks.")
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
    weighting: Weighting,
    robust: bool,
    scenarios: Float[Array, "scenarios p rows"] | None = None,
    population: Float[Array, "scenarios p others"] | None = None,
    weight: Array | None = None,
    cluster: Array | None = None,
) -> StandardisedCurves:
    weight, times = Units(time, event, weight=weight).weights, at.reshape(-1)
    rows: Any = jnp.where(weight > 0, scenarios, 0) if scenarios is not None else population
    new_rows = rows.swapaxes(1, 2).reshape(-1, len(covariates))

    def curves(weight: Array) -> tuple[Array, Any]:
        fit, zeros = _fit(model, time, event, covariates, order, weight, rule), jnp.zeros_like(new_rows[:, 0])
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
    return StandardisedCurves(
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


def _fit(model: str, time: Array, event: Array, covariates: Array, order: Array, weight: Array, rule: TieRule) -> Any:
    ridge, plain = jnp.zeros(1, time.dtype), {"weighting": "counts", "robust": False, "weight": weight}
    if model == "cox":
        return fit_cox(time, event, order, ridge, rule, covariates=covariates, **plain)
    if model == "fine_gray":
        return fit_fine_gray(time, event, covariates, order, ridge, **plain)
    return fit_aft(time, event, covariates, model, min(len(family_of(model).shapes), 1), **plain)
