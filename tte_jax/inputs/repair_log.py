"""A log in which some rows are events, and others say when the watch of a system ended."""

import numpy as np

from ..engine.reading.codes import END_OF_WATCH, watch_endings
from ..files.grid import Cells, as_text
from ..files.messages import counted, quoted
from ..files.table import Table
from ..files.values.events import UNKNOWN, Spellings, parse_events
from ..files.values.numbers import is_missing
from .rows import Rows

_MOST_KINDS_OF_ROW = 20


def end_rows(table: Table, event: str, event_value: Spellings, censored_value: Spellings, rows: Rows) -> np.ndarray:
    cells = table._coded_cells(event, event_value, censored_value)
    if not event_value and not censored_value:
        words = {as_text(value).casefold() for value in cells.values if not is_missing(value)}
        censored_value = sorted(watch_endings(words)) or censored_value
    states = parse_events(cells, event_value, censored_value)
    rows.require(cells, states == UNKNOWN, "If it ends a watch, name it with --censored-value. ")
    return states == 0


def ends_of_watch(
    cells: Cells, times: np.ndarray, is_end: np.ndarray, keys: list[np.ndarray | None], kept: np.ndarray, unit: str
) -> np.ndarray:
    """For each kept row, the last time of the `unit` that its `keys` name. That must be an end row, if it has any."""
    owner = np.zeros(len(times), np.int64)
    for key in keys:
        if key is not None:
            owner = owner * len(times) + np.unique(key, return_inverse=True)[1]
    order = kept[np.lexsort((is_end[kept], times[kept], owner[kept]))]
    _, index, sizes = np.unique(owner[order], return_inverse=True, return_counts=True)
    last, marks = order[np.cumsum(sizes) - 1], np.bincount(index, is_end[order])
    if (late := (marks > 0) & ~is_end[last]).any():
        advice = "Name the column of systems with --system." if unit == "group" else "Correct it."
        raise cells.error(np.isin(np.arange(len(times)), last[late]), f"is an event after its watch ended. {advice}")
    if (marks > 1).any():
        advice = " If they are of several systems, the result is wrong: use --system." if unit == "group" else ""
        several = counted(int(np.sum(marks > 1)), unit)
        cells.reading.warn(f"{several} with several end rows: the last ends the watch.{advice}")
    if (marks == 0).any():
        cells.reading.warn(
            f"{counted(int(np.sum(marks == 0)), unit)} with no end row, as in row {cells.rows[last[marks == 0][0]]}: "
            "the watch is taken to end at the last event. If it went on, add that row."
        )
    ends = np.full_like(times, "NaT" if times.dtype.kind == "M" else np.nan)
    ends[order] = times[last][index]
    return ends


def warn_of_end_rows(table: Table, used: list[str]) -> None:
    """Without --event every row is an event, even one that says otherwise."""
    for position in set(range(len(table.columns))).difference(map(table._position, used)):
        cells = table._cells_at([position])
        if len(cells.values) > _MOST_KINDS_OF_ROW:
            continue
        is_flag = cells.columns[0].casefold() in ("event", "status", "failed", "failure")
        words = END_OF_WATCH | {"0", "false", "no", "e", "s"} if is_flag else END_OF_WATCH
        if any(marked := [as_text(value).casefold() in words for value in cells.values]):
            place, text = cells.first(cells.holding(marked))
            cells.reading.warn(
                f"every row with a time counts as an event, even with {text} in {place}. "
                f"If that ends a watch, use --event {quoted(cells.columns[0])}."
            )
