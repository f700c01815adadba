"""A user's triangle of reports, read and checked."""

from typing import Any

import numpy as np

from ...engine.batch import Batch
from ...engine.reading.columns import as_numeric
from ...numerics.checks import NON_NEGATIVE
from ...numerics.tracing import namespace
from ...numerics.types import Numeric

_REPORT = NON_NEGATIVE.or_nan("a report that is not yet due")


def read_triangle(batch: Batch, name: str, reports: Any) -> Numeric:
    """As (..., delays, periods), since a batch has its periods last. Add it to the batch, and then check it."""
    values = as_numeric(name, reports)
    if values.ndim < 2 or not values.size:
        raise ValueError(
            f"{name} must have a row for each period and a column for each delay, got shape {values.shape}."
        )
    if batch.rows and values.shape[-2] != batch.rows:
        raise ValueError(
            f"{name} must have a row for each of the {batch.rows} periods and a column for each delay, got shape "
            f"{values.shape}. Give a period that has no breakdown by delay a row of NaN."
        )
    batch.reader.match_index(name, reports)
    return namespace(values).swapaxes(values, -1, -2)


def check_triangle(batch: Batch, name: str, by_delay: Numeric, counts: Numeric | None = None) -> None:
    """``counts`` are those whose lateness it is to tell."""
    xp = namespace(by_delay)
    reports = xp.swapaxes(by_delay, -1, -2)
    if not isinstance(reports, np.ndarray):
        batch.require(name, by_delay, _REPORT.holds(by_delay), _REPORT.text, axes=2)
        batch.require(name, by_delay, xp.swapaxes(_is_staircase(batch, reports), -1, -2), "", axes=2)
        return
    batch.require(name, reports, _REPORT.holds(reports), _REPORT.text)
    text = "must be NaN just where a report is not yet due, which is one more delay in each later row, and 0 for none"
    batch.require(name, reports, _is_staircase(batch, reports), text)
    is_due, known = ~np.isnan(reports), np.nan_to_num(reports)
    is_open = is_due[..., 0] & ~is_due[..., -1]
    if reports.shape[-1] > 1 and not is_open.any() and not known[..., -1, 1:].any():
        batch.reader.caution(
            f"{name} has no NaN at the ends of its last rows, so every period is taken to be complete. Put NaN, and "
            "not 0, where a report is not yet due."
        )
    rises = np.diff(reports, axis=-1)
    if reports.shape[-1] > 2 and np.count_nonzero(rises > 0) >= 10 and not (rises < 0).any():
        batch.reader.caution(
            f"The rows of {name} never fall. If they are running totals, pass np.diff({name}, prepend=0): each cell "
            "must hold only the reports with that delay."
        )
    if isinstance(counts, np.ndarray) and (differs := is_open & (np.abs(counts - known.sum(axis=-1)) > 0.5)).any():
        place = ", ".join(map(str, np.argwhere(differs)[0]))
        batch.reader.caution(
            f"The counts differ from the row sums of {name}, first at [{place}]. They are taken to be as incomplete "
            "as those sums, so they must be as they were known on the same day, and not corrected already."
        )


def _is_staircase(batch: Batch, reports: Numeric) -> Numeric:
    """Whether each cell fits a triangle that was cut on one day. A row of NaN is a period that is not there."""
    xp, delays = namespace(reports), np.arange(reports.shape[-1])
    is_due = ~xp.isnan(reports)
    last = xp.where(is_due, delays, -1).max(axis=-1)
    before = batch.previous(last, -1)
    least = xp.where((before < 0) | (last < 0), last, xp.maximum(before - 1, last))
    most = xp.where((before < 0) | (before == delays[-1]), delays[-1], before - 1)
    return xp.where(is_due, delays <= most[..., None], delays > least[..., None])
