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


def add_shape(batch: Batch, shape: Any, family: str | Family, *, needs_all: bool = False) -> None:
    """Add the shapes that are known. A family with several takes a dict by name."""
    family = family_of(family)
    rules = {each.name: POSITIVE if each.is_positive else FINITE for each in family.shapes}
    if len(rules) > 1:
        if not isinstance(shape, Mapping) or set(shape) - set(rules) or (needs_all and len(shape) < len(rules)):
            wanted = f"a dict with {'each' if needs_all else 'any'} of {', '.join(map(repr, rules))}"
            raise ValueError(f"shape must be {wanted} for the {family.name} family, got {shape!r}.")
        for name, value in shape.items():
            batch.setting(f"shape[{name!r}]", value, rules[name])
        return
    values = batch.setting("shape", shape, next(iter(rules.values()), POSITIVE))
    if not rules:
        batch.require_setting("shape", values, values == 1, f"must be 1 for the {family.name} family")


def known_shapes(family: Family, settings: dict[str, Array]) -> list[Any]:
    """In a kernel, the value of each shape from `add_shape`, or None."""
    names = ["shape"] if len(family.shapes) == 1 else [f"shape[{each.name!r}]" for each in family.shapes]
    return [settings.get(name) for name in names]
