"""A log of repairs as spans: each row ends a span (start, time] in which its system was watched."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..engine.batch import Batch
from ..engine.platform import running_count, sorted_order
from ..engine.platform.sorting import in_order
from ..engine.ties import distinct_times
from ..lifetimes._outcomes import read_events
from ..lifetimes._records import add_labels, timed_rows, unused_rows
from ..numerics.arrays import indices_of, shift_left, shift_right
from ..numerics.checks import NON_NEGATIVE, plain_scalar
from ..numerics.precision import tie_tolerance


def read_log(time: Any, event: Any, system: Any, entry: Any, weight: Any, by: Any, dtype: Any) -> Batch:
    batch, times, _ = timed_rows(time, weight, by, dtype)
    unused, as_counts = unused_rows(batch), functools.partial(read_events, batch.reader, is_log=True)
    events = batch.column("event", event, NON_NEGATIVE, skip=unused, convert=as_counts)
    names = add_labels(batch, "system", system)
    if entry is None:
        _check_ends(batch, times, events, unused, names)
    else:
        entries = batch.column("entry", entry, NON_NEGATIVE, skip=unused)
        slack = tie_tolerance(times, batch.dtype) * times
        is_watched = (times > entries + slack) | ((times >= entries - slack) & ((events == 0) | (entries == 0)))
        batch.require("time", times, is_watched | unused, "must be after entry, as a row watches (entry, time]")
    return batch


def _check_ends(batch: Batch, time: Any, event: Any, unused: Any, names: tuple[Any, ...] | None) -> None:
    """Each system's last row should be its end. A watch that is taken to end at a repair inflates the count."""
    if names is None or not all(isinstance(x, np.ndarray | bool) for x in (time, event, unused)):
        return
    owner = batch.data_set_of_rows() * len(names) + batch.values_of("system")
    owner, time, event, is_used = np.broadcast_arrays(owner, time, event, np.logical_not(unused))
    owners, index = np.unique(owner, return_inverse=True)
    index, ends = index.reshape(time.shape), np.full(len(owners), -1.0)
    np.maximum.at(ends, index, np.where(is_used & (event == 0), time, -1))
    is_open = is_used & (ends[index] < 0)
    in_watch = time <= ends[index] + tie_tolerance(time, batch.dtype) * time
    batch.require("time", time, in_watch | is_open | ~is_used, "must not be after the row that ends its system's watch")
    if is_open.any():
        first, count = plain_scalar(names[owner[is_open][0] % len(names)]), len(np.unique(owner[is_open]))
        batch.reader.caution(
            f"The watch of {count:,} of {len(owners):,} systems, first {first!r}, is taken to end at the last repair, "
            "as no row with event 0 ends it. If it went on, the mean count is too high: add that row."
        )


def by_system_and_age(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    """For `Plan.prepare`: the rows in that order with the padding last, and the ``order`` of all entries and times."""
    is_row = (data["time"] < np.inf) & (data.get("weight", 1) > 0)
    system = xp.where(is_row, data["system"], xp.where(is_row, data["system"], 0).max() + 1)
    time = xp.where(is_row, data["time"], np.inf)
    count = xp.where(is_row, data["event"], 0) * xp.where(is_row, data.get("weight", 1), 0)
    entry = xp.where(is_row, data.get("entry", xp.zeros_like(time)), np.inf)
    by_system = sorted_order(xp, system, time)
    system, entry, time, count = (in_order(x, by_system) for x in (system, entry, time, count.astype(time.dtype)))
    order = xp.argsort(xp.concatenate([entry, time], axis=-1), axis=-1).astype("int32")
    return {"system": system, "entry": entry, "time": time, "count": count, "order": order}


class Spans(NamedTuple):
    """Rows in the order of `by_system_and_age`, and where they lie among the distinct ages. Padding lies past them."""

    system: Int[Array, " rows"]
    """Numbered from 0."""
    is_first: Array
    is_last: Array
    """Of its system."""
    repairs: Float[Array, " rows"]
    start_slot: Int[Array, " rows"]
    stop_slot: Int[Array, " rows"]
    ages: Float[Array, " ages"]
    length: Array

    @staticmethod
    def of(system: Array, entry: Array, time: Array, count: Array, order: Array, has_entry: bool) -> "Spans":
        """A system is watched whenever any of its rows says so. The spans cut that time at the rows' own."""
        # The curve steps at repairs, so an age that has any moves with them alone.
        share = jnp.append(jnp.zeros_like(count), count)[order] + 1e-20
        ages, slots, length = distinct_times(jnp.append(entry, time)[order], share)
        start_slot, stop_slot = jnp.zeros_like(slots).at[order].set(slots).reshape(2, -1)
        is_first, is_last = system != shift_right(system, -1), system != shift_left(system, -1)
        if has_entry:
            start_slot = _least_from_here_on(start_slot, system)
        start_slot = jnp.maximum(start_slot, jnp.where(is_first, 0, shift_right(stop_slot, 0)))
        number = running_count(is_first) - 1
        return Spans(number, is_first, is_last & (time < jnp.inf), count, start_slot, stop_slot, ages, length)

    @property
    def begins_on_delivery(self) -> Array:
        """The first row of each system that was watched from age 0."""
        return self.is_first & (self.start_slot == 0) & (self.ages[0] == 0)

    def by_age(self, at_start: Array | float, at_stop: Array | float) -> Array:
        """Sums over the rows at each age."""
        sums = jnp.zeros_like(self.ages).at[self.start_slot].add(at_start, mode="drop")
        return sums.at[self.stop_slot].add(at_stop, mode="drop")


def _least_from_here_on(values: Array, system: Array) -> Array:
    """Within each system. Every step doubles how far ahead a row has looked."""
    rows = indices_of(values)

    def further(step: Array, least: Array) -> Array:
        ahead = jnp.minimum(rows + (1 << step), len(rows) - 1)
        return jnp.where(system[ahead] == system, jnp.minimum(least, least[ahead]), least)

    return jax.lax.fori_loop(0, len(rows).bit_length(), further, values)
