"""Outflow that is not all reported yet: how complete it is, and the signs of that where nobody has said so."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..engine.platform import map_independent
from ..numerics.arrays import indices_of, safe_divide, safe_log
from ..numerics.tracing import is_off_host
from ..numerics.types import Numeric
from ..numerics.wording import worded
from .doubts import warn_of_doubts
from .nowcast.cautions import ReportDelay
from .nowcast.ladder import climb

_DATA_SETS_JUDGED = 50
_WEEK, _WEEKS_COMPARED, _LAST_PERIODS = 7, 4, 4
_FAR_BELOW, _STANDARD_ERRORS, _LEAST_FREEDOM = 0.6, 3, 4


class Lateness(NamedTuple):
    """The part of each period's outflow that has been reported, and the standard error of its logit."""

    completeness: Float[Numeric, "*modes periods"]
    error: Float[Numeric, "*modes periods"]

    def at(self, deviation: Numeric) -> Array:
        """The completeness, if it is so many standard errors from its estimate."""
        gained = jnp.exp(self.error * deviation) * self.completeness
        return gained / (gained + 1 - self.completeness)


def lateness_of(
    outflow: Float[Array, "modes periods"],
    reports: Float[Array, "modes delays periods"] | None = None,
    completeness: Array | None = None,
    last_completeness: Float[Array, "modes last"] | None = None,
) -> tuple[Lateness | None, ReportDelay | None]:
    """From whichever of the three was given. The last is that of the last observed periods."""
    if reports is not None:
        ladder = map_independent(climb, reports)
        error = jnp.sqrt(ladder.common_variance[:, None] + ladder.own_variance)
        return Lateness(ladder.completeness, error), ladder.delay
    if last_completeness is not None:
        periods = indices_of(outflow)[None]
        ago = jnp.where(jnp.isnan(outflow), 0, periods).max(axis=1, keepdims=True) - periods
        completeness = jnp.take_along_axis(last_completeness[:, ::-1], jnp.abs(ago), 1, mode="fill", fill_value=1)
    return None if completeness is None else Lateness(completeness, jnp.zeros_like(completeness)), None


def late_caution() -> str:
    remedy = worded(
        "pass reports= or completeness=. If they are complete, pass completeness=1",
        "give a line list with --report-date, or --completeness. If they are complete, give --completeness 1",
    )
    return f"The last counts fall away as if reported late, which makes the recent share too low. If so, {remedy}"


def warn_if_late(fit: Any) -> None:
    """Only a batch's first data sets are searched for counts that fall away, so as not to slow the fit."""
    if fit._report_delay is not None:
        warn_of_doubts(fit, fit._report_delay.doubts)
    elif fit._may_be_late and not is_off_host(fit.status):
        if fit.status.size > _DATA_SETS_JUDGED:
            fit = fit.at(np.unravel_index(np.arange(_DATA_SETS_JUDGED), fit.batch_shape))
        warn_of_doubts(fit, lambda: {late_caution(): falls_away(fit.inflow, fit.outflow, fit.pmf)})


def falls_away(inflow: Any, outflow: Any, pmf: Any) -> Bool[np.ndarray, "*batch modes"]:
    """Whether the last few counts are far below what their cohorts gave on the same weekdays of the weeks before."""
    if not np.shape(outflow)[-1]:
        return np.zeros(np.shape(outflow)[:-1], bool)
    counts, due = _last_counts(
        np.asarray(inflow, float), np.asarray(outflow, float), np.nan_to_num(np.asarray(pmf, float))
    )
    earlier, due_then = (x[..., _LAST_PERIODS:].reshape(*x.shape[:-1], _WEEKS_COMPARED, _WEEK) for x in (counts, due))
    by_weekday, due_by_weekday = earlier.sum(axis=-2), due_then.sum(axis=-2)
    part = safe_divide(due_then, due_by_weekday[..., None, :])
    fitted = part * by_weekday[..., None, :]
    freedom = np.sum((1 - part) * fitted / (fitted + 0.5), axis=(-2, -1))
    dispersion = np.maximum(safe_divide(np.sum((earlier - fitted) ** 2 / (fitted + 0.5), axis=(-2, -1)), freedom), 1)

    # The binomial deviance of each run of last counts, among all the counts of the same weekdays.
    recent, same_days = (..., slice(_LAST_PERIODS)), (..., slice(_WEEK - _LAST_PERIODS, None))
    expected = safe_divide(by_weekday, due_by_weekday)[same_days] * due[recent]
    seen, expected, before = (np.cumsum(x, axis=-1) for x in (counts[recent], expected, by_weekday[same_days]))
    level = safe_divide(seen + before, expected + before, 1)
    deviance = 2 * (seen * safe_log(safe_divide(seen, level * expected)) - before * safe_log(level))
    is_far_below = (seen < _FAR_BELOW * expected) & (deviance > _STANDARD_ERRORS**2 * dispersion[..., None])
    return is_far_below.any(axis=-1) & (freedom >= _LEAST_FREEDOM)


def _last_counts(inflow: np.ndarray, outflow: np.ndarray, pmf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Backwards from the last that was observed: the counts, and what a constant share would give. Others hold 0."""
    span, lags, inflow = _LAST_PERIODS + _WEEK * _WEEKS_COMPARED, pmf.shape[-1], np.nan_to_num(inflow)[..., None, :]
    last = np.where(np.isnan(outflow), 0, np.arange(outflow.shape[-1])).max(axis=-1, keepdims=True)

    def backwards(values: np.ndarray, count: int, before: Any) -> np.ndarray:
        periods = last - np.arange(count)
        return np.where(periods < 0, before, np.take_along_axis(values, np.maximum(periods, 0), axis=-1))

    # Taking no inflow before the series would make the earlier counts of a short one seem high.
    cohorts = backwards(inflow, span + lags - 1, inflow[..., :_WEEK].mean(axis=-1, keepdims=True))
    due = np.einsum("...ta,...a->...t", np.lib.stride_tricks.sliding_window_view(cohorts, lags, axis=-1), pmf)
    counts = backwards(outflow, span + 1, np.nan)
    # A count after an unobserved period may cover that too.
    is_usable = ~np.isnan(counts[..., :-1] + counts[..., 1:])
    return np.where(is_usable, counts[..., :-1], 0), np.where(is_usable, due, 0)
