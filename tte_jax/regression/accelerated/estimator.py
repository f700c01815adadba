"""Fitting the lives of units that were tested at several stresses."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.limits import require_small_design
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric
from ...engine.reading.containers import is_frame, name_of, named_columns
from ...lifetimes.parametric.estimator import kept_rows
from ...numerics.arrays import nan_unless
from ...numerics.checks import FINITE, one_of
from ...numerics.tracing import in_usual_modes, is_traced
from ...numerics.types import Codes, Column, DType, Labels
from ...numerics.wording import worded
from ...survival.families import Family, family_of, standard_law
from ...survival.family_arguments import read_family
from ...survival.records import records, require_positive_failures
from ..aft.estimator import fit_aft
from ..covariates import Covariates, read_covariates
from ..stresses import DEGREES, RELATIONS, Relation
from .result import AcceleratedLife, eyring_offset

_OTHER_DEGREES = {"K": r"kelvin|(^|[^a-z])(deg_?)?k([^a-z]|$)", "F": r"fahr|(^|[^a-z])(deg_?)?f([^a-z]|$)"}
_LIKE_KELVIN, _LIKE_CELSIUS = 273, 220


@in_usual_modes
def accelerated_life(
    time: Column,
    event: Codes | None,
    stress: Covariates,
    *,
    relation: str | Mapping[str, str] = "arrhenius",
    use: Covariates | float | None = None,
    family: str | Family = "weibull",
    upper: Column | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    reference: Mapping[str, Any] | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> AcceleratedLife:
    """`aft` on the constant stresses of an accelerated test. The other arguments are those of `aft`.

    Args:
        stress: One column, or a frame or a dict of several.
        relation: How life depends on the stress, or a dict by column. A column that the dict leaves out is an
            ordinary covariate, and may hold labels.

            - ``"arrhenius"``: life is in proportion to exp(coef / kT), so ``coef`` is the activation energy in eV.
            - ``"eyring"``: that, over T.
            - ``"power"``: stress ** coef.
            - ``"linear"``: exp(coef * stress).

            A temperature is in Celsius, unless the relation is written as ``"arrhenius:K"`` or ``"arrhenius:F"``.
        use: The stress of use, for the summary, the figures and `acceleration_factor`.
        family: Weibull, exponential, lognormal or log-logistic.

    Examples:
        >>> fit = accelerated_life([8, 24, 1, 3], None, [10, 10, 20, 20], relation="power", family="exponential")
        >>> fit.coef.round(6), round(float(fit.acceleration_factor(20, 5)), 6)
        (array([-3.]), 64.0)
    """
    batch = records(time, event, entry, weight, by, dtype, upper=upper, for_samples="aft")
    family = read_family(family, batch.dtype)
    standard_law(family, worded("accelerated_life", "--stress"))
    require_positive_failures(batch)
    is_one = not is_frame(stress) and not isinstance(stress, Mapping)
    columns = {name_of(stress) or "stress": stress} if is_one else named_columns("stress", stress) or {}
    relations = _relations(batch, columns, relation)
    coding = read_covariates(batch, columns, reference, relations=relations)
    if coding.origin is not None:
        batch.setting("origin", coding.origin, FINITE, axes=1)
    if use is not None:
        if (row := coding.code(use)).size != len(coding.names):
            raise ValueError(f"use must be one value of each stress, got shape {row.shape}.")
        batch.setting("use", row.reshape(-1), FINITE, axes=1)
    count = 2 + len(coding.names)
    require_small_design(count, "parameters", batch.longest, "Use fewer stresses.")
    eyring = tuple(k for k, own in enumerate(coding.relations) if own and own.name == "eyring")
    plan = Plan(cost=lambda rows: count * rows, work="light", curve_length=lambda rows: rows)
    fit = batch.finish(batch.run(_fit, plan, family=family, eyring=eyring), _coding=coding)
    fit._check_temperatures(fit._use)
    return fit


def _relations(batch: Batch, columns: dict[str, Any], relation: Any) -> dict[str, Relation]:
    if not isinstance(relation, Mapping):
        if len(columns) > 1:
            raise ValueError(f"There are several stresses, so relation must be a dict by column: {', '.join(columns)}.")
        relation = dict.fromkeys(columns, relation)
    if not relation or any(name not in columns for name in relation):
        raise ValueError(f"relation must name some of the columns {', '.join(columns)}, got {list(relation)}.")
    found = {name: RELATIONS[one_of(worded("relation", "--stress"), x, RELATIONS)] for name, x in relation.items()}
    for name, own in found.items():
        if own.degrees:
            _check_degrees(batch, name, columns[name], own, is_stated=":" in relation[name])
    return found


def _check_degrees(batch: Batch, name: str, column: Any, relation: Relation, *, is_stated: bool) -> None:
    """A scale that was stated is doubted only where it is absurd."""
    values = as_numeric(name, column)
    if is_traced(values):
        return
    hints = [scale for scale, pattern in _OTHER_DEGREES.items() if re.search(pattern, name.casefold())]
    other = "" if is_stated else next(iter(hints), "K" * bool(np.nanmin(values) > _LIKE_KELVIN))
    if other := other or "C" * bool(relation.degrees == "K" and np.nanmax(values) < _LIKE_CELSIUS):
        batch.reader.caution(
            f"{name} is read in {DEGREES[relation.degrees]}, but looks like {DEGREES[other]}. If it is, use "
            f"{worded('the relation ', f'--stress {name}=')}{relation.name}:{other}."
        )


def _fit(
    time: Array,
    event: Array,
    covariates: Array,
    family: str | Family,
    eyring: tuple[int, ...],
    upper: Any = None,
    entry: Any = None,
    weight: Any = None,
    origin: Any = None,
    use: Any = None,
) -> AcceleratedLife:
    offset = eyring_offset(covariates, eyring, origin) if eyring else None
    columns = {"upper": upper, "entry": entry, "weight": weight, "offset": offset}
    shapes = len(family_of(family).shapes)
    fit = fit_aft(
        time, event, covariates, family, shapes, "counts", False, **columns, origin=0 if origin is None else origin
    )
    fields: dict[str, Any] = {field.name: getattr(fit, field.name) for field in dataclasses.fields(fit)}
    fields |= kept_rows(time, event, entry, weight, upper) | {"_has_offset": False}
    kept = nan_unless(time[None] < jnp.inf, covariates)
    return AcceleratedLife(**fields, _covariates=kept, _use=use, _eyring=eyring)
