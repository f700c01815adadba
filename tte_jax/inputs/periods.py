"""Place dates, or period numbers, on an evenly spaced calendar."""

import datetime
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files import limits
from ..files.grid import Cells
from ..files.messages import TableError, check_choice, quoted
from ..files.values.dates import DAY, MOMENT, parse_dates_or_numbers

PERIODS = ("day", "week", "month")
_ISO_BOUND = re.compile(r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)?", re.ASCII)
_LARGEST_PERIOD_NUMBER = 1e15


@dataclass(frozen=True)
class Calendar:
    period: str  # One of PERIODS, or "period" for plain numbers.
    dates: np.ndarray  # Every period from the first to the last.
    index: np.ndarray  # The period of each cell.
    days: np.ndarray  # The date or number of each cell.


def find_calendar(cells: Cells, period: str | None) -> Calendar:
    check_choice("--period", period, PERIODS)
    moments = parse_dates_or_numbers(cells, utc=False).ravel()
    if np.isnan(moments).any():
        raise cells.error(np.isnan(moments), "is not a date. Fill it in, or leave the row out with --skip-row.")
    if moments.dtype != MOMENT:
        check_period_numbers(cells, moments)
        period, step = "period", 1
        days = ticks = moments.astype(np.int64)
    else:
        days = ticks = moments.astype("datetime64[D]")
        if period is None:
            period = _recognise(np.unique(ticks))
            cells.reading.note(f"each period is a {period} (--period).")
        ticks = ticks.astype("datetime64[M]") if period == "month" else ticks
        step = 7 if period == "week" else 1
    index = (ticks - ticks.min()).astype(np.int64) // step
    length = int(index.max()) + 1
    if length > limits.MAX_PERIODS:
        raise cells.error(
            farthest(index),
            f"stretches the data over {length:,} {period}s, beyond the limit of {limits.MAX_PERIODS:,}. "
            "Correct it, or leave the row out with --skip-row.",
        )
    dates = ticks.min() + step * np.arange(length)
    return Calendar(period, dates if period == "period" else dates.astype("datetime64[D]"), index, days)


def check_period_numbers(cells: Cells, numbers: np.ndarray) -> None:
    """A missing one passes."""
    if (bad := (numbers % 1 > 0) | (np.abs(numbers) > _LARGEST_PERIOD_NUMBER)).any():
        raise cells.error(bad, "is neither a date nor a whole period number. Check --date-numbers.")


def farthest(index: np.ndarray) -> np.ndarray:
    """Mark the cells whose period lies farthest from the middle of the data."""
    distance = np.abs(index - np.median(index))
    return distance == distance.max()


def parse_bound(value: str | float | datetime.date, flag: str, *, dated: bool, last: bool = False) -> Any:
    """An option's date or number. With `last`, a month stands for its last day."""
    text = str(value).strip()
    with suppress(ValueError):
        if not dated and math.isfinite(float(text)):
            return float(text)
        if dated and _ISO_BOUND.fullmatch(text):
            moment = np.datetime64(text)
            if moment.dtype == "datetime64[M]":
                return (moment + np.timedelta64(int(last), "M")).astype("datetime64[D]") - int(last) * DAY
            return moment
    expected = "a date such as 2024-01-31" if dated else "a number, since the times are numbers or ages, and not dates"
    raise TableError(f"{flag} must be {expected}, not {quoted(text)}.")


def _recognise(days: np.ndarray) -> str:
    if len(days) == 1:
        return "day"
    months = days.astype("datetime64[M]")
    day_of_month = days - months
    at_month_end = (days + DAY).astype("datetime64[M]") != months
    if len(np.unique(months)) == len(days) and ((day_of_month == day_of_month.max()) | at_month_end).all():
        return "month"
    return "day" if (np.diff(days).astype(np.int64) % 7).any() else "week"
