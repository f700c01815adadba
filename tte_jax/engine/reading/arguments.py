"""The arguments of a result's method: shared by its data sets, or with a value for each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...numerics.checks import Rule
from ...numerics.tracing import namespace
from ...numerics.types import Numeric
from ...results.result import Result
from .columns import as_numeric, checked, matching
from .containers import is_pandas
from .labels import values_by_label


class Each(NamedTuple):
    """An argument that has ``axes`` axes for one data set, so that any axes before those are the batch's."""

    rule: Rule | None
    axes: int = 0
    by_row: bool = False
    """Whether the first of those axes runs over new rows, which are predicted independently."""


class Argument(NamedTuple):
    values: Numeric
    is_own: bool
    """Whether ``values`` starts with the batch's axes."""


def read_argument(result: Result, name: str, value: Any, kind: Rule | Each) -> Argument:
    """A mapping always gives each data set its own value. An array does so only for an argument that is `Each`."""
    rule, axes = kind[:2] if isinstance(kind, Each) else (kind, None)
    shape = result.batch_shape
    if shape and _is_by_label(value, result.labels, axes):
        own = [as_numeric(name, item) for item in values_by_label(name, value, result.labels or range(shape[-1]))]
        value = _stacked(name, own)
        axes = value.ndim - 1
    values = value if rule is None else checked(name, value, rule)
    if rule is not None and result._dtype() == np.float64:
        values = matching(values, result._provenance)
    if not shape or axes is None or values.ndim <= axes:
        return Argument(values, is_own=False)
    core = values.shape[values.ndim - axes :]
    try:
        values = namespace(values).broadcast_to(values, shape + core)
    except ValueError:
        raise ValueError(
            f"{name} must be given once, or once for each data set of the batch {shape}, got shape {values.shape}."
        ) from None
    return Argument(values, is_own=True)


def _is_by_label(value: Any, labels: tuple[Any, ...] | None, axes: int | None) -> bool:
    if labels is None or axes is None or not is_pandas(value):
        return isinstance(value, Mapping)
    # With no batch axis to spare, a column runs over periods or the like, unless it is indexed by the groups' names.
    return value.ndim > axes or (not isinstance(labels[0], int) and set(value.index) >= set(labels))


def _stacked(name: str, arrays: list[Numeric]) -> Numeric:
    xp = namespace(*arrays)
    try:
        return xp.stack(xp.broadcast_arrays(*arrays))
    except ValueError:
        raise ValueError(
            f"{name} must have one shape for all groups, got {sorted({x.shape for x in arrays})}."
        ) from None
