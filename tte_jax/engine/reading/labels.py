"""Labels: from columns to group codes, and from a value for each label to those values in order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.checks import plain_scalar, require
from ...numerics.tracing import is_traced
from .candidates import candidate_labels
from .containers import categories_of, columns_of, is_frame, is_pandas, one_column


def factorize(name: str, labels: Any) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Integer codes for ``labels``, in their shape, and the distinct labels in order.

    The order is a categorical's own, and otherwise sorted. A frame's columns give tuples as labels.
    """
    import pandas as pd

    if is_traced(labels):
        raise ValueError(f"{name} fixes the shape of the result, so it cannot be traced. Close over it.")
    labels = one_column(labels)
    if is_frame(labels):
        return _combine(name, columns_of(labels))
    if isinstance(labels, list | tuple) and labels and isinstance(labels[0], tuple):
        labels = pd.Series(labels, dtype=object)  # a tuple is one label, not a row of them
    rows, candidates = candidate_labels(labels)
    codes, distinct = pd.factorize(candidates.ravel(), sort=True)
    codes = codes.reshape(candidates.shape)
    if codes.min(initial=0) < 0:
        require(name, rows(candidates), rows(codes) >= 0, "must have a label in every row")
    found = pd.Index(distinct, tupleize_cols=False).tolist()
    found = found if set(map(type, found)) <= {str, int} else list(map(plain_scalar, found))
    if (categories := categories_of(labels)) is not None:
        order = np.argsort(pd.Index(categories).get_indexer(pd.Index(distinct)))
        codes, found = np.argsort(order)[codes], [found[k] for k in order]
    return rows(codes), tuple(found)


def group_codes(by: Any) -> tuple[np.ndarray, tuple[Any, ...]]:
    """`factorize` for ``by``, which is one column of labels, or a frame or a list of such columns."""
    items: Sequence[Any] = by if isinstance(by, list | tuple) else ()
    is_several = len(items) > 0 and all(isinstance(item, list) or getattr(item, "shape", ()) for item in items)
    codes, labels = _combine("by", list(items)) if is_several else factorize("by", by)
    if codes.ndim != 1 or not labels:
        raise ValueError(f"by must be one column of labels, or a frame or list of columns, got shape {codes.shape}.")
    return codes, labels


def is_reordered(by: Any, labels: tuple[Any, ...]) -> bool:
    """Whether a categorical has put the ``labels`` in another order than sorting would."""
    import pandas as pd

    return categories_of(one_column(by)) is not None and not pd.Index(labels).is_monotonic_increasing


def values_by_label(name: str, values: Any, labels: Sequence[Any]) -> list[Any]:
    """The entry for each label, from a mapping, or from a pandas column or frame with the labels as its index."""
    if is_pandas(values):
        if not values.index.is_unique:
            raise ValueError(f"{name} has several values for the group {values.index[values.index.duplicated()][0]!r}.")
        values = dict(zip(values.index, values.to_numpy(), strict=True))
    if missing := [label for label in labels if label not in values]:
        raise ValueError(f"{name} has no value for the group {missing[0]!r}.")
    return [values[label] for label in labels]


def _combine(name: str, columns: list[Any]) -> tuple[np.ndarray, tuple[Any, ...]]:
    import pandas as pd

    if len(sizes := {len(column) for column in columns}) > 1:
        raise ValueError(f"The columns of {name} must have one length, got {sorted(sizes)}.")
    parts = [factorize(f"{name}[{k}]", column) for k, column in enumerate(columns)]
    codes = np.zeros(parts[0][0].shape, np.intp)
    for own_codes, own in parts:  # numbered afresh after each column, so that the product cannot overflow
        codes = pd.factorize((codes * len(own) + own_codes).ravel(), sort=True)[0].reshape(codes.shape)
    examples = np.empty(codes.max(initial=-1) + 1, np.intp)
    examples[codes.ravel()] = np.arange(codes.size)
    combinations = zip(*(own_codes.ravel()[examples] for own_codes, _ in parts), strict=True)
    labels = (tuple(own[code] for code, (_, own) in zip(row, parts, strict=True)) for row in combinations)
    return codes, tuple(labels)
