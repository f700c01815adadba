"""Turnbull's innermost intervals: the only places where the estimate can put mass."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.platform import running_count, sorted_order
from ...numerics.arrays import count_true, shift_right
from ...survival.ties import distinct_times


def with_order_of_ends(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    """For `Plan.prepare`: make both ends of a row that is padding infinite, and add the ``order`` of all ends."""
    is_row = (data["time"] < np.inf) & (data.get("weight", 1) > 0)
    time, upper = (xp.where(is_row, data[name], np.inf) for name in ("time", "upper"))
    order = sorted_order(xp, None, xp.concatenate([time, upper], axis=-1)).astype("int32")
    return data | {"time": time, "upper": upper, "order": order}


class Innermost(NamedTuple):
    """The intervals (left, right] in rising order, and the run of them that each row covers."""

    left: Float[Array, " rows"]
    right: Float[Array, " rows"]
    length: Array
    first: Int[Array, " rows"]
    stop: Int[Array, " rows"]


def innermost_intervals(time: Array, upper: Array, order: Array) -> Innermost:
    """An innermost interval ends wherever a row's upper end follows a lower end directly.

    At one instant an exact failure's lower end comes first, then upper ends, and then the lower ends that are open.
    """
    rows, is_row = len(time), time < jnp.inf
    times, sorted_slot, _ = distinct_times(jnp.concatenate([time, upper])[order])
    times = jnp.append(times, jnp.inf)  # the slot of the censored rows' upper ends
    lower_slot, upper_slot = jnp.zeros_like(sorted_slot).at[order].set(sorted_slot).reshape(2, rows)
    is_exact = is_row & (lower_slot == upper_slot)

    def any_at(slot: Array, chosen: Array) -> Array:
        return jnp.zeros(len(times), bool).at[slot].max(chosen)

    has_exact, has_upper = any_at(lower_slot, is_exact), any_at(upper_slot, is_row)
    opened_before = running_count(shift_right(any_at(lower_slot, is_row & ~is_exact), False))
    at_last_upper = shift_right(jax.lax.cummax(jnp.where(has_upper, opened_before, 0)), 0)
    ends_one = has_exact | (has_upper & (opened_before > at_last_upper))
    ended = running_count(ends_one)
    place = jnp.where(ends_one, ended - 1, rows)
    left, right = (
        jnp.zeros_like(time).at[place].set(ends, mode="drop")
        for ends in (jnp.where(has_exact, times, shift_right(times, 0)), times)
    )
    first, stop = ended[lower_slot] - is_exact, ended[upper_slot]
    return Innermost(left, right, count_true(ends_one), jnp.where(is_row, first, 0), jnp.where(is_row, stop, 0))
