"""A long column of labels as a short one. To make and hash a Python string for each row would cost more than a fit."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...numerics.threads import cores, run_all
from .containers import decoded, is_pandas

Spread = Callable[[np.ndarray], np.ndarray]
"""From a value for each candidate to a value for each row."""

_PART = 2**18
_SAMPLE = 4096
"""A column with fewer rows is left as it is. A longer one is judged by this many."""


def candidate_labels(labels: Any) -> tuple[Spread, np.ndarray]:
    """Labels among which each distinct one occurs at least once, a missing one too."""
    import pandas as pd

    is_long = len(getattr(labels, "shape", ())) == 1 and len(labels) > _SAMPLE
    if is_long and hasattr(labels, "replace_strict") and str(labels.dtype).startswith(("String", "Cat", "Enum")):
        text = labels.cast(str)  # polars
        distinct = text.unique()
        codes = text.replace_strict(distinct, np.arange(len(distinct))).to_numpy()
        return lambda values: values[codes], np.asarray(distinct)
    if is_long and is_pandas(labels) and isinstance(labels.dtype, pd.StringDtype | pd.CategoricalDtype):
        by_runs, heads = _runs(labels.array)
        by_parts, distinct = _distinct_in_parts(heads)
        return lambda values: by_runs(by_parts(values)), distinct
    # NumPy would turn a NaN among strings into the label "nan".
    array = np.asarray(decoded(labels), dtype=object if isinstance(labels, list | tuple) else None)
    if array.ndim != 1 or len(array) <= _SAMPLE:
        return lambda values: values, array
    return _shared_objects(array) if array.dtype == object else _runs(array)


def _distinct_in_parts(column: Any) -> tuple[Spread, np.ndarray]:
    """The distinct labels of each part of a pandas array. Arrow hashes text without the interpreter's lock."""
    import pandas as pd

    is_arrow = getattr(column.dtype, "storage", "") == "pyarrow"
    count = min(cores(), -(-len(column) // _PART)) if is_arrow else 1
    edges, found = np.linspace(0, len(column), count + 1).astype(int), {}

    def read(part: int) -> None:
        found[part] = pd.factorize(column[edges[part] : edges[part + 1]], use_na_sentinel=False)

    run_all([functools.partial(read, part) for part in range(count)], count)
    codes, distinct = zip(*(found[part] for part in range(count)), strict=True)
    starts = np.cumsum([0, *map(len, distinct)])

    def spread(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[start:][own] for start, own in zip(starts[:-1], codes, strict=True)])

    return spread, np.concatenate(list(map(np.asarray, distinct)))


def _runs(column: Any) -> tuple[Spread, Any]:
    """The first row of each run of equal labels, if the column comes in runs."""

    def changes(part: Any) -> np.ndarray:
        differs = part[1:] != part[:-1]
        return differs if isinstance(differs, np.ndarray) else differs.to_numpy(bool, na_value=True)

    if changes(column[:_SAMPLE]).mean() > 0.25:
        return lambda values: values, column
    starts = np.append(0, np.flatnonzero(changes(column)) + 1)
    return lambda values: np.repeat(values, np.diff(starts, append=len(column))), column[starts]


def _shared_objects(array: np.ndarray) -> tuple[Spread, np.ndarray]:
    """Each object once, if rows share them. A file's reader makes few objects for a label, however many rows it has."""
    import pandas as pd

    addresses = np.frombuffer(np.ascontiguousarray(array), np.intp)
    if len(np.unique(addresses[:_SAMPLE])) > 0.95 * _SAMPLE:
        return lambda values: values, array
    by_runs, heads = _runs(addresses)
    codes, distinct = pd.factorize(heads)
    examples = np.empty(len(distinct), np.intp)
    examples[by_runs(codes)] = np.arange(len(array))
    return lambda values: by_runs(values[codes]), array[examples]
