"""From the cells of a Nevada chart, wide or long, to each cohort's returns by the period in which they came."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...files.grid import Cells
from ...files.messages import counted, quoted
from ...files.table import Table
from ...files.values.dates import MOMENT, parse_dates_or_numbers
from ...files.values.numbers import parse_numbers
from ..rows import Rows
from .columns import Clock, cohort_columns, return_columns

_YEAR = re.compile(r"(?:19|20)\d\d")


class Returns(NamedTuple):
    clock: Clock
    shipped_in: np.ndarray
    """Like the next two, it has a value for each row of the file."""
    shipped: np.ndarray
    by: np.ndarray | None
    cohort: np.ndarray
    """Of each row, numbered from 0."""
    cells: Cells
    """The counts: all that follows has their shape."""
    counts: np.ndarray
    ages: np.ndarray
    """Periods since shipping."""
    sizes: Cells
    periods: Cells | None
    """Those of shipping, if the file has them."""
    is_by_age: bool


def wide_returns(
    table: Table,
    by: Sequence[str],
    ship_period: str | None,
    shipped: str | None,
    columns: str | None,
    period: str | None,
) -> Returns:
    """A row for each cohort, and a column for each calendar period or for each age."""
    header = return_columns(table)
    ship_period, shipped = cohort_columns(table, [*by, *header.columns], ship_period, shipped)
    cells, periods = table._cells(*header.columns), None if ship_period is None else table._cells(ship_period)
    is_dated = periods is not None and parse_dates_or_numbers(periods, utc=False).dtype == MOMENT
    if is_dated and all(_YEAR.fullmatch(str(name)) for name in header.values):
        header = dataclasses.replace(header, values=[f"{name}-01" for name in header.values])
    counts, named = parse_numbers(cells, counts=True), parse_dates_or_numbers(header, utc=False)[0]
    if columns is None and named.dtype != MOMENT:
        columns = "ages" if is_dated else _by_its_corner(table, counts, named)
        table._reading.note(f"the numbered columns are taken as {columns} (--columns).")
    if periods is None:
        clock = Clock(np.array(0), 1) if columns == "ages" else Clock.of(header, period)
    else:
        clock = Clock.of(periods if columns == "ages" or len(named) == 1 else header, period)
    if columns == "ages":
        if named.dtype == MOMENT or np.any((named % 1 != 0) | (named < 0)):
            raise header.error(np.ones(len(named), bool), "does not begin a run of ages. Check --columns.")
        steps = named.astype(np.int64)
    else:
        steps = clock.periods(header)
    order = np.argsort(steps, kind="stable")
    if (uneven := np.diff(steps[order], prepend=steps.min() - 1) != 1).any():
        advice = "Each period needs one column, even if nothing came back in it."
        raise header.error(uneven[np.argsort(order)], f"does not follow the {clock.unit} before it. {advice}")
    groups, sizes = Rows(table, False).groups(by), table._cells(shipped)
    shipped_in = _row_by_row(table, counts, steps, groups, columns) if periods is None else clock.periods(periods)
    ages = steps - np.where(columns == "ages", 0, shipped_in)[:, None]
    if (unseen := ages.min(axis=1) > 1).any():
        raise (periods or sizes).error(
            unseen, f"has no column for its first {clock.unit} in service. Add the earlier returns, or use --skip-row."
        )
    found = clock, shipped_in, _sizes(table, shipped, counts), groups, np.arange(len(table))
    return Returns(*found, cells, counts, ages, sizes, periods, columns == "ages")


def _row_by_row(
    table: Table, counts: np.ndarray, steps: np.ndarray, groups: np.ndarray | None, columns: str | None
) -> np.ndarray:
    """The periods of shipping in a chart that has none: each row of a group is one later than the last, or earlier."""
    codes = np.zeros(len(table), int) if groups is None else np.unique(groups, return_inverse=True)[1]
    order, is_filled = np.argsort(codes, kind="stable"), ~np.isnan(counts)
    place = (np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]))[np.argsort(order)]
    from_middle = place - (np.bincount(codes)[codes] - 1) / 2
    if is_newest_first := from_middle @ is_filled.sum(axis=1) > 0:
        place = np.bincount(codes)[codes] - 1 - place
    table._reading.note(
        "no column seems to hold the period of shipping, so each row is taken to be shipped one period "
        f"{'before' if is_newest_first else 'after'} the row above (--ship-period)."
    )
    if columns == "ages":  # Every group is up to date.
        ends = np.zeros(codes.max() + 1, int)
        np.maximum.at(ends, codes, np.max(is_filled * (steps + place[:, None]), axis=1))
        return 1 + place + ends.max() - ends[codes]
    # A group starts as late as it can, given its returns and the first cell of its oldest cohort.
    counts_as_service = (counts > 0) | (is_filled & (place == 0)[:, None])
    starts = np.full(codes.max() + 1, steps.max())
    np.minimum.at(starts, codes, np.where(counts_as_service, steps - place[:, None], steps.max()).min(axis=1))
    return starts[codes] - 1 + place


def _sizes(table: Table, shipped: str, counts: np.ndarray) -> np.ndarray:
    """A chart often has its rows ready for the periods to come."""
    cells = table._cells(shipped)
    sizes = parse_numbers(cells, counts=True)[:, 0]
    if (bad := (sizes < 0) | (np.isnan(sizes) & (counts > 0).any(axis=1))).any():
        raise cells.error(bad, "is not a number of units. Correct it, or leave the row out with --skip-row.")
    if (is_empty := np.isnan(sizes)).any():
        rows = counted(int(is_empty.sum()), "row")
        table._reading.note(
            f"took {rows} with no units and no returns as no shipment, first {cells.first(is_empty)[0]}."
        )
    return np.nan_to_num(sizes)


def _by_its_corner(table: Table, counts: np.ndarray, numbers: np.ndarray) -> str:
    """Young cohorts have nothing in the early periods, or nothing at the late ages."""
    counts = counts[:, np.argsort(numbers)]
    is_used = counts > 0
    if len(counts) == 1 or not np.isnan(counts).any():
        early, late = (int(np.cumprod(~side, axis=1).sum()) for side in (is_used, is_used[:, ::-1]))
    else:
        early, late = (int(np.cumprod(np.isnan(side), axis=1).sum()) for side in (counts, counts[:, ::-1]))
    if min(early, late) * 3 >= max(early, late):
        if numbers.min() > 1:  # Ages start at 0 or 1.
            return "periods"
        raise table._reading.error(
            "the numbered columns may be ages or periods. Use --columns ages or --columns periods."
        )
    return "periods" if early > late else "ages"


def long_returns(
    table: Table,
    by: Sequence[str],
    ship_period: str | None,
    shipped: str | None,
    returns: str,
    when: tuple[str | None, str | None],
    period: str | None,
) -> Returns:
    """A row for each count of returns. ``when`` names the column of its period, or else that of its age."""
    return_period, age = when
    ship_period, shipped = cohort_columns(table, [*by, returns, return_period or age or ""], ship_period, shipped)
    if ship_period is None:
        raise table._reading.error("no column seems to hold the period of shipping. Name it with --ship-period.")
    periods, cells = table._cells(ship_period), table._cells(returns)
    counts = parse_numbers(cells, counts=True)
    clock = Clock.of(periods if return_period is None else table._cells(ship_period, return_period), period)
    shipped_in, groups, sizes = clock.periods(periods), Rows(table, False).groups(by), _sizes(table, shipped, counts)
    if return_period is not None:
        ages = clock.periods(table._cells(return_period)) - shipped_in
    else:
        ages = table.numbers(age or "")
        if (odd := ~((ages % 1 == 0) & (ages >= 0) & (ages < 1e15))).any():
            raise table._cells(age or "").error(odd, "is not a whole number of periods.")
    codes = np.zeros(len(table), int) if groups is None else np.unique(groups, return_inverse=True)[1]
    _, first, cohort = np.unique(np.column_stack([codes, shipped_in]), axis=0, return_index=True, return_inverse=True)
    cohort = cohort.ravel()  # NumPy 2.0.0 gives it a second axis
    if (differs := sizes != sizes[first][cohort]).any():
        raise table._cells(shipped).error(
            differs, f"differs from an earlier row of that {quoted(ship_period)}. Check --by."
        )
    if repeats := len(table) - len(np.unique(np.column_stack([cohort, ages]), axis=0)):
        table._reading.note(f"added up {counted(repeats, 'row')} with the cohort and the age of an earlier one.")
    ages = ages.astype(np.int64)[:, None]
    return Returns(clock, shipped_in, sizes, groups, cohort, cells, counts, ages, table._cells(shipped), periods, False)
