"""Signs in a series of counts that an answer is wrong, and how they are told."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine.alerts import InputWarning
from ..numerics.tracing import is_off_host
from ..numerics.wording import worded
from ..results.cautions import warn
from ..results.result import Result

Flags = dict[str, np.ndarray]
"""Each text, and the data sets that it holds for."""

_MANY, _LAST_PERIODS = 15, 28
_TOO_MANY_FOR_CHANCE = 0.1


def sentences(flags: Flags) -> list[str]:
    """For one data set."""
    return [f"{text}." for text, holds in flags.items() if holds]


def warn_of_doubts(fit: Result, doubts: Callable[[], Flags]) -> None:
    """Among many data sets a few are doubtful by chance, and they have their own notes. Any modes come last."""
    if is_off_host(fit.status):
        return
    for text, holds in doubts().items():
        holds = holds.reshape(*fit.batch_shape, -1).any(axis=-1) & fit.ok
        if holds.mean() >= _TOO_MANY_FOR_CHANCE:
            where = f" That holds for {holds.sum():,} of {holds.size:,} data sets." * bool(fit.batch_shape)
            warn(f"{text}.{where}", InputWarning)


def inflow_doubts(inflow: Any, window: int) -> Flags:
    """What makes the latest trend of an inflow wrong. NaN pads it."""
    inflow, cycle = np.asarray(inflow, float), 7 if window % 7 == 0 else 1
    periods = np.arange(inflow.shape[-1])
    end, last_count = (
        np.where(holds, periods, -1).max(axis=-1, keepdims=True, initial=-1) for holds in (inflow >= 0, inflow > 0)
    )
    after_nan = np.append(np.full((*inflow.shape[:-1], 1), np.nan), inflow, axis=-1)

    def at(positions: np.ndarray) -> np.ndarray:
        return np.take_along_axis(after_nan, np.clip(positions + 1, 0, len(periods)), axis=-1)

    silent = last_count + 1 + np.arange(cycle)
    has_stopped = np.nansum(np.where(silent <= end, at(silent - cycle), 0), axis=-1) >= _MANY
    recent = at(end - np.arange(_LAST_PERIODS))
    is_zero, counts = recent == 0, np.sum(recent > 0, axis=-1)
    lies_between = (
        is_zero
        & np.maximum.accumulate(recent > 0, axis=-1)
        & np.maximum.accumulate(recent[..., ::-1] > 0, axis=-1)[..., ::-1]
    )
    in_batches = (lies_between.sum(axis=-1) > counts) & (np.nansum(recent, axis=-1) > _MANY * counts)
    to_spread = worded("pass it through clean_counts, with the rule batches and spread=True", "add batches to --rules")
    to_end = worded("leave them out", "end the data before them with --to")
    return {
        "The inflow ends on counts of 0 just after many, so it seems to fall. If those are not reported yet, its trend "
        f"and R are too low: {to_end}": has_stopped & ~in_batches,
        "The inflow comes in batches with 0 between them, so its trend and R swing with the day of the last. To spread "
        f"them, {to_spread}": in_batches,
    }
