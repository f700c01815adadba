"""Calendar dates as day numbers. The power law runs on a clock that is 0 at the start of day 1, the origin."""

import datetime
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..numerics.checks import FINITE
from ..numerics.tracing import is_traced


def is_dates(value: Any) -> bool:
    if value is None or is_traced(value):
        return False
    if isinstance(value, dict):
        return is_dates(next(iter(value.values()), None))
    if isinstance(value, list | tuple):
        return len(value) > 0 and is_dates(value[0])
    array = np.asarray(value)
    return array.dtype.kind in "MU" or (
        array.size > 0 and (isinstance(array.flat[0], str | datetime.date) or hasattr(array.flat[0], "start_time"))
    )


def day_numbers(name: str, dates: Any, *, whole: bool = False) -> Any:
    """Days since 1970, with NaN for a missing date.

    The number n stands for the end of day n. So where there are times of day, noon of day n is n - 0.5,
    unless ``whole`` days are asked for.
    """
    if isinstance(dates, dict):
        return {label: day_numbers(name, date, whole=whole) for label, date in dates.items()}
    if not is_dates(dates):
        raise ValueError(f"{name} must be dates, got {np.asarray(dates).dtype}.")
    dates = np.asarray(dates)
    if dates.dtype.kind != "M":
        if digits := [text for text in dates.flat if isinstance(text, str) and text.strip().isdigit()]:
            raise ValueError(f"{name} has the text {str(digits[0])!r}. Convert it to a number, or write a full date.")
        dates = np.vectorize(lambda item: getattr(item, "start_time", item), [object])(dates)  # pandas periods
    try:
        stamps = dates.astype("datetime64[us]")
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name} must be dates, or text such as '2020-02-19': {error}") from None
    days = (stamps - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    return np.floor(days) if whole else days - np.any(days % 1 > 0)


def as_dates(days: Any) -> np.ndarray:
    days = np.ceil(np.asarray(days, float) - 1e-6)
    return np.where(np.isnan(days), np.datetime64("NaT", "D"), np.nan_to_num(days).astype(int).astype("datetime64[D]"))


def calendar_months(days: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """If all dates begin a month, or all end one: the day number on which each month begins, and its length."""
    months: Any = as_dates(days).astype("datetime64[M]")
    following: Any = months + np.timedelta64(1, "M")
    first, after = ((x - np.datetime64(0, "D")) / np.timedelta64(1, "D") for x in (months, following))
    monthly = any(np.all((days == edge) | np.isnan(days)) for edge in (first, after - 1))
    return (first, after - first) if monthly and days.shape[-1] > 1 else None


def add_breaks(batch: Batch, breaks: Any, *, dated: bool) -> int:
    """Add breaks given on the clock, or as dates, and count them."""
    if not is_dates(breaks):
        return batch.breaks(breaks).shape[-1]
    if not dated:
        raise ValueError("breaks are dates, but the data have none. Give numbers.")
    return batch.breaks(day_numbers("breaks", breaks), key="break_days", rule=FINITE).shape[-1]


def on_clock(days: Array, origin: Array) -> Array:
    """The end of a day, on the clock."""
    return days - origin + 1


def first_where(mask: Array, values: Array) -> Array:
    return jnp.where(mask.any(), values[jnp.argmax(mask)], 0)
