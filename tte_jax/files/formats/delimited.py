"""CSV and its relatives, to a grid."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from ..grid import Grid, grid_from_rows
from ..messages import quoted
from ..reading import Reading
from ..values.date_spellings import match_date
from .aligned import aligned_rows
from .decoding import decode

# On a tie the comma loses, since it also occurs inside numbers and names.
_CANDIDATES = "\t;|,"
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=([^\r\n"])"?[,;]*(?=[\r\n])', re.IGNORECASE)
_ONE_COLUMN_OF_DECIMALS = re.compile(r"[^,;\t|\r\n]+(?:[\r\n]++-?[\d.]++(?:,\d*+)?)++\s*")
_OPENING_COMMENTS = re.compile(r"(?:[ \t]*+(?:#[^\r\n]*+)?(?:\r\n?|\n))*+")
_COMMENT = re.compile(r"^#(?!\d).*", re.MULTILINE)
_QUOTED_NAMES = re.compile(r'"[^"\r\n]*+"(?: "[^"\r\n]*+")++ *[\r\n]|"[^"\r\n]*+" *\r?\n"[^"\r\n]*+" \S')
_QUOTED_ROW_NAMES = re.compile(r'"[^\r\n]*+[\r\n]++"')
_TRAILING_SPACES = re.compile(r"(?<! ) ++(?=[\r\n]|\Z)")
_SAMPLE_CHARACTERS = 1_000_000
_SAMPLE_ROWS = 200


def read_delimited(data: bytes, reading: Reading) -> Grid:
    text = decode(data, reading)
    separator = reading.separator
    if hint := _EXCEL_HINT.match(text):
        # The line stays, empty, so that row numbers hold.
        text, separator = text[hint.end() :], separator or hint[1]
    comments = _OPENING_COMMENTS.match(text)
    opening = comments.end() if comments else 0
    sample = text[opening : opening + _SAMPLE_CHARACTERS]
    if (separator is None or _SPELLED.get(separator, separator) == " ") and (rows := _aligned(text, sample)):
        reading.separator = " "
        reading.note("the columns are lined up with spaces (--separator).")
        return grid_from_rows(rows, reading.name)
    if separator is None:
        is_one_column = _ONE_COLUMN_OF_DECIMALS.fullmatch(text[:_SAMPLE_CHARACTERS])  # its name may open with #
        separator = _guess_separator(is_one_column[0] if is_one_column else sample)
        if separator != ",":
            reading.note(f"fields are separated by {quoted(separator)} (--separator).")
    separator = _SPELLED.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n\0':
        raise reading.error(f"--separator takes one character, 'tab' or 'space', not {quoted(separator)}.")
    reading.separator = separator
    text = _with_closed_quotes(text, opening, separator)
    if separator == " " and _QUOTED_NAMES.match(sample):
        text = _TRAILING_SPACES.sub("", text)
    grid = grid_from_rows(_rows(text, separator, reading), reading.name)
    # Between commas, a field too many in every row is as likely to come from a decimal comma.
    return replace(grid, may_have_row_names=separator != "," or bool(_QUOTED_ROW_NAMES.match(sample)))


def _aligned(text: str, sample: str) -> list[list[str]] | None:
    """The rows of a table in aligned columns, unless a separator splits it as well."""
    lines = sample.splitlines()[:_SAMPLE_ROWS]
    if "\t" in sample or not (rows := aligned_rows("\n".join(lines))):
        return None
    header, *body = [row for row in rows if len(row) > 1]
    if set('",;|').intersection("".join(header)) and (_QUOTED_NAMES.match(sample) or _guess_separator(sample) != " "):
        return None
    if any(cell.startswith('"') for row in body for cell in row) or match_date(" ".join(body[0])):
        return None
    # A space in one name and a space in every label of another column would split each row into as many words.
    words = [[len(cell.split()) for cell in row] for row in (header, body[0])]
    if _is_spaced(_COMMENT.sub("", sample)) and words[0][1:] == words[1][1:]:
        return None
    return aligned_rows(text)


def _with_closed_quotes(text: str, opening: int, separator: str) -> str:
    """A comment is free text, so quotation marks that do not enclose its fields are dropped."""
    if '"' not in text[:opening]:
        return text
    lines = io.StringIO(text[:opening], newline="").readlines()
    for index, line in enumerate(lines):
        try:
            next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), None)
        except csv.Error:
            lines[index] = line.replace('"', "")
    return "".join(lines) + text[opening:]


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
    if _QUOTED_NAMES.match(sample):
        return " "
    shares = {separator: _agreement(sample, separator) for separator in _CANDIDATES}
    best = max(shares, key=shares.__getitem__)
    if shares[best] > 0:
        return best
    return " " if _is_spaced(_COMMENT.sub("", sample)) else ","


def _is_spaced(sample: str) -> bool:
    """Whether spaces split all rows alike. R writes no name for the first column, so the header may be short."""
    header, _, body = sample.partition("\n")
    first = body.partition("\n")[0].split()
    # One column of dates or durations, as in 1 Jan 2024, has spaces too.
    is_row_one = first[:1] == ["1"] and not match_date(" ".join(first)) and not {"day,", "days"}.intersection(first)
    is_under_short_header = is_row_one and 1 < len(header.split()) == len(first) - 1
    return _agreement(body if is_under_short_header else sample, " ") == 1


def _agreement(sample: str, separator: str) -> float:
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        widths = Counter(len(row) for row in islice(rows, _SAMPLE_ROWS) if row)
    except csv.Error:
        return 0.0
    split = [times for width, times in widths.items() if width > 1]
    return max(split) / widths.total() if split and 4 * sum(split) > widths.total() else 0.0
