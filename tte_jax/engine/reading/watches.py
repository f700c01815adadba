"""The windows in which each system of a repair log was watched. Files and Python calls share these rules."""

from typing import NamedTuple

import numpy as np


class Watches(NamedTuple):
    """For each row of a log, the window that it lies in. A window runs from a start row to an end row."""

    start: np.ndarray
    """0 where no row starts it."""
    stop: np.ndarray
    """The time of its last row."""
    has_start: np.ndarray
    ends: np.ndarray
    """How many rows end it."""
    is_last: np.ndarray
    """Whether the row is the last of its window."""
    is_restart: np.ndarray
    """A start, though the window before it has not ended."""
    is_early: np.ndarray
    """An event before the first start."""
    is_late: np.ndarray
    """An event after the end."""


def find_watches(system: np.ndarray, time: np.ndarray, is_start: np.ndarray, is_end: np.ndarray) -> Watches:
    """The rows may come in any order. A window is (start, stop], so at one age events come first and starts last."""
    is_event, from_zero = ~is_start & ~is_end, is_start & (time == 0)
    order = np.lexsort((np.where(from_zero, -1, is_end + 2 * is_start), time, system))
    is_first = np.diff(system[order], prepend=-1) != 0
    # An end that has nothing to close, and a start at the same age, are a window of no length.
    is_idle = is_end[order] & (is_first | np.roll(is_end[order], 1))
    is_tied = (np.diff(time[order]) == 0) & ~is_first[1:]
    swapped = np.flatnonzero(is_idle[:-1] & is_start[order][1:] & is_tied)
    order[swapped], order[swapped + 1] = order[swapped + 1], order[swapped]

    opens = is_first | is_start[order]
    closes, window = np.roll(opens, -1), np.cumsum(opens) - 1
    first, last = order[opens][window], order[closes][window]
    ends = np.bincount(window, is_end[order])[window]
    is_cut_short = (ends == 0) & ~np.roll(is_first, -1)[closes][window]
    in_order = Watches(
        start=np.where(is_start[first], time[first], 0),
        stop=time[last],
        has_start=is_start[first],
        ends=ends,
        is_last=closes,
        is_restart=np.roll(closes & is_cut_short & is_start[first], 1),
        is_early=is_cut_short & ~is_start[first],
        is_late=closes & is_event[order] & (ends > 0),
    )
    back = np.argsort(order)
    return Watches(*(values[back] for values in in_order))
