"""Warnings, reported at the line of the user's own call."""

import inspect
import warnings
from pathlib import Path

import numpy as np

from ..numerics.tracing import is_transformed
from ..results.result import Result
from ..results.status import FitWarning, Status


class InputWarning(UserWarning):
    """A column may not mean what it was taken for. The command line has its own words for that."""


def warn_of_failures(result: Result) -> None:
    """One warning that counts the data sets with each status."""
    if is_transformed() or not np.count_nonzero(result.status):
        return
    codes, counts = np.unique(np.asarray(result.status)[~np.asarray(result.ok)], return_counts=True)
    found = [(Status(code), count) for code, count in zip(codes, counts, strict=True)]
    details = " ".join(f"{count} {status.name.lower()}: {status.message}" for status, count in found)
    text = f"{counts.sum()} of {np.size(result.status)} data sets are not ok. {details}"
    warn(text, FitWarning)


def warn(text: str, category: type[Warning]) -> None:
    warnings.warn(text, category, stacklevel=_callers_depth())


def _callers_depth() -> int:
    """The stack level of the first frame outside this package."""
    package, frame, depth = str(Path(__file__).parents[1]), inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return depth
