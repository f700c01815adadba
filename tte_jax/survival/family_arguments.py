"""The arguments ``family`` and ``shape``, from a public call to its kernel."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.programs import fingerprint
from ..numerics.checks import FINITE, POSITIVE, one_of
from .families import FAMILIES, Family, family_of


def read_family(family: str | Family, dtype: np.dtype) -> str | Family:
    """As a kernel and a result hold it. One of ours stays a name, which a pickle and the cache on disk can keep."""
    if not isinstance(family, Family):
        return one_of("family", family, FAMILIES)
    functions = [(each, 1 + len(family.shapes)) for each in (family.log_survival, family.log_hazard, family.time_at)]
    if family.standard is not None:
        functions += [(each, 1) for each in family.standard]
    return dataclasses.replace(family, fingerprint=fingerprint(dtype, *functions))


def add_shape(batch: Batch, shape: Any, family: str | Family, *, needs_all: bool = False, name: str = "shape") -> None:
    """Add the shapes that are known, as the argument ``name``. A family with several takes a dict of them."""
    family = family_of(family)
    rules = {each.name: POSITIVE if each.is_positive else FINITE for each in family.shapes}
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


def known_shapes(family: Family, settings: dict[str, Array], name: str = "shape") -> list[Any]:
    """In a kernel, the value of each shape from `add_shape`, or None."""
    names = [name] if len(family.shapes) == 1 else [f"{name}[{each.name!r}]" for each in family.shapes]
    return [settings.get(each) for each in names]
