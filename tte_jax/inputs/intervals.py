"""Values by position on a clock: counts in uneven intervals, and a known delay by lag."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..files.limits import MAX_LAG
from ..files.messages import check_choice, counted
from ..files.table import Table
from ..files.values.numbers import parse_numbers
from .rows import Rows, subset
from .tallies.gaps import GAPS, GAPS_ADVICE
from .tallies.running_totals import doubts_about_totals

_INTERVALS_JUDGED = 50


@dataclass(frozen=True)
class Intervals:
    ends: np.ndarray
    counts: np.ndarray
    by: np.ndarray | None
    notes: tuple[str, ...]


def read_intervals(
    table: Table,
    *,
    ends: str,
    count: str,
    by: str | Sequence[str] | None = None,
    cumulative: bool = False,
    gaps: str | None = None,
) -> Intervals:
    """Each group's intervals in rising order. The first starts at 0, and each other where the last ended."""
    check_choice("--gaps", gaps, GAPS)
    edges, cells, groups = table.numbers(ends), table._cells(count), Rows(table, False).groups(by)
    if not (edges > 0).all():
        raise table._cells(ends).error(~(edges > 0), "is not a time above 0. Correct it, or use --skip-row.")
    values = parse_numbers(cells, counts=True)[:, 0]
    if (missing := np.isnan(values)).any():
        if gaps is None or cumulative:
            advice = "Use --skip-row." if cumulative else GAPS_ADVICE
            raise cells.error(missing, f"is a missing value. {advice}")
        other = "" if gaps == "accumulated" else " If the next count includes a gap, use --gaps accumulated."
        table._reading.note(f"{counted(int(missing.sum()), 'gap')} taken as {gaps}.{other}")
        values = np.nan_to_num(values) if gaps == "zero" else values
    codes = np.zeros(len(table), int) if groups is None else np.unique(groups, return_inverse=True)[1]
    order = np.lexsort((edges, codes))
    follows, in_file_order = np.diff(codes[order], prepend=-1) == 0, np.argsort(order)
    edges, values = edges[order], values[order]
    if (repeated := follows & (np.diff(edges, prepend=0) == 0)).any():
        raise table._cells(ends).error(repeated[in_file_order], "ends two intervals. Correct it, or use --by.")
    doubts = doubts_about_totals({count: _by_group(values, follows)}, cumulative=cumulative)
    if cumulative:
        values = np.where(follows, np.diff(values, prepend=0), values)
    if (values < 0).any():
        fault = "is below the total before it" if cumulative else "is negative"
        raise cells.error((values < 0)[in_file_order], f"{fault}. Correct it.")
    kept = np.ones(len(order), bool)
    if gaps == "accumulated":  # without its row, an interval becomes part of the next
        reports = np.cumsum(~np.isnan(values))
        last_row = np.flatnonzero(np.append(~follows[1:], True))[np.cumsum(~follows) - 1]
        kept = ~np.isnan(values) | (reports == reports[last_row])
    return Intervals(edges[kept], values[kept], subset(groups, order[kept]), (*table.notes, *doubts))


def _by_group(values: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """The start of each group's values, as a row."""
    group = np.cumsum(~follows) - 1
    position = np.arange(len(values)) - np.flatnonzero(~follows)[group]
    shown = position < _INTERVALS_JUDGED
    rows = np.full((group[-1] + 1, position[shown].max() + 1), np.nan)
    rows[group[shown], position[shown]] = values[shown]
    return rows


def read_delay(table: Table, modes: Sequence[str]) -> dict[str, np.ndarray]:
    """From a column `lag`, and one other for all modes or one named for each. A missing lag has 0."""
    lags, place = table.numbers("lag"), table._position("lag")
    bad = ~((lags >= 0) & (lags <= MAX_LAG) & (lags % 1 == 0))
    bad[np.setdiff1d(np.arange(len(lags)), np.unique(lags, return_index=True)[1])] = True
    if bad.any():
        raise table._cells("lag").error(bad, f"is repeated, or is not a whole number from 0 to {MAX_LAG:,}.")
    delays = {}
    for mode in modes:
        column = table.columns[1 - place] if len(table.columns) == 2 else mode
        chances = table.numbers(column)
        if (bad := ~((chances >= 0) & (chances <= 1))).any():
            raise table._cells(column).error(bad, "is not a probability.")
        delays[mode] = np.bincount(lags.astype(int), chances)
    return delays
