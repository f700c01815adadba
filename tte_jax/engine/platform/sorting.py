"""Rows in order of time. On a CPU the runner sorts with NumPy, which is ten times faster at it than XLA."""

from typing import Any

import numpy as np

from ..padding import LONG_DATA_SET, padded_length


def sort_rows(xp: Any, rows: dict[str, Any]) -> dict[str, Any]:
    """The columns with their last axis in the order of any ``strata`` and then of ``time``, for use in `Plan.prepare`.

    Equal rows of a very long data set may come back as one row with a ``weight``.
    """
    if xp is np and rows.keys() == {"time", "event"} and rows["event"].max() <= 1:
        return _sort_packed(rows["time"], rows["event"])
    order = _flat(sorted_order(xp, rows.get("strata"), rows["time"]))
    return {name: values.ravel()[order] for name, values in rows.items()}


def sorted_order(xp: Any, codes: Any, values: Any) -> Any:
    """The order along the last axis by whole ``codes``, if there are any, and within those by ``values``."""
    order = xp.argsort(values, axis=-1)
    return order if codes is None else in_order(order, stable_order(xp, in_order(codes, order)))


def stable_order(xp: Any, codes: Any) -> Any:
    """The order of whole numbers that keeps equal ones as they came.

    In NumPy, sorting each code with its row in the low bits is several times faster than a stable argsort.
    """
    bits = (codes.shape[-1] - 1).bit_length()
    if xp is not np or bits + int(codes.max()).bit_length() > 63:
        return xp.argsort(codes, axis=-1, stable=True)
    keys = codes.astype(np.int64)
    keys <<= bits
    keys |= np.arange(codes.shape[-1])
    keys.sort(axis=-1)
    keys &= (1 << bits) - 1
    return keys


def in_order(values: Any, order: Any) -> Any:
    """``values[order]`` for one data set, or for each of a chunk."""
    return values.ravel().take(_flat(order))


def _flat(order: Any) -> Any:
    """One flat gather is faster than take_along_axis."""
    return order if order.ndim == 1 or len(order) == 1 else order + np.arange(0, order.size, order.shape[1])[:, None]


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
