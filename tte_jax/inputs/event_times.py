"""A table with a row for each event, of one system or of several with their own windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files.grid import Cells
from ..files.messages import counted, quoted
from ..files.table import Table
from ..files.values.dates import DAY, MOMENT, holds_numbers, parse_dates
from ..files.values.events import Spellings
from ..files.values.numbers import is_gap, is_number
from .count_layouts import ONLY_GROUP
from .lifetimes import Bound
from .periods import parse_bound
from .repair_log import (
    Marks,
    ages_in_days,
    read_marks,
    refuse_ends_that_start,
    warn_of_counts,
    warn_of_open_watches,
    watches_of,
)
from .rows import Rows, names_in, subset
from .unnamed_counts import warn_of_unnamed_counts
from .unnamed_status import warn_of_unnamed_status

Window = tuple[float, float]


@dataclass(frozen=True)
class EventTimes:
    time: np.ndarray  # Numbers since the origin, or dates.
    weight: np.ndarray | None
    by: np.ndarray | None
    origin: np.datetime64 | None  # The date of day 1, if it was given.
    end: Any  # One for all, or each group's by its label.
    windows: dict[str, list[Window]] | None  # Each group's (start, stop], one or more for each system.
    system: np.ndarray | None
    spans: np.ndarray | None  # The window that each row lies in.
    rows: np.ndarray
    notes: tuple[str, ...]


def read_event_times(
    table: Table,
    *,
    time: str,
    weight: str | None = None,
    by: str | Sequence[str] | None = None,
    origin: Bound | None = None,
    end: Bound | None = None,
    system: str | None = None,
    window_start: str | None = None,
    window_end: str | None = None,
    event: str | None = None,
    event_value: Spellings = (),
    censored_value: Spellings = (),
    start_value: Spellings = (),
    drop_missing: bool = False,
) -> EventTimes:
    """Events in rising order. A numeric `origin` is taken off the times, `end` and the windows.

    With `window_end`, each row repeats its window, and a row with no time is no event: it has weight 0.
    With `event`, so has a row that starts or ends a watch. Dates keep their local clock, and with windows become ages.
    """
    rows, cells = Rows(table, drop_missing), table._cells(time)
    is_blank = window_end is not None and all(map(is_gap, cells.values))
    dated = _holds_dates(table._cells(str(window_end)) if is_blank else cells)
    edges = _edges(table, rows, (time, window_start, window_end), dated)
    times = edges[:, 0]
    if window_end is None:
        rows.require(cells, np.isnan(times))
    if event is None:
        marks = Marks(*np.zeros((2, len(table)), bool))
    else:
        marks = read_marks(table, event, (event_value, censored_value, start_value), rows)
    is_event = marks.is_event & ~np.isnan(times)
    weights = None if weight is None else rows.amounts(weight, unless=~is_event)
    if event is None:
        used = [time, weight, system, window_start, window_end]
        warn_of_unnamed_status(table, used, is_event if weights is None else is_event & (weights > 0))
    elif weight is None:
        warn_of_counts(table._cells(event), marks)
    if weight is None:
        warn_of_unnamed_counts(table, [time, event, system, window_start, window_end, *names_in(by)], "event")
    if event is not None or not is_event.all():
        weights = np.where(is_event, 1.0 if weights is None else weights, 0)
    zero: Any = (None if dated else 0) if origin is None else parse_bound(origin, "--origin", dated=dated)
    stop = None if end is None else parse_bound(end, "--end", dated=dated, last=True)
    has_windows = system is not None or bool(marks.is_start.any())
    _require_on_the_clock(cells, times, zero, stop, is_event | (not has_windows))
    if stop is not None and marks.is_end.any() and not marks.is_start.any():
        raise table._cells(event or time).error(marks.is_end, "ends the watch, and so does --end. Leave --end out.")
    groups, systems = rows.groups(by), None if system is None else table.labels(system)
    labels = np.full(len(table), ONLY_GROUP, object) if groups is None else groups
    owner, windows, spans = _owners(groups, systems, len(table)), None, None
    if event is not None and window_end is None and not marks.is_start.any():
        refuse_ends_that_start(table._cells(event), times, marks, owner, rows.kept())

    if has_windows:
        if stop is not None:
            has_clock = dated and stop.dtype == "datetime64[D]" and (times != times.astype(stop.dtype)).any()
            edges[:, 2] = stop + DAY if has_clock else stop
        ages = ages_in_days(cells, edges, marks, owner, zero) if dated else edges - zero
        if window_start is not None and marks.is_start.any():
            raise table._cells(event or time).error(
                marks.is_start, "starts a watch, and so does --window-start. Leave --window-start out."
            )
        spans = _spans(table, (time, window_end or time), ages, marks, owner, rows.kept(), system is not None)
        windows = _windows(table._cells(system or time), labels, owner, spans, rows.kept())
        if (idle := np.isnan(times)).any():
            table._reading.note(f"took {counted(int(idle.sum()), 'row')} with no time as a window alone.")
        times, zero, stop = np.where(idle, spans[:, 1], ages[:, 0]), None, None
    else:
        if not dated:
            times, stop, zero = times - zero, None if stop is None else stop - zero, None
        elif zero is None:
            table._reading.note("times are in days, and day 1 is that of each group's first event (--origin).")
        if marks.is_end.any():
            stop = _ends_of_groups(cells, times, marks, labels, owner, rows.kept())
        elif stop is None and weight is not None and weights is not None:
            _warn_of_weightless_ends(table._cells(weight), times, weights, owner, rows.kept())
    kept = rows.kept()
    kept = kept[np.argsort(times[kept], kind="stable")]
    columns = times[kept], subset(weights, kept), subset(groups, kept)
    watch = windows, subset(systems, kept), subset(spans, kept)
    return EventTimes(*columns, zero, stop, *watch, table._layout.rows[kept], table.notes)


def _holds_dates(cells: Cells) -> bool:
    # Hours on test easily reach the range of spreadsheet dates, so numbers are dates only on request.
    if cells.reading.date_numbers not in (None, "plain"):
        return True
    numbers = cells.holding([is_number(value) for value in cells.values])
    texts = ~numbers & ~cells.holding([is_gap(value) for value in cells.values])
    if numbers.sum() >= texts.sum() > 0 and not holds_numbers(cells):
        raise cells.error(texts, "is not a number, as the rest of its column is. Correct it, or use --skip-row.")
    return not holds_numbers(cells)


def _require_on_the_clock(cells: Cells, times: np.ndarray, zero: Any, stop: Any, needs_age: np.ndarray) -> None:
    if zero is not None and (times < zero).any():
        raise cells.error(times < zero, "is before --origin.")
    if zero is not None and times.dtype != MOMENT and (instant := (times == zero) & needs_age).any():
        raise cells.error(
            instant,
            f"is not after {zero:g}, where the clock starts (--origin). If it starts a watch, say so with --event "
            "and --start-value. If it is an event, give it its true age, or leave it out with --skip-row.",
        )
    # A date with no time of day includes the whole of that day.
    local = times.astype("datetime64[D]") if getattr(stop, "dtype", None) == "datetime64[D]" else times
    if stop is not None and (local > stop).any():
        raise cells.error(local > stop, "is after --end.")


def _owners(groups: np.ndarray | None, systems: np.ndarray | None, rows: int) -> np.ndarray:
    """A number for each system of each group, in the order of their names."""
    owner = np.zeros(rows, np.int64)
    for key in (groups, systems):
        if key is not None:
            owner = owner * rows + np.unique(key, return_inverse=True)[1]
    return np.unique(owner, return_inverse=True)[1]


def _edges(table: Table, rows: Rows, columns: tuple[str, str | None, str | None], dated: bool) -> np.ndarray:
    """Each row's time, and the start and end of its window where columns give them."""
    named = {k: name for k, name in enumerate(columns) if name is not None}
    edges = np.full((len(table), 3), np.datetime64("NaT", "us") if dated else np.nan)
    if dated:  # together, so that they share one order of day and month
        edges[:, list(named)] = parse_dates(table._cells(*named.values()), utc=False)
    for k, name in named.items():
        if not dated:
            edges[:, k] = rows.amounts(name) if k else table.numbers(name)
        elif k:
            rows.require(table._cells(name), np.isnat(edges[:, k]))
    return edges


def _spans(
    table: Table,
    columns: tuple[str, str],
    ages: np.ndarray,
    marks: Marks,
    owner: np.ndarray,
    kept: np.ndarray,
    has_systems: bool,
) -> np.ndarray:
    """Each row's window. What the `ages` of its edges leave open, the rows that start and end a watch supply."""
    (cells, end_cells), unit = map(table._cells, columns), "system" if has_systems else "group"
    (times, starts, stops), is_kept = ages.T, np.isin(np.arange(len(ages)), kept)
    has_stops, has_starts = (not np.isnan(x[kept]).any() for x in (stops, starts))
    if marks.is_start.any() or not has_stops:
        found = watches_of(cells, np.where(np.isnan(times), stops, times), marks, owner, kept, unit)
        if not has_stops:
            warn_of_open_watches(cells, found, kept, unit)
        starts = starts if has_starts else found.start
        stops = np.where((found.ends == 0) & has_stops, stops, found.stop)
    starts = np.nan_to_num(starts)
    # A system that has only just started has a window of no length, which says nothing.
    is_empty = (stops < starts) | (stops == starts) & marks.is_event & np.isnan(times) | (starts < 0)
    if (is_empty & is_kept).any():
        raise end_cells.error(is_empty & is_kept, "ends a window that is empty, or begins before --origin.")
    if (outside := ((times < starts) | (times == starts) & marks.is_event | (times > stops)) & is_kept).any():
        raise cells.error(outside, "is outside its system's window. Correct it, or use --skip-row.")
    return np.stack([starts, stops], axis=1)


def _windows(
    cells: Cells, groups: np.ndarray, owner: np.ndarray, spans: np.ndarray, kept: np.ndarray
) -> dict[str, list[Window]]:
    found: dict[str, list[Window]] = {group: [] for group in groups[kept].tolist()}
    watched = kept[spans[kept, 0] < spans[kept, 1]]
    rows = watched[np.unique(np.column_stack([owner, spans])[watched], axis=0, return_index=True)[1]]
    overlaps = (np.diff(owner[rows]) == 0) & (spans[rows[1:], 0] < spans[rows[:-1], 1])
    if overlaps.any():
        raise cells.error(
            np.isin(np.arange(len(owner)), np.maximum(rows[1:], rows[:-1])[overlaps]),
            "has another window in an earlier row, which overlaps this one. Correct it. "
            "If the system was watched in turns, give each its start with --window-start.",
        )
    for group, (start, stop) in zip(groups[rows].tolist(), spans[rows].tolist(), strict=True):
        found[group].append((start, stop))
    return {group: own or [(np.nan, np.nan)] for group, own in found.items()}


def _ends_of_groups(
    cells: Cells, times: np.ndarray, marks: Marks, labels: np.ndarray, owner: np.ndarray, kept: np.ndarray
) -> dict[str, Any]:
    in_order = np.unique(times, return_inverse=True)[1] + 1.0  # which serves for dates too
    found = watches_of(cells, in_order, marks, owner, kept, "group")
    warn_of_open_watches(cells, found, kept, "group")
    return {str(labels[row]): times[row] for row in kept[found.is_last[kept]].tolist()}


def _warn_of_weightless_ends(
    cells: Cells, times: np.ndarray, weights: np.ndarray, owner: np.ndarray, kept: np.ndarray
) -> None:
    """A row of weight 0 is left out, and with it the news that nothing happened until then."""
    order = kept[np.lexsort((weights[kept], times[kept], owner[kept]))]
    last = order[np.diff(owner[order], append=-1) != 0]
    if len(idle := last[weights[last] == 0]):
        cells.reading.warn(
            f"the watch is taken to end at the last event, though row {cells.rows[idle[0]]} has weight 0 after it. "
            f"If it went on until then, use --end, or --event {quoted(cells.columns[0])} --censored-value 0."
        )
