"""Whether series look like running totals, to compare with what the user said of them."""

import re
from collections.abc import Mapping

import numpy as np

from ...files.messages import Doubt, listed
from .gaps import latest_reports

_NAMED_AS_TOTAL = re.compile(r"total|cum", re.IGNORECASE)
_FEWEST_CHANGES, _FEWEST_IF_NAMED = 10, 3


def doubts_about_totals(series: Mapping[str, np.ndarray], *, cumulative: bool) -> list[str]:
    """Each series is (groups, periods)."""
    looks = {name: _looks_cumulative(name, values) for name, values in series.items()}
    totals, counts = ([name for name, look in looks.items() if look is wanted] for wanted in (True, False))
    if cumulative and counts:
        return [
            Doubt(
                f"{listed(counts)} falls about as often as it rises, unlike running totals. If it holds each "
                "period's count, the result is wrong: --cumulative applies to every series."
            )
        ]
    if cumulative or not totals:
        return []
    way_out = (
        f"give each period's count instead: --cumulative would apply to {listed(counts)} too."
        if counts
        else "add --cumulative."
    )
    return [Doubt(f"the values of {listed(totals)} seldom or never fall. If they are running totals, {way_out}")]


def _looks_cumulative(name: str, values: np.ndarray) -> bool | None:
    """As most of the groups that change often enough to tell. Revisions make even true totals fall at times."""
    steps = np.diff(latest_reports(values))
    rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    changes = rises + falls
    fewest = _FEWEST_IF_NAMED if _NAMED_AS_TOTAL.search(name) else _FEWEST_CHANGES
    rising = np.count_nonzero((rises >= fewest) & (6 * falls <= rises))
    wavering = np.count_nonzero((changes >= _FEWEST_CHANGES) & (3 * falls >= changes))
    most = np.count_nonzero(changes >= fewest) / 2
    return True if rising > most else False if wavering > most else None
