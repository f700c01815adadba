"""A table that has been read, with typed access to its columns."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .grid import Cells, Value, as_text
from .layout import Layout
from .messages import counted, listed, quoted
from .reading import Reading
from .values.dates import parse_dates
from .values.events import UNKNOWN, Spellings, parse_events
from .values.labels import parse_groups
from .values.numbers import decimal_marks, parse_numbers

if TYPE_CHECKING:
    import pandas as pd

_WORD_BREAKS = re.compile(r"[\s_.#-]+")
_ROWS_SHOWING_DECIMALS = 1000


class Table:
    """What `read_table` returns. A column gets its type when asked for, so unused ones may hold anything.

    Column names match whatever their letter case, spaces, hyphens and underscores.
    """

    def __init__(self, reading: Reading, values: list[Value], layout: Layout) -> None:
        self._reading = reading
        self._values = values
        self._layout = layout

    @property
    def columns(self) -> tuple[str, ...]:
        """The column names, as the file has them."""
        return self._layout.names

    @property
    def notes(self) -> tuple[str, ...]:
        """What has been guessed or left out so far. Reading a column can add to it."""
        return tuple(self._reading.notes)

    def __len__(self) -> int:
        return len(self._layout.rows)

    def __repr__(self) -> str:
        return f"<Table from {self._reading.name}: {counted(len(self), 'row')} of {listed(self.columns)}>"

    def numbers(self, column: str) -> np.ndarray:
        """The column as float64, with NaN where a cell is empty or NA."""
        return parse_numbers(self._cells(column))[:, 0]

    def dates(self, column: str) -> np.ndarray:
        """The column as datetime64, with NaT where a cell is empty or NA."""
        return parse_dates(self._cells(column))[:, 0]

    def labels(self, column: str) -> np.ndarray:
        """The column as strings. `NA` is a label like any other, and an empty cell is `(blank)`."""
        labels, index = parse_groups(self._cells(column))
        return np.array(labels, object)[index]

    def events(self, column: str, *, event_value: Spellings = (), censored_value: Spellings = ()) -> np.ndarray:
        """The column as booleans, true for an event. Either option settles a coding such as 1/2."""
        cells = self._coded_cells(column, event_value, censored_value)
        states = parse_events(cells, event_value, censored_value)
        if (states == UNKNOWN).any():
            raise cells.error(states == UNKNOWN, "is a missing value. Use --censored-value or --skip-row.")
        return states == 1

    def to_frame(self) -> "pd.DataFrame":
        """Every cell as text, indexed by its row in the file."""
        import pandas as pd

        texts = np.array([as_text(value) for value in self._values], object)[self._layout.codes]
        return pd.DataFrame(texts, index=pd.Index(self._layout.rows, name="row"), columns=pd.Index(self.columns))

    def _cells(self, *columns: str) -> Cells:
        return self._cells_at([self._position(column) for column in columns])

    def _coded_cells(self, column: str, *named: Spellings) -> Cells:
        """A column of events or causes. An error cell is refused, unless an option names its text."""
        allowed = [text for each in named for text in ([each] if isinstance(each, str | int) else each)]
        return self._cells(column).without_faults(allowed)

    def _cells_at(self, positions: Sequence[int]) -> Cells:
        codes = self._layout.codes[:, positions]
        occurs = np.zeros(len(self._values), bool)
        occurs[codes] = True
        values = [self._values[code] for code in np.flatnonzero(occurs).tolist()]
        renumbered = (np.cumsum(occurs, dtype=np.int32) - 1)[codes]
        names = [self.columns[position] for position in positions]
        return Cells(self._reading, values, renumbered, self._layout.rows, names, lambda: self._decimal_mark)

    def _header_cells(self, positions: Sequence[int]) -> Cells:
        names = [self.columns[position] for position in positions]
        codes, rows = np.arange(len(names))[None], np.array([self._layout.header_row])
        return Cells(self._reading, list(names), codes, rows, names, lambda: None)

    @cached_property
    def _decimal_mark(self) -> str | None:
        codes = np.unique(self._layout.codes[:_ROWS_SHOWING_DECIMALS]).tolist()
        marks = decimal_marks(self._values[code] for code in codes)
        return marks.pop() if len(marks) == 1 else None

    def _position(self, column: str) -> int:
        keys, wanted = [name_key(name) for name in self.columns], name_key(column)
        found = [position for position, name in enumerate(self.columns) if name == column]
        found = found or [position for position, key in enumerate(keys) if key == wanted]
        header = f"row {self._layout.header_row}" if self._layout.header_row else ""
        if len(found) > 1:
            names = listed([self.columns[position] for position in found])
            raise self._reading.error(f"{quoted(column)} fits several columns: {names}. Rename one.", header)
        if found:
            return found[0]
        for name, reason in self._reading.left_out.items():
            if name_key(name) == wanted:
                raise self._reading.error(f"{reason}. Store it as numbers, dates or text.")
        close = difflib.get_close_matches(wanted, keys) + [key for key in keys if wanted and wanted in key]
        nearest = [self.columns[keys.index(key)] for key in list(dict.fromkeys(close))[:3]]
        advice = (
            f"The nearest: {listed(nearest)}."
            if nearest
            else f"The columns are {listed(self.columns, most=12)}. "
            "If these are not the names, use --header-row, --separator or --sheet."
        )
        raise self._reading.error(f"there is no column {quoted(column)}. {advice}", header)


def name_key(name: str) -> str:
    return _WORD_BREAKS.sub("", unicodedata.normalize("NFKC", name).casefold())
