"""Who is at risk at each failure, row by row: the ground of the partial likelihood, concordance and the Brier score.

Rows are sorted by stratum and time, with failures first among ties, so a risk set is all rows from some place to the
end of the stratum. A late entry is a second row with negative weight, which takes its unit out of earlier sets.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..engine.platform import columns_at, running_count, running_sum_within, sorted_order
from ..numerics.arrays import entries_at, indices_of, safe_divide, safe_log, shift_right, with_entries
from ..numerics.precision import tie_tolerance
from ..numerics.roots import bisect
from ..numerics.tracing import array_namespace
from .records import with_admissions
from .ties import first_of_each_time


class Units(NamedTuple):
    """The columns that say who is at risk when, in the order of the data."""

    time: Array
    event: Array
    entry: Array | None = None
    weight: Array | None = None
    strata: Array | None = None

    @property
    def weights(self) -> Array:
        """0 for padding."""
        weight = jnp.ones_like(self.time) if self.weight is None else self.weight
        return jnp.where((self.time < jnp.inf) & (weight > 0), weight, 0)

    def columns(self) -> dict[str, Array]:
        return {name: column for name, column in self._asdict().items() if column is not None}


def with_order(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    """For `Plan.prepare`: add the ``order`` of the rows and their admissions."""
    rows = with_admissions(xp, data)
    return data | {"order": sorted_order(xp, rows.get("strata"), rows["time"]).astype("int32")}


class RiskSets(NamedTuple):
    row: Int[Array, " places"]
    """The row of the data that each place holds."""
    time: Float[Array, " places"]
    stratum: Int[Array, " places"] | None
    weight: Float[Array, " places"]
    """Negative for an admission, and 0 for padding."""
    failed: Bool[Array, " places"]
    first: Int[Array, " places"]
    """Where the place's time begins."""
    tied: Int[Array, " places"]
    """How many rows fail at that time."""
    gone: Float[Array, " places"]
    """For a failure, the share of those rows that come before it."""
    after: Int[Array, " places"]
    """Where those who outlive the failures begin, or 0 if the stratum has no more."""
    since: Int[Array, " places"] | None
    """With late entry, the first place after the time of the row's admission, or 0 if it has none."""

    @property
    def failures(self) -> Array:
        return jnp.where(self.failed, self.weight, 0)

    def sorted(self, values: Array) -> Array:
        """Values for each row of the data at their places, and 0 for padding, which may hold anything."""
        return jnp.where(self.weight != 0, columns_at(values, self.row), 0)

    def by_row(self, values: Array, rows: int) -> Array:
        """The sum over each row's places: its exit, and any admission."""
        return jnp.zeros((*values.shape[:-1], rows), values.dtype).at[..., self.row].add(values)

    def first_at_risk(self) -> Array:
        """For each exit, the first place whose risk set it is in."""
        if self.stratum is None:
            return jnp.zeros_like(self.row) if self.since is None else self.since
        start = runs_of(self.stratum != shift_right(self.stratum, -1))[0]
        return start if self.since is None else jnp.maximum(start, self.since)

    def onwards(self, values: Array) -> Array:
        """Sums from each place to the end of its stratum."""
        return running_sum_within(values, self.stratum, reverse=True)

    def so_far(self, values: Array) -> Array:
        """Sums from the start of the stratum to each place."""
        return running_sum_within(values, self.stratum)

    def at_risk_and_surviving(self, values: Array) -> tuple[Array, Array]:
        """For each failure, sums over those at risk at its time, and over those of them who do not fail then."""
        return self.around_failures(self.onwards(values))

    def around_failures(self, sums: Array) -> tuple[Array, Array]:
        """`at_risk_and_surviving`, from the sums `onwards`."""
        return columns_at(sums, self.first), jnp.where(self.after > 0, columns_at(sums, self.after), 0)

    def accumulated(self, while_at_risk: Array | None, if_surviving: Array | None) -> Array:
        """The transpose of `at_risk_and_surviving`: what each place collects from the failures up to its time."""
        place, total = indices_of(self.row), jnp.zeros_like(self.weight)
        if while_at_risk is not None:
            total += entries_at(self.so_far(while_at_risk), jnp.maximum(place, self.first + self.tied - 1))
        if if_surviving is not None:
            total += entries_at(self.so_far(if_surviving) - if_surviving, jnp.where(self.failed, self.first, place))
        return total

    def among_tied(self, values: Array) -> Array:
        """For each place, the sum over the failures at its time."""
        return jnp.zeros_like(values).at[..., self.first].add(jnp.where(self.failed, values, 0))[..., self.first]

    def product_limit(self, leaves: Array) -> Array:
        """Kaplan-Meier's curve after each place, for the rows that ``leaves`` marks. There must be no admissions."""
        remaining = self.onwards(self.weight)
        log_steps = safe_log(1 - safe_divide(self.weight, remaining))  # the last of a stratum is left out
        return jnp.exp(self.so_far(jnp.where(leaves, log_steps, 0)))

    def before(self, curve: Array, start: float) -> Array:
        """A curve over the places, just before each place's time."""
        previous = jnp.maximum(self.first - 1, 0)
        is_within = (
            self.first > 0 if self.stratum is None else (self.first > 0) & (self.stratum[previous] == self.stratum)
        )
        return jnp.where(is_within, curve[previous], start)

    def last_place(self, t: Array, stratum: Array) -> tuple[Array, Array]:
        """The last place of ``stratum`` at or before ``t``, and whether there is one."""
        t, stratum = jnp.broadcast_arrays(jax.lax.stop_gradient(t * (1 + tie_tolerance(t))), stratum.astype(jnp.int32))
        strata = jnp.zeros_like(self.row) if self.stratum is None else self.stratum

        def is_passed(place: Array) -> Array:
            return jnp.where(strata[place] == stratum, self.time[place] <= t, strata[place] < stratum)

        everywhere = jnp.full_like(stratum, -1), jnp.full_like(stratum, len(self.row))
        place = bisect(is_passed, *everywhere, whole=True, max_steps=32).low
        return jnp.maximum(place, 0), (place >= 0) & (strata[place] == stratum)


def runs_of(is_first: Any) -> tuple[Array, Array]:
    """For each place, where its run begins and where the next does."""
    xp, size, run = array_namespace(is_first), len(is_first), running_count(is_first) - 1
    places = xp.arange(size, dtype=np.int32)
    starts = with_entries(xp.full(size + 2, size, np.int32), xp.where(is_first, run, size + 1), places)
    return entries_at(starts, run), entries_at(starts, run + 1)


def risk_sets(units: Units, order: Any = None, is_first: Any = None) -> RiskSets:
    """``order`` is by stratum and time. Tied failures keep that order. ``is_first`` marks where its times begin.

    NumPy columns give NumPy arrays.
    """
    xp = array_namespace(*units.columns().values())
    rows = with_admissions(xp, units.columns())
    time = xp.where(rows["time"] < np.inf, rows["time"], np.inf)
    time = time if xp is np else jax.lax.stop_gradient(time)
    order = sorted_order(xp, rows.get("strata"), time).astype(np.int32) if order is None else order
    stratum = entries_at(rows["strata"], order).astype(np.int32) if "strata" in rows else None
    weight = xp.where(time < np.inf, rows.get("weight", xp.ones_like(time)), 0)
    failed, time = entries_at((rows["event"] > 0) & (time < np.inf), order), entries_at(time, order)
    place, size = xp.arange(len(time), dtype=np.int32), len(time)

    is_first = (first_of_each_time(time, stratum) if is_first is None else is_first) | (time == np.inf)
    (first, end), failures_before = runs_of(is_first), xp.pad(running_count(failed), (1, 0))
    earlier = failures_before[:-1] - entries_at(failures_before, first)
    tied = entries_at(failures_before, end) - entries_at(failures_before, first)
    order = with_entries(xp.zeros_like(order), xp.where(failed, first + earlier, place + tied - earlier), order)

    failed, after = place - first < tied, xp.where(first + tied < size, first + tied, 0)
    row, since = order, None
    if units.entry is not None:
        row, past = order % len(units.time), with_entries(xp.zeros_like(order), order, xp.where(time < np.inf, end, 0))
        since = entries_at(past, row + len(units.time))
    return RiskSets(
        row=row,
        time=time,
        stratum=stratum,
        weight=entries_at(weight, order),
        failed=failed,
        first=first,
        tied=tied,
        gone=xp.where(failed, place - first, 0).astype(time.dtype) / xp.maximum(tied, 1).astype(time.dtype),
        after=after if stratum is None else xp.where(entries_at(stratum, after) == stratum, after, 0),
        since=since,
    )
