"""Which column of a Nevada chart is which, and the clock that its periods keep."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement, islice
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
from ..rows import unused_positions

_NUMBERED = re.compile(
    r"(?:m|mis|month|w|week|p|period|q|quarter|age)[ _.-]?(\d{1,4})|(\d{1,4}) ?(?:m|mis|months?|weeks?)", re.IGNORECASE
)
_AMONG_WORDS = re.compile(r"(\D*?)[ _.:(-]*(\d{1,4})[ _.:)-]*(\D*)")
_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS, _MONTHS = 8, 12
_RETURNS = re.compile(r"\bret|fail|claim|rma|back|repair", re.IGNORECASE)
_NOT_RETURNS = re.compile(r"cost|price|value|amount|rate|%|[$€£]", re.IGNORECASE)
_PERIOD = re.compile(r"(?:[a-z]+[ _.-]?)?(?:date|day|week|month|quarter|year|period)", re.IGNORECASE)
SHIPPED = re.compile(r"shipped|shipments?|sold|sales|qty|quantity|units|volume|produced|built|installed", re.IGNORECASE)


def return_columns(table: Table) -> Cells:
    """The names of the columns of returns, as cells: dates, or else numbers such as "3" or "Month 3"."""
    families: dict[tuple[str, bool], dict[int, str]] = defaultdict(dict)
    for position, name in enumerate(table.columns):
        if (named := period_in(name)) and name != f"column {position + 1}":
            families[named.words, bool(match_date(named.period))][position] = named.period
    found = families.get(("", True)) or families.get(("", False)) or _family_of_returns(table, families)
    for position in (min(found) - 1, max(found) + 1):
        # A mistyped name between the others leaves a gap, which is refused. At an end it would go unseen.
        name = table.columns[position] if 0 <= position < len(table.columns) else ""
        if _is_like(name, table.columns[min(max(position, min(found)), max(found))]):
            table._reading.warn(f"column {quoted(name)} is not read as returns. If it holds some, correct its name.")
    return dataclasses.replace(table._header_cells(list(found)), values=list(found.values()))


def _is_like(name: str, other: str) -> bool:
    digits, others = (sum(map(str.isdigit, text)) for text in (name, other))
    return digits >= max(others - 1, 1) and abs(len(name) - len(other)) <= 2 and not SHIPPED.search(name)


class Named(NamedTuple):
    period: str
    """A date or a number."""
    words: str
    """What the name says besides, as in "Returns 2021"."""


def period_in(name: str) -> Named | None:
    if match_date(name) or is_number(name):
        return Named(name, "")
    if match := _NUMBERED.fullmatch(name):
        return Named(match[1] or match[2], "")
    words = list(islice(_WORD.finditer(name), _MOST_WORDS))
    spans = [(first.start(), last.end()) for first, last in combinations_with_replacement(words, 2)]
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        if match_date(date := name[start:end].replace("_", "-")):
            return Named(date, f"{name[:start]} {name[end:]}".strip(" _.:()-").casefold())
    match = _AMONG_WORDS.fullmatch(name)
    return match and Named(match[2], f"{match[1]} {match[3]}".strip().casefold())


def _family_of_returns(table: Table, families: dict[tuple[str, bool], dict[int, str]]) -> dict[int, str]:
    """Among runs of columns such as "Returns 2021" and "Cost 2021", the one that can hold returns."""
    possible = {key: found for key, found in families.items() if not _NOT_RETURNS.search(key[0])}
    chosen = [found for (words, _), found in possible.items() if _RETURNS.search(words)] or [
        found for (words, _), found in possible.items() if len(found) > 1 and not SHIPPED.search(words)
    ]
    names = table.columns
    if not chosen:
        raise table._reading.error(
            f"no column is named by a period, such as 'Feb 2024', or by an age, such as '1': {listed(names)}. A month "
            "needs its year. For a row for each count of returns, use --returns. Otherwise check --header-row.",
            f"row {table._layout.header_row}",
        )
    firsts = listed([names[min(found)] for found in chosen])
    if len(chosen) > 1:
        raise table._reading.error(
            f"the columns of returns may start at any of {firsts}. Name the right ones by their period alone."
        )
    table._reading.note(f"the returns are in the columns named like {firsts}.")
    return chosen[0]


def cohort_columns(
    table: Table, used: Sequence[str], ship_period: str | None, shipped: str | None
) -> tuple[str | None, str]:
    """The columns of each cohort's period, if any, and size, where they are not named: from those not ``used``."""
    spare = [table.columns[position] for position in unused_positions(table, (*used, ship_period, shipped))]
    candidates = [name for name in spare if not TOTAL.fullmatch(name)]
    numeric = [name for name in candidates if holds_numbers(table._cells(name))]
    guesses = []
    if ship_period is None:
        dated = [name for name in candidates if _holds_dates(table._cells(name))]
        numbered = [name for name in numeric if _PERIOD.fullmatch(name) and not SHIPPED.search(name)]
        if not (dated or numbered) and (shipped is not None or not _starts_with_sizes(table, numeric)):
            numbered = numeric
        if dated or numbered:
            ship_period = _only(table, dated or numbered[:1], "the period of shipping", "--ship-period")
            # The first column of a chart that was turned is the file's header, whatever its corner says.
            is_header = ship_period == table.columns[0] and table._cells(ship_period).place_in_file is not None
            holder = "the header" if is_header else quoted(ship_period)
            guesses.append(f"{holder} holds the period of shipping (--ship-period)")
    if shipped is None:
        others, numeric = ([name for name in names if name != ship_period] for names in (candidates, numeric))
        named = [name for name in numeric or others if SHIPPED.search(name)]
        shipped = _only(table, named or numeric, "the units shipped", "--shipped")
        guesses.append(f"{quoted(shipped)} holds the units (--shipped)")
    if guesses:
        table._reading.note(f"{', and '.join(guesses)}.")
    if unused := [name for name in spare if name not in (ship_period, shipped)]:
        table._reading.note(f"{counted(len(unused), 'column')} not used: {listed(unused)}.")
    return ship_period, shipped


def _starts_with_sizes(table: Table, numeric: Sequence[str]) -> bool:
    """Whether the first column of numbers holds the units. "Shipped" may also head the periods, which run on."""
    if len(numeric) < 2 or [name for name in numeric if SHIPPED.search(name)] != numeric[:1]:
        return len(numeric) < 2
    values = np.unique(parse_dates_or_numbers(table._cells(numeric[0]), utc=False))
    return values.dtype != MOMENT and values[0] > _MONTHS and not np.array_equal(np.diff(values)[:1], [1])


def _holds_dates(cells: Cells) -> bool:
    """Any date will do, so that a mistyped one among them is refused by its own row."""
    return not holds_numbers(cells) and any(match_date(str(value)) for value in cells.values)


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
        dates = np.unique(parse_dates_or_numbers(cells, utc=False)) if period is None else ()
        if len(dates) == 1 and dates[0].dtype == MOMENT and dates[0] == dates[0].astype("datetime64[M]"):
            period = "month"  # one date has no gaps to go by, and a month is written as its first day
            cells.reading.note("each period is a month (--period).")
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
