"""One-sided bounds, for any interval that leaves the same chance beyond each end."""

import math
from collections.abc import Callable

from ..numerics.intervals import Bounds, Side, on_side, tail_probability


def from_two_sided(interval: Callable[[float], Bounds], level: float, side: Side, highest: float = math.inf) -> Bounds:
    """``interval(level)``, for a quantity from 0 to ``highest``. A one-sided 0.95 bound is an end of ``interval(0.9)``.

    No interval matches a level of a half or less. Its other end would not do: what makes an end cautious, such as a
    search for breaks or the discreteness of counts, would then make it miss too often.
    """
    tail = tail_probability(level, side)
    if side == "both":
        return interval(level)
    if tail >= 0.5:
        raise ValueError(f"level must be above 0.5 for this bound with side={side!r}, got {level!r}.")
    # Rounded, as 2 * 0.95 - 1 is not quite 0.9.
    return on_side(*interval(round(1 - 2 * tail, 15)), side, highest=highest)
