"""A user's ages of the units in service, and their counts, for one fleet or for each of many."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.alerts import warn
from ...engine.reading.arguments import Each
from ...engine.reading.columns import as_numeric
from ...engine.reading.containers import is_pandas
from ...engine.reading.labels import group_codes, values_by_label
from ...numerics.checks import NON_NEGATIVE, require
from ...numerics.tracing import is_traced, stays_in_jax
from ...results.result import Result, first_status
from ...results.status import Status
from .outlook import InService

AGES = UNITS = Each(NON_NEGATIVE.or_nan("no unit"), 1)


def by_fleet(fit: Result, ages: Any, units: Any, by: Any) -> tuple[Any, Any]:
    """Each group's own ``ages`` and ``units`` as dicts of equally long rows, if either was given by group."""
    labels, given = fit.labels or (), {"ages": ages, "units": units}
    if by is not None:
        codes, found = group_codes(by)
        if unknown := [label for label in found if label not in labels]:
            raise ValueError(f"by holds {unknown[0]!r}, which is not one of the fit's groups.")
        rows = dict(zip(found, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))), strict=False))
        for name, value in given.items():
            if value is not None and (column := np.asarray(as_numeric(name, value))).ndim:
                if column.shape != codes.shape:
                    raise ValueError(f"{name} has shape {column.shape}, but by has {len(codes):,} rows.")
                given[name] = {label: column[rows.get(label, [])] for label in labels}
    for name, value in given.items():
        if is_pandas(value) and labels and len(value) == len(labels) and set(value.index) == set(labels):
            given[name] = dict(zip(value.index, value.to_numpy(), strict=True))
    if not any(isinstance(value, Mapping) for value in given.values()):
        if (
            np.ndim(ages) == 1
            and len(labels) > 1
            and not stays_in_jax()
            and len(ages) > max(np.max(vars(fit)["n"]), 20)
        ):
            warn(
                "Every fleet is given all of ages, which are more than any has units. To split them, pass by=.",
                UserWarning,
            )
        return (np.nan, None) if ages is not None and not np.size(ages) else (ages, units)
    labels = labels or tuple(range(len(fit)))
    each = (
        values_by_label(name, x, labels) if isinstance(x, Mapping) else [x] * len(labels) for name, x in given.items()
    )
    pairs = [_checked_row(*pair) for pair in zip(*each, strict=True)]
    longest = max(1, *(pair.shape[1] for pair in pairs))
    padded = np.full((len(pairs), 2, longest), np.nan)
    for row, pair in zip(padded, pairs, strict=True):
        row[:, : pair.shape[1]] = pair
    return dict(zip(labels, padded[:, 0], strict=True)), dict(zip(labels, padded[:, 1], strict=True))


def _checked_row(ages: Any, units: Any) -> np.ndarray:
    """One fleet's ages, over its units."""
    ages, counts = np.ravel(as_numeric("ages", ages)), np.ravel(as_numeric("units", 1 if units is None else units))
    if 1 not in (len(ages), len(counts)) and len(ages) != len(counts):
        raise ValueError(f"units must be one number, or one for each of the {len(ages)} ages, got {len(counts)}.")
    pair = np.array(np.broadcast_arrays(ages, counts), float)
    return pair if len(counts) > 1 else np.where(np.isnan(pair[0]), np.nan, pair)


def require_ages(ages: Any, units: Any) -> None:
    """NaN is padding only where there is no unit."""
    pairs = zip(ages.values(), units.values(), strict=True) if isinstance(ages, Mapping) else [(ages, units)]
    for own, counts in pairs:
        if counts is not None and np.shape(counts) == np.shape(own) and not is_traced(own) and not is_traced(counts):
            own = as_numeric("ages", own)
            require(
                "ages", own, ~(np.isnan(own) & (as_numeric("units", counts) > 0)), "must be known where there are units"
            )


def status_for(fit: Result, service: InService, horizon: Array) -> Array:
    """Traced arguments cannot raise."""
    is_valid = jnp.all(horizon > 0) & jnp.all((service.ages >= 0) & (service.units >= 0))
    return first_status((~is_valid, Status.INVALID_INPUT), (True, fit.status))


def in_service(ages: Any, units: Any) -> InService:
    """From a user's arguments."""
    ages = jnp.atleast_1d(ages)
    if units is not None and jnp.size(units) not in (1, len(ages)) and len(ages) > 1:
        raise ValueError(f"units must be one number, or one for each of the {len(ages)} ages, got {jnp.size(units)}.")
    return InService.of(ages, None if units is None else jnp.atleast_1d(units))
