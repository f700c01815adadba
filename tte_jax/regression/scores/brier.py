"""The Brier score of predicted survival, weighted for censoring (Graf et al. 1999)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.alerts import warn
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric, checked
from ...numerics.arrays import nan_unless, safe_divide
from ...numerics.checks import FRACTION, NON_NEGATIVE
from ...numerics.precision import tie_tolerance
from ...numerics.tracing import in_usual_modes, namespace
from ...numerics.types import Codes, Column, DType, Labels, Numbers, Numeric
from ...results.status import FitWarning
from ...survival.records import records, unused_rows
from ...survival.risk_sets import Units, risk_sets, with_order


@in_usual_modes
def brier_score(
    time: Column,
    event: Codes | None,
    survival: Column,
    *,
    at: Numbers,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The mean squared error of each row's predicted ``survival`` to the time ``at``. Lower is better.

    Rows that were censored by then hand their weight on to those still watched, which assumes that censoring does not
    depend on the covariates. A row that was censored at that very time survived to it. Where the last row was
    censored before it, the score is NaN.

    Args:
        survival: A value for each row. For a list of times, it is (..., rows, times), as `Cox.survival` gives it.

    Examples:
        >>> round(float(brier_score([1, 3], [1, 1], [0.2, 0.6], at=2)), 4)  # (0.2^2 + 0.4^2) / 2
        0.1
    """
    batch = records(time, event, None, weight, by, dtype)
    times, predicted = checked("at", at, NON_NEGATIVE), as_numeric("survival", survival)
    if times.ndim > 1 or (times.ndim and predicted.shape[-2:] != (batch.rows, len(times))):
        raise ValueError(
            f"at must be one time, or a list with survival of shape (..., {batch.rows}, times). "
            f"Got at of shape {times.shape} and survival of shape {predicted.shape}."
        )
    batch.reader.match_index("survival", survival)
    unused = unused_rows(batch)
    if times.ndim:
        unused = namespace(unused).expand_dims(unused, -2) if np.ndim(unused) else unused
        batch.column("survival", predicted.swapaxes(-1, -2), FRACTION, axes=2, skip=unused, shown="survival.T")
    else:
        batch.column("survival", predicted, FRACTION, skip=unused)
    batch.setting("at", times, NON_NEGATIVE, axes=times.ndim)
    score = batch.fit(_score, Plan(cost=lambda rows: rows * times.size, prepare=with_order))
    if isinstance(score, np.ndarray | np.generic) and np.isnan(score).any():
        warn("The Brier score is NaN where nobody is still watched at that time. Choose an earlier at.", FitWarning)
    return score


def _score(time: Array, event: Array, survival: Array, at: Array, order: Array, weight: Array | None = None) -> Array:
    sets = risk_sets(Units(time, event, weight=weight), order)
    predicted, uncensored = sets.sorted(survival), sets.product_limit(~sets.failed)
    place, has_begun = sets.last_place(at, jnp.zeros_like(at))
    is_past = has_begun[..., None] & (jnp.arange(len(time)) <= place[..., None])
    # A row that is censored at that very time is known to have survived it.
    is_at_limit = has_begun & (sets.time[place] >= at * (1 - tie_tolerance(at)))
    has_left = is_past & (sets.failed | ~(is_at_limit[..., None] & (sets.first == sets.first[place][..., None])))
    just_before = sets.before(uncensored, 1)
    of_failures = jnp.where(has_left, sets.failures / just_before * predicted**2, 0).sum(axis=-1)
    of_survivors = jnp.where(has_left, 0, sets.weight * (1 - predicted) ** 2).sum(axis=-1)
    watched = jnp.where(is_at_limit, just_before[place], jnp.where(has_begun, uncensored[place], 1))
    total = of_failures + of_survivors / watched
    is_watched = jnp.any(~has_left & (sets.weight > 0), axis=-1) | (has_begun & sets.failed[place])
    return nan_unless(is_watched, safe_divide(total, sets.weight.sum()))
