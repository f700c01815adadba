"""What a fit of drifting shares should warn of, from one data set's arrays."""

import numpy as np

from ...numerics.types import Numeric
from ...numerics.wording import argument, worded
from ..display import cautions_by_flag

_NEARLY_ALL = np.log(99)
"""The logit of a share of 99%."""


def cautions(
    *,
    inflow: np.ndarray,
    outflow: np.ndarray,
    residuals: np.ndarray,
    logit: np.ndarray,
    pmf: np.ndarray,
    latest_period: np.ndarray,
    mean_variance: Numeric | None,
    window: int,
) -> dict[str, np.ndarray]:
    """Each caution, and the modes that it holds for.

    Args:
        mean_variance: The posterior variance of the mean delay's parameter over its prior one. None for a known delay.
    """
    is_fitted, lags = ~np.isnan(pmf[:, 0]), pmf.shape[1]
    flags = {
        "Nothing was seen to leave, so there is no share or delay": ~is_fitted,
        "The counts are too few or too recent to pin down any one cohort's share": is_fitted & (latest_period < 0),
        "Some cohorts' shares reach 1, so the inflow is undercounted or the delay is off": (
            (logit > _NEARLY_ALL) @ np.nan_to_num(inflow) > 0.01 * np.nansum(inflow)
        ),
    }
    if window == 1:
        text = "The counts have a rhythm of 7 periods, which misleads the delay. For daily counts, pass "
        text += worded("window=7", "--window 7")
        flags[text] = np.array([_has_weekly_rhythm(*mode) for mode in zip(outflow, residuals, strict=True)])
    elif mean_variance is not None:
        text = "Much of the delay is at lag 0, so inflow and outflow may be reported together. If so, give "
        text += argument("delay")
        flags[text] = pmf[:, 0] > max(0.2, 3 / lags)
    if mean_variance is not None and lags > 1:
        longest_seen = np.max(np.arange(len(inflow)), where=~np.isnan(outflow).all(axis=0), initial=0)
        longest_seen -= np.argmax(inflow > 0)
        tail, remedy = max(lags // 10, 1), worded("delay, or pool=True", "--delay, or --pool")
        flags |= {
            f"The counts say little of the delay, which rests on its prior. Give {remedy}": (
                np.asarray(mean_variance) > 0.4
            ),
            "The inflow is one smooth wave or trend, in which a steady drift looks like a shift of the delay. "
            "The intervals do not allow for that": is_fitted & _is_one_smooth_wave(inflow, window),
            cautions_by_flag()["mass_at_max_lag"]: (pmf[:, -tail:].sum(axis=1) > max(0.1, tail / lags)),
            "The series is shorter than the delay, so the share rests on the delay's assumed form": (
                pmf[:, max(longest_seen + 1, 0) :].sum(axis=1) > 0.05
            ),
        }
    return flags


def _is_one_smooth_wave(inflow: np.ndarray, window: int) -> bool:
    """Whether the log inflow is within 15% of a parabola, which an exponential drift of the share merely shifts."""
    sums = np.nan_to_num(inflow[len(inflow) % window :]).reshape(-1, window).sum(axis=1)
    positions = np.flatnonzero(sums > 0)
    if len(positions) < 4:
        return True
    sums = sums[positions]
    parabola = np.polynomial.Polynomial.fit(positions, np.log(sums), 2, w=np.sqrt(sums))
    return bool(np.average((np.log(sums) - parabola(positions)) ** 2, weights=sums) < 0.15**2)


def _has_weekly_rhythm(outflow: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether the day of the week explains more of the residuals than chance would once in a thousand times."""
    from scipy.stats import f_oneway

    scaled = residuals / np.sqrt(outflow - residuals + 1)
    days = [day[~np.isnan(day)] for day in (scaled[first::7] for first in range(7))]
    return bool(min(map(len, days)) >= 3 and np.ptp(np.concatenate(days)) > 0 and f_oneway(*days).pvalue < 1e-3)
