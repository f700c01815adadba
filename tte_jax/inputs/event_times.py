"""A table with a row for each event, of one system or of several with their own windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files.messages import counted
from ..files.table import Table
from ..files.values.dates import holds_numbers, parse_dates
from ..files.values.events import Spellings
from ..files.values.numbers import is_missing, is_number
from .count_layouts import ONLY_GROUP
from .lifetimes import Bound
from .periods import parse_bound
from .repair_log import end_rows, ends_of_watch, warn_of_end_rows
from .rows import Rows, subset


@dataclass(frozen=True)
class EventTimes:
    time: np.ndarray  # Numbers since the origin, or dates.
    weight: np.ndarray | None
    by: np.ndarray | None
    origin: np.datetime64 | None  # The date of day 1, if it was given.
    end: Any  # One for all, or each group's by its label.
    windows: dict[str, list[tuple[float, float]]] | None  # Each group's (start, stop] for each system.
    system: np.ndarray | None
    spans: np.ndarray | None  # The window of each row's system.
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
    drop_missing: bool = False,
) -> EventTimes:
    """Events in rising order. A numeric `origin` is taken off the times, `end` and the windows.

    With `system`, each row repeats its system's window, and a row with no time is no event: it has weight 0.
    With `event`, so has a row that marks the end of a watch. Dates keep their local clock.
    """
    rows, cells = Rows(table, drop_missing), table._cells(time)
    # Hours on test easily reach the range of spreadsheet dates, so numbers are dates only on request.
    dated = not (holds_numbers(cells) and table._reading.date_numbers in (None, "plain"))
    if dated and system is not None:
        if any(is_text := [not (is_missing(value) or is_number(value)) for value in cells.values]):
            raise cells.error(cells.holding(is_text), "is not a number. With --system, this column must hold ages.")
        raise table._reading.error(f"with --system, {cells.title} must hold ages, as numbers.")
    times = parse_dates(cells, utc=False)[:, 0] if dated else table.numbers(time)
    if window_end is None:
        rows.require(cells, np.isnan(times))
    if event is None:
        is_end = np.zeros(len(table), bool)
        warn_of_end_rows(table, [name for name in (time, weight, system, *_names(by)) if name is not None])
    else:
        is_end = end_rows(table, event, event_value, censored_value, rows)
    zero: Any = (None if dated else 0) if origin is None else parse_bound(origin, "--origin", dated=dated)
    if zero is not None and (early := times < zero if dated else times <= zero).any():
        raise cells.error(early, "is before --origin." if dated else f"is not after {zero:g} (--origin).")
    stop = None if end is None else parse_bound(end, "--end", dated=dated, last=True)
    if stop is not None and (late := _local_days(times, stop) > stop).any():
        raise cells.error(late, "is after --end.")
    groups, windows, spans = rows.groups(by), None, None
    weights = None if weight is None else rows.amounts(weight, unless=np.isnan(times) | is_end)
    if event is not None:
        weights = np.where(is_end, 0, 1.0 if weights is None else weights)
    if system is None and is_end.any():
        if stop is not None:
            raise table._cells(event or time).error(is_end, "ends the watch, and so does --end. Leave --end out.")
        ends = ends_of_watch(cells, times, is_end, [groups], rows.kept(), "group")
        labels = [ONLY_GROUP] * len(table) if groups is None else groups.tolist()
        stop = {labels[row]: ends[row] - (np.timedelta64(0, "D") if dated else zero) for row in rows.kept().tolist()}
    elif stop is not None and not dated:
        stop -= zero
    if system is not None:
        if window_end is None:
            stops = ends_of_watch(cells, times, is_end, [groups, table.labels(system)], rows.kept(), "system")
        else:
            stops = rows.amounts(window_end)
        starts = np.full_like(stops, zero) if window_start is None else rows.amounts(window_start)
        if (empty := (stops <= starts) | (starts < zero)).any():
            raise table._cells(window_end or time).error(
                empty, "ends a window that is empty, or begins before --origin."
            )
        if (outside := (times <= starts) | (times > stops)).any():
            raise cells.error(outside, "is outside its system's window. Correct it, or use --skip-row.")
        spans = np.stack([starts, stops], axis=1) - zero
        windows = _windows(table, system, groups, spans, rows.kept())
        if (idle := np.isnan(times)).any():
            table._reading.note(f"took {counted(int(idle.sum()), 'row')} with no time as a window alone.")
            weights, times = (np.where(idle, 0, 1.0 if weights is None else weights), np.where(idle, stops, times))
    if not dated:
        times, zero = times - zero, None
    elif zero is None:
        table._reading.note("times are in days, and day 1 is that of each group's first event (--origin).")
    kept = rows.kept()
    kept = kept[np.argsort(times[kept], kind="stable")]
    numbers = table._layout.rows[kept]
    columns = times[kept], subset(weights, kept), subset(groups, kept)
    systems = None if system is None else table.labels(system)[kept]
    return EventTimes(*columns, zero, stop, windows, systems, subset(spans, kept), numbers, table.notes)


def _names(by: str | Sequence[str] | None) -> Sequence[str]:
    return [by] if isinstance(by, str) else by or ()


def _local_days(times: np.ndarray, bound: Any) -> np.ndarray:
    """A date with no time of day includes the whole of that day."""
    return times.astype("datetime64[D]") if getattr(bound, "dtype", None) == "datetime64[D]" else times


def _windows(
    table: Table, system: str, groups: np.ndarray | None, spans: np.ndarray, kept: np.ndarray
) -> dict[str, list[tuple[float, float]]]:
    names = table.labels(system)
    found: dict[str, dict[str, tuple[float, float]]] = {}
    for row in kept.tolist():
        span = spans[row, 0].item(), spans[row, 1].item()
        own = found.setdefault(ONLY_GROUP if groups is None else str(groups[row]), {})
        if own.setdefault(str(names[row]), span) != span:
            raise table._cells(system).error(
                np.arange(len(table)) == row, "has another window in an earlier row. Give each system one."
            )
    return {group: [own[name] for name in sorted(own)] for group, own in found.items()}
