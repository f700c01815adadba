"""A table of many fleets, fitted in parts on Dask. Dask reads it, moves each fleet's rows together, and retries."""

import os
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..engine.reading.labels import factorize
from ..numerics.checks import whole_number
from ..results.cautions import warn
from ..results.result import Result
from ..results.status import FitWarning

if TYPE_CHECKING:
    import pandas as pd

Rows = Any
"""A part of the table as a pandas frame, whose own annotations cannot tell a column from a frame."""

_PLACE = "_tte_place"
_MOST_WARNINGS = 8
_ONE_AT_A_TIME = threading.Lock()
"""A fit uses all cores by itself, and Python cannot catch the warnings of two threads apart."""


class _Part(NamedTuple):
    table: "pd.DataFrame"
    fleets: "pd.DataFrame"
    warned: list[tuple[str, type[Warning]]]


def map_fleets(
    function: Callable[["pd.DataFrame"], "Result | pd.DataFrame"],
    table: Any,
    *,
    by: str | Sequence[str],
    columns: Sequence[str] | None = None,
    rows_at_once: int = 1_000_000,
) -> "pd.DataFrame":
    """What ``function`` would give for the whole ``table``, from parts that each hold some whole fleets.

    It runs on the current Dask client, or without one on this machine. A fleet's rows keep their order.

    Args:
        function: From a pandas frame to a result that was fitted with ``by=``, whose ``summary()`` is taken. Or to a
            frame that names each row's fleet, in a column ``group`` or in those of ``by``.
        table: A Dask frame, or the path of a Parquet data set. A fleet's rows may lie in any of its files.
        by: The column or columns that name a row's fleet.
        columns: The other columns that ``function`` needs. By default all are read.
        rows_at_once: About how many rows a part has. A fleet is never split.
    """
    try:
        import dask.dataframe as dd
        from dask.base import compute
        from dask.delayed import delayed
    except ImportError as error:
        raise ImportError("map_fleets needs Dask and pyarrow. Install tte_jax with its extra dask.") from error

    keys, whole = [by] if isinstance(by, str) else list(by), whole_number("rows_at_once", rows_at_once)
    if isinstance(table, str | os.PathLike | list):
        table = dd.read_parquet(table, split_row_groups="adaptive", blocksize="32MiB")
    elif not isinstance(table, dd.DataFrame):
        raise ValueError(f"table must be a Dask frame or a path, got {type(table).__name__}. Call function on it.")
    if table.index.name is not None and table.index.name not in table.columns:
        table = table.reset_index()
    wanted = list(dict.fromkeys([*keys, *(table.columns if columns is None else columns)]))
    if missing := [name for name in wanted if name not in table.columns]:
        raise ValueError(f"table has no column {missing[0]!r}. It has {', '.join(map(repr, table.columns))}.")
    if not (rows := len(table)):
        raise ValueError("table has no rows.")
    table = table[wanted]
    placed = table.map_partitions(_with_places, meta=_with_places(table._meta, {"number": 0}))
    parts = placed.shuffle(keys, npartitions=-(-rows // whole), ignore_index=True).to_delayed()
    fitted = compute(*(delayed(_fit_part)(function, part, keys, k < 2) for k, part in enumerate(parts)))
    return _joined([part for part in fitted if part is not None], keys)


def _with_places(rows: Rows, partition_info: Any = None) -> "pd.DataFrame":
    """A shuffle loses the order of the rows, which counts by period depend on."""
    return rows.assign(**{_PLACE: (partition_info["number"] << 32) + np.arange(len(rows), dtype=np.int64)})


def _fit_part(function: Callable[..., Any], rows: Rows, keys: list[str], is_checked: bool) -> _Part | None:
    if rows.empty:
        return None
    rows = rows.sort_values(_PLACE, ignore_index=True).drop(columns=_PLACE)
    for key in keys:
        if rows[key].isna().any():
            raise ValueError(f"{key} must name a fleet in every row, but some are empty.")
    fleets = rows[keys].drop_duplicates()
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            table = _table_of(function, rows, keys)
        except ValueError as error:
            error.add_note(_where_it_arose(function, rows, keys))
            raise
        warned = [(str(each.message), each.category) for each in caught]
        if is_checked and len(fleets) > 1 and (column := _moved_by_others(function, rows, keys, table)):
            text = (
                f"A fleet's {column} depends on which others are fitted with it, so these figures are not those of one "
                "call. Pooling, a key, and a formula's knots or levels do that. Write such settings into function."
            )
            warned.insert(0, (text, UserWarning))
    return _Part(table, fleets, warned)


def _table_of(function: Callable[..., Any], rows: Rows, keys: list[str]) -> "pd.DataFrame":
    import pandas as pd

    found = function(rows.copy(deep=False))
    table = found.summary() if isinstance(found, Result) else found
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"function must return a result or a pandas frame, got {type(found).__name__}.")
    table = table.reset_index(drop=not any(table.index.names))
    if "group" not in table and not set(keys) <= set(table):
        raise TypeError(f"function must fit each fleet apart, with by=, or return a frame with the columns {keys}.")
    return table


def _groups_of(table: "pd.DataFrame", keys: list[str]) -> Any:
    return table[keys] if set(keys) <= set(table) else table["group"]


def _fleet_codes(rows: Rows, keys: list[str]) -> np.ndarray:
    return factorize("by", rows[keys])[0]


def _where_it_arose(function: Callable[..., Any], rows: Rows, keys: list[str]) -> str:
    """A row's number means nothing outside its part, so the fleets are halved until one is left that is refused."""
    while (codes := _fleet_codes(rows, keys)).any():
        for half in (rows[codes <= codes.max() // 2], rows[codes > codes.max() // 2]):
            try:
                function(half.reset_index(drop=True))
            except ValueError:
                rows = half
                break
        else:
            return "Any row number counts within one part of the table."
    fleet = ", ".join(f"{key} {rows[key].iloc[0]}" for key in keys)
    return f"Any row number counts within one part of the table. The rows of {fleet} are refused by themselves too."


def _moved_by_others(function: Callable[..., Any], rows: Rows, keys: list[str], table: Any) -> str | None:
    """The first column that changes when every second fleet is left out."""
    try:
        fewer = _table_of(function, rows[_fleet_codes(rows, keys) % 2 == 1].reset_index(drop=True), keys)
    except ValueError:  # they may lack a label that function names
        return None
    names = keys if set(keys) <= set(table) else ["group"]
    same = table.merge(fewer[names].drop_duplicates(), on=names)
    if len(same) != len(fewer):
        return "number of rows"
    same, fewer = (x.iloc[np.argsort(factorize("by", _groups_of(x, keys))[0], kind="stable")] for x in (same, fewer))
    for name in same.select_dtypes("number").columns.intersection(fewer.columns):
        before, after = (x[name].to_numpy(float, na_value=np.nan) for x in (same, fewer))
        is_single = same[name].dtype == np.float32
        if not np.allclose(before, after, rtol=1e-2 if is_single else 1e-6, atol=1e-9, equal_nan=True):
            return name
    return None


def _joined(parts: list[_Part], keys: list[str]) -> "pd.DataFrame":
    import pandas as pd

    fleets = pd.concat([part.fleets for part in parts])
    if fleets.duplicated().any():
        split = fleets[fleets.duplicated()].iloc[0].to_dict()
        raise ValueError(f"The rows of {split} reached two parts. Give {', '.join(keys)} one type in all files.")
    for part in parts:
        if own := list(part.table.columns.symmetric_difference(parts[0].table.columns)):
            raise ValueError(
                f"Only some parts gave the column {own[0]!r}, as happens when a part lacks a level or a cause. "
                "Code such a column inside function, with all of its levels."
            )
    table = pd.concat([part.table for part in parts], ignore_index=True)
    codes, groups = factorize("by", _groups_of(table, keys))
    places = {label: place for place, label in enumerate(factorize("by", fleets)[1])}
    if places.keys() >= set(groups):  # in the order of any categories, which a summary has lost
        codes = np.array([places[label] for label in groups])[codes]
    owner = np.repeat(np.arange(len(parts)), [len(part.table) for part in parts])
    if len(np.unique(codes * len(parts) + owner)) > len(groups):
        raise ValueError(
            f"One group of function's was fitted in several parts. Its by= must include {', '.join(keys)}."
        )
    _warn_again(parts, table)
    return table.iloc[np.argsort(codes, kind="stable")].reset_index(drop=True)


def _warn_again(parts: list[_Part], table: "pd.DataFrame") -> None:
    """Here, where the user can see it. Each part has counted only its own failures."""
    warned = list(dict.fromkeys(each for part in parts for each in part.warned))
    if "status" in table and "group" in table and len(failed := table.status[table.status != "ok"]):
        counts = table.loc[failed.index].drop_duplicates("group").status.value_counts()
        details = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        total = f"{counts.sum():,} of {table.group.nunique():,} data sets are not ok: {details}."
        warned = [(total, FitWarning), *(each for each in warned if "data sets are not ok" not in each[0])]
    for text, category in warned[:_MOST_WARNINGS]:
        warn(text, category)
    if len(warned) > _MOST_WARNINGS:
        warn(f"The parts gave {len(warned) - _MOST_WARNINGS:,} more warnings.", UserWarning)
