"""Which column of a Nevada chart is which, and the clock that its periods keep."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...files.grid import Cells
from ...files.layout import TOTAL
from ...files.messages import counted, listed, quoted
from ...files.table import Table
from ...files.values.date_spellings import match_date
from ...files.values.dates import MOMENT, holds_numbers, parse_dates_or_numbers
from ...files.values.numbers import is_number
from ..periods import find_calendar

_NUMBERED = re.compile(
    r"(?:m|mis|month|w|week|p|period|q|quarter|age)[ _.-]?(\d{1,4})|(\d{1,4}) ?(?:m|mis|months?|weeks?)", re.IGNORECASE
)
_SHIPPED = re.compile(
    r"shipped|shipments?|sold|sales|qty|quantity|units|volume|produced|built|installed", re.IGNORECASE
)


def return_columns(table: Table) -> Cells:
    """The names of the columns of returns, as cells: dates, or else numbers such as "3" or "Month 3"."""
    names = table.columns
    positions = [position for position, name in enumerate(names) if match_date(name)]
    if positions:
        return table._header_cells(positions)
    numbers = {position: _number_in(name) for position, name in enumerate(names) if _number_in(name)}
    if not numbers:
        raise table._reading.error(
            f"no column is named by a period, such as 'Feb 2024', or by an age, such as '1': {listed(names)}. A month "
            "needs its year. For a row for each count of returns, use --returns. Otherwise check --header-row.",
            f"row {table._layout.header_row}",
        )
    return dataclasses.replace(table._header_cells(list(numbers)), values=list(numbers.values()))


def _number_in(name: str) -> str:
    match = _NUMBERED.fullmatch(name)
    return name if is_number(name) else "" if match is None else match[1] or match[2]


def cohort_columns(table: Table, used: Sequence[str], ship_period: str | None, shipped: str | None) -> tuple[str, str]:
    """The columns of each cohort's period and size, where they are not named: from those that are not ``used``."""
    taken = {table._position(name) for name in (*used, ship_period, shipped) if name is not None}
    spare = [name for position, name in enumerate(table.columns) if position not in taken]
    candidates = [name for name in spare if not TOTAL.fullmatch(name)]
    guesses = []
    if ship_period is None:
        dated = [name for name in candidates if match_date(str(table._cells(name).values[-1]))]
        numbered = [name for name in candidates if holds_numbers(table._cells(name))]
        ship_period = _only(table, dated or numbered[:1], "the period of shipping", "--ship-period")
        guesses.append(f"{quoted(ship_period)} holds the period of shipping (--ship-period)")
    if shipped is None:
        others = [name for name in candidates if name != ship_period]
        numeric = [name for name in others if holds_numbers(table._cells(name))]
        named = [name for name in numeric or others if _SHIPPED.search(name)]
        shipped = _only(table, named or numeric, "the units shipped", "--shipped")
        guesses.append(f"{quoted(shipped)} holds the units (--shipped)")
    if guesses:
        table._reading.note(f"{', and '.join(guesses)}.")
    if unused := [name for name in spare if name not in (ship_period, shipped)]:
        table._reading.note(f"{counted(len(unused), 'column')} not used: {listed(unused)}.")
    return ship_period, shipped


def _only(table: Table, names: list[str], meaning: str, flag: str) -> str:
    if len(names) != 1:
        found = f"any of {listed(names)} may hold" if names else "no column seems to hold"
        raise table._reading.error(f"{found} {meaning}. Name it with {flag}.")
    return names[0]


class Clock(NamedTuple):
    """Periods numbered from ``zero``, each ``step`` months, days or plain numbers long."""

    zero: np.ndarray
    step: int

    @staticmethod
    def of(cells: Cells, period: str | None) -> "Clock":
        """The longest period of which the gaps between these dates are all multiples, such as a quarter."""
        calendar = find_calendar(cells, period)
        if calendar.period != "month":
            return Clock(calendar.dates[0], 7 if calendar.period == "week" else 1)
        step = 1 if period is not None else int(np.gcd.reduce(calendar.index))
        if step in (3, 6, 12):
            cells.reading.notes.remove(f"{cells.reading.name}: each period is a month (--period).")
            cells.reading.note(f"each period is {step} months (--period).")
        return Clock(calendar.dates[0].astype("datetime64[M]"), step if step in (3, 6, 12) else 1)

    @property
    def is_dated(self) -> bool:
        return self.zero.dtype.kind == "M"

    @property
    def unit(self) -> str:
        names = {("M", 1): "month", ("M", 3): "quarter", ("M", 12): "year", ("D", 1): "day", ("D", 7): "week"}
        return names.get((np.datetime_data(self.zero.dtype)[0], self.step), "period") if self.is_dated else "period"

    def periods(self, cells: Cells) -> np.ndarray:
        moments = parse_dates_or_numbers(cells, utc=False).ravel()
        if (moments.dtype == MOMENT) != self.is_dated:
            kind = "a date" if self.is_dated else "a period's number"
            raise cells.error(
                np.ones(cells.codes.shape, bool), f"is not {kind}, as the other periods are. Check --date-numbers."
            )
        if (bad := np.isnan(moments) if self.is_dated else ~(moments % 1 == 0) | (abs(moments) > 1e15)).any():
            raise cells.error(bad, "is not a period. Fill it in, or leave the row out with --skip-row.")
        return self.period_of(moments)

    def period_of(self, moments: np.ndarray) -> np.ndarray:
        return (np.asarray(moments).astype(self.zero.dtype) - self.zero).astype(np.int64) // self.step

    def names(self, periods: np.ndarray) -> np.ndarray:
        found = self.zero + self.step * periods
        return found.astype(str) if self.is_dated else found
