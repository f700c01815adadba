"""A Parquet data set as a Dask frame.

pyarrow finds and reads the files, as it does for pandas. Dask's own reader skips files by their extension, makes
categories of numbers in a folder's name, and cannot open a data set that was partitioned by a categorical.
"""

import os
from typing import Any


def read_parquet(path: Any, columns: list[str] | None, rows_at_once: int) -> Any:
    """Those of the ``columns`` that it has, in partitions of whole row groups."""
    import dask.dataframe as dd
    import pyarrow as pa
    import pyarrow.dataset as ds
    from dask.dataframe.utils import clear_known_categories

    found = ds.dataset(list(map(os.fspath, path)) if isinstance(path, list) else path, partitioning="hive")
    files = [file for file in found.get_fragments() if file.count_rows()]
    if not files:
        raise ValueError(f"There are no rows of Parquet in {path}.")
    try:
        schema = pa.unify_schemas(
            [found.schema, *(file.physical_schema for file in files)], promote_options="permissive"
        )
    except pa.ArrowException as error:
        raise ValueError(f"A column must have one type in all files of {path}. {error}") from None
    names = schema.names if columns is None or not set(columns) <= set(schema.names) else columns
    partitions, room = [], 0
    for piece in (piece for file in files for piece in file.split_by_row_group()):
        if room <= 0:
            partitions.append([])
            room = rows_at_once
        partitions[-1].append(piece)
        room -= piece.row_groups[0].num_rows
    meta = clear_known_categories(_as_frame(schema.empty_table().select(names)))
    return dd.from_map(_read, partitions, args=[schema, names], meta=meta, enforce_metadata=False)


def _read(pieces: list[Any], schema: Any, names: list[str]) -> Any:
    import pyarrow as pa

    tables = (piece.to_table(schema=schema, columns=names) for piece in pieces)
    return _as_frame(pa.concat_tables(tables))


def _as_frame(table: Any) -> Any:
    """Any index becomes a column. Text stays in Arrow, where pandas 2 would make a Python object of each cell."""
    import pandas as pd
    import pyarrow as pa

    text = dict.fromkeys((pa.string(), pa.large_string()), pd.StringDtype("pyarrow"))
    return table.to_pandas(ignore_metadata=True, types_mapper=text.get)
