"""Event and cause columns, as numbers or as the words that the command line takes too."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..engine.reading.codes import (
    INTERVAL,
    LEFT,
    MISSING,
    answers,
    censoring_causes,
    code_key,
    inspection_codes,
    lone_initial,
    names_survival,
    number_causes,
    usual_codes,
    watch_marks,
)
from ..engine.reading.columns import ColumnReader, as_array, as_numeric
from ..engine.reading.containers import categories_of, name_of
from ..engine.reading.labels import factorize
from ..numerics.checks import element_name, require
from ..numerics.types import Numeric
from ..numerics.wording import worded
from ..results.text import in_natural_order


def read_events(reader: ColumnReader, column: Any, *, is_log: bool = False) -> Numeric:
    """1 for a failure and 0 for a censoring. Other numbers are left for the caller to refuse.

    A log of repairs may also have any one word beside "start", "end" or the like. A start is 0 too.
    """
    words = _words(column, "event")
    if names_survival(name_of(column)) and (words is None or answers(set(words.keys))):
        reader.caution(
            f"event is the column {name_of(column)!r}, and 1 or True is read as a failure. If it means that there "
            "was none, pass its opposite. If it is right, pass its .to_numpy()."
        )
    if words is None:
        return as_numeric("event", column)
    present = set(words.keys)
    events, censored = usual_codes(present)
    _require_exact(words, present)
    starts, ends = watch_marks(present) if is_log else (set(), set())
    others = present - starts - ends
    # Another number than 1 would be a count or a cost.
    is_repair = all(key in events or (key[:1].isalpha() and key not in MISSING | censored) for key in others)
    if starts | ends and len(others) <= 1 and is_repair:
        events, censored = others, ends
    events, censored = events - starts, censored - starts
    known = words.spread([key in events | censored | starts for key in words.keys])
    require("event", np.asarray(column), known, "must be 1 or 0, or words such as 'failed' and 'censored'")
    reader.note(f"In event, failures are {words.among(events)} and censorings are {words.among(censored)}.")
    if starts:
        reader.note(f"In event, {words.among(starts)} starts a watch.")
    return words.spread([key in events for key in words.keys])


def start_rows(column: Any) -> np.ndarray | None:
    """The rows of a log that start a watch, if it has any."""
    words = _words(column, "event")
    if words is None or not (starts := watch_marks(set(words.keys))[0]):
        return None
    return words.spread([key in starts for key in words.keys])


_SOUNDS_ALIVE = re.compile(r"\b(ok|good|none|no|not|still|running|working|surviv\w*|service|active|\w*censor\w*)\b")


def doubts_about_causes(names: Iterable[Any]) -> list[str]:
    """A word for a survivor that is not one of the usual ones would be fitted as a cause of failure."""
    way_out = worded("replace it with 'censored'", "name it with --censored-value")
    suspects = (name for name in names if _SOUNDS_ALIVE.search(code_key(str(name))))
    return [
        f"{name!r} is taken for a cause of failure. If it means that a unit had not failed, {way_out}."
        for name in suspects
    ]


class Causes(NamedTuple):
    codes: Numeric
    """0 for a censoring, and 1, 2, ... for the causes."""
    note: str | None = None
    """How any words were numbered."""
    names: dict[int, Any] | None = None
    """The user's word for each code."""

    def tell(self, reader: ColumnReader) -> None:
        """How the words were numbered, and of any that may mean a survivor."""
        if self.note:
            reader.note(self.note)
        for doubt in doubts_about_causes((self.names or {}).values()):
            reader.caution(doubt)


def read_causes(column: Any, name: str = "cause") -> Causes:
    words = _words(column, name)
    if words is None:
        return Causes(as_numeric(name, column))
    missing = words.spread([key in MISSING for key in words.keys])
    require(name, np.asarray(column), ~missing, f"must name a {name} in every row, or hold 0 or 'censored'")
    is_exact = words.spread([key not in LEFT | INTERVAL or "censored" not in key for key in words.keys])
    require(name, np.asarray(column), is_exact, "must be of failures whose times are known")
    censored = censoring_causes(words.keys)
    causes = list(dict.fromkeys(key for key in words.keys if key not in censored))
    numbers = number_causes(causes if categories_of(column) is not None else in_natural_order(causes))
    numbering = ", ".join(f"{number} is {words.among({key})}" for key, number in numbers.items())
    note = f"In {name}, censorings are {words.among(censored)}" + (f", and {numbering}." if numbers else ".")
    names = {number: words.labels[words.keys.index(key)] for key, number in numbers.items()}
    return Causes(words.spread([numbers.get(key, 0) for key in words.keys]), note, names)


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


def _require_exact(words: _Words, present: set[str]) -> None:
    left, interval, _ = inspection_codes(present)
    if (initial := lone_initial(present)) and len(present) > 2:  # One letter beside an end is a log's repair.
        left = left | {initial}
    if (inexact := words.spread([key in left | interval for key in words.keys])).any():
        place = tuple(np.argwhere(inexact)[0].tolist())
        raise ValueError(
            f"{element_name('event', place)} is {words.labels[words.codes[place]]!r}, which reads as a failure whose "
            "time is not known. Leave event out, and give parametric, aft or turnbull each row's two ends as time and "
            "upper: 0 and its age if it is left-censored, and its age and inf if it is right-censored. "
            "If the word means something else, pass 1 and 0."
        )


def _words(column: Any, name: str) -> _Words | None:
    array = as_array(name, column)
    kind = array.dtype.kind
    if kind not in "UT" and not (kind == "O" and any(isinstance(item, str) for item in np.ravel(array))):
        return None
    codes, labels = factorize(name, column if categories_of(column) is not None else array.astype(str))
    return _Words(codes, labels, [code_key(str(label)) for label in labels])
