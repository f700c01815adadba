"""What an estimate of R should warn of, from one data set's arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.wording import worded
from ..display import in_periods

_IMPLAUSIBLE, _MANY_CASES = 20, 50


def cautions(inflow: np.ndarray, r: np.ndarray, window: int, periods: Sequence[Any] | None) -> list[str]:
    cases, notes = np.nan_to_num(inflow), []
    since = len(cases) - 1 - np.flatnonzero(cases > 0)[-1]
    if since >= window and cases[-since - window : -since].sum() >= _MANY_CASES:
        notes.append(
            "The last window has no cases, and there were many just before they ended. If reports have stopped, R is "
            f"not near 0 but unknown: {worded('pass NaN for those periods', 'add stops to --rules')}."
        )
    if np.isnan(r[-1]):
        notes.append("The last window has no R, as its cases are not all known or too few were infectious.")
    if (r > _IMPLAUSIBLE).any():
        notes.append(
            f"R is above {_IMPLAUSIBLE}{in_periods(r > _IMPLAUSIBLE, periods, most=2)}. Such cases were more likely "
            "imported, or reported in a batch, than caused by those before them."
        )
    return notes
