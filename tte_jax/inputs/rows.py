"""Columns of a table with a row for each unit or event, and the rows that lack a value."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..files.grid import Cells
from ..files.messages import counted
from ..files.table import Table
from ..files.values.labels import parse_groups
from ..files.values.numbers import parse_numbers


class Rows:
    """Reads columns, and tracks the rows that lack a value in any of them."""

    def __init__(self, table: Table, drop_missing: bool) -> None:
        self._table, self._drop_missing = table, drop_missing
        self._complete = np.ones(len(table), bool)

    def require(self, cells: Cells, missing: np.ndarray, advice: str = "", *, bias: str = "") -> None:
        """`bias` says what leaving such rows out may do to the result."""
        if not missing.any():
            return
        if not self._drop_missing:
            way_out = f"{advice}Only if it was lost, leave" if advice else "Leave"
            raise cells.error(missing, f"is a missing value. {way_out} such rows out with --drop-missing.")
        lacking = missing.reshape(len(self._complete), -1).any(axis=1)
        self._complete &= ~lacking
        first, _ = cells.first(missing)
        text = f"left out {counted(int(lacking.sum()), 'row')} with a missing value, first {first}."
        if bias:
            cells.reading.warn(f"{text} {bias}")
        else:
            cells.reading.note(text)

    def amounts(self, column: str, *, unless: np.ndarray | bool = False) -> np.ndarray:
        cells = self._table._cells(column)
        numbers = parse_numbers(cells)[:, 0]
        if (numbers < 0).any():
            raise cells.error(numbers < 0, "is negative. Correct it, or leave the row out with --skip-row.")
        self.require(cells, np.isnan(numbers) & np.logical_not(unless))
        return numbers

    def optional_amounts(self, column: str | None) -> np.ndarray | None:
        return None if column is None else self.amounts(column)

    def groups(self, by: str | Sequence[str] | None) -> np.ndarray | None:
        if not by:
            return None
        labels, index = parse_groups(self._table._cells(*names_in(by)))
        return np.array(labels, object)[index]

    def kept(self) -> np.ndarray:
        if not self._complete.any():
            raise self._table._reading.error("every row has a missing value.")
        return np.flatnonzero(self._complete)


def names_in(columns: str | Sequence[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns or ())


def unused_positions(table: Table, used: Iterable[str | None]) -> list[int]:
    """Of the columns that no option names, from left to right."""
    taken = {table._position(name) for name in used if name is not None}
    return [position for position in range(len(table.columns)) if position not in taken]


def subset(values: np.ndarray | None, kept: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[kept]
