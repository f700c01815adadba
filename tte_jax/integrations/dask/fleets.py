"""Many fleets on Dask, which moves each fleet's rows together, runs the parts, and repeats what a lost worker held.

Every part is also given the same few fleets, as witnesses. If their figures differ from part to part, then a fleet's
figures depend on the others, and the parts do not add up to one call.
"""

import os
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...engine.reading.labels import factorize
from ...numerics.checks import whole_number
from ...results.result import Result
from .joining import Part, Rows, joined
from .parquet import read_parquet

if TYPE_CHECKING:
    import pandas as pd

_PLACE = "_tte_place"
_WITNESSES = 3
_ONE_AT_A_TIME = threading.Lock()
"""A fit uses all cores by itself, and Python cannot catch the warnings of two threads apart."""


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
        table: A Dask frame, the path or URI of a Parquet data set, or a list of its files. A fleet's rows may lie in
            any of them.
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

    keys, most = [by] if isinstance(by, str) else list(by), whole_number("rows_at_once", rows_at_once)
    wanted = None if columns is None else list(dict.fromkeys([*keys, *columns]))
    if isinstance(table, str | os.PathLike | list):
        table = read_parquet(table, wanted, most)
    elif not isinstance(table, dd.DataFrame):
        raise ValueError(f"table must be a Dask frame or a path, got {type(table).__name__}. Call function on it.")
    if table.index.name is not None and table.index.name not in table.columns:
        table = table.reset_index()
    if missing := [name for name in wanted or keys if name not in table.columns]:
        raise ValueError(f"table has no column {missing[0]!r}. It has {', '.join(map(repr, table.columns))}.")
    table = table[wanted or list(table.columns)]
    table = table.map_partitions(_with_places, meta=_with_places(table._meta, {"number": 0}))
    sizes = table.groupby(keys, observed=True, dropna=False).size(split_out=1).compute()
    chosen = _witnesses(sizes, most)
    witnesses = delayed(table.map_partitions(_of_fleets, chosen, meta=table._meta).compute())
    parts = table.shuffle(keys, npartitions=-(-int(sizes.sum()) // most), ignore_index=True).to_delayed()
    fitted = compute(*(delayed(_fit_part)(function, part, witnesses, keys) for part in parts))
    return joined([part for part in fitted if part is not None], sizes.index.to_frame(index=False), chosen)


def _with_places(rows: Rows, partition_info: Any = None) -> Rows:
    """A shuffle loses the order of the rows, which counts by period depend on."""
    return rows.assign(**{_PLACE: (partition_info["number"] << 32) + np.arange(len(rows), dtype=np.int64)})


def _witnesses(sizes: Any, rows_at_once: int) -> Rows:
    """The keys of the largest fleets that add little to a part, as they are the likeliest to have a fit."""
    if sizes.empty:
        raise ValueError("table has no rows.")
    if (gaps := sizes.index.to_frame().isna().any()).any():
        raise ValueError(f"{gaps.idxmax()} must name a fleet in every row, but some are empty.")
    small = sizes[sizes <= rows_at_once / (10 * _WITNESSES)]
    return (small.nlargest(_WITNESSES) if len(small) else sizes.nsmallest(1)).index.to_frame(index=False)


def _of_fleets(rows: Rows, fleets: Rows) -> Rows:
    for key in fleets:  # which leaves few rows for the exact match
        rows = rows[rows[key].isin(fleets[key])]
    named = set(fleets.itertuples(index=False, name=None))
    return rows.loc[[key in named for key in rows[list(fleets)].itertuples(index=False, name=None)]]


def _fit_part(function: Callable[..., Any], rows: Rows, witnesses: Rows, keys: list[str]) -> Part | None:
    import pandas as pd

    if rows.empty:
        return None
    kinds = {
        name: pd.CategoricalDtype(
            column.cat.categories.union(witnesses[name].cat.categories, sort=False), column.cat.ordered
        )
        for name, column in rows.select_dtypes("category").items()
    }
    rows = pd.concat([rows[~rows[_PLACE].isin(witnesses[_PLACE])].astype(kinds), witnesses.astype(kinds)])
    rows = rows.sort_values(_PLACE, ignore_index=True).drop(columns=_PLACE)
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            found = function(rows.copy(deep=False))
        except ValueError as error:
            error.add_note(_where_it_arose(function, rows, keys))
            raise
        table = found.summary() if isinstance(found, Result) else found
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"function must return a result or a pandas frame, got {type(found).__name__}.")
    table = table.reset_index(drop=not any(table.index.names))
    if "group" not in table and not set(keys) <= set(table):
        raise TypeError(f"function must fit each fleet apart, with by=, or return a frame with the columns {keys}.")
    return Part(table, [(str(each.message), each.category) for each in caught])


def _where_it_arose(function: Callable[..., Any], rows: Rows, keys: list[str]) -> str:
    """A row's number means nothing outside its part, so the fleets are halved until one is left that is refused."""
    note = "This arose in one part of the table, within which any row number counts."
    while (codes := factorize("by", rows[keys])[0]).any():
        for half in (rows[codes <= codes.max() // 2], rows[codes > codes.max() // 2]):
            try:
                function(half.reset_index(drop=True))
            except ValueError:
                rows = half
                break
        else:
            return note
    return (
        f"{note} The rows of {', '.join(f'{key} {rows[key].iloc[0]}' for key in keys)} are refused by themselves too."
    )
