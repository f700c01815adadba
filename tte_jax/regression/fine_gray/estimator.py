"""Fitting Fine and Gray's model."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.programs import Plan
from ...numerics.arrays import nan_unless
from ...numerics.tracing import in_usual_modes, is_traced
from ...numerics.types import Codes, Column, DType, Labels, Numbers
from ...survival.records import add_labels, records_of_cause
from ...survival.risk_sets import Units, with_order
from ...survival.sandwich import Weighting, read_design
from ..covariates import Covariates, add_offset, read_covariates
from ..cox.estimator import add_ridge, fitted_fields
from ..cox.model import Model
from ..doubts import predict_censoring
from ..levels import strata_columns
from .result import FineGray, with_lingering

_MOST_CENSORING_GROUPS = 20


@in_usual_modes
def fine_gray(
    time: Column,
    cause: Codes,
    covariates: Covariates,
    *,
    of: int | str = 1,
    formula: str | None = None,
    weight: Column | None = None,
    strata: Labels | None = None,
    censoring_group: Labels | None = None,
    offset: Column | None = None,
    cluster: Labels | None = None,
    ridge: Numbers | Mapping[str, float] = 0.0,
    weighting: Weighting = "counts",
    reference: Mapping[str, Any] | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> FineGray:
    """Fit the incidence 1 - exp(-H0(t) exp(covariates . coef + offset)) of one cause (Fine and Gray 1999).

    It is R's ``cmprsk::crr``, with Breslow's rule for ties. Each unit has one row, and is watched from time 0.
    The other arguments are those of `cox`.

    Args:
        cause: 0 for a censoring, and 1, 2, ... for the cause of a failure, or words, as in `aalen_johansen`.
        of: The cause of interest, by its number or its word. All others compete with it.
        censoring_group: Labels of groups that are censored at different rates. Otherwise the fit assumes that, within
            a stratum, censoring does not depend on the covariates.

    Examples:
        >>> fit = fine_gray([1, 2, 3, 4, 5, 6], [1, 2, 1, 1, 0, 1], {"arm": list("bbabaa")})
        >>> fit.hazard_ratio.round(2), fit.incidence(4, {"arm": ["a", "b"]}).round(2)
        (array([1.32]), array([0.42, 0.51]))
    """
    batch = records_of_cause(time, cause, of, weight, by, dtype)
    coding = read_covariates(batch, covariates, reference, formula=formula)
    add_offset(batch, offset)
    labels = None if strata is None else add_labels(batch, "strata", strata)
    groups = add_censoring_groups(batch, censoring_group)
    robust = read_design(batch, cluster, weighting)
    add_ridge(batch, ridge, coding)
    count = len(coding.names) * groups
    plan = Plan(cost=lambda rows: count * rows, prepare=with_order, work="light", curve_length=lambda rows: rows)
    fit = batch.run(fit_fine_gray, plan, weighting=weighting, robust=robust, groups=groups)
    fit = batch.finish(fit, _coding=coding, strata=labels, _strata_columns=strata_columns(strata))
    fit._warn_of_doubts()
    return fit


def add_censoring_groups(batch: Batch, labels: Any) -> int:
    """Add any such column, and count its labels."""
    if is_traced(labels):
        raise ValueError("censoring_group fixes the size of the work, so it cannot be traced. Close over it.")
    groups = 1 if labels is None else len(add_labels(batch, "censoring_group", labels) or ())
    if groups > _MOST_CENSORING_GROUPS:
        raise ValueError(f"censoring_group has {groups:,} labels. The most is {_MOST_CENSORING_GROUPS}, so merge some.")
    return groups


def fit_fine_gray(
    time: Array,
    event: Array,
    covariates: Array,
    order: Array,
    ridge: Array,
    weighting: Weighting,
    robust: bool,
    groups: int = 1,
    weight: Array | None = None,
    strata: Array | None = None,
    censoring_group: Array | None = None,
    offset: Array | None = None,
    cluster: Array | None = None,
) -> FineGray:
    units, competes = (
        Units(time, (event == 1).astype(time.dtype), None, weight, strata),
        (event == 2) & (time < jnp.inf),
    )
    model = with_lingering(Model.of(units, covariates, offset, order), competes, censoring_group, groups)
    fields = fitted_fields(model, units, covariates, offset, cluster, ridge, "breslow", weighting)
    null = model.at(jnp.zeros_like(model.unit), "breslow", lambda here: here.loglik)
    lingering: Any = model.lingering
    predicts = predict_censoring(model.sets, model.covariates, lingering.censored, lingering.member, weighting)
    fit = FineGray(
        robust=robust,
        n_competing=units.weights @ competes,
        null_loglik=nan_unless(fields["status"] == 0, null),
        naive_covariance=fields["covariance"],
        _competes=competes,
        _is_rare=jnp.zeros_like(predicts),
        _predicts_censoring=predicts & (fields["status"] == 0) & jnp.any(competes & (units.weights > 0)),
        _censoring_group=nan_unless(time < jnp.inf, censoring_group),
        _censoring_groups=groups,
        **fields,
    )
    sandwich = fit._sandwich_of(model)
    return fit._replace(
        covariance=sandwich, _sandwich=sandwich, _is_rare=fit._rare_levels(covariates, units.weights > 0)
    )
