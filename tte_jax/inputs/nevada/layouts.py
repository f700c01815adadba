"""From the cells of a Nevada chart, wide or long, to each cohort's returns by the period in which they came."""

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
    cells, periods = table._cells(*header.columns), table._cells(ship_period)
    counts, named = parse_numbers(cells, counts=True), parse_dates_or_numbers(header, utc=False)[0]
    if columns is None and named.dtype != MOMENT:
        is_dated = parse_dates_or_numbers(periods, utc=False).dtype == MOMENT
        columns = "ages" if is_dated else _by_its_corner(table, counts[:, np.argsort(named)])
        table._reading.note(f"the numbered columns are taken as {columns} (--columns).")
    clock = Clock.of(periods if columns == "ages" or len(named) == 1 else header, period)
    shipped_in = clock.periods(periods)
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
    ages = steps - np.where(columns == "ages", 0, shipped_in)[:, None]
    if (unseen := ages.min(axis=1) > 1).any():
        raise periods.error(
            unseen, f"has no column for its first {clock.unit} in service. Add the earlier returns, or use --skip-row."
        )
    found = clock, shipped_in, _sizes(table, shipped, counts), Rows(table, False).groups(by), np.arange(len(table))
    return Returns(*found, cells, counts, ages, table._cells(shipped), columns == "ages")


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


def _by_its_corner(table: Table, counts: np.ndarray) -> str:
    """Young cohorts have nothing in the early periods, or nothing at the late ages."""
    is_used = counts > 0
    if len(counts) == 1 or not np.isnan(counts).any():
        early, late = (int(np.cumprod(~side, axis=1).sum()) for side in (is_used, is_used[:, ::-1]))
    else:
        early, late = (int(np.cumprod(np.isnan(side), axis=1).sum()) for side in (counts, counts[:, ::-1]))
    if min(early, late) * 3 >= max(early, late):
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
    return Returns(clock, shipped_in, sizes, groups, cohort, cells, counts, ages, table._cells(shipped), False)
