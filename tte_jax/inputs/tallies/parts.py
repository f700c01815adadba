"""Rows that are added together, such as a country's provinces: what names them, and whether two files have the same."""

from dataclasses import dataclass

import numpy as np

from ...files.messages import Doubt, counted, listed, quoted
from ...files.table import Table
from ...files.values.labels import BLANK, as_label
from ...files.values.numbers import is_gap, is_number

Key = tuple[str, ...]  # A row's text in each column, whatever its case.


@dataclass(frozen=True)
class Parts:
    """The rows of a wide file."""

    rows: dict[str, list[int]]
    """Those of each group."""
    names: dict[str, list[str]]
    """Each column of text, apart from the groups' own."""
    has_counts: np.ndarray

    @classmethod
    def of(cls, table: Table, spare: list[int], groups: list[str], has_counts: np.ndarray) -> "Parts":
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(groups):
            rows.setdefault(label, []).append(row)
        names = {
            table.columns[position].casefold(): column_texts(table, position) for position in text_columns(table, spare)
        }
        return cls(rows, names, has_counts)

    def named(self, label: str, columns: list[str]) -> dict[Key, tuple[str, bool]]:
        """A group's parts: each one's name, and whether it has any count."""
        found: dict[Key, tuple[str, bool]] = {}
        for row in self.rows[label]:
            texts = [self.names[column][row] for column in columns]
            key = tuple(text.casefold() for text in texts)
            has_counts = bool(self.has_counts[row]) or (key in found and found[key][1])
            found[key] = " / ".join(text or BLANK for text in texts), has_counts
        return found


def unmatched_parts(files: tuple[Parts, Parts], sources: tuple[str, str], labels: tuple[str, ...]) -> list[str]:
    """A doubt about the groups that are summed from other rows in one file than in the other."""
    columns = [column for column in files[0].names if column in files[1].names]
    found: dict[str, str] = {}
    for label in labels:
        sizes = [len(file.rows[label]) for file in files]
        parts = [file.named(label, columns) for file in files]
        for own, other in ((0, 1), (1, 0)):
            unpaired = parts[other].keys() - parts[own].keys()
            wholes = [key for key in unpaired if not all(key)]
            lacking = [
                name
                for key, (name, has_counts) in parts[own].items()
                if has_counts
                and key not in parts[other]
                and not any(_is_within(key, whole) for whole in wholes)
                and (all(key) or not any(_is_within(part, key) for part in unpaired))
            ]
            # One row that is none of the other file's parts stands for them all, whatever it is called.
            if lacking and not (min(sizes) == 1 and not parts[0].keys() & parts[1].keys()):
                found.setdefault(label, f"has no row for {listed(lacking, most=3)} in {sources[other]}")
        if sizes[0] != sizes[1] and any(len(own) < size for own, size in zip(parts, sizes, strict=True)):
            found.setdefault(label, f"has {counted(sizes[0], 'row')} in {sources[0]} and {sizes[1]} in {sources[1]}")
    if not found:
        return []
    label, fault = next(iter(found.items()))
    others = f" So too {listed(list(found)[1:], most=5)}." if len(found) > 1 else ""
    return [
        Doubt(
            f"group {quoted(label)} {fault}, so its share is wrong unless those counts are truly 0.{others} "
            "Add the missing rows, leave the others out, or fit each part by adding its column to --by."
        )
    ]


def _is_within(part: Key, whole: Key) -> bool:
    """A nation's row is blank where its provinces' rows have their names."""
    return all(text in ("", own) for own, text in zip(part, whole, strict=True))


def text_columns(table: Table, positions: list[int]) -> list[int]:
    def is_text(position: int) -> bool:
        return any(not is_number(value) and not is_gap(value) for value in table._cells_at([position]).values)

    return list(filter(is_text, positions))


def telling_column(table: Table, spare: list[int], slot: np.ndarray) -> str | None:
    """The column of labels that tells apart the most rows which share a slot."""
    shared = np.flatnonzero(np.bincount(slot)[slot] > 1)
    slots, texts, ranked = len(np.unique(slot[shared])), text_columns(table, spare), []
    for position in spare:
        codes = table._layout.codes[shared, position].astype(np.int64)
        distinct = len(np.unique(codes))
        pairs = len(np.unique(slot[shared] * (codes.max() + 1) + codes))
        # Numbers are labels only if they recur, and tell all rows apart. Otherwise they are another count.
        is_code = pairs == len(shared) and 2 * distinct <= len(shared)
        if pairs > slots and (position in texts or is_code):
            ranked.append((-pairs, position not in texts, distinct, table.columns[position]))
    return min(ranked)[-1] if ranked else None


def column_texts(table: Table, position: int) -> list[str]:
    cells = table._cells_at([position])
    return np.array([as_label(value) for value in cells.values], object)[cells.codes[:, 0]].tolist()
