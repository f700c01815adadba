"""A table with a row for each unit or event, to the arrays that estimators take."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tte_jax.tables.dates import DAY, MOMENT, holds_numbers, parse_dates, parse_dates_or_numbers
from tte_jax.tables.events import UNKNOWN, Spellings, parse_causes, parse_events
from tte_jax.tables.grid import Cells
from tte_jax.tables.labels import parse_groups
from tte_jax.tables.messages import TableError, counted, quoted
from tte_jax.tables.numbers import parse_numbers
from tte_jax.tables.periods import parse_bound
from tte_jax.tables.table import Table

Bound = str | float | datetime.date


@dataclass(frozen=True)
class Lifetimes:
    time: np.ndarray
    event: np.ndarray
    cause: np.ndarray | None  # 0 where censored.
    cause_names: dict[int, str]
    entry: np.ndarray | None
    weight: np.ndarray | None
    by: np.ndarray | None
    rows: np.ndarray
    notes: tuple[str, ...]


@dataclass(frozen=True)
class EventTimes:
    time: np.ndarray
    weight: np.ndarray | None
    by: np.ndarray | None
    origin: np.datetime64 | None  # The date of time 0, if the column holds dates.
    rows: np.ndarray
    notes: tuple[str, ...]


def read_lifetimes(
    table: Table,
    *,
    time: str | None = None,
    start: str | None = None,
    end: str | None = None,
    event: str | None = None,
    cause: str | None = None,
    entry: str | None = None,
    weight: str | None = None,
    by: str | Sequence[str] | None = None,
    event_value: Spellings = (),
    censored_value: Spellings = (),
    as_of: Bound | None = None,
    drop_missing: bool = False,
) -> Lifetimes:
    """Durations from `time`, or from `start` to `end` (in days, for dates), in the file's order.

    A row without an end is censored at `as_of`. `entry` is a duration, or a date beside start and end dates.
    """
    rows = _Rows(table, drop_missing)
    running = np.zeros(len(table), bool)
    entries = None
    if time is not None and start is None and end is None and as_of is None:
        times = rows.amounts(time)
    elif time is None and start is not None and end is not None:
        dated_entry = [entry] if entry is not None and not holds_numbers(table._cells(entry)) else []
        times, entries, running = _elapsed(table._cells(start, end, *dated_entry), as_of, rows)
    else:
        raise TableError(
            "Give either --time, or both --start and --end (with --as-of if some ends are empty)."
        )
    if entry is not None:
        entries = rows.amounts(entry) if entries is None else entries
        if (entries > times).any():
            raise table._cells(entry).error(entries > times, "is an entry after the row's end. Correct it.")

    states, causes, cause_names = np.where(running, 0, 1), None, {}
    if event is not None:
        cells = table._cells(event)
        states = _settle(cells, parse_events(cells, event_value, censored_value), running, rows)
    if cause is not None:
        cells = table._cells(cause)
        causes, cause_names = parse_causes(cells, censored_value if event is None else ())
        if event is not None:
            if (clash := (states == 1) & (causes == 0)).any():
                raise cells.error(
                    clash, f"means censored, but column {quoted(event)} has an event. Correct it."
                )
            causes = np.where(states == 1, causes, 0)
        states = causes = _settle(cells, causes, running, rows)
        cause_names = {code: cause_names[code] for code in np.unique(causes).tolist() if code > 0}
    elif event is None:
        table._reading.note("without --event, every row that has an end is taken as an event.")

    weights, groups = rows.optional_amounts(weight), rows.groups(by)
    kept = rows.kept()
    return Lifetimes(
        time=times[kept],
        event=states[kept] > 0,
        cause=_subset(causes, kept),
        cause_names=cause_names,
        entry=_subset(entries, kept),
        weight=_subset(weights, kept),
        by=_subset(groups, kept),
        rows=table._layout.rows[kept],
        notes=table.notes,
    )


def read_event_times(
    table: Table,
    *,
    time: str,
    weight: str | None = None,
    by: str | Sequence[str] | None = None,
    origin: Bound | None = None,
    drop_missing: bool = False,
) -> EventTimes:
    """Event times in rising order. Dates become days since `origin`, by default the day before the first."""
    rows, cells, zero = _Rows(table, drop_missing), table._cells(time), None
    # Hours on test easily reach the range of spreadsheet dates, so numbers are dates only on request.
    if holds_numbers(cells) and table._reading.date_numbers in (None, "plain"):
        times = rows.amounts(time) - (0 if origin is None else parse_bound(origin, "--origin", dated=False))
    else:
        moments = parse_dates(cells)[:, 0]
        rows.require(cells, np.isnat(moments))
        if origin is None:
            zero = moments[rows.kept()].min().astype("datetime64[D]") - DAY
            table._reading.note(f"times are days since {zero}, the day before the first event (--origin).")
        else:
            zero = parse_bound(origin, "--origin", dated=True)
        times = (moments - zero) / DAY
    if (times < 0).any():
        raise cells.error(times < 0, "is before --origin.")
    weights, groups = rows.optional_amounts(weight), rows.groups(by)
    kept = rows.kept()
    kept = kept[np.argsort(times[kept], kind="stable")]
    numbers = table._layout.rows[kept]
    return EventTimes(times[kept], _subset(weights, kept), _subset(groups, kept), zero, numbers, table.notes)


class _Rows:
    """Reads columns, and tracks the rows that lack a value in any of them."""

    def __init__(self, table: Table, drop_missing: bool) -> None:
        self._table, self._drop_missing = table, drop_missing
        self._complete = np.ones(len(table), bool)

    def require(self, cells: Cells, missing: np.ndarray, advice: str = "") -> None:
        if not missing.any():
            return
        if not self._drop_missing:
            raise cells.error(
                missing, f"is a missing value. {advice}Leave such rows out with --drop-missing."
            )
        lacking = missing.reshape(len(self._complete), -1).any(axis=1)
        self._complete &= ~lacking
        first, _ = cells.first(missing)
        cells.reading.note(
            f"left out {counted(int(lacking.sum()), 'row')} with a missing value, first {first}."
        )

    def amounts(self, column: str) -> np.ndarray:
        cells = self._table._cells(column)
        numbers = parse_numbers(cells)[:, 0]
        if (numbers < 0).any():
            raise cells.error(numbers < 0, "is negative. Correct it, or leave the row out with --skip-row.")
        self.require(cells, np.isnan(numbers))
        return numbers

    def optional_amounts(self, column: str | None) -> np.ndarray | None:
        return None if column is None else self.amounts(column)

    def groups(self, by: str | Sequence[str] | None) -> np.ndarray | None:
        if not by:
            return None
        labels, index = parse_groups(self._table._cells(*([by] if isinstance(by, str) else by)))
        return np.array(labels, object)[index]

    def kept(self) -> np.ndarray:
        if not self._complete.any():
            raise self._table._reading.error("every row has a missing value.")
        return np.flatnonzero(self._complete)


def _elapsed(
    cells: Cells, as_of: Bound | None, rows: _Rows
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """From columns of start, end and perhaps entry: the durations, the entries and the rows still running."""
    moments = parse_dates_or_numbers(cells)
    dated = moments.dtype == MOMENT
    running = np.zeros(len(moments), bool)
    if as_of is not None:
        running = np.isnan(moments[:, 1])
        moments[running, 1] = parse_bound(as_of, "--as-of", dated=dated, last=True)
    advice = "Censor the rows that have no end with --as-of. " if np.isnan(moments[:, 1]).any() else ""
    rows.require(cells, np.isnan(moments), advice)
    elapsed = (moments - moments[:, :1]) / (DAY if dated else 1)
    if (late := running & (elapsed[:, 1] < 0)).any():
        raise cells.error(late[:, None] & (np.arange(moments.shape[1]) == 0), "is a start after --as-of.")
    if (elapsed < 0).any():
        raise cells.error(elapsed < 0, "is before the row's start. Check --date-order, or use --skip-row.")
    if dated:
        cells.reading.note("durations are in days.")
    return elapsed[:, 1], elapsed[:, 2] if moments.shape[1] > 2 else None, running


def _settle(cells: Cells, states: np.ndarray, running: np.ndarray, rows: _Rows) -> np.ndarray:
    if (clash := running & (states > 0)).any():
        raise cells.error(clash, "is an event, but the row has no end. Correct it, or use --skip-row.")
    states = np.where(running, 0, states)
    rows.require(cells, states == UNKNOWN, "If it means censored, name it with --censored-value. ")
    return states


def _subset(values: np.ndarray | None, kept: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[kept]
