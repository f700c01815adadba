"""The public entry to drifting shares."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import jax
import numpy as np

from ...engine import periods
from ...engine.batch import Batch
from ...engine.programs import Plan
from ...engine.runner import map_members
from ...numerics.checks import one_of, whole_number
from ...numerics.sharding import whole_along
from ...numerics.tracing import in_usual_modes, namespace
from ...numerics.types import ByMode, Column, DType, Labels, Setting
from ...numerics.wording import worded
from ..arguments import add_delay, add_lateness, read_series, require_affordable
from ..lateness import warn_if_late
from .curves import DELAY_PARAMETERS
from .kernel import Options, fit_drifting_share
from .model import DelayPrior
from .pool import ROUNDS, pooled_priors
from .result import PLAN, DriftingShare

_DEFAULT_LAGS = 84
_FEWEST_LAGS_IF_DAILY = 42
"""Without dates, this many lags are taken as a sign of daily counts."""


@in_usual_modes
def drifting_share(
    inflow: Column,
    outflow: ByMode,
    *,
    max_lag: int | None = None,
    delay: ByMode | Mapping[Any, Setting] | None = None,
    pool: bool = False,
    window: int | None = None,
    from_start: bool = False,
    accumulated: ByMode | None = None,
    reports: ByMode | None = None,
    completeness: ByMode | None = None,
    unexplained: Literal["auto", "status", "drop"] = "auto",
    max_steps: int = 400,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> DriftingShare:
    """Estimate the share of each cohort that leaves by each mode, and the delay, from counts alone.

        mean outflow[k, t] = sum over a of inflow[t - a] share[k, t - a] pmf[k, a]

    The logit of the share takes a random walk, and the delay is close to a gamma distribution. The fit chooses how
    fast the share moves and how noisy the counts are. Counts cannot tell a change in the share from a change in how
    much of the inflow is recorded, such as more testing.

    Args:
        inflow: (..., periods) New cases, or units shipped. Leading axes are a batch.
        outflow: (..., periods) New deaths or returns, or a dict of them by mode. NaN is a period that was not
            observed, and pads a ragged batch.
        max_lag: The longest delay, where lag 0 is the same period. By default 83, or that of ``delay``. It sets the
            time scale too: a priori the mean delay is a sixth of it, within a factor of 3.
        delay: A known distribution over lags 0, 1, ..., as for `deconvolve`.
        pool: Let the data sets along the batch's last axis, or the groups of ``by``, borrow the delay from each other.
        window: The periods whose counts are summed for the likelihood: 7 for daily counts, which have a weekly rhythm,
            and 1 for others. By default a date index decides. Without one, counts are taken as daily if ``max_lag``
            is over 40.
        from_start: True if nothing came in before the first period, as at a product's launch. Otherwise the earlier
            inflow is estimated, as a trend that joins the first window's.
        accumulated: True, or a mask like ``outflow``, where a count includes the unobserved periods just before it.
        reports: (..., periods, delays) The outflow by the delay of its report, as for `nowcast`, or a dict of those
            modes that are reported late. The fit then allows for what is not in yet, and for the error of that.
        completeness: In place of ``reports``, the known part of each period's outflow that has been reported, or a
            dict by mode. A shorter array is for the last periods. 1 says that nothing is late.
        unexplained: What to do with outflow that has no inflow in the lags before it, as for `deconvolve`.
        max_steps: The limit of the search from the best start.
        by: A label for each row, to split long columns into groups. Each group's rows must be in time order.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.
    """
    batch, modes = read_series(inflow, outflow, accumulated, by, dtype)
    may_be_late = not add_lateness(batch, modes, reports, completeness)
    lags = None if max_lag is None else whole_number("max_lag", max_lag, least=0) + 1
    if one_of("pool", pool, (False, True)):
        if delay is not None:
            raise ValueError("A known delay leaves nothing to pool. Give delay or pool, not both.")
        if not batch.shape:
            raise ValueError("pool needs several data sets: pass by=, or arrays of shape (regions, periods).")
    lags = (lags or _DEFAULT_LAGS) if delay is None else add_delay(batch, delay, modes, lags)
    options = Options(
        lags=lags,
        window=_default_window(batch, inflow, lags) if window is None else whole_number("window", window),
        from_start=one_of("from_start", from_start, (False, True)),
        unexplained=one_of("unexplained", unexplained, ("auto", "status", "drop")),
        max_steps=whole_number("max_steps", max_steps),
    )
    require_affordable(max(batch.longest, options.window), lags, len(modes))

    prior = DelayPrior(np.zeros((len(modes), DELAY_PARAMETERS)), np.tile(np.eye(DELAY_PARAMETERS), (len(modes), 1, 1)))
    for _ in range(ROUNDS if pool else 0):
        _set_prior(batch, prior)
        prior = _borrowed(batch, batch.run(fit_drifting_share, PLAN, options=options), prior)
    _set_prior(batch, prior)
    fit = batch.finish(batch.run(fit_drifting_share, PLAN, options=options), modes=modes, _may_be_late=may_be_late)
    warn_if_late(fit)
    return fit


def window_for(lags: int, *, is_daily: bool) -> int:
    """Weeks for daily counts, unless the whole delay is so short that weeks would hide it."""
    return 7 if is_daily and lags >= 14 else 1


def _default_window(batch: Batch, inflow: Any, lags: int) -> int:
    if (by_its_dates := periods.is_daily(inflow)) is not None:
        return window_for(lags, is_daily=by_its_dates)
    is_daily = lags >= _FEWEST_LAGS_IF_DAILY
    if is_daily and batch.longest < 3 * lags:
        unsummed = worded("window=1", "--window 1")
        batch.reader.note(f"The counts were taken as daily, and summed to weeks. If they are not, pass {unsummed}.")
    return window_for(lags, is_daily=is_daily)


def _set_prior(batch: Batch, prior: DelayPrior) -> None:
    batch.computed("prior_mean", prior.mean, axes=2)
    batch.computed("prior_precision", prior.precision, axes=3)


def _borrowed(batch: Batch, fit: DriftingShare, prior: DelayPrior) -> DelayPrior:
    """The priors that each pool of regions gives its members."""
    mean, covariance = fit._delay_posterior()
    shapes = mean.shape, covariance.shape
    prior = DelayPrior(
        *(namespace(x).broadcast_to(x, shape).astype(batch.dtype) for x, shape in zip(prior, shapes, strict=True))
    )
    pools, data = batch.shape[:-1], {"mean": mean, "covariance": covariance, "prior": prior}
    data = jax.tree.map(lambda x: whole_along(x, x.ndim - len(pools)), data)  # a pool's regions meet on one device
    cost = math.prod(covariance.shape[len(pools) :])
    return map_members(pooled_priors, data, {}, pools, dtype=batch.dtype, cost=cost, plan=Plan(one_by_one=True))
