"""Entries that share a period: parts of a whole, days of a week, or the same report twice."""

import numpy as np

from ...files.grid import Cells
from ...files.messages import quoted
from ..periods import Calendar

REPEATS = ("sum",)


def settle_repeats(
    slot: np.ndarray,
    dates: Cells,
    calendar: Calendar,
    repeats: str | None,
    *,
    cumulative: bool,
    group: str = "",
    column: str | None = None,
) -> None:
    """Refuse repeats, or note their sum. `group` is that of the first, and `column` tells its rows apart."""
    repeated = np.bincount(slot)[slot] > 1
    if not repeated.any():
        return
    original, again = np.flatnonzero(slot == slot[np.argmax(repeated)])[:2]
    place, _ = dates.first(np.arange(len(slot)) == original)
    place += f" in group {quoted(group)}" if group else ""
    any_day = np.zeros(slot.max() + 1, calendar.days.dtype)
    any_day[slot] = calendar.days
    other_day = any_day[slot] != calendar.days
    if cumulative and other_day.any():
        raise dates.error(
            other_day,
            f"shares its {calendar.period} with another date, and running totals cannot be added over dates. "
            "Leave out --period; --weekly gives weeks.",
        )
    if repeats is None:
        advice = _advice(column, cumulative, spans_days=bool(other_day.any()))
        raise dates.error(np.arange(len(slot)) == again, f"repeats the period of {place}. {advice}")
    summed = f"summed {int(repeated.sum()):,} entries that share a period, first {place}."
    if column is not None:
        dates.reading.note(f"{summed} They differ in column {quoted(column)}; add it to --by to fit them apart.")
    elif cumulative:
        dates.reading.warn(f"{summed} No column tells them apart. If one corrects the other, their sum is wrong.")
    else:
        dates.reading.note(summed)
    if other_day.any():
        _warn_of_part_periods(dates, calendar)


def _advice(column: str | None, cumulative: bool, *, spans_days: bool) -> str:
    if column is not None:
        return (
            f"Column {quoted(column)} tells the rows apart: add it with --by. "
            "Only if they are parts of one whole, use --repeats sum."
        )
    if spans_days:
        return "To add up the dates of each period, use --repeats sum."
    parts = "totals of separate parts" if cumulative else "separate counts"
    return f"If one copies or corrects the other, remove it. Only if they are {parts}, use --repeats sum."


def _warn_of_part_periods(dates: Cells, calendar: Calendar) -> None:
    """The sum of a few days would pass for that of a whole week or month."""
    days = np.unique(calendar.days)
    spacing = np.diff(days).max()
    if calendar.period == "month":
        after = (calendar.dates[-1].astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]")
    else:
        after = calendar.dates[-1] + np.timedelta64(7, "D")
    for is_part, period, flag in (
        (days[0] - calendar.dates[0] >= spacing, calendar.dates[0], "--from"),
        (after - days[-1] > spacing, calendar.dates[-1], "--to"),
    ):
        if is_part:
            dates.reading.warn(
                f"the dates cover only part of the {calendar.period} {period}, which is fitted as a whole one. "
                f"Leave it out with {flag}."
            )
