"""The public entry to nowcasts."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.periods import check_periods
from ...numerics.arrays import indices_of, nan_unless
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Column, DType, Labels
from ...results.result import first_status
from ...results.status import Status
from ..doubts import warn_of_doubts
from .ladder import climb, plan_for
from .level import still_to_come
from .result import Nowcast
from .triangle import check_triangle, read_triangle


@in_usual_modes
def nowcast(reports: Column, *, by: Labels | None = None, dtype: DType | None = None) -> Nowcast:
    """Estimate the final count of each period, from the reports that are in so far.

    The delay of a report may change over time, and may depend on the day of the week. The bounds rest on how wrong
    the same method would have been on earlier days.

    Args:
        reports: (..., periods, delays) The events of each period that were reported 0, 1, ... periods later, with NaN
            where that report is not yet due. A row of NaN is a period that is not there, and pads a ragged batch.
        by: A label for each row, to split a long triangle into groups. Each group's rows must be in time order.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> reports = [[50, 30, 20]] * 8 + [[50, 30, np.nan], [50, np.nan, np.nan]]
        >>> nowcast(reports).mean[-3:].round().tolist()
        [100.0, 100.0, 100.0]
    """
    batch = Batch(by, dtype)
    by_delay = batch.column("reports", read_triangle(batch, "reports", reports), None, fill=np.nan, axes=2)
    check_triangle(batch, "reports", by_delay)
    check_periods(batch, "reports", reports, "Give every period a row.")
    fit = batch.fit(fit_nowcast, plan_for(by_delay.shape[-2]))
    warn_of_doubts(fit, fit._report_delay.doubts)
    return fit


def fit_nowcast(reports: Array) -> Nowcast:
    ladder = climb(reports)
    rest, is_there = still_to_come(ladder), ladder.age >= 0
    status = first_status(
        (~is_there.any(), Status.NO_DATA),
        (ladder.reported.sum() == 0, Status.NO_EVENTS),
        ((ladder.age.max() == 0) & (len(reports) > 1), Status.NOT_IDENTIFIED),
    )
    curves: dict[str, Any] = {
        "mean": ladder.reported + rest.mean,
        "completeness": ladder.completeness,
        "_variance": rest.variance,
    }
    whole: dict[str, Any] = {
        "pmf": ladder.delay.pmf,
        "error": ladder.delay.error,
        "unreported": rest.mean.sum(),
        "_total_variance": rest.total_variance,
    }
    return Nowcast(
        status=status,
        length=jnp.where(is_there, indices_of(is_there) + 1, 0).max(),
        _report_delay=ladder.delay,
        reported=nan_unless(is_there, ladder.reported),
        **nan_unless(is_there & (status == 0), curves),
        **nan_unless(status == 0, whole),
    )
