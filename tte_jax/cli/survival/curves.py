"""The table of a fitted survival curve."""

from typing import Any

import numpy as np


def fitted_curve(fit: Any, last_time: Any, interval: dict[str, Any], **unit: Any) -> Any:
    """A model is tabulated from 0 to the last time in the file. ``unit`` is a regression's new row."""
    from ...results.frames import grid_frame

    t = np.linspace(0, np.max(last_time), 101)
    lower, upper = fit.interval(t, **unit, **interval)
    return grid_frame(fit._members(), time=t, survival=fit.survival(t, **unit), lower=lower, upper=upper)
