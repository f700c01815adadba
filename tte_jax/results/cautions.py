"""How a warning is given, and notes that the results of several families share."""

import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np

FAR = 3
PLAINLY = 0.001
"""A fit is said to be rejected below this p-value."""


def warn(text: str, category: type[Warning]) -> None:
    """At the line of the user's own call."""
    warnings.warn(text, category, stacklevel=_callers_depth())


def _callers_depth() -> int:
    """The stack level of the first frame outside this package."""
    package, frame, depth = str(Path(__file__).parents[1]), inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return depth


def beyond_the_data(subject: str, times: Any, last_time: Any) -> list[str]:
    """A note if any of one data set's ``times`` is far past the last that was watched. Infinity means never."""
    is_far = np.isfinite(times) & (np.asarray(times) > FAR * last_time)
    return [rests_on_the_model(subject)] * bool(is_far.any())


def rests_on_the_model(subject: str) -> str:
    return f"{subject} is over {FAR} times as far out as the data reach, and rests on the model alone."
