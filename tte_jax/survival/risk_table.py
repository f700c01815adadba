"""The risk table: who failed, left and entered at each distinct time. Every nonparametric estimator reads it.

A unit is at risk on (entry, exit]. At one instant, failures come first, then censorings, then admissions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..engine.platform import running_sum, running_sum_within
from ..numerics.arrays import (
    count_true,
    indices_of,
    nan_unless,
    segment_sum,
    shift_left,
    shift_right,
    suffix_sums,
    with_derivative_of,
)
from ..numerics.curves import entry_before
from ..numerics.types import Numeric
from ..results.fields import curve
from ..results.result import first_status
from ..results.status import Status
from ..results.table import Table
from .follow_up import FollowedUp
from .ties import distinct_times

Rows = dict[str, Array]
"""Columns from `in_time_order`."""


class RiskTable(NamedTuple):
    """Weighted counts at each distinct time. Past ``length``, the counts are 0 and the time stays the last."""

    time: Array
    events: Array
    censored: Array
    has_late_entry: bool
    survivors: Array
    """Under observation just after the failures, before any censoring or admission."""
    length: Array
    slot: Array
    """The distinct time that each row belongs to."""
    tie_exposure: Array
    """Zeros, whose derivative is the time at risk that a row gains as it moves off the time that it shares."""
    stratum: Array | None = None
    """Of each distinct time, if the rows have strata. The strata's tables then follow one another."""

    @property
    def at_risk(self) -> Array:
        return self.survivors + self.events

    @property
    def valid(self) -> Array:
        return indices_of(self.time) < self.length

    @property
    def units(self) -> Array:
        return jnp.sum(self.events + self.censored)

    @property
    def start(self) -> Array:
        """When the first unit came under observation. Survival is conditional on getting that far."""
        return jnp.where(self.at_risk[0] > 0, 0, self.time[0])

    @property
    def exposure(self) -> Array:
        """Time at risk in the step that ends at each time."""
        return self.at_risk * (self.time - shift_right(self.time, 0)) + self.tie_exposure

    @property
    def known(self) -> Array:
        """The times up to the first gap in the risk set."""
        if not self.has_late_entry:
            return self.valid
        all_failed = (self.survivors == 0) & (self.events > 0)
        gap = (shift_right(all_failed, False) | (self.at_risk == 0) & shift_right(self.at_risk > 0, False)) & self.valid
        return indices_of(gap) < jnp.where(gap, indices_of(gap), self.length).min()

    def status(self, *cases: tuple[ArrayLike, Status], gaps: bool = True) -> Array:
        has_gap = gaps and self.has_late_entry and count_true(self.known) < self.length
        return first_status((self.length == 0, Status.NO_DATA), (has_gap, Status.RISK_SET_GAP), *cases)


def risk_table(rows: Rows, member: Array | None = None) -> RiskTable:
    """The risk table of all rows, or of the rows where ``member`` holds on the same times."""
    time, size = rows["time"], len(rows["time"])
    weight, failed = rows["weight"] if "weight" in rows else jnp.ones_like(time), rows["event"] > 0
    # A curve steps where units fail, so a time that has failures moves with them and not with its censorings.
    distinct, slot, length = distinct_times(time, jnp.abs(weight) * jnp.where(failed, 1, 1e-20), rows.get("strata"))
    stratum = jnp.full_like(slot, -2).at[slot].set(rows["strata"].astype(jnp.int32)) if "strata" in rows else None

    def onwards(values: Array) -> Array:
        return suffix_sums(values) if stratum is None else running_sum_within(values, stratum, reverse=True)

    weight = weight if member is None else jnp.where(member, weight, 0)
    offset = jnp.where(slot < size, time, 0) - distinct[jnp.minimum(slot, size - 1)]
    tie_exposure = with_derivative_of(
        jnp.zeros_like(time), segment_sum(jax.lax.stop_gradient(weight) * offset, slot, size)
    )
    events = segment_sum(jnp.where(failed, weight, 0), slot, size)
    censored = segment_sum(jnp.where(failed | (weight < 0), 0, weight), slot, size)
    # Counting from the end leaves exactly nobody after the last exit, whatever the weights.
    if stratum is None:
        survivors = running_sum(censored + shift_left(events, 0), reverse=True)
    else:
        survivors = onwards(censored + jnp.where(stratum == shift_left(stratum, -1), shift_left(events, 0), 0))
    if "admission" in rows:
        entered = segment_sum(jnp.where(rows["admission"], -weight, 0), slot, size)
        # Fractional weights do not cancel exactly, but numbers of rows do.
        change = segment_sum(jnp.sign(weight).astype(jnp.int32), slot, size)
        remaining = onwards(change) - segment_sum((failed & (weight > 0)).astype(jnp.int32), slot, size)
        survivors = jnp.where(remaining > 0, survivors - onwards(entered), 0)
    return RiskTable(
        time=distinct,
        events=events,
        censored=censored,
        has_late_entry="admission" in rows,
        survivors=survivors,
        length=length,
        slot=slot,
        tie_exposure=tie_exposure,
        stratum=stratum,
    )


def weights_where(rows: Rows, table: RiskTable, chosen: Array) -> Array:
    """The weight of the ``chosen`` rows at each distinct time."""
    weight = rows["weight"] if "weight" in rows else jnp.ones_like(rows["time"])
    return segment_sum(jnp.where(chosen, weight, 0), table.slot, len(table.time))


class LifeTable(FollowedUp):
    """A result with the risk table's counts at each distinct time.

    Attributes:
        n, n_events: Units and failures, by weight.
        length: How many distinct times there are. Past that, a curve holds NaN.
        time, at_risk, events, censored: The counts at each distinct time of exit or entry.
    """

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch times"] = curve()
    at_risk: Float[Numeric, "*batch times"] = curve()
    events: Float[Numeric, "*batch times"] = curve()
    censored: Float[Numeric, "*batch times"] = curve()

    def _counts(self) -> Table:
        return Table({name: getattr(self, name) for name in ("time", "at_risk", "events", "censored")}, self.length)

    def _value_after(self, steps: Any, values: Numeric, before: float) -> Array:
        """A curve once it has taken so many ``steps``."""
        return nan_unless(self.length > 0, entry_before(values, steps, before))

    def _numbers_at_risk(self, t: np.ndarray) -> np.ndarray:
        return np.append(self.at_risk, 0)[np.searchsorted(self.time, t)]

    def _grid(self) -> np.ndarray:
        return np.append(0.0, self.time)


def life_table(table: RiskTable, status: Array) -> dict[str, Any]:
    """The fields of a `LifeTable`."""
    counts = {"time": table.time, "at_risk": table.at_risk, "events": table.events, "censored": table.censored}
    padded = {name: jnp.where(table.valid, values, jnp.nan) for name, values in counts.items()}
    is_open = (status == 0) & (table.survivors[table.length - 1] > 0)
    known_to = jnp.where(is_open, table.time[-1], jnp.inf)
    return {"status": status, "n": table.units, "length": table.length, "_known_to": known_to, **padded}
