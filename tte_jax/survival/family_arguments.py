"""The arguments ``family``, ``shape``, ``knots`` and ``cure``, from a public call to its kernel."""

import dataclasses
import functools
import numbers
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.programs import fingerprint
from ..numerics.checks import FINITE, POSITIVE, PROBABILITY, one_of
from ..numerics.tracing import is_transformed
from ..numerics.wording import argument
from .families import FAMILIES, Family, Record, family_of

_RULES = {"positive": POSITIVE, "real": FINITE, "probability": PROBABILITY}
_MOST_KNOTS = 12


def read_family(family: str | Family, dtype: np.dtype, *, needs_scale: str = "") -> str | Family:
    """As a kernel and a result hold it. One of ours stays a name, which a pickle and the cache on disk can keep.

    ``needs_scale`` names a caller that takes no spline.
    """
    if not isinstance(family, Family):
        if FAMILIES[one_of("family", family, FAMILIES)].knots is not None and needs_scale:
            raise ValueError(
                f"{needs_scale} needs a family with a scale. A spline has none, as its knots come from the data that "
                "it is fitted to. The most flexible family that has one is 'generalized_gamma'."
            )
        return family
    record = family if isinstance(family, Record) else Record(**vars(family))
    functions = record.log_survival, record.log_hazard, record.log_density, record.time_at
    traced = [(each, 1 + len(record.shapes)) for each in functions] + [(each, 1) for each in record.standard or ()]
    try:
        record = dataclasses.replace(record, fingerprint=fingerprint(dtype, *traced))
    except TypeError as error:
        arguments = ", ".join(["the time", *(shape.name for shape in record.shapes)])
        raise ValueError(
            f"JAX cannot trace the functions of {record.name}. They must take {arguments}, and use jax.numpy in place "
            f"of NumPy, math or an if. The error was: {str(error).splitlines()[0]}"
        ) from error
    if not is_transformed():
        _check_functions(record)
    return record


@functools.lru_cache(maxsize=64)
def _check_functions(family: Record) -> None:
    """S in place of its log, or a density that is not that of S, would give a wrong fit that looks sound."""

    def figures(t: Array) -> Array:
        starts = [jnp.full((), shape.start, t.dtype) for shape in family.shapes]
        log_survival = family.log_survival(t, *starts)
        derived = dataclasses.replace(family, log_hazard=None, log_density=None).log_hazard_at(t, *starts)
        time = t if family.time_at is None else family.time_at(-log_survival, *starts)
        hazards = family.log_hazard_at(t, *starts), family.log_density_at(t, *starts) - log_survival
        return jnp.stack([log_survival, derived, *hazards, time])

    with jax.enable_x64():
        log_survival, derived, *hazards, time = np.asarray(jax.jit(figures)(t := np.array([0.3, 0.6, 0.9])))
    where = "at the times 0.3, 0.6 and 0.9 and the shapes' starts"
    if not np.all((log_survival <= 0) & (np.diff(log_survival, prepend=0) <= 0)) or not log_survival.any():
        raise ValueError(
            f"log_survival of {family.name} must be log S, which falls from 0. It is {log_survival} {where}."
        )
    is_known = np.isfinite(derived)
    for name, given, due in (
        ("log_hazard", hazards[0], derived),
        ("log_density", hazards[1], derived),
        ("time_at", time, t),
    ):
        if getattr(family, name) is not None and not np.allclose(given[is_known], due[is_known], atol=1e-4):
            raise ValueError(f"{name} of {family.name} does not agree with its log_survival {where}.")


def read_form(batch: Batch, family: str | Family, shape: Any, knots: Any, cure: Any) -> dict[str, Any]:
    """Add any ``shape`` and given ``knots``, and return the options of `fit_parametric` that say what is fitted."""
    options: dict[str, Any] = {"family": (family := read_family(family, batch.dtype))}
    is_spline = family_of(family).knots is not None
    if one_of("cure", cure, (False, True)):
        options["cure"] = True
    if is_spline and (cure or shape is not None):
        name = argument("cure" if cure else "shape")
        raise ValueError(f"{name} does not go with a spline, whose own bends would make up for it.")
    if shape is not None:
        add_shape(batch, shape, family)
    if knots is None:
        return options
    if not is_spline:
        raise ValueError(f"{argument('knots')} is for the family 'spline', not for {family_of(family).name!r}.")
    if isinstance(knots, numbers.Number):
        if not isinstance(knots, numbers.Integral) or isinstance(knots, bool):
            raise ValueError(f"knots must be a whole number of inner knots, or a list of their times, got {knots!r}.")
    else:
        times = batch.setting("knots", knots, POSITIVE, axes=1)
        batch.require_setting("knots", times[..., 1:], times[..., 1:] > times[..., :-1], "must rise strictly", axes=1)
        knots = times.shape[-1]
    if not 0 <= int(knots) <= _MOST_KNOTS:
        raise ValueError(f"{argument('knots')} must give from 0 to {_MOST_KNOTS} inner knots, got {knots}.")
    return options | {"inner_knots": int(knots)}


def add_shape(batch: Batch, shape: Any, family: str | Family, *, needs_all: bool = False, name: str = "shape") -> None:
    """Add the shapes that are known, as the argument ``name``. A family with several takes a dict of them."""
    family = family_of(family)
    rules = {each.name: _RULES[each.domain] for each in family.shapes}
    if len(rules) > 1:
        if not isinstance(shape, Mapping) or set(shape) - set(rules) or (needs_all and len(shape) < len(rules)):
            wanted = f"a dict with {'each' if needs_all else 'any'} of {', '.join(map(repr, rules))}"
            raise ValueError(f"{name} must be {wanted} for the {family.name} family, got {shape!r}.")
        for own, value in shape.items():
            batch.setting(f"{name}[{own!r}]", value, rules[own])
        return
    values = batch.setting(name, shape, next(iter(rules.values()), POSITIVE))
    if not rules:
        batch.require_setting(name, values, values == 1, f"must be 1 for the {family.name} family")


def known_shapes(family: Record, settings: dict[str, Array], name: str = "shape") -> list[Any]:
    """In a kernel, the value of each shape from `add_shape`, or None."""
    names = [name] if len(family.shapes) == 1 else [f"{name}[{each.name!r}]" for each in family.shapes]
    return [settings.get(each) for each in names]
