"""Interventions: the steps of the grid after which the state jumps, and how."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.reading.columns import checked
from ...numerics.checks import FINITE, require
from ...numerics.tracing import namespace
from ...numerics.types import Numeric


class Jumps(NamedTuple):
    """Each array has an entry for each step. None stands for no jumps of its kind."""

    kept_share: Any = None
    added: Any = None
    functions: tuple[Any, ...] = ()
    schedule: Any = None
    """Which of the functions acts, counted from 1."""
    are_on_grid: Any = True
    """It can be false only for traced times, which cannot raise."""


def read_jumps(times: Numeric, jumps: Any, *, has_states: bool) -> Jumps:
    """From rows of (time, alpha, gamma), of (time, function), or of both."""
    is_list = isinstance(jumps, list | tuple)
    acts = [row for row in jumps if _has_function(row)] if is_list else []
    affine = [row for row in jumps if not _has_function(row)] if is_list else jumps
    has_affine = not is_list or len(affine) > 0
    if any(map(callable, affine if is_list else [affine])) or any(len(row) != 2 or callable(row[0]) for row in acts):
        raise ValueError("jumps must be a list of rows, and a row with a function is (time, function).")
    if has_affine and has_states:
        raise ValueError("With state, each row of jumps is (time, function), where function(t, x) gives what changes.")
    rows = checked("jumps", affine, FINITE, ndim=2) if has_affine else np.zeros((0, 3))
    if rows.shape[1] != 3:
        raise ValueError(f"jumps must be rows of (time, alpha, gamma) or (time, function), got shape {rows.shape}.")
    moments = [checked("jump time", row[0], FINITE, ndim=0) for row in acts]
    xp = namespace(times, rows, *moments)
    when = xp.concatenate([rows[:, 0], *(moment[None] for moment in moments)])
    hit = abs(times[None, 1:] - when[:, None]) <= 1e-6 * xp.diff(times)[None]
    require("jump time", when, hit.any(axis=1), "must be one of times, after the first")
    require("times", times, xp.append(True, hit.sum(axis=0) <= 1), "may each have one jump at most")
    found = Jumps(are_on_grid=hit.any(axis=1).all() & (hit.sum(axis=0) <= 1).all())
    if has_affine:
        alpha, gamma = (xp.where(hit[: len(rows)], rows[:, column, None], 0).sum(axis=0) for column in (1, 2))
        found = found._replace(kept_share=1 - alpha, added=gamma)
    if acts:
        # A function that acts many times is compiled once.
        functions = {id(function): function for _, function in acts}
        numbers = np.array([list(functions).index(id(function)) + 1 for _, function in acts], np.int32)
        schedule = xp.where(hit[len(rows) :], numbers[:, None], 0).max(axis=0)
        found = found._replace(functions=tuple(functions.values()), schedule=schedule)
    return found


def _has_function(row: Any) -> bool:
    return isinstance(row, Sequence) and any(map(callable, row))
