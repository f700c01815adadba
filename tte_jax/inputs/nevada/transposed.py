"""A Nevada chart with a column for each cohort, turned so that it has a row for each."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ...engine.reading.codes import code_key
from ...files.grid import Cells, as_text
from ...files.layout import TOTAL, Layout
from ...files.messages import quoted
from ...files.table import Table, name_key
from ...files.values.numbers import is_number
from .columns import SHIPPED, period_in


def upright(table: Table, shipped: str | None) -> Table:
    """A chart is on its side if a row, and no column, is named for the units shipped."""

    def names_sizes(name: str) -> bool:
        return bool(SHIPPED.search(name)) if shipped is None else name_key(name) == name_key(shipped)

    corner, *names = table.columns
    labels = [as_text(table._values[code]) for code in table._layout.codes[:, 0].tolist()]
    names = [name for name in names if not TOTAL.fullmatch(name)]
    periods = [place for place, label in enumerate(labels) if period_in(label)]
    if not names or not periods or any(map(names_sizes, names)):
        return table
    if sizes := [place for place, label in enumerate(labels) if names_sizes(label)]:
        # An upright chart can end with a row such as "Total shipped".
        is_on_its_side = sizes[0] < periods[0] or (all(map(period_in, names)) and not names_sizes(corner))
    else:  # The cohorts have no dates, so their sizes head the columns.
        is_on_its_side = names_sizes(corner) and _are_sizes(names)
    if not is_on_its_side:
        return table
    table._reading.note("each column is taken as a cohort, and each row as what its first cell names.")
    return _Turned(table, [corner, *labels])


def _are_sizes(names: Sequence[str]) -> bool:
    """Rather than ages or periods, which follow one another."""
    if len(names) < 2 or not all(map(is_number, names)):
        return False
    numbers = sorted(int(key) if (key := code_key(name)).isdecimal() else -1 for name in names)
    return numbers[0] not in (0, 1) and 1 not in np.diff(numbers)


class _Turned(Table):
    """Its messages still name cells by their place in the file."""

    def __init__(self, table: Table, names: Sequence[str]) -> None:
        layout, self._file_columns = table._layout, table.columns
        self._file_rows = [layout.header_row, *layout.rows.tolist()]
        self._cohorts = [at for at, name in enumerate(table.columns) if at and not TOTAL.fullmatch(name)]
        header = len(table._values) + np.arange(len(self._cohorts))
        codes = np.column_stack([header, layout.codes[:, self._cohorts].T]).astype(np.int32)
        values = [*table._values, *(table.columns[at] for at in self._cohorts)]
        rows = np.full(len(codes), layout.header_row)
        super().__init__(table._reading, values, Layout(tuple(names), layout.header_row, rows, codes))

    def _cells_at(self, positions: Sequence[int]) -> Cells:
        return self._placed(super()._cells_at(positions), positions, self._cohorts)

    def _header_cells(self, positions: Sequence[int]) -> Cells:
        return self._placed(super()._header_cells(positions), positions, [0])

    def _placed(self, cells: Cells, positions: Sequence[int], columns: Sequence[int]) -> Cells:
        def place(row: int, column: int) -> str:
            return f"row {self._file_rows[positions[column]]}, column {quoted(self._file_columns[columns[row]])}"

        return dataclasses.replace(cells, place_in_file=place)
