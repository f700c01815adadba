"""Signs that counts are not those of single periods. Files and Python calls share these, which need no JAX."""

import re

import numpy as np

NAMED_AS_TOTAL = re.compile(r"total|cum", re.IGNORECASE)
_FEWEST_CHANGES, _FEWEST_IF_NAMED = 10, 3
_MOSTLY = 0.8


def latest_reports(values: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the last value before it, if there is one."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    return np.take_along_axis(values, latest, axis=1)


def schedule_of(reports: np.ndarray, gaps: np.ndarray, period: str) -> str:
    """The schedule that the positions of the reports keep, in words, or no words if they keep none."""
    spacing = np.diff(reports)
    if len(spacing) < 2:
        return ""
    usual = int(np.bincount(spacing).argmax())
    if period == "day" and np.mean((spacing >= 28) & (spacing <= 31)) >= _MOSTLY and usual != 28:
        return "reports come once a month"
    # A series that was daily at first and weekly later has a long run of one spacing, but no majority.
    longer = spacing[spacing > 1]
    step = int(np.bincount(longer).argmax()) if len(longer) else 0
    repeats = int(np.sum((spacing[1:] == step) & (spacing[:-1] == step)))
    if step and (np.mean(spacing == step) >= _MOSTLY or (repeats >= 4 and np.mean(longer == step) >= _MOSTLY)):
        return f"reports come every {step} {period}s"
    if period in ("day", "period"):
        absent, present = np.bincount(gaps % 7, minlength=7), np.bincount(reports % 7, minlength=7)
        idle = (absent >= 2) & (absent >= _MOSTLY * (absent + present))
        busy = present >= _MOSTLY * (absent + present)
        if idle.any() and (idle | busy).all() and (present[busy] >= 2).any():
            return "reports skip the same days of each week"
    return ""


def looks_cumulative(name: str, values: np.ndarray) -> bool | None:
    """As most of the groups that change often enough to tell. Revisions make even true totals fall at times."""
    steps = np.diff(latest_reports(values))
    rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    changes = rises + falls
    fewest = _FEWEST_IF_NAMED if NAMED_AS_TOTAL.search(name) else _FEWEST_CHANGES
    rising = np.count_nonzero((rises >= fewest) & (6 * falls <= rises))
    wavering = np.count_nonzero((changes >= _FEWEST_CHANGES) & (3 * falls >= changes))
    most = np.count_nonzero(changes >= fewest) / 2
    return True if rising > most else False if wavering > most else None
