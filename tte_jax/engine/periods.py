"""Signs that a series is not one count for each period, in order: in its date index, and in its values."""

from typing import Any

import numpy as np

from ..numerics.types import Numeric
from .batch import Batch
from .reading.containers import index_dates, name_of, one_column
from .reading.patterns import NAMED_AS_TOTAL, looks_cumulative, schedule_of

_DATA_SETS_JUDGED = 50


def check_periods(batch: Batch, name: str, column: Any, advice: str) -> None:
    """Refuse dates that do not rise within each data set, and warn of uneven ones. ``advice`` mends the latter."""
    dates = index_dates(one_column(column))
    if dates is None or np.isnat(dates).any():
        return
    ticks = dates.astype(np.int64).astype(float)
    gaps: Any = ticks - batch.previous(ticks, np.nan)

    def show(row: Any) -> str:
        return str(np.datetime_as_string(dates[row], "auto"))

    if (gaps < 0).any():
        raise ValueError(
            f"{name} must run from its first period to its last, but its index goes back to "
            f"{show(np.argmax(gaps < 0))}. Sort it with .sort_index(), and pass by= if it holds several groups."
        )
    months = dates.astype("datetime64[M]").astype(np.int64).astype(float)
    month_gaps: Any = months - batch.previous(months, np.nan)
    # Four-weekly dates pass as even by their days, and monthly or quarterly ones by their months.
    uneven = _changes(batch, gaps) | (gaps == 0)
    uneven &= batch.any_in_data_set(_changes(batch, month_gaps) | (month_gaps == 0))
    if uneven.any():
        batch.reader.caution(
            f"{name} has dates that are not evenly spaced, first at {show(np.argmax(uneven))}, but each row counts "
            f"as one period. {advice}"
        )
    if batch.labels is None:
        batch.reader.provenance = batch.reader.provenance._replace(periods=tuple(map(show, range(len(dates)))))


def is_daily(column: Any) -> bool | None:
    """By its date index, or None if it has none."""
    dates = index_dates(one_column(column))
    if dates is None or len(distinct := np.unique(dates[~np.isnat(dates)])) < 2:
        return None
    return bool(0.9 < np.median(np.diff(distinct) / np.timedelta64(1, "D")) < 1.1)


def check_not_running_totals(batch: Batch, name: str, column: Any, values: Numeric) -> None:
    """Counts can truly rise throughout, so this is only a note, unless the column is named as a total too."""
    if not isinstance(values, np.ndarray):
        return
    title = name_of(one_column(column))
    if looks_cumulative(title, batch.first_data_sets(values, _DATA_SETS_JUDGED)):
        say = batch.reader.caution if NAMED_AS_TOTAL.search(title) else batch.reader.note
        say(f"{name} seldom or never falls. If it holds running totals, use clean_counts({name}, cumulative=True).")


def check_not_accumulated(batch: Batch, name: str, values: Numeric) -> None:
    """Reports that keep a schedule, with NaN between them, are usually totals since the last report."""
    if not isinstance(values, np.ndarray):
        return
    for line in batch.first_data_sets(values, _DATA_SETS_JUDGED):
        reports = np.flatnonzero(~np.isnan(line))
        gaps = np.flatnonzero(np.isnan(line[: reports.max(initial=0)]))
        if len(gaps) and (schedule := schedule_of(reports, gaps, "period")):
            batch.reader.caution(
                f"In {name}, {schedule}. If each is the total since the last report, the share is wrong: pass "
                "accumulated=True. If each is of its own period alone, pass accumulated=False."
            )
            return


def _changes(batch: Batch, gaps: Any) -> np.ndarray:
    """Where a gap differs from the one before it in its data set."""
    return np.abs(gaps - batch.previous(gaps, np.nan)) > 0
