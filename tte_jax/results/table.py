"""The long table of many data sets as arrays, and values by mode of leaving."""

from typing import Any, NamedTuple

import numpy as np


class Table(NamedTuple):
    columns: dict[str, Any]
    """They broadcast to (members, rows), or to (members, modes, rows) for a table that has each mode in turn."""
    length: Any = None
    """How many of the rows each member uses, where the rest is padding."""
    by_mode: bool = False

    def beside(self, **columns: Any) -> "Table":
        return self._replace(columns=self.columns | columns)


def by_mode(modes: tuple[str, ...], values: Any) -> dict[str, Any]:
    """A headline figure from values with the modes on their last axis."""
    return {mode: np.asarray(values)[..., k] for k, mode in enumerate(modes)}


def by_mode_rows(modes: tuple[str, ...], name: str, steps: Any, *, length: Any = None, **columns: Any) -> Table:
    """A table from columns that are (members, modes, steps), or (members, steps) if all modes share them."""
    arrays = {key: np.asarray(values) for key, values in {name: steps, **columns}.items()}
    aligned = {key: values[:, None] if values.ndim == 2 else values for key, values in arrays.items()}
    return Table({"mode": np.array(modes)[:, None], **aligned}, length, by_mode=True)


def flattened(figures: dict[str, Any]) -> dict[str, Any]:
    """A figure that is a dict becomes a column for each of its names."""
    columns = {}
    for name, value in figures.items():
        columns |= (
            flattened({f"{name}_{key}": x for key, x in value.items()}) if isinstance(value, dict) else {name: value}
        )
    return columns
