"""A log of repairs as spans: each row ends a span (start, time] in which its system was watched."""

import functools
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.batch import Batch
from ...engine.platform import running_count, sorted_order
from ...engine.platform.sorting import in_order
from ...engine.reading.containers import one_column
from ...engine.reading.watches import Watches, find_watches
from ...numerics.arrays import indices_of, shift_left, shift_right
from ...numerics.checks import NON_NEGATIVE, plain_scalar
from ...numerics.precision import tie_tolerance
from ...survival.outcomes import read_events, start_rows
from ...survival.records import add_labels, timed_rows, unused_rows
from ...survival.ties import distinct_times


def read_log(time: Any, event: Any, system: Any, entry: Any, weight: Any, by: Any, dtype: Any) -> Batch:
    batch, times, _ = timed_rows(time, weight, by, dtype)
    as_counts = functools.partial(read_events, batch.reader, is_log=True)
    events = batch.column("event", event, NON_NEGATIVE, skip=unused_rows(batch), convert=as_counts)
    if isinstance(system, str):  # unlike one stratum or cluster, one system can be what is meant
        batch.reader.caution(
            f"All rows are taken as the one system {system!r}. If that names a column, pass the column."
        )
        system = np.array(system)
    names, is_start = add_labels(batch, "system", system), start_rows(one_column(event))
    _settle_weightless_ends(batch, names, has_entry=entry is not None)
    unused = unused_rows(batch)
    if is_start is not None and entry is not None:
        raise ValueError("event has rows that start a watch, and so does entry. Leave out entry, or those rows.")
    if entry is None:
        _add_watches(batch, is_start, names)
    else:
        entries = batch.column("entry", entry, NON_NEGATIVE, skip=unused)
        slack = tie_tolerance(times, batch.dtype) * times
        is_watched = (times > entries + slack) | ((times >= entries - slack) & ((events == 0) | (entries == 0)))
        batch.require("time", times, is_watched | unused, "must be after entry, as a row watches (entry, time]")
    return batch


def _plain_rows(batch: Batch, names: tuple[Any, ...] | None) -> tuple[np.ndarray, ...] | None:
    """Each row's system, numbered through the batch, its time, its event and whether it is used. None if traced."""
    columns = batch.values_of("time"), batch.values_of("event"), unused_rows(batch)
    if names is None or not all(isinstance(x, np.ndarray | bool) for x in columns):
        return None
    owner = batch.data_set_of_rows() * len(names) + batch.values_of("system")
    return np.broadcast_arrays(owner, *cast(Any, columns[:2]), np.logical_not(columns[2]))


def _latest(owner: np.ndarray, time: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """For each row, the last time among its system's ``chosen`` rows, or -1 if there are none."""
    owners, index = np.unique(owner, return_inverse=True)
    index, last = index.reshape(time.shape), np.full(len(owners), -1.0)
    np.maximum.at(last, index, np.where(chosen, time, -1))
    return last[index]


def _settle_weightless_ends(batch: Batch, names: tuple[Any, ...] | None, *, has_entry: bool) -> None:
    """Where weights are counts or costs, it is natural to give every end row 0, which would make it padding."""
    weight = batch.values_of("weight")
    if weight is None or names is None or (rows := _plain_rows(batch, names)) is None or rows[3].all():
        return
    owner, time, event, is_used = rows
    last = _latest(owner, time, is_used)
    is_end = ~is_used & (event == 0) & (time > 0) & (time < np.inf)
    closes_a_watch = is_end & (last >= 0) & (time > last)
    is_end &= batch.any_in_data_set(closes_a_watch) & ~batch.any_in_data_set(is_used & (event == 0))
    if is_end.any() and has_entry:  # spans need no end rows, so these may well be padding
        batch.reader.caution(
            "Every row with event 0 has weight 0, and so is left out as padding. If those rows watch their systems, "
            "the mean count is too high: give them weight 1."
        )
    elif is_end.any():
        batch.column("weight", np.where(is_end, 1, weight), None)
        batch.reader.caution(
            "Every row with event 0 has weight 0. They are taken to end the watches, and not as padding. "
            "Give them weight 1, as under jit they would be left out."
        )


def _add_watches(batch: Batch, is_start: np.ndarray | None, names: tuple[Any, ...] | None) -> None:
    """Check that each repair lies in a watch, and add ``entry`` if rows start them."""
    if names is None or (rows := _plain_rows(batch, names)) is None:
        if is_start is not None:
            raise ValueError("Rows that start a watch cannot go with traced columns. Leave them out, and pass entry.")
        return
    owner, time, event, is_used = rows
    if is_start is not None:
        is_start = np.broadcast_to(is_start, time.shape) & is_used
        own = np.where(is_used, owner, owner.max() + 1)  # padding is a system apart, of end rows alone
        marks = is_start, (event == 0) & ~is_start | ~is_used
        found = find_watches(*(x.ravel() for x in (own, np.where(is_used, time, 0), *marks)))
        found = Watches(*(x.reshape(time.shape) for x in found))
        batch.require("time", time, ~found.is_restart, "must not start a watch before a row has ended the last")
        batch.require("time", time, ~found.is_early, "must be after the row that starts its system's watch")
        batch.column("entry", found.start, None)
        is_late, is_open = found.is_late, found.ends == 0
    else:
        end = _latest(owner, time, is_used & (event == 0))
        is_open = is_used & (end < 0)
        is_late = is_used & ~is_open & (time > end + tie_tolerance(time, batch.dtype) * time)
    batch.require("time", time, ~is_late, "must not be after the row that ends its system's watch")
    if is_open.any():
        # A watch that is taken to end at a repair inflates the count.
        first, count = plain_scalar(names[owner[is_open][0] % len(names)]), len(np.unique(owner[is_open]))
        batch.reader.caution(
            f"The watch of {count:,} of {len(np.unique(owner)):,} systems, first {first!r}, is taken to end at the "
            "last repair, as no row with event 0 ends it. If it went on, the mean count is too high: add that row"
            + ("." if batch.values_of("weight") is None else ", with a weight above 0.")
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
    order = sorted_order(xp, None, xp.concatenate([entry, time], axis=-1)).astype("int32")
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
