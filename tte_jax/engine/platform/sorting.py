"""Rows in order of time. On a CPU the runner sorts with NumPy. Inside a program, XLA sorts whole numbers.

An order has no derivative, and values that are gathered by it keep theirs.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.arrays import entries_at, indices_of
from ..padding import LONG_DATA_SET, padded_length
from .reductions import largest_in_batch, ordered_bits

_MOST_PACKED = 2**16
"""With more rows, two values would often differ only in the bits that a row's number takes."""


def sort_rows(xp: Any, rows: dict[str, Any]) -> dict[str, Any]:
    """The columns with their last axis in the order of any ``strata`` and then of ``time``, for use in `Plan.prepare`.

    Equal rows of a very long data set may come back as one row with a ``weight``.
    """
    if xp is np and rows.keys() == {"time", "event"}:
        rows = rows | {"event": rows["event"].astype(np.int32)}
        if rows["event"].max() <= 1:
            return _sort_packed(rows["time"], rows["event"])
    order = sorted_order(xp, rows.get("strata"), rows["time"])
    return {name: in_order(values, order) for name, values in rows.items()}


def sorted_order(xp: Any, codes: Any, values: Any) -> Any:
    """The order along the last axis by whole ``codes``, if there are any, and within those by ``values``."""
    order = np.argsort(values, axis=-1) if xp is np else _traced_order(jnp.asarray(values))
    return order if codes is None else in_order(order, stable_order(xp, in_order(codes, order)))


def stable_order(xp: Any, codes: Any) -> Any:
    """The order of whole numbers that keeps equal ones as they came.

    Sorting each code with its row in the low bits is several times faster than a stable argsort.
    """
    bits = (codes.shape[-1] - 1).bit_length()
    if xp is not np:
        fits = jax.dtypes.canonicalize_dtype(np.int64) == np.int64 and bits < 32
        return _packed_order(codes.astype(np.int64) << bits) if fits else jnp.argsort(codes, stable=True)
    if (most := int(codes.max())) < 2**16 <= codes.shape[-1]:
        return np.argsort(codes.astype(np.uint16), axis=-1, stable=True)  # by radix, in two passes
    if bits + most.bit_length() > 63:
        return np.argsort(codes, axis=-1, stable=True)
    keys = codes.astype(np.int64)
    keys <<= bits
    keys |= np.arange(codes.shape[-1])
    keys.sort(axis=-1)
    keys &= (1 << bits) - 1
    return keys


def in_order(values: Any, order: Any) -> Any:
    """``values[order]`` for one data set, or for each of a chunk."""
    return values.ravel().take(_flat(order)) if isinstance(order, np.ndarray) else entries_at(values, order)


def _traced_order(values: Array) -> Array:
    """A stable order of one vector, with NaN last. It is four times as fast on a CPU as `jnp.argsort`.

    A row's number replaces the last bits of its value. Should that have put two rows out of order, they are all
    sorted again by their whole values.
    """
    keys = ordered_bits(jnp.where(jnp.isnan(values), jnp.nan, jnp.where(values == 0, 0, values)))
    if keys.dtype != np.int64 or len(keys) > _MOST_PACKED:
        return _order_of_keys(keys)
    order = _packed_order(keys & -(1 << (len(keys) - 1).bit_length()))
    found = entries_at(keys, order)
    is_wrong = largest_in_batch(jnp.any(found[1:] < found[:-1]).astype(np.int32)) > 0
    return jax.lax.cond(is_wrong, lambda: _order_of_keys(keys), lambda: order)


def _order_of_keys(keys: Array) -> Array:
    return jax.lax.sort((keys, indices_of(keys)), num_keys=2, is_stable=False)[1]


def _packed_order(keys: Array) -> Array:
    """For keys whose low bits are free for the rows' numbers."""
    packed = jax.lax.sort(keys | indices_of(keys), is_stable=False)
    return (packed & ((1 << (len(keys) - 1).bit_length()) - 1)).astype(np.int32)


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
    event = keys.astype(np.int32) & 1
    keys >>= 1
    return {"time": keys.view(time.dtype), "event": event, **counted}
