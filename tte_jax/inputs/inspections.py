"""The two ages between which each unit failed, from two columns or from what its status says."""

import dataclasses

import numpy as np

from ..engine.reading.codes import EXACT, code_key
from ..files.grid import Cells, as_text
from ..files.messages import counted, quoted
from ..files.table import Table
from ..files.values.events import BEFORE, BETWEEN
from ..files.values.numbers import is_missing, parse_numbers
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


def fits_r_codes(status: Cells, lowers: np.ndarray, uppers: np.ndarray) -> bool:
    """Whether the codes are 0 to 3, and just the rows with 3 are failures with two ages. Failure modes would mix."""
    keys = [code_key(as_text(value)) for value in status.values]
    if not {"3"} <= {key for key in keys if not is_missing(key)} <= {"0", "1", "2", "3"}:
        return False
    is_exact, is_left, is_between = (status.holding([key == code for key in keys])[:, 0] for code in "123")
    has_width = (lowers < uppers) & (uppers < np.inf)
    return bool(has_width[is_between].all() and not has_width[is_exact | is_left & (lowers > 0)].any())


def settle_ends(
    table: Table, upper: str, status: Cells, ends: tuple[np.ndarray, np.ndarray], states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Beside a `status`. A censored row with an upper end was still working then.

    A left-censored row has one age, which may stand in either column or in both. An exact failure needs no upper end.
    """
    (lowers, uppers), cells, is_left = ends, table._cells(upper), states == BEFORE
    if (both := is_left & (lowers > 0) & (lowers < uppers) & (uppers < np.inf)).any():
        raise status.error(both, "is a failure before one age, but the row has two. Correct it, or write 'interval'.")
    lowers, uppers = np.where(is_left, 0, lowers), np.where(is_left & (uppers == np.inf), lowers, uppers)
    # "Failed" is exact only where the failures between two ages have a word of their own.
    has_own_word = (states == BETWEEN).any() and not ((states == 1) & (lowers < uppers) & (uppers < np.inf)).any()
    says_exact = status.holding([code_key(as_text(value)) in EXACT | {"e"} for value in status.values])[:, 0]
    uppers = np.where((states == 1) & (uppers == np.inf) & (says_exact | has_own_word), lowers, uppers)
    if (unbounded := (states > 0) & (uppers == np.inf)).any():
        raise cells.error(
            unbounded,
            "gives no upper end to a failure. If its time is exact, put it in both columns. If it came before that "
            "time, put it in this one alone.",
        )
    if (instant := (states == BETWEEN) & (lowers == uppers)).any():
        place, text = status.first(instant)
        status.reading.warn(f"{place} has {text}, but the row's two ends are equal, so the failure is taken as exact.")
    if {"2", "3"} <= set(map(as_text, status.values)) <= {"0", "1", "2", "3"}:
        is_two = status.holding([as_text(value) == "2" for value in status.values])[:, 0]
        if (is_two & (states == 1) & (lowers == uppers)).any():
            status.reading.warn(
                f"in {status.title}, '2' is taken as an exact failure. If it is R's code for left censoring, the "
                "result is wrong: write 'left' in its place."
            )
    if (moved := (states == 0) & (uppers < np.inf) & (uppers > lowers)).any():
        table._reading.note(
            f"took {counted(int(moved.sum()), 'censored row')} to be working still at {quoted(cells.columns[0])}."
        )
    return np.where(moved, uppers, lowers), np.where(states == 0, np.inf, uppers)


def ends_of_one_time(status: Cells, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A left-censored unit failed between 0 and its time."""
    if (between := states == BETWEEN).any():
        raise status.error(between, "is a failure between two ages. Name their columns with --time and --upper.")
    return np.where(states == BEFORE, 0, times), np.where(states > 0, times, np.inf)
