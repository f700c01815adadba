"""Fitting Cox's model."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.platform import greatest
from ...engine.programs import Plan
from ...numerics.arrays import indices_of, nan_unless
from ...numerics.checks import NON_NEGATIVE
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numbers
from ...numerics.wording import argument
from ...results.result import first_status, solver_status
from ...results.status import Status
from ...survival.records import add_labels, records
from ...survival.risk_sets import Units, with_order
from ...survival.sandwich import Weighting, count_clusters, read_design
from ..covariates import Coding, Covariates, add_offset, read_covariates
from ..estimates import sampled_failures
from ..levels import strata_columns
from .model import Model
from .partial_likelihood import TieRule, Ties, tie_rule
from .result import Cox


@in_usual_modes
def cox(
    time: Column,
    event: Codes | None = None,
    covariates: Covariates | None = None,
    *,
    formula: str | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    strata: Labels | None = None,
    offset: Column | None = None,
    cluster: Labels | None = None,
    ties: Ties = "efron",
    ridge: Numbers | Mapping[str, float] = 0.0,
    weighting: Weighting = "counts",
    robust: bool | None = None,
    reference: Mapping[str, Any] | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Cox:
    """Fit the hazard h0(t) exp(covariates . coef + offset) by partial likelihood (Cox 1972).

    The other data arguments are those of `kaplan_meier`. For covariates that change, give a unit a row for each
    stretch (entry, time] over which they stay the same.

    Args:
        covariates: A frame, a dict of columns, or an array of shape (..., rows, covariates). A column of text or
            categories gets a coefficient for each level but its reference. With none, the fit is the baseline alone.
        formula: The terms to make from those columns, such as ``"arm * size + bs(age, df=4)"``. New rows are coded in
            the same way. **A formula is run as Python code,** so never take one from someone that you do not trust.
        strata: Rows with different labels have different baseline hazards.
        cluster: Rows with one label may be correlated. It changes the robust errors, and not the coefficients.
        ridge: Takes ridge / 2 times each squared coefficient off the log-likelihood, in the covariates' own units.
            It is one number, one for each covariate, or a dict by column or term.
        weighting: With ``"counts"`` a row of weight 3 is three units. ``"sampling"`` is for survey or
            inverse-probability weights, and treats them as R does.
        robust: Whether intervals and tests use the sandwich. By default they do with clusters or sampling weights.
        reference: The reference level of any column. By default it is the first category, or the first in sorted order.

    Examples:
        >>> fit = cox([1, 2, 3, 4, 5, 6], [1, 1, 1, 1, 0, 1], {"arm": list("bbabaa")})
        >>> fit.names, fit.hazard_ratio.round(2)
        (('arm[b]',), array([5.41]))
    """
    batch = records(time, event, entry, weight, by, dtype)
    if covariates is None and (reference or formula is not None):
        raise ValueError(f"{'reference' if reference else 'formula'} was given, but there are no covariates.")
    coding = Coding() if covariates is None else read_covariates(batch, covariates, reference, formula=formula)
    add_offset(batch, offset)
    labels = None if strata is None else add_labels(batch, "strata", strata)
    robust = read_design(batch, cluster, weighting, robust)
    add_ridge(batch, ridge, coding)
    count = max(len(coding.names), 1)
    plan = Plan(
        cost=lambda rows: count * rows * (1 if entry is None else 2),
        prepare=with_order,
        work="light",
        curve_length=lambda rows: rows,
    )
    fit = batch.run(fit_cox, plan, rule=tie_rule(ties, weighting, weight), weighting=weighting, robust=robust)
    return batch.finish(fit, _coding=coding, strata=labels, _strata_columns=strata_columns(strata))


def add_ridge(batch: Batch, ridge: Any, coding: Coding) -> None:
    if isinstance(ridge, Mapping):
        if unknown := set(ridge) - {*coding.names, *(effect.name for effect in coding.effects)}:
            known = ", ".join(coding.names)
            raise ValueError(f"{argument('ridge')} names {min(unknown, key=str)!r}, but the covariates are {known}.")
        effects = [effect.name for effect in coding.effects for _ in range(effect.size)]
        ridge = [ridge.get(name, ridge.get(own, 0.0)) for name, own in zip(coding.names, effects, strict=True)]
    given = batch.setting("ridge", ridge, NON_NEGATIVE, axes=1).shape[-1]
    if given not in (1, len(coding.names)):
        raise ValueError(
            f"ridge must be one number or one for each of the {len(coding.names)} covariates, got {given}. "
            "For one in each data set, pass it as ridge[..., None]."
        )


def fit_cox(
    time: Array,
    event: Array,
    order: Array,
    ridge: Array,
    rule: TieRule,
    weighting: Weighting,
    robust: bool,
    covariates: Array | None = None,
    entry: Array | None = None,
    weight: Array | None = None,
    strata: Array | None = None,
    offset: Array | None = None,
    cluster: Array | None = None,
) -> Cox:
    covariates = jnp.zeros((0, len(time)), time.dtype) if covariates is None else covariates
    units = Units(time, event, entry, weight, strata)
    model = Model.of(units, covariates, offset, order)
    fields = fitted_fields(model, units, covariates, offset, cluster, ridge, rule, weighting)
    fit = Cox(robust=robust, **fields)
    return fit._replace(_sandwich=fit._sandwich_of(model)) if robust else fit


def fitted_fields(
    model: Model,
    units: Units,
    covariates: Array,
    offset: Array | None,
    cluster: Array | None,
    ridge: Array,
    rule: TieRule,
    weighting: Weighting,
) -> dict[str, Any]:
    """Those of `HazardRatios`, at the maximum."""
    n, n_events, penalty = units.weights.sum(), model.sets.failures.sum(), ridge / model.unit**2
    maximum = model.maximum(rule, penalty)
    status = first_status((n == 0, Status.NO_DATA), (n_events == 0, Status.NO_EVENTS), (True, solver_status(maximum)))
    inverse = maximum.inverse * model.per_failure
    estimates = {
        "coef": maximum.point / model.unit,
        "covariance": inverse / jnp.outer(model.unit, model.unit),
        "loglik": maximum.value / model.per_failure + penalty @ maximum.point**2 / 2,
        "_known_to": jax.lax.stop_gradient(greatest(units.time, units.weights > 0, 0)),
        "df": jnp.sum(1 - jnp.diagonal(inverse) * penalty),
    }
    is_row = units.time != jnp.inf
    kept = {f"_{name}": column for name, column in units._asdict().items()}
    kept |= {"_event": is_row & (units.event > 0), "_covariates": covariates, "_offset": offset, "_cluster": cluster}
    return {
        "status": status,
        "n": n,
        "n_events": n_events,
        "n_clusters": count_clusters(units.weights, cluster),
        "length": jnp.where(is_row, indices_of(is_row) + 1, 0).max(),
        "_sandwich": None,
        "_sampled_failures": sampled_failures(model.sets.failures, weighting, units.weight),
        "_at_fault": maximum.diagnosis.at_fault,
        "_rule": rule,
        "_weighting": weighting,
        "_has_offset": offset is not None,
        "_has_strata": units.strata is not None,
        **nan_unless(status == 0, estimates),
        **nan_unless(is_row, kept),
    }
