"""Which stretch of the calendar each group's row of counts stands for.

As a rule every row spans the whole calendar. Short groups that lie far apart would make that nearly all padding,
so each then gets a stretch of its own.
"""

from typing import NamedTuple

import numpy as np

_ALWAYS_WHOLE = 1_000_000  # Groups times periods.


class Frame(NamedTuple):
    """Column `j` of group `g` is the calendar's period `shift[g] + j`."""

    shift: np.ndarray
    width: int

    @classmethod
    def around(cls, first: np.ndarray, stop: np.ndarray, periods: int) -> "Frame":
        """A frame that holds each group's `first:stop`. Shifts are whole weeks, so a column keeps its weekday."""
        width = int(np.max(stop - first)) + 6
        width += (periods - width) % 7
        if len(first) * periods <= _ALWAYS_WHOLE or 2 * width > periods:
            return cls.whole(len(first), periods)
        return cls(np.minimum(first // 7 * 7, periods - width), width)

    @classmethod
    def whole(cls, groups: int, periods: int) -> "Frame":
        return cls(np.zeros(groups, np.intp), periods)

    def within(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Mark, for each group, the columns of the periods `first:stop`."""
        column = np.arange(self.width)
        return ((first - self.shift)[:, None] <= column) & (column < (stop - self.shift)[:, None])

    def of(self, calendar: np.ndarray, extra: int = 0) -> np.ndarray:
        """The calendar's entry for each column and `extra` more: one row, or a row for each group if they differ."""
        column = np.arange(self.width + extra)
        return calendar[self.shift[:, None] + column if self.shift.any() else column]

    def take(self, values: np.ndarray, shift: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The periods `first:stop` of `values`, whose rows begin at `shift`, in this frame. NaN or false pads."""
        placed = np.full((len(values), self.width), False if values.dtype == bool else np.nan, values.dtype)
        spans = np.stack([first, stop, shift, self.shift], axis=1).tolist()
        for group, (low, high, old, new) in enumerate(spans):
            if low < high:
                placed[group, low - new : high - new] = values[group, low - old : high - old]
        return placed
