"""What a score takes beside the outcomes: the times, and a prediction for each row."""

from typing import Any

import numpy as np

from ...engine.batch import Batch
from ...engine.reading.columns import as_numeric
from ...numerics.checks import NON_NEGATIVE, Rule
from ...numerics.tracing import namespace
from ...numerics.types import Numeric
from ...survival.records import unused_rows


def add_times(batch: Batch, at: Any) -> Numeric:
    """Add the setting ``at``, which all data sets share."""
    times = as_numeric("at", at)
    if times.ndim > 1 or not times.size:
        raise ValueError(f"at must be one time or a list of times, got shape {times.shape}.")
    return batch.setting("at", times, NON_NEGATIVE, axes=times.ndim)


def add_predictions(batch: Batch, name: str, values: Any, rule: Rule, *, by_time: bool) -> None:
    """Add a column. If it is ``by_time``, it is given as (..., rows, times), and the kernel gets (times, rows)."""
    predicted, unused = as_numeric(name, values), unused_rows(batch)
    batch.reader.match_index(name, values)
    if by_time:
        unused = namespace(unused).expand_dims(unused, -2) if np.ndim(unused) else unused
        batch.column(name, predicted.swapaxes(-1, -2), rule, axes=2, skip=unused, shown=f"{name}.T")
    else:
        batch.column(name, predicted, rule, skip=unused)
