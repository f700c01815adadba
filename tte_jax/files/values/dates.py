"""Cells to dates. A whole block is read in one way, never cell by cell."""

import re
from contextlib import suppress
from itertools import islice

import numpy as np

from ..grid import Cells, as_text
from ..messages import quoted
from .date_spellings import Spelling, match_date
from .numbers import is_gap, is_number, parse_numbers

MOMENT = np.dtype("datetime64[us]")
DAY = np.timedelta64(1, "D")

_ISO = re.compile(r"(?:[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)?", re.ASCII)
# For each meaning of a number: the range in which it is guessed, and its name in notes.
_NUMBER_RANGES = {
    "excel": (20_000, 60_000, "spreadsheet day numbers"),
    "yyyymmdd": (18_000_101, 21_001_231, "year, month and day"),
    "unix": (3e8, 4e9, "seconds since 1970, in UTC"),
    "unix-ms": (3e11, 4e12, "milliseconds since 1970, in UTC"),
}
_EPOCHS = {"excel": ("1899-12-30", 86_400_000), "unix": ("1970-01-01", 1000), "unix-ms": ("1970-01-01", 1)}
_FARTHEST_MILLISECONDS = 2e14
_CELLS_JUDGED = 5
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first"}


def holds_numbers(cells: Cells) -> bool:
    """Whether the first cells with a value are numbers, not written dates. Most decide, as any one may be mistyped."""
    present = (cells.values[code] for code in cells.codes.flat if not is_gap(cells.values[code]))
    first = list(islice(present, _CELLS_JUDGED)) or [""]
    if 2 * sum(match_date(as_text(value)) is not None for value in first) > len(first):
        return False
    return is_number(first[0]) or 2 * sum(map(is_number, first)) > len(first)


def parse_dates(cells: Cells, *, utc: bool = True) -> np.ndarray:
    """Dates, with NaT for missing cells. Without `utc`, times stay as the local clock showed them."""
    moments = parse_dates_or_numbers(cells, utc=utc)
    if moments.dtype != MOMENT:
        raise cells.error(~np.isnan(moments), "is a number, not a date. Say what it means with --date-numbers.")
    return moments


def parse_dates_or_numbers(cells: Cells, *, utc: bool = True) -> np.ndarray:
    """Dates, or floats where the cells hold plain numbers such as periods or hours."""
    if holds_numbers(cells):
        return _from_numbers(cells)
    texts = ["" if is_gap(value) else as_text(value) for value in cells.values]
    if all(map(_ISO.fullmatch, texts)):
        with suppress(ValueError):  # The general path finds the cell at fault.
            return np.array(texts, MOMENT)[cells.codes]
    spellings = [match_date(text) for text in texts]
    order = cells.reading.date_order or _choose_order(cells, spellings)
    moments = np.array([spelling and spelling.moment(order, utc=utc) for spelling in spellings], MOMENT)
    bad = np.isnat(moments) & np.array([text != "" for text in texts])
    if bad.any():
        marked = cells.holding(bad)
        spelling = spellings[cells.codes.flat[np.argmax(marked)]]
        if spelling and spelling.needs_order:
            raise cells.error(marked, f"is not a date in the order {order}. Correct it, or use --date-order.")
        raise cells.error(marked, "is not a date. Write it as 2024-01-31, or leave the row out with --skip-row.")
    if any(spelling and spelling.has_short_year for spelling in spellings):
        cells.reading.note("two-digit years are taken to lie from 1969 to 2068.")
    if utc and any(spelling and spelling.has_zone for spelling in spellings):
        cells.reading.note(f"times in {cells.title} are converted to UTC; any without an offset are taken as UTC.")
    return moments[cells.codes]


def utc_offsets(cells: Cells) -> np.ndarray:
    """How far each cell's clock is ahead of UTC, with NaT where it does not say."""
    spellings = [match_date(value) if isinstance(value, str) and ":" in value else None for value in cells.values]
    offsets = [spelling.offset if spelling and spelling.has_zone else None for spelling in spellings]
    return np.array(offsets, "timedelta64[us]")[cells.codes]


def _choose_order(cells: Cells, spellings: list[Spelling | None]) -> str:
    open_to_order = {index: each for index, each in enumerate(spellings) if each and each.needs_order}
    unclear = np.zeros(len(spellings), bool)
    for index, spelling in open_to_order.items():
        day_first, month_first = spelling.moment("dmy", utc=False), spelling.moment("mdy", utc=False)
        if bool(day_first) != bool(month_first):
            order = "dmy" if day_first else "mdy"
            example = quoted(cells.values[index])
            cells.reading.note(f"dates are read {_ORDER_NAMES[order]}, as {example} shows (--date-order).")
            return order
        unclear[index] = day_first != month_first
    if unclear.any():
        if any(spelling.parts["gap"] != "." for spelling in open_to_order.values()):
            advice = "Use --date-order dmy or --date-order mdy."
            raise cells.error(cells.holding(unclear), f"may have the day or the month first. {advice}")
        cells.reading.note("dates written with points are read day first (--date-order).")
    return "dmy"


def _from_numbers(cells: Cells) -> np.ndarray:
    numbers = parse_numbers(cells)
    present = ~np.isnan(numbers)
    meaning = cells.reading.date_numbers or _guess_meaning(cells, numbers, present)
    if meaning == "plain":
        return numbers
    if meaning in _EPOCHS:
        epoch, unit = _EPOCHS[meaning]
        valid = np.abs(numbers) < _FARTHEST_MILLISECONDS / unit
        elapsed = np.round(np.where(valid, numbers, 0) * unit).astype(np.int64)
        moments = np.datetime64(epoch) + elapsed.astype("timedelta64[ms]")
    else:
        valid = (numbers % 1 == 0) & (numbers > 0) & (numbers < 1e8)
        digits = np.where(valid, numbers, 0).astype(np.int64)
        digits = digits * 100 + 1 if meaning == "yyyymm" else digits
        year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        moments = months + (day - 1) * DAY
        valid &= (year >= 1000) & (year <= 9999) & (month >= 1) & (month <= 12)
        valid &= moments.astype("datetime64[M]") == months
    if (present & ~valid).any():
        raise cells.error(present & ~valid, f"is not a date of the kind {meaning}. Check --date-numbers.")
    return np.where(present, moments.astype(MOMENT), np.datetime64("NaT", "us"))


def _guess_meaning(cells: Cells, numbers: np.ndarray, present: np.ndarray) -> str:
    lowest, highest = np.nanmin(numbers), np.nanmax(numbers)
    for meaning, (low, high, description) in _NUMBER_RANGES.items():
        if low <= lowest and highest <= high:
            cells.reading.note(f"read the numbers in {cells.title} as {description} (--date-numbers).")
            return meaning
    if lowest >= 190_001 and highest <= 210_053 and np.nanmax(numbers % 100) <= 53:
        raise cells.error(
            present,
            "may be a year and month, a year and week, or a plain number. "
            "Use --date-numbers yyyymm or --date-numbers plain; write weeks as 2024-W05.",
        )
    return "plain"
