"""What a chain ladder should warn of."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics.arrays import count_true, indices_of
from ...numerics.types import Numeric

_WEEK, _WEEKS = 7, 4
_MANY_REPORTS, _ENOUGH_EVENTS, _LARGE_ERROR = 8, 20, 0.7


class ReportDelay(NamedTuple):
    """What a result keeps of its triangle. The axes of a batch, and of modes, come first."""

    pmf: Float[Numeric, "*batch delays"]
    """At present, over all days of the week."""
    error: Float[Numeric, "*batch"]
    longest: Int[Numeric, "*batch"]
    """That any period has had time for, or -1 if there is no triangle."""
    is_young: Bool[Numeric, "*batch"]
    comes_in_batches: Bool[Numeric, "*batch"]
    ends_empty: Bool[Numeric, "*batch"]

    def doubts(self) -> dict[str, np.ndarray]:
        """Each reason why the answer may well be wrong, and where it holds."""
        return {
            "Too few events are old enough to show how late a report can be, so the final counts may be far higher": (
                np.asarray(self.is_young)
            ),
            "The reports come in batches that do not keep to a day of the week, which a nowcast cannot follow. "
            "Use longer periods, or end the data on the day of the last batch": np.asarray(self.comes_in_batches),
            "Nothing was reported in the last period, where many reports were due, so the final counts are too low. "
            "If those reports are not in yet, end the data a period earlier": (
                np.asarray(self.ends_empty) & ~np.asarray(self.comes_in_batches)
            ),
        }

    def cautions(self) -> dict[str, np.ndarray]:
        """The doubts, and lesser ones."""
        pmf, seen = np.asarray(self.pmf), np.asarray(self.longest) + 1
        tail = np.maximum(seen // 10, 1)
        in_tail = np.sum(pmf, axis=-1, where=np.arange(pmf.shape[-1]) >= (seen - tail)[..., None])
        is_cut_short = (seen > 1) & (in_tail > np.maximum(0.03, tail / np.maximum(4 * seen, 1)))
        return self.doubts() | {
            "Reports still come in at the longest delay that the data show. Any that come later are not allowed for, "
            "so the final counts may be higher": is_cut_short,
            "The delay of the reports has changed abruptly of late, as it does with a backlog. The bounds are wide "
            "for that, but another such change may pass them": np.asarray(self.error) > _LARGE_ERROR,
        }


def report_delay(new: Array, reported: Array, age: Array, pmf: Array, error: Array) -> ReportDelay:
    """``new`` has the triangle's rows counted back from the last day of reports."""
    delays = indices_of(pmf)
    latest_seen = jnp.where(new.any(axis=0), delays, 0).max()
    old_events = jnp.sum(reported, where=age >= jnp.minimum(latest_seen + 1, len(pmf) - 1))
    ago, delay = np.arange(_WEEK * (_WEEKS + 1))[:, None], np.arange(len(pmf))[None]
    by_day = new[ago + delay, delay].sum(axis=1).reshape(-1, _WEEK)
    # A day is empty if it has no reports, though the same weekday had many a week before and the events go on.
    goes_on = jnp.any(age == 0) & (by_day[0].sum() + by_day[1].sum() > 0.2 * (by_day[2].sum() + by_day[3].sum()))
    is_empty = goes_on & (by_day[:-1] == 0) & (by_day[1:] >= _MANY_REPORTS)
    is_burst = (by_day[:-1] >= _MANY_REPORTS) & (by_day[1:] == 0)
    is_mostly_empty = count_true(by_day[:-1].ravel() == 0) > _WEEK * _WEEKS // 3
    return ReportDelay(
        pmf=pmf,
        error=error,
        longest=age.max(),
        is_young=(reported.sum() > 0) & (old_events < _ENOUGH_EVENTS) & (len(pmf) > 1),
        comes_in_batches=(count_true(is_empty.ravel()) >= 2) & is_burst.any() & is_mostly_empty,
        ends_empty=is_empty[0, 0],
    )
