"""Which way of compiling suits a program of a given size and kind of work."""

from typing import Literal

import numpy as np

from ...backend.xla import Build
from ..padding import LONG_DATA_SET
from .target import Kind

# Sizes of a kernel's largest array. Up to the first, a call is mostly overhead. Up to the second, a sum loses no
# digits that matter if its terms are added in turn.
_SMALL_JOB, _SHORT_SUM = 512, 2**14

Work = Literal["heavy", "light", "unknown"]
"""What a kernel does. A light one makes a few passes over its data, so overheads count. An unknown one is run as a
light one is, but may take any number of passes, as a user's code or a long recursion does."""


def choose_build(kind: Kind | None, members: int, cost: int, work: Work, dtype: np.dtype) -> Build:
    """For a chunk of ``members``. It depends on sizes alone, so that the same call always gives the same bits."""
    work = work if kind == "cpu" else "heavy"
    return Build(
        kind,
        alone=members == 1 and cost > LONG_DATA_SET // 16,
        # A user's code may make far longer sums than its cost shows, and in float32 those need a tree.
        short_sums=cost <= _SHORT_SUM and (work == "light" or (work == "unknown" and dtype == np.float64)),
        cheap=work == "light" and members == 1 and cost <= _SMALL_JOB,
    )
