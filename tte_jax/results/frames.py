"""Columns of a batch as pandas frames, and as plain records."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..numerics.threads import cores, run_all
from .table import Table, flattened

_FEW_ROWS = 2**17


class Members(NamedTuple):
    """Who the data sets of a batch are, and how their fits ended."""

    status_name: np.ndarray
    """In the batch's shape."""
    labels: tuple[Any, ...] | None

    def columns(self) -> dict[str, Any]:
        shape = self.status_name.shape
        columns: dict[str, Any] = {f"axis_{axis}": grid.ravel() for axis, grid in enumerate(np.indices(shape))}
        if len(shape) == 1 or (shape and self.labels):
            positions = columns.pop(f"axis_{len(shape) - 1}")
            columns["group"] = [self.labels[i] for i in positions] if self.labels else positions
        return columns | {"status": self.status_name.ravel()}

    def repeated(self, repeats: Any) -> pd.DataFrame:
        head = pd.DataFrame(self.columns())
        columns = {name: pd.Series(x.array.repeat(repeats), dtype=x.dtype, copy=False) for name, x in head.items()}
        return pd.DataFrame(columns, copy=False)


def summary_frame(members: Members, headline: dict[str, Any]) -> pd.DataFrame:
    """One row for each data set. A figure with several values is a list, or a column for each name."""
    columns = {name: _cells(np.asarray(x), members.status_name.ndim) for name, x in flattened(headline).items()}
    return pd.DataFrame(members.columns() | columns)


def summary_records(members: Members, headline: dict[str, Any]) -> list[dict[str, Any]]:
    """One plain dict for each data set, with named values kept as a nested dict."""

    def column(value: Any) -> list[Any]:
        if isinstance(value, dict):
            return [dict(zip(value, row, strict=True)) for row in zip(*map(column, value.values()), strict=True)]
        return [_plain(cell) for cell in _cells(np.asarray(value), members.status_name.ndim)]

    statuses = members.status_name.ravel()
    columns = {"group": members.labels or [None] * len(statuses), "status": statuses}
    columns |= {name: column(value) for name, value in headline.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def long_frame(members: Members, tables: Sequence[tuple[np.ndarray, Table]]) -> pd.DataFrame:
    """Every data set's rows, one after another. One with no rows still gets a row, for its status.

    Each of ``tables`` comes with the positions of its members in the batch.
    """
    if not tables:
        return summary_frame(members, {})
    sizes, parts = np.zeros(members.status_name.size, int), []
    for positions, table in tables:
        sizes[positions], columns = _used_rows(table, len(positions))
        parts.append(columns)
    columns = parts[0]
    if len(parts) > 1:
        owners = np.concatenate([np.repeat(positions, sizes[positions]) for positions, _ in tables])
        order = np.argsort(owners, kind="stable")
        columns = {name: np.concatenate([part[name] for part in parts])[order] for name in columns}
    repeats = np.maximum(sizes, 1)
    head, body = members.repeated(repeats), pd.DataFrame(columns, copy=False)
    if not sizes.all():
        body = body.set_axis(np.flatnonzero(np.repeat(sizes > 0, repeats))).reindex(head.index)
    return pd.DataFrame({**dict(head.items()), **dict(body.items())}, copy=False)


def _used_rows(table: Table, count: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The number of rows of each member, and the columns without their padding."""
    members = (count, 1, 1) if table.by_mode else (count, 1)
    shape = np.broadcast_shapes(members, *map(np.shape, table.columns.values()))
    length = np.full(count, shape[-1]) if table.length is None else np.asarray(table.length)
    used, columns = np.broadcast_to(np.arange(shape[-1]) < length.reshape(members), shape), dict(table.columns)

    def select(name: str) -> None:
        columns[name] = np.broadcast_to(table.columns[name], shape)[used]

    run_all([functools.partial(select, name) for name in columns], cores() if used.size > _FEW_ROWS else 1)
    return length * math.prod(shape[1:-1]), columns


def grid_frame(members: Members, **columns: Any) -> pd.DataFrame:
    """Values on a grid that all data sets share. Each column is (points,), or has the batch's axes first."""
    arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    points = next(iter(arrays.values())).shape[-1]
    return members.repeated(points).assign(**{name: values.ravel() for name, values in arrays.items()})


def _cells(values: np.ndarray, axes: int) -> Any:
    """A cell for each data set. The padding at the end of a list is left out."""
    values = values.reshape(int(np.prod(values.shape[:axes])), *values.shape[axes:])
    if values.ndim == 1:
        return values
    used = np.logical_or.accumulate(~pd.isna(values)[:, ::-1], axis=1).sum(axis=1)
    return [[_plain(item) for item in row[:size]] for row, size in zip(values, used, strict=True)]


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.datetime64):
        return None if np.isnat(cell) else str(cell)
    return cell.item() if isinstance(cell, np.generic) else cell
