"""Cells to group labels. No text is a missing value here: NA is Namibia."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from tte_jax.tables import limits
from tte_jax.tables.grid import Cells, Value, as_text
from tte_jax.tables.messages import counted, quoted

BLANK = "(blank)"
_DIGITS = re.compile(r"([0-9]{1,18})")
_LOOKALIKES = str.maketrans("\u2018\u2019\u2013\u2014", "''--")


def as_label(value: Value) -> str:
    """Text that looks the same is the same label, however its accents and spaces are stored."""
    return " ".join(unicodedata.normalize("NFC", as_text(value)).split())


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """Sorted so that unit 2 comes before unit 10."""

    def key(label: str) -> tuple[list[str | int], str]:
        pieces = _DIGITS.split(label.casefold())
        return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], label

    return sorted(labels, key=key)


def parse_labels(cells: Cells) -> np.ndarray:
    """One label for each row. Several columns are joined with ' / '."""
    parts = np.array([as_label(value) for value in cells.values], object)[cells.codes]
    if parts.shape[1] == 1:
        labels = parts[:, 0]
    else:
        labels = np.array([" / ".join(part or BLANK for part in row) for row in parts.tolist()], object)
    blank = labels == ""
    if blank.any():
        cells.reading.note(
            f"{cells.title} is empty in {counted(int(blank.sum()), 'row')}, "
            f"first row {cells.rows[np.argmax(blank)]}; the label there is {BLANK}."
        )
        labels[blank] = BLANK
    return labels


def parse_groups(cells: Cells) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct labels in order, and each row's index into them."""
    labels = parse_labels(cells).tolist()
    distinct = set(labels)
    place = f"{cells.reading.name}, {cells.title}"
    limits.check_limit(place, "groups", len(distinct), limits.MAX_GROUPS, "Check --by, or split the file.")
    index = {label: position for position, label in enumerate(in_natural_order(distinct))}
    seen: dict[str, str] = {}
    for label in index:
        twin = seen.setdefault(label.casefold().translate(_LOOKALIKES).rstrip("."), label)
        if twin != label:
            cells.reading.note(f"{quoted(twin)} and {quoted(label)} look alike, and are kept as two groups.")
            break
    return tuple(index), np.fromiter(map(index.__getitem__, labels), np.intp, len(labels))
