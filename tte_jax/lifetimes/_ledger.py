"""The ledger: who failed, left and entered at each distinct time. Every nonparametric estimator reads it.

A unit is at risk on (entry, exit]. At one instant, failures come first, then censorings, then admissions.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.checks import Numeric
from ..core.numerics import count, distinct_times, filled, index, lagged, led, running_sum, suffix_sums, sum_into
from ..core.precision import rounding
from ..core.result import Result, curve, first_status
from ..core.status import Status

Rows = dict[str, Array]
"""Columns from `in_time_order`."""


class Ledger(NamedTuple):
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

    @property
    def at_risk(self) -> Array:
        return self.survivors + self.events

    @property
    def valid(self) -> Array:
        return index(self.time) < self.length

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
        return self.at_risk * (self.time - lagged(self.time, 0))

    @property
    def known(self) -> Array:
        """The times up to the first gap in the risk set."""
        if not self.has_late_entry:
            return self.valid
        all_failed = (self.survivors == 0) & (self.events > 0)
        gap = (lagged(all_failed, False) | (self.at_risk == 0) & lagged(self.at_risk > 0, False)) & self.valid
        return index(gap) < jnp.where(gap, index(gap), self.length).min()

    def status(self, *cases: tuple[Numeric, Status], gaps: bool = True) -> Array:
        has_gap = gaps and self.has_late_entry and count(self.known) < self.length
        return first_status((self.length == 0, Status.NO_DATA), (has_gap, Status.RISK_SET_GAP), *cases)


def tally(rows: Rows, member: Array | None = None) -> Ledger:
    """The ledger of all rows, or of the rows where ``member`` holds on the same times."""
    time, size = rows["time"], len(rows["time"])
    distinct, slot, length = distinct_times(time)
    weight = rows["weight"] if "weight" in rows else jnp.ones_like(time)
    weight = weight if member is None else jnp.where(member, weight, 0)
    failed = rows["event"] > 0
    events = sum_into(jnp.where(failed, weight, 0), slot, size)
    censored = sum_into(jnp.where(failed | (weight < 0), 0, weight), slot, size)
    # Counting from the end leaves exactly nobody after the last exit, whatever the weights.
    survivors = running_sum(censored + led(events, 0), reverse=True)
    if "admission" in rows:
        entered = sum_into(jnp.where(rows["admission"], -weight, 0), slot, size)
        # Fractional weights do not cancel exactly, but numbers of rows do.
        change = sum_into(jnp.sign(weight).astype(jnp.int32), slot, size)
        remaining = suffix_sums(change) - sum_into((failed & (weight > 0)).astype(jnp.int32), slot, size)
        survivors = jnp.where(remaining > 0, survivors - suffix_sums(entered), 0)
    return Ledger(distinct, events, censored, "admission" in rows, survivors, length, slot)


def weights_where(rows: Rows, ledger: Ledger, chosen: Array) -> Array:
    """The weight of the ``chosen`` rows at each distinct time."""
    weight = rows["weight"] if "weight" in rows else jnp.ones_like(rows["time"])
    return sum_into(jnp.where(chosen, weight, 0), ledger.slot, len(ledger.time))


def step_value(time: Array, values: Array, t: Array, before: Any) -> Array:
    """The right-continuous step function through ``values``, at ``t``. NaN in ``time`` is padding."""
    passed = jnp.searchsorted(filled(time, jnp.inf), t * (1 + rounding(t)), side="right")
    passed = jnp.minimum(passed, count(~jnp.isnan(time)))
    return jnp.where(passed > 0, values[..., passed - 1], before)


class LifeTable(Result):
    """A result with the ledger's counts at each distinct time.

    Attributes:
        n, n_events: Units and failures, by weight.
        length: How many distinct times there are. Past that, a curve holds NaN.
        time, at_risk, events, censored: The counts at each distinct time of exit or entry.
    """

    n: Numeric
    n_events: Numeric
    length: Numeric
    time: Numeric = curve()
    at_risk: Numeric = curve()
    events: Numeric = curve()
    censored: Numeric = curve()

    def _counts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("time", "at_risk", "events", "censored")}

    def _numbers_at_risk(self, t: np.ndarray) -> np.ndarray:
        return np.append(self.at_risk, 0)[np.searchsorted(self.time, t)]

    def _grid(self) -> np.ndarray:
        return np.append(0.0, self.time)


def life_table(ledger: Ledger, status: Array) -> dict[str, Any]:
    """The fields of a `LifeTable`."""
    counts = {"time": ledger.time, "at_risk": ledger.at_risk, "events": ledger.events, "censored": ledger.censored}
    padded = {name: jnp.where(ledger.valid, values, jnp.nan) for name, values in counts.items()}
    return {"status": status, "n": ledger.units, "length": ledger.length, **padded}
