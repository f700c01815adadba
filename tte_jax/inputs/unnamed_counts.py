"""Without --weight every row counts once, even one that another column says stands for many."""

import re
from collections.abc import Iterable

import numpy as np

from ..files.grid import as_text
from ..files.messages import quoted
from ..files.table import Table, name_key
from ..files.values.numbers import is_missing
from .rows import unused_positions

_THINGS = "(?:units?|items?|parts?|cases?|events?|failures?|obs|observations?)"
_COUNTS = re.compile(
    rf"{_THINGS}?(?:counts?|freq|frequency|qty|quantity)|(?:n|no|num|number|count)(?:of)?{_THINGS}|numberin(?:state|group)"
)
_COUNTS_OR_SERIALS = {"unit": {"n", "num", "number", "units"}, "event": {"n", "num", "number", "events", "failures"}}
_WHOLE = re.compile(r"\d{1,15}(?:[.,]0{1,2})?|\d{1,3}(?:[,. ]\d{3}){1,4}")
_MOST_WITHOUT_A_REPEAT = 10


def warn_of_unnamed_counts(table: Table, used: Iterable[str | None], noun: str) -> None:
    """Look through the columns that are not `used`. Each row is about to count as one `noun`: a unit or an event."""
    for position in unused_positions(table, used):
        name = table.columns[position]
        may_be_serial = name_key(name) in _COUNTS_OR_SERIALS[noun]
        if not (may_be_serial or _COUNTS.fullmatch(name_key(name))):
            continue
        # As text, since a column that is not used must raise no error and leave no note.
        cells = table._cells_at([position])
        texts = ["0" if is_missing(value) else as_text(value) for value in cells.values]
        if not all(map(_WHOLE.fullmatch, texts)):
            continue
        counts = np.array([int(re.sub(r"[.,]0{1,2}$|\D", "", text)) for text in texts])[cells.codes[:, 0]]
        if (counts > 1).any() and not _numbers_the_rows(counts, may_be_serial):
            place, text = cells.first(counts > 1)
            cells.reading.warn(
                f"without --weight, a row counts as one {noun} even with {text} in {place}. "
                f"If that column counts the {noun}s of each row, the result is wrong: use --weight {quoted(name)}."
            )


def _numbers_the_rows(values: np.ndarray, may_be_serial: bool) -> bool:
    """Serial numbers run on, perhaps afresh for each system, or else never repeat."""
    if len(values) < 3:
        return False
    runs_on = np.diff(values) == 1
    if not may_be_serial:
        return bool(runs_on.all())
    is_distinct = len(np.unique(values)) == len(values)
    return bool(
        runs_on.mean() > 0.5
        or (is_distinct and (len(values) > _MOST_WITHOUT_A_REPEAT or np.ptp(values) == len(values) - 1))
    )
