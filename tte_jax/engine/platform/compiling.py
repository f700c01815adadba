"""Which way of compiling suits a program of a given size and kind of work."""

from typing import Any, Literal

from ...backend import one_kernel
from ...backend.jaxprs import largest_array
from ...backend.xla import Build
from ..padding import LONG_DATA_SET
from .target import Kind

# Sizes of a kernel's largest array. From the first, a loop over one member keeps the vector units busy. Up to the
# second, a call is mostly overhead. Up to the third, so is each operation.
_FULL_VECTORS, _SMALL_JOB, _SHORT_OPERATIONS = 64, 512, 4096

Work = Literal["heavy", "light", "stepwise", "unknown"]
"""What a kernel does. A light one makes a few passes over its data, and a stepwise one makes very many short ones.
Either is slowed mostly by overheads. An unknown one holds a user's code, and is judged by its trace."""


def choose_build(kind: Kind | None, members: int, cost: int, work: Work) -> Build:
    """For a chunk of ``members``. It depends on sizes alone, so that the same call always gives the same bits."""
    work = work if kind == "cpu" else "heavy"
    is_faster_across_members = work == "light" and members > 1 and cost < _FULL_VECTORS
    work = "heavy" if is_faster_across_members else work
    return Build(
        kind,
        alone=members == 1 and cost > LONG_DATA_SET // 16,
        one_kernel=work != "heavy" and one_kernel.IS_AVAILABLE and cost <= _SHORT_OPERATIONS,
        on_trial=work == "unknown",
        cheap=work == "light" and members == 1 and cost <= _SMALL_JOB,
    )


def suits_one_kernel(jaxpr: Any) -> bool:
    """Whether the program for one member is an iterative fit, of plain operations on a modest amount of data.

    Without a loop of its own, or on very little data, it is faster vectorised across the members.
    """
    return one_kernel.is_plain_loop(jaxpr) and _FULL_VECTORS <= largest_array(jaxpr) <= _SHORT_OPERATIONS
