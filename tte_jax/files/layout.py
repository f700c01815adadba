"""Find the table in a grid: its header, and the rows that hold data."""

import re
from dataclasses import dataclass

import numpy as np

from .error_cells import is_error
from .grid import EMPTY, Grid, as_text
from .messages import counted, quoted
from .reading import Reading

TOTAL = re.compile(r"(?:grand |sub-?)?(?:totals?|totale|sum|summe|gesamt|合计|合計|итого):?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"[#*©]\D|```|(?:sources?|notes?)\b", re.IGNORECASE)
_UNIT = re.compile(
    r"\(\D+\)|\[\D+\]|-|%|s|min|h|hrs?|hours|d|days|weeks|months|years|cycles|km|miles|kg|count", re.IGNORECASE
)
_NUMERIC = re.compile(r"[-+]?\.?\d[\d\s.,/:TZeE+-]*")
_SEARCHED_ROWS = 200


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    header_row: int
    rows: np.ndarray  # The file's number for each data row.
    codes: np.ndarray


def find_layout(grid: Grid, reading: Reading) -> Layout:
    filled = np.count_nonzero(grid.codes, axis=1)
    for row in reading.skip_row:
        if not 1 <= row <= len(filled):
            raise reading.error(f"--skip-row {row} is outside the file's {counted(len(filled), 'row')}.")
        filled[row - 1] = 0
    used = np.flatnonzero(filled)
    if not len(used):
        raise reading.error("the file is empty.")
    marked = _marked_as_comments(grid)
    if reading.header_row is None:
        header = _find_header(grid, _below_comments(grid, used, marked, filled)[:_SEARCHED_ROWS].tolist(), filled)
        if header != used[0]:
            reading.note(f"the header is row {header + 1}; what is above it is left out (--header-row).")
    else:
        header = reading.header_row - 1
        if header != -1 and header not in used:
            raise reading.error(f"--header-row {reading.header_row} is empty or outside the file.")
    body = used[used > header]
    if not reading.keep_rows:
        body = _without_comments(grid, _without_margins(grid, body, reading), marked, reading)
    if not len(body):
        raise reading.error(f"there is no data below the header, row {header + 1} (--header-row).")
    codes = grid.codes[body]
    names = grid.texts(header) if header >= 0 else [""] * codes.shape[1]
    if header >= 0 and grid.lengths is not None:
        width, lengths = int(grid.lengths[header]), grid.lengths[body]
        if grid.may_have_row_names and _has_row_names(codes, lengths, width):
            reading.note("the header is one name short, so the first column is taken as row names, as R writes them.")
            names, width = ["", *names[:-1]], width + 1
        _check_lengths(codes, body + 1, lengths, width, reading)
    kept = [index for index, name in enumerate(names) if name or codes[:, index].any()]
    named = tuple(names[index] or f"column {index + 1}" for index in kept)
    return Layout(named, header + 1, body + 1, np.asfortranarray(codes[:, kept]))


def _marked_as_comments(grid: Grid) -> np.ndarray:
    """The rows that open with #."""
    first = grid.codes[:, 0]
    marked = np.zeros(len(grid.values), bool)
    for code in np.flatnonzero(np.bincount(first)).tolist():
        value = grid.values[code]
        marked[code] = isinstance(value, str) and value.startswith("#") and not is_error(value)
    return marked[first]


def _is_words(grid: Grid, row: int) -> bool:
    return not any(_NUMERIC.fullmatch(text) for text in grid.texts(row))


def _below_comments(grid: Grid, used: np.ndarray, marked: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """The rows in which to look for the header. Where data follow the comments at once, it is among those."""
    is_title = (filled[used] == 1) & ~marked[used]
    if marked[used[titles := int(np.argmin(is_title))]] and filled[used[titles]] > 1:
        used = used[titles:]
    opening = int(np.argmin(marked[used]))
    if not opening or (_is_words(grid, used[opening]) and opening + 1 < len(used)):
        return used[opening:]
    as_wide = [index for index in range(opening) if filled[used[index]] >= filled[used[opening]]]
    named = [index for index in as_wide if _is_words(grid, used[index])]
    return used[(named or as_wide or [opening])[-1 if named else 0] :]


def _without_comments(grid: Grid, body: np.ndarray, marked: np.ndarray, reading: Reading) -> np.ndarray:
    """Leave out comments between the rows. One that holds a number may be data, as of the unit #12."""
    suspects = body[marked[body]]
    if not len(suspects) or 2 * len(suspects) > len(body):
        return body
    is_wide = np.count_nonzero(grid.codes[body[~marked[body]][0]]) > 1
    comments = [
        row
        for row in suspects.tolist()
        if _is_words(grid, row)
        and (as_text(grid.values[grid.codes[row, 0]])[1:2] in "# " or (is_wide and not grid.codes[row, 1:].any()))
    ]
    if comments:
        reading.note(f"left out {counted(len(comments), 'comment')}, first row {comments[0] + 1} (--keep-rows).")
    if len(kept := np.setdiff1d(suspects, comments)):
        reading.note(
            f"kept {counted(len(kept), 'row')} that may be commented out, first row {kept[0] + 1} (--skip-row)."
        )
    return np.setdiff1d(body, comments)


def _has_row_names(codes: np.ndarray, lengths: np.ndarray, width: int) -> bool:
    if not (lengths == width + 1).all() or not codes[:, width].any():
        return False
    return bool(codes[:, 0].all()) and len(np.unique(codes[:, 0])) == len(codes)


def _find_header(grid: Grid, rows: list[int], filled: np.ndarray) -> int:
    """The first row as full as the data. Titles and group headings above it are sparser."""
    usual = int(np.sort(filled[rows])[len(rows) // 2])
    first_column = int(np.argmax(grid.codes[rows].any(axis=0)))

    def is_full(row: int) -> bool:
        # A data frame's index column is saved without a name.
        unnamed_index = grid.codes[row, first_column] == EMPTY
        return filled[row] + unnamed_index >= usual

    full = [row for row in rows if is_full(row)]
    header = full[0]
    for following in full[1:]:
        opening = next(filter(None, grid.texts(header)))
        is_remark = opening.startswith(("#", "```")) or opening.endswith(":") or not filled[header + 1]
        has_holes = filled[following] > filled[header] and grid.codes[header, first_column] == EMPTY
        if not (is_remark or has_holes) or not _is_words(grid, following):
            break
        header = following
    # A header that leaves some columns unnamed is sparser than the data under it.
    above = header - 1
    names = filled[above] + (grid.may_have_row_names and usual == 2)
    if above in rows and not _is_words(grid, header) and _is_words(grid, above) and 2 * names > usual:
        return above
    return header


def _without_margins(grid: Grid, body: np.ndarray, reading: Reading) -> np.ndarray:
    """Leave out a row of units at the top, and totals and footnotes at the bottom."""

    def cells(row: int) -> list[str]:
        return [text for text in grid.texts(row) if text]

    def leave_out(row: int, kind: str) -> None:
        reading.note(f"left out row {row + 1}, {quoted(cells(row)[0])}, as {kind} (--keep-rows).")

    if len(body) > 1 and all(_UNIT.fullmatch(text) for text in cells(body[0])):
        leave_out(body[0], "a row of units")
        body = body[1:]
    for _ in range(min(len(body) - 1, _SEARCHED_ROWS)):
        last = cells(body[-1])
        column = grid.codes[body, np.argmax(grid.codes[body[-1]] != EMPTY)]
        if TOTAL.fullmatch(last[0]) and np.count_nonzero(column == column[-1]) == 1:
            leave_out(body[-1], "a row of totals")
        elif len(last) == 1 and _FOOTNOTE.match(last[0]) and not is_error(last[0]):
            leave_out(body[-1], "a footnote")
        else:
            break
        body = body[:-1]
    return body


def _check_lengths(codes: np.ndarray, rows: np.ndarray, lengths: np.ndarray, width: int, reading: Reading) -> None:
    # Separators that end every row are harmless. In one row alone they may mean that its cells have moved.
    too_long = codes[:, width:].any(axis=1) | ((lengths > width) & (np.mean(lengths > width) < 0.5))
    if too_long.any():
        first = np.argmax(too_long)
        raise reading.error(
            f"{lengths[first]} fields, but the header has {width}. Put quotation marks around a cell "
            "that holds the separator, or use --separator, --header-row or --skip-row.",
            f"row {rows[first]}",
        )
    short = lengths < np.max(lengths, where=lengths <= width, initial=0)
    if short.any():
        reading.note(
            f"{counted(int(short.sum()), 'short row')}, first row {rows[np.argmax(short)]}: "
            "the last cells are taken as empty (--skip-row)."
        )
