"""Rows in order of time. On a CPU the runner sorts with NumPy, which is ten times faster at it than XLA."""

from typing import Any

import numpy as np

from ..padding import LONG_DATA_SET, padded_length


def sort_rows(xp: Any, rows: dict[str, Any]) -> dict[str, Any]:
    """The columns with their last axis in the order of ``rows["time"]``, for use in `Plan.prepare`.

    Equal rows of a very long data set may come back as one row with a ``weight``.
    """
    if xp is np and rows.keys() == {"time", "event"} and rows["event"].max() <= 1:
        return _sort_packed(rows["time"], rows["event"])
    order = xp.argsort(rows["time"], axis=-1)
    if order.ndim == 2:  # one flat gather is faster than take_along_axis
        order += np.arange(0, order.size, order.shape[1])[:, None]
    return {name: values.ravel()[order] for name, values in rows.items()}


def _sort_packed(time: np.ndarray, event: np.ndarray) -> dict[str, np.ndarray]:
    """Times are not negative, so their bits sort as they do, and the sign's bit is free to carry the event.

    Sorting those in place is several times faster than an argsort and its gathers.
    """
    keys = time.view(f"u{time.itemsize}") << 1
    keys |= event > 0
    keys.sort(axis=-1)
    counted = {}
    if len(keys) == 1 and keys.size > LONG_DATA_SET:
        differs = keys[0, 1:] != keys[0, :-1]
        if 2 * np.count_nonzero(differs) < keys.size:
            starts = np.append(0, np.flatnonzero(differs) + 1)
            padding = (0, 0), (0, padded_length(len(starts), ragged=True) - len(starts))
            counted["weight"] = np.pad(np.diff(starts, append=keys.size)[None], padding).astype(time.dtype)
            keys = np.pad(keys[:, starts], padding, constant_values=np.array(np.inf, time.dtype).view(keys.dtype) << 1)
    event = keys.astype(np.uint8) & 1
    keys >>= 1
    return {"time": keys.view(time.dtype), "event": event.astype(time.dtype), **counted}
