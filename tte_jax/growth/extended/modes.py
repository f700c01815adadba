"""From each failure's mode, and the effectiveness of the fixes, to a code and an effectiveness for each row."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...engine.batch import Batch
from ...engine.reading.columns import as_array, as_numeric, checked
from ...engine.reading.containers import is_pandas, one_column
from ...engine.reading.labels import factorize
from ...numerics.checks import FRACTION, Rule
from ...numerics.tracing import is_traced, namespace
from ...numerics.types import Numeric
from ...numerics.wording import argument, worded
from ...results.text import in_natural_order

NEVER_FIXED, FIXED_IN_TEST = 0, -1
"""The codes of A and BC modes. Each BD mode has its own, from 1 up."""
_KIND = re.compile(r"\s*(A|BC|BD)(?![a-z])", re.IGNORECASE)
_CODE = Rule(lambda x: (abs(x) < 1e6) & (x.round() == x), "must be 0 for A, negative for BC, or a BD mode's number")


def read_modes(batch: Batch, mode: Any, effectiveness: Any) -> None:
    """Add the columns ``mode`` and ``effectiveness``."""
    mode, values = one_column(mode), as_array("mode", mode)
    is_by_row = is_pandas(effectiveness) and len(effectiveness) == batch.rows and effectiveness.index.dtype.kind in "iu"
    if is_pandas(effectiveness) and not is_by_row and effectiveness.index.dtype.kind not in "iu":
        effectiveness = dict(effectiveness)
    if values.dtype.kind not in "USTO" or not any(isinstance(x, str) for x in np.ravel(values)):
        codes = batch.column("mode", mode, _CODE)
        count = None if is_traced(codes) else int(max(codes.max(), 0))
        delayed = None if count is None else list(range(1, count + 1))
    else:
        batch.reader.match_index("mode", mode)
        rows, labels = factorize("mode", mode)
        numbers, delayed = _numbered(batch, labels, _with_fixes(effectiveness, is_by_row, rows, labels))
        codes = batch.column("mode", np.array(numbers)[rows], None)
    if is_by_row:
        batch.reader.match_index("effectiveness", effectiveness)
        effectiveness = _of_each_mode(as_numeric("effectiveness", effectiveness), codes, delayed or [])
    by_mode = _by_mode(effectiveness, delayed)
    if by_mode.ndim:
        xp = namespace(by_mode, codes)
        batch.require("mode", codes, codes <= len(by_mode), f"must not pass the {len(by_mode)} of effectiveness")
        by_mode = xp.asarray(by_mode)[xp.clip(codes, 1, len(by_mode)).astype(int) - 1]
    batch.column("effectiveness", by_mode, None)


def _with_fixes(effectiveness: Any, is_by_row: bool, rows: np.ndarray, labels: tuple[Any, ...]) -> set[Any]:
    """The labels that are given an effectiveness of their own."""
    if is_by_row:
        return {labels[row] for row in rows[as_numeric("effectiveness", effectiveness) > 0]}
    return set(effectiveness) if isinstance(effectiveness, Mapping) else set()


def _numbered(batch: Batch, labels: tuple[Any, ...], with_fixes: set[Any]) -> tuple[list[int], list[Any]]:
    """Each label's code, and the BD modes in the order of theirs."""
    kinds = {label: match[1].upper() if (match := _KIND.match(str(label))) else None for label in labels}
    for label in with_fixes & kinds.keys():
        if kinds[label] in ("A", "BC"):
            raise ValueError(f"{argument('effectiveness')} is given for {label!r}, but only BD modes have one.")
    by_name = {str(label): label for label in labels if kinds[label] == "BD" or label in with_fixes}
    delayed = [by_name[name] for name in in_natural_order(by_name)]
    if not delayed:
        named = worded("give effectiveness as a dict of them", "name them, as in --effectiveness SEAL=0.7")
        raise ValueError(f"No mode has a delayed fix. Call such modes BD1, BD2 and so on, or {named}.")
    if any(name.strip().upper() == "BD" for name in by_name):
        raise ValueError("A mode is called just 'BD'. Each BD mode needs a name of its own, such as BD1.")
    if others := [label for label in labels if kinds[label] is None and label not in with_fixes]:
        shown = ", ".join(map(repr, others[:8])) + ", ..." * (len(others) > 8)
        (batch.reader.note if with_fixes else batch.reader.caution)(
            f"These are taken for A modes, never fixed: {shown}."
        )
    numbers = {label: number for number, label in enumerate(delayed, 1)}
    return [numbers.get(label, FIXED_IN_TEST if kinds[label] == "BC" else NEVER_FIXED) for label in labels], delayed


def _of_each_mode(by_row: Any, codes: Any, delayed: list[Any]) -> list[float]:
    """A mode's may stand in any of its rows."""
    found = []
    for number, label in enumerate(delayed, 1):
        given = np.unique(by_row[(codes == number) & ~np.isnan(by_row)])
        if len(given) > 1 or (not len(given) and (codes == number).any()):
            raise ValueError(f"{argument('effectiveness')} must have one value for {label!r}, got {given.tolist()}.")
        found.append(given[0] if len(given) else 0.0)
    return found


def _by_mode(effectiveness: Any, delayed: list[Any] | None) -> Numeric:
    """One number for all, or one for each BD mode."""
    name = argument("effectiveness")
    if isinstance(effectiveness, Mapping):
        if delayed is None:
            raise ValueError("mode is traced, so give effectiveness as an array, with an entry for each BD mode.")
        if missing := [label for label in delayed if label not in effectiveness]:
            raise ValueError(f"{name} has no value for the mode {missing[0]!r}. Give 0 if its fix does nothing.")
        if unknown := [label for label in effectiveness if label not in delayed]:
            raise ValueError(f"{name} names {unknown[0]!r}, but no failure has that mode.")
        each = [checked(f"{name} of {label!r}", effectiveness[label], FRACTION, ndim=0) for label in delayed]
        return namespace(*each).stack(each)
    values = checked("effectiveness", effectiveness, FRACTION)
    has_names = delayed is not None and not all(isinstance(label, int) for label in delayed)
    if values.ndim > 1 or values.size == 0 or (values.ndim and has_names and len(values) != len(delayed or ())):
        count = "" if delayed is None else f"the {len(delayed)} "
        raise ValueError(f"{name} must be one number, or one for each of {count}BD modes, got shape {values.shape}.")
    return values
