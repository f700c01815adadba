"""Failures at duration 0, which a model of log times cannot hold, by their rows in the file."""

import numpy as np

from ...files.messages import counted
from ...inputs.lifetimes import Lifetimes
from ..answer import Answer, coded
from ..flags import UsageError

_MOST_NAMED = 10


def refuse_failures_at_zero(data: Lifetimes) -> None:
    """For a fit that would refuse them too, but by their place in an array."""
    if len(rows := data.rows[_fails_at_zero(data)]):
        raise UsageError(_advice(rows))


def name_failures_at_zero(answer: Answer, data: Lifetimes) -> None:
    if not (at_zero := _fails_at_zero(data)).any():
        return
    by, rows = coded(data.by, len(data.time))[0][at_zero], data.rows[at_zero]
    for position in np.unique(by).tolist():
        if answer.summary[position]["status"] == "no_finite_maximum":
            answer.explanations[position] = _advice(rows[by == position])


def _fails_at_zero(data: Lifetimes) -> np.ndarray:
    is_used = True if data.weight is None else data.weight > 0
    return data.event & is_used & ((data.time if data.upper is None else data.upper) == 0)


def _advice(rows: np.ndarray) -> str:
    others = f", and {counted(len(rows) - 1, 'later row')} too" * (len(rows) > 1)
    skips = " ".join(f"--skip-row {row}" for row in rows[:_MOST_NAMED]) + " and so on" * (len(rows) > _MOST_NAMED)
    return (
        f"There is a failure at duration 0 in row {rows[0]}{others}, which this distribution cannot hold. If such "
        f"units were dead on arrival, fit the rest with {skips}, and report them as a share. If the duration was "
        "rounded down, give the true one. Or use --method km, which takes the rows as they are."
    )
