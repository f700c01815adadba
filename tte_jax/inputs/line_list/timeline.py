"""The dates of a line list, the periods that they fall in, and the day as of which it is read."""

from typing import Any, NamedTuple

import numpy as np

from ...files import limits
from ...files.grid import Cells
from ...files.messages import counted
from ...files.table import Table
from ...files.values.dates import MOMENT, parse_dates_or_numbers
from ..periods import check_period_numbers, farthest, parse_bound

_NEVER = np.inf


class Dates(NamedTuple):
    """A column as day numbers, or as its own plain numbers. A missing one is infinite."""

    cells: Cells
    days: np.ndarray
    is_dated: bool

    @property
    def is_known(self) -> np.ndarray:
        return self.days < _NEVER


class Clock(NamedTuple):
    """From day numbers to period numbers, and back."""

    period: str
    week_start: int

    def periods(self, days: Any) -> np.ndarray:
        days = np.asarray(days).astype(np.int64)
        if self.period == "month":
            return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        return (days - self.week_start) // 7 if self.period == "week" else days

    def first_days(self, periods: Any) -> np.ndarray:
        if self.period == "month":
            return np.asarray(periods).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        return np.asarray(periods * 7 + self.week_start if self.period == "week" else periods)

    def shown(self, days: Any) -> np.ndarray:
        days = np.asarray(days).astype(np.int64)
        return days if self.period == "period" else days.astype("datetime64[D]")


def read_dates(table: Table, column: str, like: Dates | None = None) -> Dates:
    cells = table._cells(column)
    moments = parse_dates_or_numbers(cells, utc=False).ravel()
    is_dated, is_gap = moments.dtype == MOMENT, np.isnan(moments)
    if is_gap.all():
        raise table._reading.error(f"{cells.title} holds no date.")
    if like is not None and is_dated != like.is_dated:
        raise table._reading.error(
            f"of {like.cells.title} and {cells.title}, only one holds dates. Check --date-numbers."
        )
    if not is_dated:
        check_period_numbers(cells, moments)
    days = moments.astype("datetime64[D]").astype(np.int64) if is_dated else moments
    return Dates(cells, np.where(is_gap, _NEVER, days), is_dated)


def tell(dates: Dates, rows: np.ndarray, text: str) -> None:
    """``text`` has a place for the number of ``rows``."""
    if rows.any():
        sentence = f"{text.replace('{rows}', counted(int(rows.sum()), 'row'))} (first {dates.cells.first(rows)[0]})."
        dates.cells.reading.warn(sentence)


def last_day(table: Table, clock: Clock, to: str | None, began: Dates, later: list[Dates], is_case: np.ndarray) -> int:
    """That of the last whole period."""
    columns, reading = [began, *later], table._reading
    days = np.stack([np.where(is_case & dates.is_known, dates.days, np.nan) for dates in columns])
    if not is_case.any():
        raise reading.error("no row is left.")
    start, end = int(np.nanmin(days[0])), int(np.nanmax(days))
    if to is None:
        today = end
        reading.note(
            f"the counts run to {clock.shown(end)}, the file's last date. If it was drawn up later, give --to."
        )
        before = np.nanmax(np.where(days < end, days, start))
        if end - before > max(90, before - start):
            column = int(np.argmax((days == end).any(axis=1)))
            tell(
                columns[column], days[column] == end, "{rows} may be mistyped, as the last date is far after all others"
            )
    else:
        bound = parse_bound(to, "--to", dated=began.is_dated, last=True)
        today = int(np.floor(bound) if not began.is_dated else bound.astype("datetime64[D]").astype(np.int64))
    whole = int(clock.first_days(clock.periods(today + 1))) - 1
    if whole < start:
        raise reading.error(
            f"no {clock.period} with a case is over by {clock.shown(today)}. The first is on {clock.shown(start)}."
        )
    if whole < today:
        reading.note(f"the last {clock.period} is not over, so the file is read as it stood on {clock.shown(whole)}.")
    if clock.periods(whole) - clock.periods(start) >= limits.MAX_PERIODS:
        far = farthest(np.where(np.isnan(days), np.nanmedian(days), days))
        column = int(np.argmax(far.any(axis=1)))
        text = f"stretches the data beyond {limits.MAX_PERIODS:,} {clock.period}s. Correct it, or check --to."
        raise columns[column].cells.error(far[column], text)
    if whole < end:
        cases, outcomes = np.sum(days[0] > whole), np.sum((days[0] <= whole) & (np.fmax.reduce(days[1:]) > whole))
        reading.note(
            f"as of {clock.shown(whole)}, {counted(cases, 'later case')} and {counted(outcomes, 'outcome')} of earlier "
            "ones are not known yet."
        )
    return whole
