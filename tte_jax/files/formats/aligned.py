"""Text in columns that are lined up with spaces, as programs print tables. A cell may hold spaces, or nothing."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_PADDING = re.compile(r"\S {2,}\S")
_GAP = re.compile(r" {2,}")
_WORD = re.compile(r"\S+")
_LINE_END = re.compile(r"\r\n?|\n")
_RULE = re.compile(r"[-=\s]*(?:---|===)[-=\s]*")
_REMARK = re.compile(r"#(?!\d)|\*\w|(?:sources?|notes?):", re.IGNORECASE)
_MOST_TITLE_LINES = 5
_WIDEST = 10_000
_LINES_AT_ONCE = 1000


class _Column(NamedTuple):
    start: int
    stop: int
    has_name: bool
    has_values: bool


def aligned_rows(text: str) -> list[list[str]] | None:
    """A row for each line, or None if the lines are not aligned. A title or a remark is one cell."""
    lines = ["" if _RULE.fullmatch(line) else line.rstrip() for line in _LINE_END.split(text.replace("\xa0", " "))]
    used = [index for index, line in enumerate(lines) if line and (_PADDING.search(line) or not _REMARK.match(line))]
    if not any(map(_PADDING.search, lines)) or max(map(len, lines)) > _WIDEST:
        return None
    for titles in range(min(_MOST_TITLE_LINES + 1, len(used) - 1)):
        table = [lines[index] for index in used[titles:]]
        if cells := _cut_at_gutters(table) or _split_at_gaps(table):
            found = dict(zip(used[titles:], cells, strict=True))
            return [found.get(index, [line]) for index, line in enumerate(lines)]
    return None


def _cut_at_gutters(lines: Sequence[str]) -> list[list[str]] | None:
    """A gutter is blank from top to bottom. The first line has the names."""
    columns = _joined(_inked_runs(lines), lines[1:])
    # A data frame's index has no name.
    if len(columns) < 2 or not all(column.has_name for column in columns[1:]):
        return None
    rows = [[line[column.start : column.stop].strip() for column in columns] for line in lines]
    return None if any("  " in cell for row in rows for cell in row) else rows


def _split_at_gaps(lines: Sequence[str]) -> list[list[str]] | None:
    """For columns that only look aligned, as with characters of double width."""
    rows = [_GAP.split(line.strip()) for line in lines]
    return rows if len(rows[0]) > 1 and len(set(map(len, rows))) == 1 else None


def _inked_runs(lines: Sequence[str]) -> list[_Column]:
    width = max(map(len, lines))

    def ink(some: Sequence[str]) -> np.ndarray:
        return np.array(some, f"U{width}").view(np.uint32).reshape(-1, width).max(axis=0) > ord(" ")

    names, values = ink(lines[:1]), np.zeros(width, bool)
    for start in range(1, len(lines), _LINES_AT_ONCE):
        values |= ink(lines[start : start + _LINES_AT_ONCE])
    edges = np.flatnonzero(np.diff(names | values, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [_Column(start, stop, any(names[start:stop]), any(values[start:stop])) for start, stop in edges]


def _joined(runs: list[_Column], body: Sequence[str]) -> list[_Column]:
    """The space in "Plant A" or "Run hours" can look like a gutter. It leaves a word with no name or no values."""
    ends = {word.end() for line in body[:_LINES_AT_ONCE] for word in _WORD.finditer(line)}
    is_flush_right = all(run.stop in ends for run in runs if run.has_values)
    columns: list[_Column] = []
    for run, following in zip(runs, [*runs[1:], None], strict=True):
        last = columns[-1] if columns and columns[-1].stop + 1 == run.start else None
        leads_on = is_flush_right and following is not None and run.stop + 1 == following.start
        if last is not None and (not _is_whole(last) or not (_is_whole(run) or leads_on)):
            columns[-1] = _Column(last.start, run.stop, last.has_name | run.has_name, last.has_values | run.has_values)
        else:
            columns.append(run)
    return columns


def _is_whole(column: _Column) -> bool:
    return column.has_name and column.has_values
