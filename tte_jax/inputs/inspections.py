"""Two columns of ages, between which each unit failed."""

import dataclasses

import numpy as np

from ..files.grid import as_text
from ..files.messages import counted, quoted
from ..files.table import Table
from ..files.values.numbers import parse_numbers
from .rows import Rows

_INFINITE = frozenset({"inf", "+inf", "infinity", "∞"})


def read_ends(table: Table, time: str, upper: str, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """An empty lower end is 0, and an empty upper end is infinite, as in R. A row needs one of them."""
    lower_cells, cells = table._cells(time), table._cells(upper)
    values = ["" if as_text(value).casefold() in _INFINITE else value for value in cells.values]
    lowers, uppers = parse_numbers(lower_cells)[:, 0], parse_numbers(dataclasses.replace(cells, values=values))[:, 0]
    rows.require(lower_cells, np.isnan(lowers) & np.isnan(uppers))
    if (lowers < 0).any():
        raise lower_cells.error(lowers < 0, "is negative. Correct it, or leave the row out with --skip-row.")
    if (is_reversed := uppers < np.nan_to_num(lowers)).any():
        raise cells.error(
            is_reversed, f"is before {quoted(lower_cells.columns[0])}. For a unit that still works, leave it empty."
        )
    if early := int(np.sum(np.isnan(lowers) & ~np.isnan(uppers))):
        table._reading.note(
            f"{counted(early, 'row')} with no {quoted(lower_cells.columns[0])}: no inspection came before."
        )
    return np.nan_to_num(lowers), np.where(np.isnan(uppers), np.inf, uppers)


def settle_ends(
    table: Table, upper: str, ends: tuple[np.ndarray, np.ndarray], states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Beside a column of events. A censored row with an upper end was still working then."""
    (lowers, uppers), cells = ends, table._cells(upper)
    if (unbounded := (states > 0) & (uppers == np.inf)).any():
        raise cells.error(unbounded, "gives no upper end to a failure. If its time is exact, put it in both columns.")
    if (moved := (states == 0) & (uppers < np.inf) & (uppers > lowers)).any():
        table._reading.note(
            f"took {counted(int(moved.sum()), 'censored row')} to be working still at {quoted(cells.columns[0])}."
        )
    return np.where(moved, uppers, lowers), np.where(states == 0, np.inf, uppers)
