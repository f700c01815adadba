"""Durations as pandas, Python and R write them: `5 days 03:00:00`, `5 days, 3:00:00`, `3:00:00` and `5.5 days`."""

import re
from collections.abc import Callable

import numpy as np

from ..grid import Cells, Value

# Two parts, as in 12:30, may be hours or minutes, so they are not read.
_DURATION = re.compile(
    r"(?=.)(?:(-?\d{1,9}(?:\.\d{1,17})?) days?(?:,? \+?|$))?(?:(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d{1,9})?))?", re.ASCII
)
_SECONDS = (86_400, 3_600, 60, 1)


def parse_durations(cells: Cells, is_gap: Callable[[Value], bool]) -> np.ndarray | None:
    """Days, with NaN for missing cells. None unless all the others are durations, as a bare number has no unit."""
    days = []
    for value in cells.values:
        if is_gap(value):
            days.append(np.nan)
        elif isinstance(value, str) and (match := _DURATION.fullmatch(value)):
            days.append(
                sum(float(part) * unit for part, unit in zip(match.groups("0"), _SECONDS, strict=True)) / 86_400
            )
        else:
            return None
    if np.isnan(days).all():
        return None
    cells.reading.note(f"the durations in {cells.title} are read in days.")
    return np.array(days)[cells.codes]
