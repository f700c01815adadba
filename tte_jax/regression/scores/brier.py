"""The Brier score of predicted survival, weighted for censoring (Graf et al. 1999)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.alerts import warn
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric, checked
from ...numerics.arrays import nan_unless, safe_divide, shift_right
from ...numerics.checks import FRACTION, NON_NEGATIVE, require
from ...numerics.precision import tie_tolerance
from ...numerics.tracing import in_usual_modes, namespace
from ...numerics.types import Codes, Column, DType, Labels, Numbers, Numeric
from ...results.status import FitWarning
from ...survival.records import records
from ...survival.risk_sets import Units, risk_sets, with_order
from .predictions import add_predictions, add_times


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
    times, shape = add_times(batch, at), as_numeric("survival", survival).shape
    if times.ndim and shape[-2:] != (batch.rows, len(times)):
        raise ValueError(
            f"at must be one time, or a list with survival of shape (..., {batch.rows}, times). "
            f"Got at of shape {times.shape} and survival of shape {shape}."
        )
    add_predictions(batch, "survival", survival, FRACTION, by_time=times.ndim == 1)
    score = batch.fit(_score, Plan(cost=lambda rows: rows * times.size, prepare=with_order))
    if isinstance(score, np.ndarray | np.generic) and np.isnan(score).any():
        warn("The Brier score is NaN where nobody is still watched at that time. Choose an earlier at.", FitWarning)
    return score


@in_usual_modes
def integrated_brier_score(
    time: Column,
    event: Codes | None,
    survival: Column,
    *,
    at: Numbers,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The mean of `brier_score` from the first of the rising times ``at`` to the last, by the trapezoid rule.

    Examples:
        >>> round(float(integrated_brier_score([1, 3], [1, 1], [[1, 0.2], [1, 0.6]], at=[0, 2])), 4)
        0.05
    """
    times = checked("at", at, NON_NEGATIVE)
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"at must be a list of two times or more, got shape {times.shape}.")
    require("at", times, times > shift_right(times * 1.0, -1), "must rise strictly")
    scores = brier_score(time, event, survival, at=at, weight=weight, by=by, dtype=dtype)
    xp = namespace(scores, times)
    shares = (xp.diff(times) / (times[-1] - times[0])).astype(scores.dtype)
    return (scores[..., 1:] + scores[..., :-1]) @ shares / 2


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
