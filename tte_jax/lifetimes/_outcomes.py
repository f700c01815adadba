"""Event and cause columns, as numbers or as the words that the command line takes too."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.reading.codes import (
    MISSING,
    YES_OR_NO,
    censoring_causes,
    code_key,
    names_survival,
    number_causes,
    usual_codes,
    watch_endings,
)
from ..engine.reading.columns import ColumnReader, as_array, as_numeric
from ..engine.reading.containers import categories_of, name_of
from ..engine.reading.labels import factorize
from ..numerics.checks import require
from ..numerics.types import Numeric
from ..results.text import in_natural_order


def read_events(reader: ColumnReader, column: Any, *, is_log: bool = False) -> Numeric:
    """1 for a failure and 0 for a censoring. Other numbers are left for the caller to refuse.

    A log of repairs may also have any one word beside "end" or the like.
    """
    words = _words(column, "event")
    if names_survival(name_of(column)) and (words is None or set(words.keys) & YES_OR_NO):
        reader.caution(
            f"event is the column {name_of(column)!r}, and 1 or True is read as a failure. If it means that there "
            "was none, pass its opposite. If it is right, pass its .to_numpy()."
        )
    if words is None:
        return as_numeric("event", column)
    present = set(words.keys)
    events, censored = usual_codes(present)
    if is_log and (ends := watch_endings(present)):
        (other,) = present - ends
        # Another number than 1 would be a count or a cost.
        if other in events or (other[:1].isalpha() and other not in MISSING | censored):
            events, censored = {other}, ends
    known = words.spread([key in events or key in censored for key in words.keys])
    require("event", np.asarray(column), known, "must be 1 or 0, or words such as 'failed' and 'censored'")
    reader.note(f"In event, failures are {words.among(events)} and censorings are {words.among(censored)}.")
    return words.spread([key in events for key in words.keys])


def read_causes(column: Any) -> tuple[Numeric, str | None]:
    """0 for a censoring and 1, 2, ... for the causes, with a note on how any words were numbered."""
    words = _words(column, "cause")
    if words is None:
        return as_numeric("cause", column), None
    missing = words.spread([key in MISSING for key in words.keys])
    require("cause", np.asarray(column), ~missing, "must name a cause in every row, or hold 0 or 'censored'")
    censored = censoring_causes(words.keys)
    causes = list(dict.fromkeys(key for key in words.keys if key not in censored))
    numbers = number_causes(causes if categories_of(column) is not None else in_natural_order(causes))
    numbering = ", ".join(f"{number} is {words.among({key})}" for key, number in numbers.items())
    note = f"In cause, censorings are {words.among(censored)}" + (f", and {numbering}." if numbers else ".")
    return words.spread([numbers.get(key, 0) for key in words.keys]), note


class _Words(NamedTuple):
    """A column of text, by its distinct values."""

    codes: np.ndarray
    labels: tuple[Any, ...]
    keys: list[str]

    def spread(self, values: list[Any]) -> np.ndarray:
        """A value for each distinct word, to the rows that hold it."""
        return np.array(values)[self.codes]

    def among(self, keys: set[str]) -> str:
        found = [repr(label) for label, key in zip(self.labels, self.keys, strict=True) if key in keys]
        return " or ".join(found) or "absent"


def _words(column: Any, name: str) -> _Words | None:
    array = as_array(name, column)
    kind = array.dtype.kind
    if kind not in "UT" and not (kind == "O" and any(isinstance(item, str) for item in np.ravel(array))):
        return None
    codes, labels = factorize(name, column if categories_of(column) is not None else array.astype(str))
    return _Words(codes, labels, [code_key(str(label)) for label in labels])
