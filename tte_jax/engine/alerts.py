"""Warnings, reported at the line of the user's own call."""

from collections import Counter

import numpy as np

from ..numerics.tracing import is_transformed
from ..results.cautions import warn
from ..results.result import Result
from ..results.status import FitWarning, Status

_MOST_MESSAGES = 8


class InputWarning(UserWarning):
    """A column may not mean what it was taken for. The command line has its own words for that."""


def warn_of_failures(result: Result) -> None:
    """One warning that counts the data sets with each of the commonest failures."""
    if is_transformed() or not np.count_nonzero(result.status):
        return
    failed = ~np.asarray(result.ok)
    codes, messages = np.asarray(result.status)[failed], np.asarray(result.message, object)[failed]
    found = sorted(Counter(zip(codes.tolist(), messages, strict=True)).most_common(_MOST_MESSAGES))
    details = " ".join(f"{count} {Status(code).name.lower()}: {message}" for (code, message), count in found)
    text = f"{len(codes)} of {np.size(result.status)} data sets are not ok. {details}"
    warn(text, FitWarning)
