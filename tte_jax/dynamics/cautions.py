"""What a recursion or its paths say when they stray from the data."""

from typing import Any

import numpy as np

from ..numerics.wording import worded
from ..results.cautions import warn
from ..results.result import Result

STRAY = 0.02
"""How far in S the solution of a fitted equation may lie from the fitted curve."""
FAR_OFF = 0.05
"""How far Euler's steps may. A small sample's are always somewhat off."""

NO_NOISE = "key adds no noise, as the fit has no sigma. Fit with transform='square'."


def warn_for(result: Result, applies: Any, text: str, category: type[Warning] = UserWarning) -> None:
    """If it ``applies`` to any of the data sets."""
    if count := np.count_nonzero(applies):
        total = max(np.size(applies), np.size(result.status))
        warn(f"In {count * total // np.size(applies):,} of {total:,} data sets: " * (total > 1) + text, category)


def coarse_pieces(gap: float, *, discrete: bool) -> str:
    opening = f"S is up to {gap:.2g} from Kaplan-Meier's curve, as it takes one step over each piece."
    if discrete:
        return f"{opening} A totally discrete rate is for a step from one exit to the next, so that S is no estimate."
    advice = worded("read survival(t, exact='matched')", "use --method piecewise")
    return f"{opening} Use shorter pieces, or {advice}."


def unsuited_rates(model: str, gap: float) -> str:
    return (
        f"With the fitted rates, the exact {model} curve is up to {gap:.2g} from the curve of the fitted hazards. "
        "Those rates hold g at its value where each interval starts, and g changes much within some, as it does when "
        "s0 is near 1. For an estimate of survival, pass exact='matched'."
    )


def forecast_starts_elsewhere() -> str:
    advice = worded("llgmm with select='forecast'", "--method llgmm --select forecast")
    return (
        f"The forecast starts from the fitted S, which ends over {FAR_OFF} from the share that was seen to survive. "
        f"So its bounds do not hold for that share. To start from it, use {advice}."
    )
