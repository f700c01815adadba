"""Columns of labels in a regression: their levels in a fit, and their codes in new rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..engine.batch import Batch
from ..engine.reading.codes import MISSING
from ..engine.reading.columns import as_array
from ..engine.reading.containers import (
    categories_of,
    column_names,
    decoded,
    is_frame,
    is_pandas,
    name_of,
    named_columns,
)
from ..engine.reading.labels import factorize
from ..numerics.checks import element_name, plain_scalar
from ..numerics.types import Numeric
from ..numerics.wording import worded

MOST_LEVELS = 200
_MAY_BE_LABELS = frozenset({"na", "n/a", "n.a.", "none", "null", "-", "\u2013"})
"""Words for a missing value that can be answers too, as NA is North America."""


def levels_of(batch: Batch, name: str, column: Any, reference: Mapping[str, Any]) -> tuple[Any, ...] | None:
    """The reference and then the others, or None for a column of numbers."""
    is_declared = name in reference or categories_of(column) is not None
    if not is_declared and not _holds_text(name, column):
        return None
    levels = factorize(name, column)[1]
    _check_for_gaps(batch, name, column, levels, is_declared)
    if not is_declared:
        _refuse_numbers_as_text(name, column, levels)
    if not 1 < len(levels) <= MOST_LEVELS:
        alone = "If that names a column, pass the column itself." if isinstance(column, str) else "Leave it out."
        otherwise = worded("pass it as cluster= or strata=", "give it as --cluster or --strata")
        advice = alone if len(levels) == 1 else f"If it names units or sites, {otherwise}."
        raise ValueError(f"{name} must have from 2 to {MOST_LEVELS} different labels, got {len(levels):,}. {advice}")
    first = levels[int(codes_of(f"reference[{name!r}]", reference[name], levels))] if name in reference else levels[0]
    return (first, *(level for level in levels if level != first))


def _holds_text(name: str, column: Any) -> bool:
    values: Any = as_array(name, column)
    return values.dtype.kind in "UST" or (values.dtype.kind == "O" and any(isinstance(x, str) for x in values.flat))


def _refuse_numbers_as_text(name: str, column: Any, levels: tuple[Any, ...]) -> None:
    """One stray word, such as "unknown", would otherwise turn a column of ages into a covariate for each age."""
    words = [level for level in levels if not _is_number(level)]
    if len(levels) > 8 and len(words) <= len(levels) / 4:
        raise ValueError(
            f"{name} looks like numbers, but {_first_cell(name, column, (words or levels)[0])}. "
            "Convert it to numbers. If they are labels, name one of them in reference=."
        )


def _check_for_gaps(batch: Batch, name: str, column: Any, levels: tuple[Any, ...], is_declared: bool) -> None:
    """Rows that lack a label have nothing in common, so a word for a missing value is no level."""
    gaps = {level: word for level in levels if isinstance(level, str) and (word := level.strip().lower()) in MISSING}
    among_numbers = all(_is_number(level) for level in levels if level not in gaps)
    for level, word in gaps.items():
        found = f"{_first_cell(name, column, level)}, which stands for a missing value"
        if not is_declared and (among_numbers or word not in _MAY_BE_LABELS):
            raise ValueError(f"{found}. Fill it in, or leave the row out. If it is a label, rename it.")
        if word != "none":
            batch.reader.caution(f"{found}, and is fitted as a level. If it is missing, leave the row out.")


def _first_cell(name: str, column: Any, label: Any) -> str:
    cells = np.asarray(as_array(name, column), object)
    place = tuple(np.argwhere(cells == label)[0])
    return f"{element_name(name, place)} is the text {plain_scalar(cells[place])!r}"


def _is_number(label: Any) -> bool:
    try:
        float(label)
    except (TypeError, ValueError):
        return False
    return True


def codes_of(name: str, labels: Any, known: tuple[Any, ...]) -> Numeric:
    """The position of each of ``labels`` among those ``known`` to a fit."""
    is_one = isinstance(labels, tuple) and isinstance(known[0], tuple) and not isinstance(labels[0], tuple)
    is_one = is_one or isinstance(labels, str | int | float | np.generic)
    codes, found = factorize(name, [labels] if is_one else labels)
    positions = {label: position for position, label in enumerate(known)}
    if new := [label for label in found if label not in positions]:
        shown = ", ".join(map(repr, known[:8])) + (", ..." if len(known) > 8 else "")
        raise ValueError(f"{name} holds {new[0]!r}, which the fit has not seen. It knows {shown}.")
    codes = np.array([positions[label] for label in found])[codes]
    return codes.reshape(()) if is_one else codes


def strata_columns(strata: Any) -> tuple[str, ...]:
    """The names by which new rows' strata are found."""
    return tuple(column_names(strata)) if is_frame(strata) else (name,) if (name := name_of(strata)) else ()


def strata_by_name(strata: Any, names: tuple[str, ...]) -> Any:
    """New rows' ``strata`` with their columns in the fit's order, if they have names and any is the fit's."""
    if is_pandas(strata) and not is_frame(strata) and names and all(name in strata for name in names):
        strata = dict(strata)  # one row of a frame
    columns = named_columns("strata", strata)
    if columns is None or not (columns.keys() & names or isinstance(strata, Mapping)):
        return strata
    if not names:
        raise ValueError("The fit's strata have no names, so pass the labels themselves as strata=, and not a dict.")
    if missing := [name for name in names if name not in columns]:
        raise ValueError(f"strata has no column {missing[0]!r}. The fit's strata are by {', '.join(map(repr, names))}.")
    if len(names) == 1:
        return columns[names[0]]
    labels = np.broadcast_arrays(*(np.asarray(decoded(columns[name]), object) for name in names))
    return tuple(x.item() for x in labels) if labels[0].ndim == 0 else list(zip(*labels, strict=True))
