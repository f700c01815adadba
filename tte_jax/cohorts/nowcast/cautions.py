"""What a chain ladder should warn of."""

import numpy as np

from ...numerics.types import Numeric

_LARGE_ERROR = 0.7


def ladder_cautions(pmf: Numeric, longest_delay: Numeric, error: Numeric) -> list[str]:
    """For one triangle."""
    seen, notes = np.asarray(pmf)[: int(longest_delay) + 1], []
    tail = max(len(seen) // 10, 1)
    if len(seen) > 1 and seen[-tail:].sum() > max(0.03, 0.25 * tail / len(seen)):
        limit = "that the reports have a column for" if len(seen) == len(pmf) else "that any period has had time for"
        notes.append(
            f"Reports still come in at the longest delay {limit}, which is {len(seen) - 1}. Any that come later are "
            "not allowed for, so the final counts may be higher."
        )
    if error > _LARGE_ERROR:
        notes.append(
            "The delay of the reports has changed abruptly of late, as it does with a backlog. The bounds are wide "
            "for that, but another such change may pass them."
        )
    return notes
