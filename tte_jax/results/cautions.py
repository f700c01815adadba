"""Notes that the results of several families share."""

from typing import Any

import numpy as np

_FAR = 3


def beyond_the_data(subject: str, times: Any, last_time: Any) -> list[str]:
    """A note if any of one data set's ``times`` is far past the last that was watched. Infinity means never."""
    is_far = np.isfinite(times) & (np.asarray(times) > _FAR * last_time)
    return [f"{subject} is over {_FAR} times as far out as the data reach, and rests on the model alone."] * bool(
        is_far.any()
    )
