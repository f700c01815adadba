"""What a frame or a column knows beyond its values: its name, index, categories and time zone.

Containers are told by what they offer, so that neither pandas nor polars is imported to find out. Nor is JAX.
"""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_ZONE = re.compile(r"(?<=:\d\d)(\.\d+)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "shape")


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def columns_of(frame: Any) -> list[Any]:
    if is_pandas(frame):
        return [frame.iloc[:, k] for k in range(frame.shape[1])]
    return [frame[name] for name in getattr(frame, "column_names", frame.columns)]


def column_names(frame: Any) -> list[str]:
    return list(map(str, getattr(frame, "column_names", frame.columns)))


def one_column(value: Any) -> Any:
    """The column of a frame that has only one, such as ``frame[["time"]]``. Anything else is left as it is."""
    return columns_of(value)[0] if is_frame(value) and value.shape[1] == 1 else value


def name_of(column: Any) -> str:
    return name if isinstance(name := getattr(column, "name", None), str) else ""


def decoded(column: Any) -> Any:
    """An Arrow dictionary column as its values. NumPy would get a category in place of each null."""
    return column.cast(column.type.value_type) if _is_dictionary(column) else column


def _is_dictionary(column: Any) -> bool:
    return not is_pandas(column) and hasattr(getattr(column, "type", None), "index_type")


def categories_of(column: Any) -> list[Any] | None:
    """The categories of a pandas categorical, a polars Enum or an ordered Arrow dictionary, in their own order."""
    if _is_dictionary(column) and column.type.ordered:
        chunks = getattr(column, "chunks", [column])
        return list(dict.fromkeys(label for chunk in chunks for label in chunk.dictionary.to_pylist()))
    categories = getattr(getattr(column, "dtype", None), "categories", None)
    return categories.to_list() if categories is not None and hasattr(categories, "to_list") else None


def local_times(dates: Any) -> np.ndarray:
    """Dates as the local clock showed them, as datetime64[us]. NumPy would move those with a time zone to UTC."""
    dates = decoded(dates)
    dtype = getattr(dates, "dtype", None)
    if getattr(dtype, "tz", None) is not None:  # pandas
        dates = getattr(dates, "dt", dates).tz_localize(None)
    elif getattr(dtype, "time_zone", None) is not None:  # polars
        dates = dates.dt.replace_time_zone(None)
    elif getattr(getattr(dates, "type", None), "tz", None) is not None:  # Arrow
        dates = dates.to_pylist()
    array = np.asarray(dates)
    if array.dtype.kind != "M":
        array = np.vectorize(_local_time, [object])(array)
    return array.astype("datetime64[us]")


def index_dates(column: Any) -> np.ndarray | None:
    """The dates in a pandas column's index, or in a frame's column names, if those are dates."""
    if not is_pandas(column):
        return None
    index = column.axes[-1]
    for level in map(index.get_level_values, range(index.nlevels)):
        if level.inferred_type in ("datetime64", "datetime", "date", "period"):
            return local_times(level)
    return None


def _local_time(item: Any) -> Any:
    if item is None or str(item) in ("NaT", "nan", "<NA>"):
        return None
    if isinstance(item, str):
        return _ZONE.sub(r"\1", item)
    item = getattr(item, "start_time", item)  # a pandas period
    return item.replace(tzinfo=None) if isinstance(item, datetime.datetime) else item


def named_columns(argument: str, table: Any) -> dict[str, Any] | None:
    """The columns of a frame or a dict, or None for anything else."""
    if isinstance(table, Mapping):
        names, columns = list(table), list(table.values())
    elif is_frame(table):
        names, columns = column_names(table), columns_of(table)
    else:
        return None
    names = list(map(str, names))
    if not names:
        raise ValueError(f"{argument} has no columns.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{argument} has two columns called {repeated[0]!r}.")
    return dict(zip(names, columns, strict=True))
