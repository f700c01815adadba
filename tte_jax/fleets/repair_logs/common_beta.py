"""Crow's (1975) test that several systems share one beta, each with its own scale."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.arrays import nan_unless, safe_divide, safe_log, segment_sum, shift_right
from ...numerics.types import Numeric
from ...results.significance import chi_square_test
from .spans import Spans

_MOST_AT_ONCE = 5


class CommonBeta(NamedTuple):
    """The ``beta`` that the systems share if they do, and the test of that, on ``df`` degrees of freedom."""

    beta: Float[Numeric, "*batch"]
    statistic: Float[Numeric, "*batch"]
    df: Float[Numeric, "*batch"]
    p_value: Float[Numeric, "*batch"]


def are_counts(repairs: Any) -> Any:
    """Whether the amounts can be numbers of repairs: whole, small on average, and some of them 1.

    At most one choice of a currency passes, so no test that is reported can change with it.
    """
    rows = (repairs > 0).sum()
    is_small = (repairs == 1).any() & (repairs.sum() <= _MOST_AT_ONCE * rows)
    return (repairs == repairs.round()).all() & (is_small | (rows == 0))


def common_beta(spans: Spans, is_counted: Array) -> CommonBeta:
    """The likelihood ratio with Bartlett's correction, from the systems that were watched without a break from age 0.

    Given their number, a system's repairs before its end have logs of end / age that are exponential with rate beta.
    """

    def by_system(values: Array) -> Array:
        return segment_sum(values, spans.system, len(values))

    age = spans.ages.at[spans.stop_slot].get(mode="fill", fill_value=0)
    end = by_system(jnp.where(spans.is_last, age, 0))[spans.system]
    follows = jnp.where(spans.is_first, spans.begins_on_delivery, spans.start_slot == shift_right(spans.stop_slot, 0))
    is_whole = by_system((~follows | ((age == 0) & (spans.repairs > 0))).astype(age.dtype)) == 0
    # A repair that ended the watch was not free to fall anywhere.
    has_end_row = by_system(((age == end) & (spans.repairs == 0)).astype(age.dtype)) > 0
    repairs, logs = by_system(spans.repairs) - ~has_end_row, by_system(spans.repairs * safe_log(safe_divide(end, age)))
    is_used = is_whole & (repairs > 0) & (logs > 0)
    repairs, logs, df = jnp.where(is_used, repairs, 0), jnp.where(is_used, logs, 0), is_used.sum().astype(age.dtype) - 1
    beta = safe_divide(repairs.sum(), logs.sum())
    ratio = 2 * (repairs @ safe_log(safe_divide(repairs, logs)) - repairs.sum() * safe_log(beta))
    correction = 1 + safe_divide(safe_divide(1, repairs).sum() - safe_divide(1, repairs.sum()), 6 * df)
    return CommonBeta(nan_unless(df >= 0, beta), *chi_square_test(ratio / correction, df, (df > 0) & is_counted))
