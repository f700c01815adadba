"""Cells to group labels. No text is a missing value here: NA is Namibia."""

import unicodedata
from collections import Counter

import numpy as np

from ...results.text import in_natural_order
from .. import limits
from ..grid import Cells, Value, as_text
from ..messages import counted, quoted

BLANK = "(blank)"
_LOOKALIKES = str.maketrans("\u2018\u2019\u2013\u2014", "''--")


def as_label(value: Value) -> str:
    """Text that looks the same is the same label, however its accents and spaces are stored."""
    return " ".join(unicodedata.normalize("NFC", as_text(value)).split())


def _row_labels(cells: Cells, note_blanks: bool) -> np.ndarray:
    """One label for each row. Several columns are joined with ' / '."""
    parts = np.array([as_label(value) for value in cells.values], object)[cells.codes]
    if parts.shape[1] == 1:
        labels = parts[:, 0]
    else:
        labels = np.array([" / ".join(part or BLANK for part in row) for row in parts.tolist()], object)
    blank = labels == ""
    if blank.any() and note_blanks:
        cells.reading.note(
            f"{cells.title} is empty in {counted(int(blank.sum()), 'row')}, "
            f"first row {cells.rows[np.argmax(blank)]}; the label there is {BLANK}."
        )
    labels[blank] = BLANK
    return labels


def parse_groups(cells: Cells, *, note_blanks: bool = True) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct labels in order, and each row's index into them."""
    labels = _row_labels(cells, note_blanks).tolist()
    uses = Counter(labels)
    place = f"{cells.reading.name}, {cells.title}"
    limits.check_limit(place, "groups", len(uses), limits.MAX_GROUPS, "Check --by, or split the file.")
    merged = {} if cells.reading.similar_labels == "keep" else _merge_similar(cells, labels, uses)
    ordered = tuple(in_natural_order(label for label in uses if label not in merged))
    index = {label: position for position, label in enumerate(ordered)}
    index |= {rare: index[usual] for rare, usual in merged.items()}
    return ordered, np.fromiter(map(index.__getitem__, labels), np.intp, len(labels))


def _merge_similar(cells: Cells, labels: list[str], uses: Counter[str]) -> dict[str, str]:
    """Map each label that differs from a commoner one only in case or typography to that one."""
    usual: dict[str, str] = {}
    merged: dict[str, str] = {}
    for label in sorted(uses, key=lambda label: (-uses[label], label)):
        key = unicodedata.normalize("NFKC", label).casefold().translate(_LOOKALIKES).rstrip(".")
        if usual.setdefault(key, label) != label:
            merged[label] = usual[key]
    if not merged:
        return merged
    rare, common = next(iter(merged.items()))
    if cells.reading.similar_labels is None:
        raise cells.reading.error(
            f"{quoted(rare)} may be the same group as {quoted(common)}. "
            "Use --similar-labels merge or --similar-labels keep.",
            f"row {cells.rows[labels.index(rare)]}, {cells.title}",
        )
    cells.reading.note(f"merged {counted(len(merged), 'label')}, such as {quoted(rare)} into {quoted(common)}.")
    return merged
