"""Which cohort of a `DriftingShare` a question is about."""

import datetime
from typing import Any

import jax.numpy as jnp
import numpy as np

from ...engine.reading.arguments import Each, read_argument
from ...numerics.checks import Rule, require
from ...numerics.tracing import stays_in_jax
from ...numerics.types import Numeric
from ...results.cautions import warn

_INTEGER = Rule(lambda x: (abs(x) < 2**31) & (x.round() == x), "must be the whole number of a period")


def latest_cohort(fit: Any) -> Numeric:
    """The last period that is well determined for every fitted mode, or -1."""
    xp = jnp if stays_in_jax() else np
    latest = xp.where(xp.isnan(fit.overall_share), fit.length[..., None] - 1, fit.latest_period)
    return xp.where(fit.ok, latest.min(axis=-1), -1).astype(np.int32)


def first_cohort(fit: Any) -> np.ndarray:
    """The first period with any inflow."""
    return np.argmax(np.asarray(fit.inflow) > 0, axis=-1)


def chosen_cohort(fit: Any, cohort: Any) -> Numeric:
    """Each data set's period, counted from 0. It is -1 where there is none, or where a traced one is out of range."""
    on_host = not stays_in_jax()
    if cohort is None:
        latest = latest_cohort(fit)
        if on_host and (count := np.count_nonzero(fit.ok & (latest < 0))):
            where = f" in {count:,} of {np.size(fit.status):,} data sets" * bool(fit.batch_shape)
            warn(
                f"No cohort's share is well determined for every mode{where}, so there is no default cohort, and the "
                "figures are NaN. To go on with a share that is uncertain, pass cohort=.",
                UserWarning,
            )
        return latest
    cohort = _period_of(fit, cohort) if isinstance(cohort, str | datetime.date | np.datetime64) else cohort
    asked, is_own = read_argument(fit, "cohort", cohort, Each(_INTEGER))
    if asked.ndim and not is_own:
        raise ValueError(f"cohort must be one number for a data set, got shape {asked.shape}. Ask for each in turn.")
    xp = np if on_host else jnp
    period = xp.where(asked < 0, asked + fit.length, asked)
    is_inside = (period >= 0) & (period < fit.length) & _INTEGER.holds(asked)
    if on_host:
        periods = "its data set's periods" if fit.batch_shape else f"the {fit.length} periods"
        require("cohort", asked, is_inside | ~fit.ok, f"must be one of {periods}, counted from 0 or from -1 backwards")
        if np.any(fit.ok & (period < first_cohort(fit))):
            warn("Nothing had come in by that cohort, so its share is only carried back from later ones.", UserWarning)
    return xp.where(is_inside, period, -1).astype(np.int32)


def _period_of(fit: Any, date: Any) -> int:
    if (periods := fit._provenance.periods) is None:
        raise ValueError(
            "cohort can be a date only if the inflow had a date index, and no by=. Give its period's number."
        )
    found = np.flatnonzero(np.array(periods, "datetime64") == np.datetime64(date))
    if not len(found):
        raise ValueError(f"cohort {date} is not one of the fit's dates, which run from {periods[0]} to {periods[-1]}.")
    return int(found[0])
