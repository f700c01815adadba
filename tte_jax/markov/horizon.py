"""The coming periods of a forecast, padded so that a new horizon needs no new program."""

from typing import Any, TypeVar

import jax
import numpy as np

from ..engine.limits import ARRAY_SIZE, require_within
from ..engine.padding import MANY_MEMBERS, padded_length
from ..engine.platform import draws_ignore_shape
from ..engine.reading.arguments import Each, read_argument
from ..numerics.checks import NON_NEGATIVE, Rule
from ..numerics.tracing import namespace
from ..numerics.types import Numeric, Setting
from ..numerics.wording import argument
from ..results.result import Result

Output = TypeVar("Output")

PADDED = Each(None, 1)
"""The rule for an argument that `planned` or `by_age` has read."""
_FEW_MEMBERS = 8


def padded_periods(fit: Result, periods: int) -> int:
    """Every member pays for the padding, so a larger batch gets less of it, and at last a program of its own."""
    members = np.size(fit.status)
    if members >= MANY_MEMBERS or not draws_ignore_shape():
        return periods
    return padded_length(periods) if members <= _FEW_MEMBERS else _nearby_length(periods)


def planned(fit: Result, name: str, plan: Setting, periods: int) -> Numeric:
    """A value for each of the ``periods``, and then zeros. No period's figures may depend on later ones."""
    values, core = read_with_shape(fit, name, plan)
    if core not in ((), (1,), (periods,)):
        raise ValueError(
            f"{argument(name)} must be one number, or one for each of the {periods} periods, "
            f"got shape {core}. A plan for each data set is (..., periods), or a dict by label."
        )
    values = values if core else values[..., None]
    return _padded(fit, namespace(values).broadcast_to(values, (*values.shape[:-1], periods)))


def by_age(fit: Result, name: str, units: Setting) -> Numeric:
    """The ``units`` of each age, and then zeros."""
    values, core = read_with_shape(fit, name, units)
    return _padded(fit, values.reshape(*values.shape[: values.ndim - len(core)], -1))


def first_periods(output: Output, periods: int, fit: Result) -> Output:
    """Without the padding. All that has more axes than the batch has the periods last."""
    return jax.tree.map(lambda x: x[..., :periods] if x.ndim > len(fit.batch_shape) else x, output)


def require_affordable_forecast(periods: int, ages: int, modes: int) -> None:
    what = f"A forecast of {periods:,} periods by {periods + ages:,} cohorts" + f" by {modes} modes" * (modes > 1)
    require_within(ARRAY_SIZE, periods * (periods + ages) * modes, what, "Forecast fewer or longer periods.")


def read_with_shape(fit: Result, name: str, value: Setting, rule: Rule = NON_NEGATIVE) -> tuple[Any, tuple[int, ...]]:
    """The values, and the shape of one data set's."""
    values, is_own = read_argument(fit, name, value, Each(rule, 1))
    return values, values.shape[len(fit.batch_shape) * is_own :]


def _nearby_length(periods: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, 16, ..."""
    step = 1 << max((periods - 1).bit_length() - 2, 0)
    return -(-periods // step) * step


def _padded(fit: Result, values: Numeric) -> Numeric:
    added = padded_periods(fit, values.shape[-1]) - values.shape[-1]
    return namespace(values).pad(values, np.array([(0, 0)] * (values.ndim - 1) + [(0, added)]))
