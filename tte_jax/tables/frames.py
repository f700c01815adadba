"""Results as pandas frames."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from ..core.result import Result


def summary_frame(result: "Result") -> pd.DataFrame:
    """One row for each data set. A figure with several values is a list, or a column for each name."""
    axes = len(result.batch_shape)
    columns = {**_identity(result), "status": np.ravel(result.status_name)}
    for name, value in (result._headline() if np.size(result.status) else {}).items():
        named = {f"{name}_{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
        for column, values in named.items():
            columns[column] = _cells(np.asarray(values), axes)
    return pd.DataFrame(columns)


def summary_records(result: "Result") -> list[dict[str, Any]]:
    """One plain dict for each data set, with named values kept as a nested dict."""
    axes = len(result.batch_shape)

    def column(value: Any) -> list[Any]:
        if isinstance(value, dict):
            return [dict(zip(value, row, strict=True)) for row in zip(*map(column, value.values()), strict=True)]
        return [_plain(cell) for cell in _cells(np.asarray(value), axes)]

    statuses = np.ravel(result.status_name)
    columns = {"group": result.labels or [None] * len(statuses), "status": statuses}
    columns |= {name: column(value) for name, value in result._headline().items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def long_frame(result: "Result", rows: Callable[[Any], dict[str, Any]] = lambda member: member._rows()) -> pd.DataFrame:
    """Every data set's rows, one after another. One with no rows still gets a row, for its status."""
    shape = result.batch_shape
    if not np.size(result.status):
        return summary_frame(result)
    members = (
        map(result.at, np.ndindex(shape) if len(shape) > 1 else range(len(result))) if shape else [result._trimmed()]
    )
    tables = [{name: np.asarray(values) for name, values in rows(member).items()} for member in members]
    sizes = np.array([len(next(iter(table.values()))) for table in tables])
    repeats = np.maximum(sizes, 1)
    body = pd.DataFrame({name: np.concatenate([table[name] for table in tables]) for name in tables[0]})
    body.index = pd.Index(np.flatnonzero(np.repeat(sizes > 0, repeats)))
    head = pd.DataFrame({**_identity(result), "status": np.ravel(result.status_name)})
    return head.loc[np.repeat(head.index, repeats)].reset_index(drop=True).join(body)


def grid_frame(result: "Result", **columns: Any) -> pd.DataFrame:
    """Values on a grid that all data sets share. Each column is (points,), or has the batch's axes first."""
    arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    head = pd.DataFrame({**_identity(result), "status": np.ravel(result.status_name)})
    head = head.loc[head.index.repeat(next(iter(arrays.values())).shape[-1])].reset_index(drop=True)
    return head.assign(**{name: values.ravel() for name, values in arrays.items()})


def _identity(result: "Result") -> dict[str, Any]:
    shape = result.batch_shape
    columns: dict[str, Any] = {f"axis_{axis}": grid.ravel() for axis, grid in enumerate(np.indices(shape))}
    if len(shape) == 1 or (shape and result.labels):
        positions = columns.pop(f"axis_{len(shape) - 1}")
        columns["group"] = [result.labels[i] for i in positions] if result.labels else positions
    return columns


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
