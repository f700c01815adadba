"""What users may have pickled, and what each object must still say when it is opened."""

import io

import numpy as np

import tte_jax as tte
from tests.released.interface import example_study


def other_objects():
    # One long group beside many short ones is stored ragged, in a class of its own.
    sizes = [1500, *[1] * 1500]
    ragged = tte.kaplan_meier(
        np.concatenate([np.arange(size) + 1.0 for size in sizes]), by=np.repeat(range(1501), sizes)
    )
    return {
        "ragged": ragged.time,
        "study": example_study(),
        "clean_counts": tte.clean_counts([2, 5, 9, 7, 8], cumulative=True),
        "table": tte.read_table(io.StringIO("hours,failed\n5,yes\n8,no")),
        "significance": tte.Significance(1.0, 2.0, 0.6),
        "estimate": tte.Estimate(1.0, 0.1),
        "status": tte.Status.NO_EVENTS,
        "error": tte.TableError("no such column"),
        "warning": tte.FitWarning("not ok"),
    }


def contents(item):
    """The object's columns, as plain lists."""
    if hasattr(item, "to_frame"):
        return {
            name: column.astype(str).tolist() if column.dtype.kind != "f" else column.tolist()
            for name, column in item.to_frame().items()
        }
    if isinstance(item, tte.CleanCounts):
        return {"counts": item.counts.tolist(), "notes": item.notes}
    return {"value": item[0][:3].tolist() if hasattr(item, "shape") else [repr(item)]}
