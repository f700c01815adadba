"""Whether series look like running totals, to compare with what the user said of them."""

from collections.abc import Mapping

import numpy as np

from ...engine.reading.patterns import looks_cumulative
from ...files.messages import Doubt, listed


def doubts_about_totals(series: Mapping[str, np.ndarray], *, cumulative: bool) -> list[str]:
    """Each series is (groups, periods)."""
    looks = {name: looks_cumulative(name, values) for name, values in series.items()}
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
