"""Calendar dates as day numbers. The power law runs on a clock that is 0 at the start of day 1, the origin."""

import datetime
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.reading.containers import is_pandas, local_times
from ..numerics.checks import FINITE, NON_NEGATIVE
from ..numerics.tracing import is_traced
from ..numerics.types import Numeric
from ..numerics.wording import argument


def is_dates(value: Any) -> bool:
    if value is None or isinstance(value, jax.Array):
        return False
    if isinstance(value, Mapping):
        return any(map(is_dates, value.values()))
    if isinstance(value, list | tuple):
        return is_dates(next((item for item in value if item is not None), None))
    array = np.asarray(value)
    first = next((item for item in array.flat if item is not None), None) if array.dtype.kind == "O" else None
    return array.dtype.kind in "MU" or isinstance(first, str | datetime.date) or hasattr(first, "start_time")


def days_since_1970(name: str, dates: Any) -> np.ndarray:
    """By the local clock, whatever the time zone, and with NaN for a missing date."""
    if not is_dates(dates):
        raise ValueError(f"{argument(name)} must be dates, got {np.asarray(dates).dtype}.")
    texts = np.asarray(dates).flat if getattr(getattr(dates, "dtype", None), "kind", "") != "M" else ()
    if digits := [text for text in texts if isinstance(text, str) and text.strip().isdigit()]:
        raise ValueError(
            f"{argument(name)} has the text {str(digits[0])!r}. Convert it to a number, or write a full date."
        )
    try:
        return np.asarray((local_times(dates) - np.datetime64(0, "us")) / np.timedelta64(1, "D"))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{argument(name)} must be dates, or text such as '2020-02-19': {error}") from None


def day_numbers(batch: Batch, name: str, dates: Any, *, whole: bool = False) -> Any:
    """A setting's dates as day numbers, for all data sets or by label.

    The number n stands for the end of day n, which is what a date with no time of day means. So noon of day n is
    n - 0.5, unless ``whole`` days are asked for.
    """
    if isinstance(dates, Mapping):
        return {label: day_numbers(batch, name, date, whole=whole) for label, date in dates.items()}
    days = days_since_1970(name, dates)
    days = np.floor(days) if whole else days - (days % 1 > 0)
    if is_pandas(dates) and batch.labels is not None:  # its index says whose each date is
        return type(dates)(days, index=dates.index)
    return days


def add_event_dates(batch: Batch, dates: Any, weight: Any) -> tuple[Numeric, Numeric | bool]:
    """Add the columns ``time``, as day numbers, and ``weight``. Returns the first, and which rows are padding.

    In a data set that has times of day, a midnight is one of them. In any other, a date is the end of its day.
    """
    days = batch.column("time", dates, None, fill=np.inf, convert=functools.partial(days_since_1970, "time"))
    unused = False if weight is None else batch.column("weight", weight, NON_NEGATIVE) == 0
    timed = (days % 1 > 0) & (True if is_traced(unused) else np.logical_not(unused))
    return batch.column("time", days - batch.any_in_data_set(np.asarray(timed)), None, fill=np.inf), unused


def as_dates(days: Any) -> np.ndarray:
    days = np.ceil(np.asarray(days, float) - 1e-6)
    return np.where(np.isnan(days), np.datetime64("NaT", "D"), np.nan_to_num(days).astype(int).astype("datetime64[D]"))


def calendar_months(batch: Batch, days: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The day number on which each period begins, and its length if it is a month. None if no data set is monthly.

    A data set is monthly if it has several dates, which all begin a month or all end one.
    """
    months: Any = as_dates(days).astype("datetime64[M]")
    following: Any = months + np.timedelta64(1, "M")
    first, after = ((x - np.datetime64(0, "D")) / np.timedelta64(1, "D") for x in (months, following))
    dated = ~np.isnan(days)
    off_start, off_end = (batch.any_in_data_set(dated & (days != edge)) for edge in (first, after - 1))
    monthly = ~(off_start & off_end) & batch.any_in_data_set(dated & (batch.positions() > 0))
    return (np.where(monthly, first, days), np.where(monthly, after - first, np.nan)) if monthly.any() else None


def add_breaks(batch: Batch, breaks: Any, *, dated: bool) -> int:
    """Add breaks given on the clock, or as dates, and count them."""
    if not is_dates(breaks):
        return batch.breaks(breaks).shape[-1]
    if not dated:
        raise ValueError(f"{argument('breaks')} are dates, but the data have none. Give numbers.")
    return batch.breaks(day_numbers(batch, "breaks", breaks), key="break_days", rule=FINITE).shape[-1]


def on_clock(days: Array, origin: Array) -> Array:
    """The end of a day, on the clock."""
    return days - origin + 1


def first_where(mask: Array, values: Array) -> Array:
    return jnp.where(mask.any(), values[jnp.argmax(mask)], 0)
