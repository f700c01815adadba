"""The public entry to the reproduction number."""

from collections.abc import Mapping
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.periods import check_not_running_totals, check_periods, is_daily
from ...engine.platform import convolve
from ...engine.programs import Plan
from ...numerics.arrays import fill_nan, indices_of, nan_unless, safe_divide, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, POSITIVE, one_of, whole_number
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Column, DType, Labels, Setting
from ...results.result import first_status
from ...results.status import Status
from ..arguments import COUNT, read_delay, require_affordable
from ..doubts import warn_of_doubts
from ..nowcast.ladder import climb, plan_for
from ..nowcast.level import still_to_come
from ..nowcast.triangle import check_triangle, read_triangle
from .growth import growth_rate
from .result import ReproductionNumber
from .scatter import error_of_timing, excess_variance

_MOST_UNSEEN = 0.02
"""The part of the generation interval that may reach back to periods whose cases are unknown."""
_FEWEST_INFECTIOUS = 1
"""With less than one case's infectiousness in a window, R would be little but its prior."""


@in_usual_modes
def reproduction_number(
    inflow: Column,
    generation: Setting | Mapping[Any, Setting],
    *,
    window: int | None = None,
    dispersion: Setting | Literal["auto"] = "auto",
    reports: Column | None = None,
    from_start: bool = False,
    prior_mean: Setting = 5.0,
    prior_sd: Setting = 5.0,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> ReproductionNumber:
    """Estimate how many cases each case causes, in the window that ends with each period.

        mean inflow[t] = R[t] sum over a of inflow[t - a] generation[a]

    The estimate is that of Cori et al. (2013). Its bounds are widened for the scatter that the counts show.

    Args:
        inflow: (..., periods) New cases. NaN is a period that was not observed, and pads a ragged batch.
        generation: The probabilities of 0, 1, ... periods from a case to those that it causes. The first must be 0.
            ``gamma_delay(mean, sd, min_lag=1)`` makes them. With ``by``, it may be a dict by label.
        window: The periods over which R is taken to be constant. For daily counts, choose whole weeks. By default 7,
            or 1 if a date index shows that the counts are not daily.
        dispersion: The variance of a window's count over its mean. 1 gives Cori's bounds. ``"auto"`` estimates it from
            the weeks around each period.
        reports: (..., periods, delays) The cases by the delay of their report, as for `nowcast`. Without it, cases that
            are dated by their onset seem to fall at the end.
        from_start: True if there were no cases before the first period. Otherwise R is NaN until the series holds
            the cases that could have caused a window's.
        prior_mean, prior_sd: Of R's gamma prior.
        by: A label for each row, to split long columns into groups. Each group's rows must be in time order.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> fit = reproduction_number(1000 * 2.0 ** np.arange(10), [0, 1], window=3)
        >>> round(float(fit.mean[-1]), 2), round(float(fit.doubling_time[-1]), 2)
        (2.0, 1.0)
    """
    batch = Batch(by, dtype)
    cases = batch.column("inflow", inflow, COUNT.or_nan("not observed"), fill=np.nan)
    check_periods(batch, "inflow", inflow, "Give every period a row, with NaN if it was not observed.")
    check_not_running_totals(batch, "inflow", inflow, cases)
    ladder = Plan(cost=lambda _: 0)
    if reports is not None:
        by_delay = batch.column("reports", read_triangle(batch, "reports", reports), None, fill=np.nan, axes=2)
        check_triangle(batch, "reports", by_delay, cases)
        ladder = plan_for(by_delay.shape[-2])
    pmf = batch.setting("generation", read_delay(batch, "generation", generation), NON_NEGATIVE, axes=1)
    total, remedy = pmf.sum(axis=-1), "gamma_delay(mean, sd, min_lag=1) gives such probabilities"
    batch.require_setting("sum of generation", total, abs(total - 1) <= 0.02, f"must be 1 ({remedy})")
    batch.require_setting("generation at lag 0", pmf[..., 0], pmf[..., 0] == 0, f"must be 0 ({remedy})")
    batch.dispersion(dispersion)
    batch.setting("prior_mean", prior_mean, POSITIVE)
    batch.setting("prior_sd", prior_sd, POSITIVE)
    window = (1 if is_daily(inflow) is False else 7) if window is None else whole_number("window", window)
    lags = pmf.shape[-1]
    if window > batch.longest:
        raise ValueError(f"window is {window} periods, but the inflow has only {batch.longest}.")
    require_affordable(batch.longest, lags, 1)
    plan = Plan(cost=lambda periods: periods * max(lags, window, 8) + ladder.cost(periods), one_by_one=True)
    fit = batch.fit(fit_reproduction, plan, window=window, from_start=one_of("from_start", from_start, (False, True)))
    warn_of_doubts(fit, fit._doubts)
    return fit


def fit_reproduction(
    inflow: Array,
    generation: Array,
    prior_mean: Array,
    prior_sd: Array,
    window: int,
    from_start: bool,
    dispersion: Array | None = None,
    reports: Array | None = None,
) -> ReproductionNumber:
    def in_window(values: Array) -> Array:
        return convolve(values.astype(inflow.dtype), jnp.ones(window, inflow.dtype))

    generation, is_seen, cases = generation / generation.sum(), ~jnp.isnan(inflow), fill_nan(inflow)
    late_variance, report_delay = 0, None
    if reports is not None:
        # Weighing each period by its completeness instead would keep a weekly rhythm from cancelling.
        ladder = climb(reports)
        rest, report_delay = still_to_come(ladder), ladder.delay
        cases, late_variance = cases + rest.mean, in_window(safe_sqrt(rest.variance)) ** 2  # as if all erred together
    infectious = convolve(cases, generation)

    periods = indices_of(inflow)
    if from_start:
        unseen = convolve((~is_seen & (periods > jnp.argmax(is_seen))).astype(inflow.dtype), generation)
    else:
        unseen = 1 - convolve(is_seen.astype(inflow.dtype), generation)
    is_usable = is_seen & (unseen <= _MOST_UNSEEN) & (periods > jnp.argmax(cases > 0))
    count, pressure = in_window(cases), in_window(infectious)
    is_valid = (in_window(is_usable) == window) & (pressure >= _FEWEST_INFECTIOUS)

    if dispersion is None:
        excess = excess_variance(*(jnp.where(is_usable, x, 0) for x in (cases, infectious)), window=window)
        dispersion = 1 + safe_divide(in_window(excess), count) + count * error_of_timing(cases, window) ** 2
    shape, rate = (prior_mean / prior_sd) ** 2, prior_mean / prior_sd**2
    mean, discount = (shape + count) / (rate + pressure), dispersion + safe_divide(late_variance, count)
    growth = growth_rate(mean, generation)
    curves: dict[str, Any] = {
        "mean": mean,
        "growth_rate": growth,
        "doubling_time": safe_divide(np.log(2).item(), growth, np.inf),
        "dispersion": jnp.broadcast_to(dispersion, mean.shape),
        "_shape": shape + count / discount,
        "_rate": rate + pressure / discount,
    }
    status = first_status(
        (~is_seen.any(), Status.NO_DATA), (cases.sum() == 0, Status.NO_INFLOW), (~is_valid.any(), Status.TOO_FEW_EVENTS)
    )
    length = jnp.where(is_seen, periods + 1, 0).max()
    return ReproductionNumber(
        status=status,
        generation=generation,
        _report_delay=report_delay,
        length=length,
        inflow=inflow,
        window=window,
        **nan_unless(is_valid, curves),
    )
