"""How far the strata of a Cox fit were watched. The coefficients need no unbroken watch, but a curve does."""

from typing import NamedTuple

import numpy as np

from ...engine.alerts import warn
from ...numerics.precision import tie_tolerance
from ...survival.risk_sets import Units


class FollowUp(NamedTuple):
    """For each data set, the earliest over some strata. It is infinite where there is none."""

    end: np.ndarray
    gap: np.ndarray
    """The time from which nobody was at risk, until more units entered."""


def follow_up_of(units: Units, strata: np.ndarray) -> FollowUp:
    """From NumPy columns with the batch's axes, for the codes of the ``strata`` that are asked about."""
    shape, time = units.time.shape[:-1], np.asarray(units.time)
    stratum = np.zeros_like(time) if units.strata is None else np.asarray(units.strata)
    is_used = (time < np.inf) & (True if units.weight is None else units.weight > 0) & np.isin(stratum, strata)
    member, time = np.flatnonzero(is_used) // time.shape[-1], time[is_used]
    entry = np.zeros_like(time) if units.entry is None else np.asarray(units.entry)[is_used]
    key = member * (1 + strata.max(initial=0)) + stratum[is_used]
    order = np.lexsort((entry, key))
    # Complex numbers compare by their real parts first, so this is the latest exit so far within each stratum.
    latest = np.imag(np.maximum.accumulate(key[order] + 1j * time[order])).astype(time.dtype)
    is_last = np.diff(key[order], append=-1) != 0
    is_gap = ~is_last & (np.roll(entry[order], -1) > latest * (1 + tie_tolerance(latest)))

    def earliest(is_marked: np.ndarray) -> np.ndarray:
        found = np.full(shape, np.inf, time.dtype)
        np.minimum.at(found.reshape(-1), member[order][is_marked], latest[is_marked])
        return found

    return FollowUp(earliest(is_last), earliest(is_gap))


def gap_caution(start: float) -> str:
    return (
        f"Nobody was at risk for a while after time {start:.12g}, so a curve past that time leaves out the failures "
        "that would have come then. The coefficients stand."
    )


def warn_past_gap(gap: np.ndarray, times: np.ndarray) -> None:
    """The last axis of ``times`` has those at which each data set's curve was read."""
    if (is_past := (times > gap[..., None]).any(axis=-1)).any():
        warn(gap_caution(gap[is_past][0]), UserWarning)
