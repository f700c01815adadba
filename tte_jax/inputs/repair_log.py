"""A log in which some rows are events, and others say when the watch of a system started or ended."""

from typing import NamedTuple

import numpy as np

from ..engine.reading.codes import END_OF_WATCH, code_key
from ..engine.reading.watches import Watches, find_watches
from ..files.grid import Cells, as_text
from ..files.messages import counted, quoted
from ..files.table import Table
from ..files.values.dates import DAY
from ..files.values.events import START, UNKNOWN, Spellings, parse_log
from .rows import Rows


class Marks(NamedTuple):
    """The rows that are no events."""

    is_start: np.ndarray
    is_end: np.ndarray

    @property
    def is_event(self) -> np.ndarray:
        return ~self.is_start & ~self.is_end


def read_marks(table: Table, event: str, values: tuple[Spellings, Spellings, Spellings], rows: Rows) -> Marks:
    """`values` are those that were named for events, for ends and for starts."""
    cells = table._coded_cells(event, *values)
    states = parse_log(cells, *values)
    rows.require(cells, states == UNKNOWN, "If it ends a watch, name it with --censored-value. ")
    return Marks(states == START, states == 0)


def warn_of_counts(cells: Cells, marks: Marks) -> None:
    """A column of 0, 1, 2, ... may say how many events a row has, which only --weight does."""
    texts = [as_text(value) for value in cells.values]
    is_one = cells.holding([text == "1" for text in texts])[:, 0]
    is_more = cells.holding([text.replace(".", "", 1).isdigit() and float(text) not in (0, 1) for text in texts])[:, 0]
    if "0" in texts and (marked := is_more & marks.is_event).any() and not (is_one & ~marks.is_event).any():
        place, text = cells.first(marked)
        cells.reading.warn(
            f"a row counts as one event, even with {text} in {place}. "
            f"If that is a count or a cost, add --weight {quoted(cells.columns[0])}."
        )


def refuse_ends_that_start(cells: Cells, times: np.ndarray, marks: Marks, owner: np.ndarray, kept: np.ndarray) -> None:
    """S is "suspended" in one log and "start" in another. It shows by coming before all events, in every system."""
    if any(code_key(as_text(value)) in END_OF_WATCH for value in cells.values):
        return
    rank, first_event = np.unique(times, return_inverse=True)[1], np.full(owner.max() + 1, np.inf)
    events, is_end = kept[marks.is_event[kept]], marks.is_end & np.isin(np.arange(len(times)), kept)
    np.minimum.at(first_event, owner[events], rank[events])
    is_followed = is_end & (first_event[owner] < np.inf)
    if is_followed.any() and (rank < first_event[owner])[is_end].all():
        raise cells.error(
            is_followed,
            "is read as the end of a watch, so every event would come after its watch ended. "
            f"If it starts the watch, use --start-value {cells.first(is_followed)[1]}.",
        )


def watches_of(
    cells: Cells, times: np.ndarray, marks: Marks, owner: np.ndarray, kept: np.ndarray, unit: str
) -> Watches:
    """The window of each row's `unit`, a system or a group. A row that is not `kept` is a window of its own."""
    is_kept = np.isin(np.arange(len(times)), kept)
    found = find_watches(np.where(is_kept, owner, owner.max() + 1 + np.arange(len(times))), times, *marks)
    advice = "Name the column of systems with --system." if unit == "group" else "Correct it."
    late = "is an event after its watch ended. " + advice
    if not marks.is_start.any():
        late += " If the row that ended it was meant to start it, name its value with --start-value."
    for faulty, complaint in (
        (found.is_restart, f"starts a watch, but no row has ended the one before. {advice}"),
        (found.is_early, f"is an event, but its watch has not started before that. {advice}"),
        (found.is_late, late),
    ):
        if faulty.any():
            raise cells.error(faulty, complaint)
    is_last = found.is_last & is_kept
    if (several := is_last & (found.ends > 1)).any():
        advice = " If they are of several systems, the result is wrong: use --system." if unit == "group" else ""
        cells.reading.warn(
            f"{counted(len(set(owner[several])), unit)} with several end rows in one watch: the last ends it, as in "
            f"row {cells.rows[np.argmax(several)]}.{advice} If some start a watch, name their value with --start-value."
        )
    if marks.is_start.any() and (unstarted := is_last & ~found.has_start).any():
        cells.reading.warn(
            f"{counted(int(unstarted.sum()), unit)} with an end or event before any start row, as in row "
            f"{cells.rows[np.argmax(unstarted)]}: the watch is taken to start at 0. If it began later, add that row."
        )
    return found


def warn_of_open_watches(cells: Cells, found: Watches, kept: np.ndarray, unit: str) -> None:
    if len(rows := kept[(found.is_last & (found.ends == 0))[kept]]):
        cells.reading.warn(
            f"{counted(len(rows), unit)} with no end row, as in row {cells.rows[rows[0]]}: "
            "the watch is taken to end at the last event. If it went on, add that row."
        )


def ages_in_days(
    cells: Cells, dates: np.ndarray, marks: Marks, owner: np.ndarray, origin: np.datetime64 | None
) -> np.ndarray:
    """`dates` has the columns time, start and end, and each cell is NaT where there is none.

    With an `origin`, all share the clock of which that is day 1. Otherwise each is aged 0 at its own first start.
    """
    is_whole = bool(np.all(np.isnat(dates) | (dates == dates.astype("datetime64[D]"))))
    days = (dates - np.datetime64(0, "D")) / DAY
    starts = np.where(marks.is_start, days[:, 0], days[:, 1])
    if origin is None:
        zero = np.full(owner.max() + 1, np.nan)
        np.fmin.at(zero, owner, starts)
        if (ageless := np.isnan(zero[owner]) & ~np.isnan(days[:, 0])).any():
            raise cells.error(
                ageless,
                "is a date, and nothing says when its system was new. If all were new on one day, give it as --origin. "
                "Otherwise give each a start row, or --window-start COL.",
            )
        cells.reading.note(
            "times are ages in days, from each system's first start. If it was not new then, give ages, or --origin."
        )
        ages = days - zero[owner, None]
    else:
        cells.reading.note("times are in days, and day 1 is --origin for every system.")
        ages = days - (origin.astype("datetime64[D]") - np.datetime64(0, "D")) / DAY
        is_start = np.stack([marks.is_start, np.ones_like(marks.is_start), np.zeros_like(marks.is_start)], axis=1)
        # A date is the end of its day, but a watch that starts with the clock misses none of it.
        ages = np.where((ages < 0) | is_start & (ages == 0), ages, ages + is_whole)
    if is_whole:
        moment = owner + 1j * ages[:, 0]
        opened = np.append(moment[marks.is_start], owner + 1j * ages[:, 1])
        closed = np.append(moment[marks.is_end], owner + 1j * ages[:, 2])
        if (prompt := marks.is_event & np.isin(moment, opened) & ~np.isin(moment, closed)).any():
            cells.reading.note(
                f"{counted(int(prompt.sum()), 'event')} on the day that a watch started, as in row "
                f"{cells.rows[np.argmax(prompt)]}: taken to come half a day after it."
            )
            ages[prompt, 0] += 0.5
    return ages
