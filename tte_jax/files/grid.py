"""Cells of any format, stored as indices into their distinct values.

A value is parsed once however often it occurs, and all work on rows is done on integer arrays.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np

from . import limits
from .error_cells import fault_of
from .messages import TableError, quoted
from .reading import Reading

# Text, or a number that the file stores as a number and that no decimal mark applies to.
Value = str | float
EMPTY = 0
_ROWS_AT_ONCE = 256


def as_text(value: Value) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


@dataclass(frozen=True)
class Grid:
    """A whole file. `codes[i, j]` indexes `values`, and row `i` is the file's row `i + 1`."""

    values: list[Value]
    codes: np.ndarray
    lengths: np.ndarray | None = None  # Fields in each row, where rows can differ.
    may_have_row_names: bool = False  # Whether one field more than the header has can be R's name for the row.

    def texts(self, row: int) -> list[str]:
        return [as_text(self.values[code]) for code in self.codes[row].tolist()]


class Vocabulary:
    """Gives each distinct value a code."""

    def __init__(self) -> None:
        self._codes: dict[Value, int] = defaultdict(count(EMPTY + 1).__next__, {"": EMPTY})

    def encode(self, values: Iterable[Value]) -> np.ndarray:
        return np.fromiter(map(self._codes.__getitem__, values), np.int32)

    def grid(self, codes: np.ndarray, lengths: np.ndarray | None = None) -> Grid:
        values: list[Value] = [value.strip() if isinstance(value, str) else value for value in self._codes]
        blank = np.array([value == "" for value in values])
        codes[blank[codes]] = EMPTY
        return Grid(values, codes, lengths)


def grid_from_rows(rows: Iterable[Sequence[Value]], name: str) -> Grid:
    vocabulary, remaining = Vocabulary(), iter(rows)
    pieces, lengths, width = [np.empty(0, np.int32)], [], 0
    while chunk := list(islice(remaining, _ROWS_AT_ONCE)):
        lengths.extend(map(len, chunk))
        width = max(width, *lengths[-len(chunk) :])
        limits.check_shape(name, len(lengths), width)
        pieces.append(vocabulary.encode(chain.from_iterable(chunk)))
    row_lengths = np.array(lengths, np.int32)
    codes = np.zeros((len(lengths), width), np.int32)
    codes[np.arange(width) < row_lengths[:, None]] = np.concatenate(pieces)
    return vocabulary.grid(codes, row_lengths)


@dataclass(frozen=True)
class Cells:
    """A block of rows by columns that is read as one kind of value. `values` holds only what occurs in it."""

    reading: Reading
    values: list[Value]
    codes: np.ndarray
    rows: np.ndarray
    columns: Sequence[str]
    decimal_elsewhere: Callable[[], str | None]
    place_in_file: Callable[[int, int], str] | None = None  # By row and column here, if the file has them otherwise.

    @property
    def title(self) -> str:
        if len(self.columns) == 1:
            return f"column {quoted(self.columns[0])}"
        joint = "and" if len(self.columns) == 2 else "to"
        return f"columns {quoted(self.columns[0])} {joint} {quoted(self.columns[-1])}"

    def first(self, marked: np.ndarray) -> tuple[str, str]:
        """The place and quoted text of the first cell marked in an array shaped like `codes`."""
        row, column = divmod(int(np.argmax(marked)), len(self.columns))
        place = f"row {self.rows[row]}, column {quoted(self.columns[column])}"
        if self.place_in_file is not None:
            place = self.place_in_file(row, column)
        return place, quoted(as_text(self.values[self.codes[row, column]]))

    def error(self, marked: np.ndarray, complaint: str) -> TableError:
        """An error about the first marked cell. `complaint` continues a sentence that opens with its text."""
        place, text = self.first(marked)
        complaint = fault_of(self.values[self.codes.flat[np.argmax(marked)]]) or complaint
        return self.reading.error(f"{'an empty cell' if text == quoted('') else text} {complaint}", place)

    def without_faults(self, allowed: Sequence[object] = ()) -> "Cells":
        """For a column in which any text has a meaning, so that an error cell would be given one too."""
        if any(faults := [value not in allowed and fault_of(value) is not None for value in self.values]):
            raise self.error(self.holding(faults), "holds no value.")
        return self

    def holding(self, marked_values: Sequence[bool] | np.ndarray) -> np.ndarray:
        """Spread a mark on each distinct value to the cells that hold it."""
        return np.asarray(marked_values, bool)[self.codes]
