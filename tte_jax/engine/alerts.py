"""Warnings, reported at the line of the user's own call."""

from collections import Counter
from typing import Any

import jax
import numpy as np

from ..backend.releases import adds_slowly
from ..numerics.tracing import is_traced, is_transformed, stays_in_jax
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


def warn_where(applies: Any, text: str) -> None:
    """One `FitWarning` for the data sets of a plain call to which ``text`` applies."""
    if not stays_in_jax() and (count := np.count_nonzero(applies)):
        warn(f"In {count:,} of {np.size(applies):,} data sets: " * (np.size(applies) > 1) + text, FitWarning)


def warn_if_differentiated(simulator: str, held_fixed: str, *settings: Any) -> None:
    """For a simulator whose draws jump as its ``settings`` move. Under ``jit`` or ``vmap`` alone it says nothing."""
    if not (traced := list(filter(is_traced, jax.tree.leaves(settings)))):
        return

    def rule(primals: Any, tangents: Any) -> Any:
        warn(
            f"A derivative through {simulator} holds fixed {held_fixed}. So it is not the derivative of a mean over "
            "draws, and can be 0 or have the wrong sign. For that, use tte.expectation, with these among its settings.",
            UserWarning,
        )
        return primals[0], tangents[0]

    # JAX calls the rule only for a setting that has a tangent. The output is not used, so no draw can change.
    watch = jax.custom_jvp(lambda settings: settings)
    watch.defjvp(rule)
    watch(traced)


def warn_if_slow(device: Any, dtype: np.dtype) -> None:
    if adds_slowly(device, dtype):
        warn(
            f"On an NVIDIA GPU, JAX {jax.__version__} can take hundreds of times too long over float32 sums of tied "
            "rows (jax-ml/jax#38806). The results are right. Use float64, or a later JAX under Python 3.12 or later.",
            RuntimeWarning,
        )
