"""A table's columns as covariates: numbers, or labels to be compared with a reference."""

from collections.abc import Collection, Sequence

import numpy as np

from ..files.grid import Cells
from ..files.messages import TableError, quoted
from ..files.table import Table
from ..files.values.labels import as_label, parse_groups
from ..files.values.numbers import is_gap, is_missing, is_number, parse_numbers
from .rows import Rows


def read_covariates(
    table: Table, rows: Rows, columns: Sequence[str], labelled: Collection[str]
) -> dict[str, np.ndarray]:
    """A column holds labels if it is among the ``labelled``, or if most of its cells are not numbers."""
    positions = [table._position(column) for column in columns]
    if repeated := [column for column, at in zip(columns, positions, strict=True) if positions.count(at) > 1]:
        raise TableError(f"--covariate names the column {quoted(repeated[0])} twice.")
    found = {}
    for column in columns:
        cells = table._cells(column)
        numbers = cells.holding([is_number(value) for value in cells.values])
        words = ~numbers & ~cells.holding([is_gap(value) for value in cells.values])
        if column in labelled or words.sum() > numbers.sum():
            found[column] = read_labels(cells, rows)
        elif words.any():
            advice = f"Correct it. If the column holds labels, name one with --reference {column}=LABEL."
            raise cells.error(words, f"is not a number, as most of its column is. {advice}")
        else:
            found[column] = read_numbers(cells, rows)
    return found


def read_numbers(cells: Cells, rows: Rows) -> np.ndarray:
    numbers = parse_numbers(cells)[:, 0]
    rows.require(cells, np.isnan(numbers))
    return numbers


def read_labels(cells: Cells, rows: Rows) -> np.ndarray:
    """Unlike a group's, a missing label is no level: the rows that share it have nothing in common."""
    # "None" may stand for no number, but as a label it is an answer.
    is_blank = [is_missing(value) and as_label(value).lower() != "none" for value in cells.values]
    gaps = cells.without_faults([value for value in cells.values if is_missing(value)]).holding(is_blank)
    rows.require(cells, gaps, "If it is a label, rename it. ")
    labels, index = parse_groups(cells, note_blanks=False)
    return np.array(labels, object)[index]
