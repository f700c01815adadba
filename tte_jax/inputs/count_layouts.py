"""Periodic counts from a table: long, with a row for each date, or wide, with a column for each date."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..files import limits
from ..files.grid import Cells
from ..files.messages import TableError, check_choice, counted, listed, quoted
from ..files.table import Table
from ..files.values.date_spellings import match_date
from ..files.values.labels import parse_groups
from ..files.values.numbers import is_number, parse_numbers
from .counts import Counts
from .frames import Frame
from .periods import Calendar, farthest, find_calendar
from .tallies.gaps import GAPS, GapRule
from .tallies.parts import Parts, telling_column
from .tallies.repeats import REPEATS, settle_repeats
from .tallies.sums import (
    check_summed_lines,
    check_summed_rows,
    groups_with_a_total,
    settle_empty_parts,
    shared_deferrals,
)
from .tallies.totals import total_group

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
    """One series for each `count` column, named as given. Running totals stay as they are."""
    _check_choices(repeats, gaps)
    dates, names = table._cells(date), _names(count)
    calendar = find_calendar(dates, period)
    labels, group = groups_of(table, by)
    first, stop = np.full(len(labels), len(calendar.dates)), np.zeros(len(labels), np.intp)
    np.minimum.at(first, group, calendar.index)
    np.maximum.at(stop, group, calendar.index + 1)
    frame = Frame.around(first, stop, len(calendar.dates))
    shape = _checked_shape(len(labels), frame.width, calendar, dates)
    slot = np.ravel_multi_index((group, calendar.index - frame.shift[group]), shape)
    entries = np.bincount(slot, minlength=shape[0] * shape[1])
    spare = _spare_columns(table, [table._position(name) for name in (date, *names)], by)
    if (is_summed := entries[slot] > 1).any():
        label = labels[group[np.argmax(is_summed)]] if by else ""
        column = telling_column(table, spare, np.unique(_same_day(slot, calendar), return_inverse=True)[1])
        settle_repeats(slot, dates, calendar, repeats, cumulative=cumulative, group=label, column=column)
    numbers = {name: parse_numbers(table._cells(name), counts=True)[:, 0] for name in names}
    doubled = np.zeros(len(labels), bool)
    if is_summed.any():
        doubled = groups_with_a_total(table, spare, np.arange(len(table)), slot, list(numbers.values()), shape)
        check_summed_rows(table, spare, is_summed & ~doubled[group], entries.reshape(shape) if cumulative else None)
    rule, inside = GapRule(gaps, cumulative, calendar.period, table._reading), frame.within(first, stop)
    series, deferred = {}, {}
    for name, own in numbers.items():

        def locate(line: int, column: int, name: str = name) -> tuple[str, str]:
            # The row itself if its cell is empty, or else the row that follows the gap.
            index = frame.shift[line] + column
            later = np.flatnonzero((group == line) & (calendar.index >= index))
            place = f"row {dates.rows[later[np.argmin(calendar.index[later])]]}, column {quoted(name)}"
            return f"{place}, group {quoted(labels[line])}" if by else place, _in_words(calendar, index)

        if is_summed.any():
            own = settle_empty_parts(table._cells(name), own, slot, rule)
        values = np.where(entries == 0, np.nan, np.bincount(slot, own, len(entries))).reshape(shape)
        values[doubled] /= 2
        series[name], covered = rule.settle(values, inside, locate)
        deferred |= {} if covered is None else {name: covered}
    counts = Counts(series, labels, calendar.dates, calendar.period, first, stop, cumulative, "", (), frame, deferred)
    return _with_notes(counts, table)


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
    settle_repeats(calendar.index, header, calendar, repeats, cumulative=cumulative)
    labels, group = groups_of(table, by)
    shape = _checked_shape(len(table), len(calendar.dates), calendar, header)
    cells, spare = table._cells_at(positions), _spare_columns(table, positions, by)
    rule = GapRule(gaps, cumulative, calendar.period, table._reading)
    numbers, lines = parse_numbers(cells, counts=True), np.zeros(shape)
    if len(np.unique(calendar.index)) < len(positions):
        slot = np.arange(len(table))[:, None] * shape[1] + calendar.index
        numbers = settle_empty_parts(cells, numbers.ravel(), slot.ravel(), rule).reshape(slot.shape)
    np.add.at(lines.T, calendar.index, numbers.T)
    lines[:, np.bincount(calendar.index) == 0] = np.nan
    observed = np.zeros((len(labels), shape[1]), bool)
    np.logical_or.at(observed, group, ~np.isnan(lines))
    first, stop = _spans(observed)
    frame, doubled = Frame.whole(len(labels), shape[1]), np.zeros(len(labels), bool)
    if len(labels) < len(table):
        doubled = check_summed_lines(table, spare, lines, group)
        table._reading.note(f"summed {counted(len(table), 'row')} into {counted(len(labels), 'group')} (--by).")
    # The empty cells before a first report may be the periods that it covers.
    inside = frame.within(np.zeros_like(first) if rule.defers else first, stop)
    lines, covered = rule.settle(
        lines, inside[group], lambda line, index: (f"row {cells.rows[line]}", _in_words(calendar, index))
    )
    deferred = {}
    if covered is not None:
        deferred[name] = shared_deferrals(lines, covered, group, table)
        first = np.minimum(first, _spans(observed | deferred[name])[0])
    values = np.zeros(inside.shape)
    np.add.at(values, group, lines)
    values[doubled] /= 2
    parts = Parts.of(table, spare, [labels[index] for index in group], np.nansum(np.abs(lines), axis=1) > 0)
    counts = Counts(
        {name: values}, labels, calendar.dates, calendar.period, first, stop, cumulative, "", (), frame, deferred, parts
    )
    return _with_notes(counts, table)


def _check_choices(repeats: str | None, gaps: str | None) -> None:
    check_choice("--repeats", repeats, REPEATS)
    check_choice("--gaps", gaps, GAPS)


def _names(columns: str | Sequence[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns or ())


def _in_words(calendar: Calendar, index: int) -> str:
    return f"the {calendar.period} {calendar.dates[index]}"


def _same_day(slot: np.ndarray, calendar: Calendar) -> np.ndarray:
    """A key that only rows of one group and one date share."""
    return slot * 32 + (calendar.days - calendar.dates[calendar.index]).astype(np.int64)


def _spare_columns(table: Table, used: list[int], by: str | Sequence[str] | None) -> list[int]:
    return sorted(set(range(len(table.columns))).difference(used, map(table._position, _names(by or None))))


def groups_of(table: Table, by: str | Sequence[str] | None) -> tuple[tuple[str, ...], np.ndarray]:
    if not by:
        return (ONLY_GROUP,), np.zeros(len(table), np.intp)
    return parse_groups(table._cells(*_names(by)))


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


def _checked_shape(lines: int, periods: int, calendar: Calendar, dates: Cells) -> tuple[int, int]:
    if lines * periods > limits.MAX_GROUP_PERIODS:
        place, text = dates.first(farthest(calendar.index))
        raise TableError(
            f"{dates.reading.name}: {lines:,} groups by {periods:,} periods is over the limit of "
            f"{limits.MAX_GROUP_PERIODS:,}. Split the file, or check the farthest date, {text} in {place}."
        )
    return lines, periods


def _spans(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stop = observed.shape[1] - np.argmax(observed[:, ::-1], axis=1)
    return np.argmax(observed, axis=1), np.where(observed.any(axis=1), stop, 0)


def _with_notes(counts: Counts, table: Table) -> Counts:
    first, stop, dates = counts.first, counts.stop, counts.dates
    if len(shorter := np.flatnonzero((stop > first) & (stop - first < len(dates)))):
        table._reading.note(
            f"only part of {dates[0]} to {dates[-1]} is covered by "
            f"{listed([counts.labels[group] for group in shorter], most=3)}; the rest is unobserved there."
        )
    if not counts.frame.shift.any() and (total := total_group(list(counts.series.values()))) is not None:
        table._reading.note(
            f"group {quoted(counts.labels[total])} is the sum of the others. It is fitted too; do not add it to them."
        )
    return replace(counts, source=table._reading.name, notes=table.notes)._without_empty_groups("no counts")
