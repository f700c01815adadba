"""The columns that a user's function takes by name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.reading.columns import as_numeric
from ..engine.reading.containers import is_frame, named_columns, one_column
from ..numerics.arrays import indices_of
from ..numerics.checks import NON_NEGATIVE, NUMBER, accepted_by
from ..numerics.tracing import namespace
from ..survival.records import unused_rows

COLUMN = "column "
"""Keeps the user's names apart from those of a kernel's own arguments."""

Row = dict[str, jax.ShapeDtypeStruct]
"""What each column holds for one row."""
Traced = TypeVar("Traced")


def columns_for(function: Callable[..., Any], role: str, data: Any, *, after_first: bool) -> dict[str, Any]:
    """Those of ``data`` that the function takes, ``after_first`` parameter or else beside ``weight``."""
    columns = named_columns("data", data)
    if not columns:
        raise ValueError(f"data must be a frame or a dict of columns, got {type(data).__name__}.")
    parameters = list(inspect.signature(function).parameters.values())[after_first:]
    if not after_first:
        columns.pop("weight", None)
        parameters = [p for p in parameters if p.name != "weight"]
    needed = [p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if missing := [name for name in needed if name not in columns]:
        raise ValueError(f"{role} takes {missing[0]}, but the columns of data are {', '.join(columns)}.")
    taken = accepted_by(function, columns)
    if not taken:
        first = "the parameters" if after_first else "weight"
        raise ValueError(f"{role} must take {first}, and then some of these by name: {', '.join(columns)}.")
    # A frame has columns to spare. A dict was made for the call, and its entry times, say, must not be dropped.
    if isinstance(data, Mapping) and (spare := [name for name in columns if name not in taken]):
        raise ValueError(f"data has the column {spare[0]}, which {role} does not take. Leave it out, or take **rest.")
    return taken


def read_columns(batch: Batch, columns: dict[str, Any], weight: Any) -> Row:
    """Add them to the batch, and describe one row as it was given. The weight of padding is NaN."""
    columns = {name: one_column(column) for name, column in columns.items()}
    arrays = {name: as_numeric(name, column) for name, column in columns.items()}
    plainest = min((array for array in arrays.values() if array.ndim), key=np.ndim, default=None)
    if plainest is None:
        raise ValueError("data must have a column with a value for each row, but holds only single numbers.")
    rows, weight = batch.rows or plainest.shape[-1], 1.0 if weight is None else weight
    weight = weight * np.ones(rows) if as_numeric("weight", weight).ndim == 0 else weight
    batch.column("weight", weight, NON_NEGATIVE, fill=np.nan)
    row, unused = {}, unused_rows(batch)
    for name, array in arrays.items():
        could_be_vector = array.ndim > 1 and array.shape[-2] == rows
        is_vector = could_be_vector and (
            array.shape[-1] != rows or is_frame(columns[name]) or array.ndim > plainest.ndim
        )
        if is_vector:
            batch.reader.match_index(name, columns[name])
            skip = namespace(unused).expand_dims(unused, -2)
            batch.column(COLUMN + name, array.swapaxes(-1, -2), NUMBER, axes=2, skip=skip, shown=f"{name}.T")
        else:
            batch.column(COLUMN + name, columns[name], NUMBER, skip=unused, shown=name)
        kind = {"b": np.bool_, "i": np.int32, "u": np.int32}.get(array.dtype.kind, batch.dtype)
        if kind is np.int32 and isinstance(array, np.ndarray) and np.abs(array).max() >= 2**15:
            kind = batch.dtype  # too large to be a code, and its square would overflow
        row[name] = jax.ShapeDtypeStruct(array.shape[-1:] if is_vector else (), kind)
    return row


def traced_as_floats(trace_for: Callable[[Row], Traced], row: Row, dtype: np.dtype) -> tuple[Traced, dict[str, str]]:
    """The trace, and the dtype of each column in it. Integers and booleans stay so only if the function needs that."""
    as_floats = {name: jax.ShapeDtypeStruct(column.shape, dtype) for name, column in row.items()}
    try:
        traced, row = trace_for(as_floats), as_floats
    except (TypeError, IndexError):  # it indexes by a column, or negates one
        traced = trace_for(row)
    return traced, {name: str(column.dtype) for name, column in row.items()}


def without_padding(given: Mapping[str, Array], kinds: dict[str, str], used: Array) -> dict[str, Array]:
    """The user's columns. A row that is not ``used`` may hold anything, so it becomes a copy of the last that is."""
    last = jnp.where(used, indices_of(used), 0).max()
    return {
        name: jnp.where(used, column := given[COLUMN + name], column[..., last[None]]).astype(kind)
        for name, kind in kinds.items()
    }
