"""Periodic counts from a table: long, with a row for each date, or wide, with a column for each date."""

from collections.abc import Callable, Sequence

import numpy as np

from ..files import limits
from ..files.grid import Cells, as_text
from ..files.layout import TOTAL
from ..files.messages import TableError, check_choice, counted, listed, quoted
from ..files.table import Table
from ..files.values.date_spellings import match_date
from ..files.values.labels import parse_groups
from ..files.values.numbers import is_number, parse_numbers
from .counts import Counts, within
from .periods import Calendar, farthest, find_calendar

REPEATS = ("sum",)
GAPS = ("zero", "unobserved")
ONLY_GROUP = "all"


def read_long_counts(
    table: Table,
    *,
    date: str,
    count: str | Sequence[str],
    by: str | Sequence[str] | None = None,
    period: str | None = None,
    repeats: str | None = None,
    gaps: str | None = None,
    cumulative: bool = False,
) -> Counts:
    """One series for each `count` column, named as given. Values pass through unchanged.

    `cumulative` only changes what a gap filled with zero means: the total stays where it was.
    """
    _check_choices(repeats, gaps)
    dates = table._cells(date)
    calendar = find_calendar(dates, period)
    labels, group = _groups(table, by)
    shape = _checked_shape(len(labels), calendar, dates)
    slot = np.ravel_multi_index((group, calendar.index), shape)
    _settle_repeats(slot, dates, repeats, "" if by else " If the rows are of different groups, use --by.")
    unlisted = np.bincount(slot, minlength=shape[0] * shape[1]) == 0
    series = {}
    for name in [count] if isinstance(count, str) else count:
        numbers = parse_numbers(table._cells(name), counts=True)[:, 0]
        series[name] = np.where(unlisted, np.nan, np.bincount(slot, numbers, len(unlisted))).reshape(shape)
    first, stop = _spans(~unlisted.reshape(shape))
    inside = within(first, stop, shape[1])
    for name, values in series.items():

        def locate(line: int, index: int, name: str = name) -> str:
            # The row itself if its cell is empty, or else the row that follows the gap.
            later = np.flatnonzero((group == line) & (calendar.index >= index))
            place = f"row {dates.rows[later[np.argmin(calendar.index[later])]]}, column {quoted(name)}"
            return f"{place}, group {quoted(labels[line])}" if by else place

        series[name] = _settle_gaps(values, inside, calendar, table, locate, gaps, cumulative)
    return _assemble(table, series, labels, calendar, first, stop, cumulative)


def read_wide_counts(
    table: Table,
    *,
    name: str,
    by: str | Sequence[str] | None = None,
    period: str | None = None,
    repeats: str | None = None,
    gaps: str | None = None,
    cumulative: bool = False,
) -> Counts:
    """One series, called `name`, from a column for each date. Rows with the same label are summed."""
    _check_choices(repeats, gaps)
    positions = _date_columns(table)
    header = table._header_cells(positions)
    calendar = find_calendar(header, period)
    _settle_repeats(calendar.index, header, repeats, "")
    labels, group = _groups(table, by)
    shape = _checked_shape(len(table), calendar, header)
    cells = table._cells_at(positions)
    lines = np.zeros(shape)
    np.add.at(lines.T, calendar.index, parse_numbers(cells, counts=True).T)
    lines[:, np.bincount(calendar.index) == 0] = np.nan
    observed = np.zeros((len(labels), shape[1]), bool)
    np.logical_or.at(observed, group, ~np.isnan(lines))
    first, stop = _spans(observed)
    inside = within(first, stop, shape[1])
    lines = _settle_gaps(
        lines, inside[group], calendar, table, lambda line, _: f"row {cells.rows[line]}", gaps, cumulative
    )
    values = np.zeros(inside.shape)
    np.add.at(values, group, lines)
    if len(labels) < len(table):
        _refuse_subtotals(table, positions, np.bincount(group)[group] > 1)
        table._reading.note(f"summed {counted(len(table), 'row')} into {counted(len(labels), 'group')} (--by).")
    return _assemble(table, {name: values}, labels, calendar, first, stop, cumulative)


def _check_choices(repeats: str | None, gaps: str | None) -> None:
    check_choice("--repeats", repeats, REPEATS)
    check_choice("--gaps", gaps, GAPS)


def _groups(table: Table, by: str | Sequence[str] | None) -> tuple[tuple[str, ...], np.ndarray]:
    if not by:
        return (ONLY_GROUP,), np.zeros(len(table), np.intp)
    return parse_groups(table._cells(*([by] if isinstance(by, str) else by)))


def _date_columns(table: Table) -> list[int]:
    names = table.columns
    positions = [position for position, name in enumerate(names) if match_date(name)]
    positions = positions or [position for position, name in enumerate(names) if is_number(name)]
    if not positions:
        raise table._reading.error(
            f"no column is named by a date: {listed(names)}. For a row for each date, name that column with "
            "--date; otherwise check --header-row.",
            f"row {table._layout.header_row}",
        )
    others = [names[position] for position in sorted(set(range(len(names))).difference(positions))]
    if others:
        table._reading.note(f"{counted(len(positions), 'column')} hold counts; these do not: {listed(others)}.")
    return positions


def _refuse_subtotals(table: Table, date_positions: list[int], is_summed: np.ndarray) -> None:
    others = sorted(set(range(len(table.columns))).difference(date_positions))
    if others and not table._reading.keep_rows:
        cells = table._cells_at(others)
        totals = cells.holding([bool(TOTAL.fullmatch(as_text(value))) for value in cells.values])
        if (totals := totals & ~totals.all(axis=0) & is_summed[:, None]).any():
            raise cells.error(totals, "marks a total, which would be counted twice. Use --skip-row or --keep-rows.")


def _checked_shape(lines: int, calendar: Calendar, dates: Cells) -> tuple[int, int]:
    size = lines * len(calendar.dates)
    if size > limits.MAX_GROUP_PERIODS:
        place, text = dates.first(farthest(calendar.index))
        raise TableError(
            f"{dates.reading.name}: {lines:,} groups by {len(calendar.dates):,} periods is over the limit of "
            f"{limits.MAX_GROUP_PERIODS:,}. Split the file, or check the farthest date, {text} in {place}."
        )
    return lines, len(calendar.dates)


def _settle_repeats(slot: np.ndarray, dates: Cells, repeats: str | None, advice: str) -> None:
    repeated = np.bincount(slot)[slot] > 1
    if not repeated.any():
        return
    original, again = np.flatnonzero(slot == slot[np.argmax(repeated)])[:2]
    place, _ = dates.first(np.arange(len(slot)) == original)
    if repeats is None:
        raise dates.error(
            np.arange(len(slot)) == again,
            f"repeats the period of {place}. Add repeats together with --repeats sum.{advice}",
        )
    dates.reading.note(f"summed {int(repeated.sum()):,} entries that share a period, first {place}.")


def _spans(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stop = observed.shape[1] - np.argmax(observed[:, ::-1], axis=1)
    return np.argmax(observed, axis=1), np.where(observed.any(axis=1), stop, 0)


def _settle_gaps(
    values: np.ndarray,
    inside: np.ndarray,
    calendar: Calendar,
    table: Table,
    locate: Callable[[int, int], str],
    gaps: str | None,
    cumulative: bool,
) -> np.ndarray:
    missing = inside & np.isnan(values)
    if not missing.any():
        return values
    line, index = divmod(int(np.argmax(missing)), missing.shape[1])
    place, total = locate(line, index), counted(int(missing.sum()), "gap")
    period = f"the {calendar.period} {calendar.dates[index]}"
    if gaps is None:
        raise table._reading.error(
            f"there is no count for {period} ({total} in all). Use --gaps zero if nothing happened, or "
            "--gaps unobserved if it is not known; or check --period.",
            place,
        )
    table._reading.note(f"{total} taken as {gaps}, first {period} ({place}).")
    if gaps == "unobserved":
        return values
    if not cumulative:
        return np.where(missing, 0.0, values)
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    return np.where(missing, np.nan_to_num(np.take_along_axis(values, latest, axis=1)), values)


def _assemble(
    table: Table,
    series: dict[str, np.ndarray],
    labels: tuple[str, ...],
    calendar: Calendar,
    first: np.ndarray,
    stop: np.ndarray,
    cumulative: bool,
) -> Counts:
    shorter = np.flatnonzero((stop > first) & (stop - first < len(calendar.dates)))
    if len(shorter):
        table._reading.note(
            f"only part of {calendar.dates[0]} to {calendar.dates[-1]} is covered by "
            f"{listed([labels[group] for group in shorter], most=3)}; the rest is unobserved there."
        )
    source = table._reading.name
    counts = Counts(series, labels, calendar.dates, calendar.period, first, stop, cumulative, source, table.notes)
    return counts._without_empty_groups("no counts")
