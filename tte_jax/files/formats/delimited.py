"""CSV and its relatives, to a grid."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ..grid import Grid, grid_from_rows
from ..messages import quoted
from ..reading import Reading
from .decoding import decode

# On a tie the comma loses, since it also occurs inside numbers and names.
_CANDIDATES = "\t;|,"
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=([^\r\n"])"?[,;]*(?=[\r\n])', re.IGNORECASE)
_ONE_COLUMN_OF_DECIMALS = re.compile(r"[^,;\t|\r\n]+(?:[\r\n]++-?[\d.]++(?:,\d*+)?)++\s*")
_SAMPLE_CHARACTERS = 1_000_000
_SAMPLE_ROWS = 200


def read_delimited(data: bytes, reading: Reading) -> Grid:
    text = decode(data, reading)
    separator = reading.separator
    if hint := _EXCEL_HINT.match(text):
        # The line stays, empty, so that row numbers hold.
        text, separator = text[hint.end() :], separator or hint[1]
    if separator is None:
        separator = _guess_separator(text[:_SAMPLE_CHARACTERS])
        if separator != ",":
            reading.note(f"fields are separated by {quoted(separator)} (--separator).")
    separator = _SPELLED.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n\0':
        raise reading.error(f"--separator takes one character, 'tab' or 'space', not {quoted(separator)}.")
    reading.separator = separator
    return grid_from_rows(_rows(text, separator, reading), reading.name)


def _rows(text: str, separator: str, reading: Reading) -> Iterator[list[str]]:
    # Strict, or one unclosed quote would swallow the rest of the file as a single cell.
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in rows:
            done += 1
            yield row
    except csv.Error as error:
        raise reading.error(
            f"a quotation mark is unclosed or misplaced, or a cell is too long ({quoted(error)}). "
            "Correct the row, or check --separator.",
            f"row {done + 1}",
        ) from None


def _guess_separator(sample: str) -> str:
    """The separator that splits the most rows into one same number of fields."""
    if _ONE_COLUMN_OF_DECIMALS.fullmatch(sample):
        return ";" if "," in sample else ","
    shares = {separator: _agreement(sample, separator) for separator in _CANDIDATES}
    best = max(shares, key=shares.__getitem__)
    if shares[best] > 0:
        return best
    return " " if _agreement(sample, " ") == 1 else ","


def _agreement(sample: str, separator: str) -> float:
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        widths = Counter(len(row) for row in islice(rows, _SAMPLE_ROWS) if row)
    except csv.Error:
        return 0.0
    split = [times for width, times in widths.items() if width > 1]
    return max(split) / widths.total() if split and 4 * sum(split) > widths.total() else 0.0
