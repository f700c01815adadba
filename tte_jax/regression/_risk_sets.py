"""Who is at risk at each failure, row by row: the ground of the partial likelihood, concordance and the Brier score.

Rows are sorted by stratum and time, with failures first among ties, so a risk set is all rows from some place to the
end of the stratum. A late entry is a second row with negative weight, which takes its unit out of earlier sets.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..engine.platform import running_count, running_sum_within, sorted_order
from ..engine.ties import first_of_each_time
from ..lifetimes._records import with_admissions
from ..numerics.arrays import indices_of, safe_divide, safe_log, segment_sum
from ..numerics.precision import tie_tolerance
from ..numerics.solve import Bracket, iterate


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
    after: Int[Array, " places"]
    """Where those who outlive the failures begin, or past the last place if the stratum has no more."""

    @property
    def failures(self) -> Array:
        return jnp.where(self.failed, self.weight, 0)

    def sorted(self, values: Array) -> Array:
        """Values for each row of the data at their places, and 0 for padding, which may hold anything."""
        return jnp.where(self.weight != 0, values[..., self.row], 0)

    def by_row(self, values: Array, rows: int) -> Array:
        """The sum over each row's places: its exit, and any admission."""
        return jnp.zeros((*values.shape[:-1], rows), values.dtype).at[..., self.row].add(values)

    def onwards(self, values: Array) -> Array:
        """Sums from each place to the end of its stratum."""
        return running_sum_within(values, self.stratum, reverse=True)

    def so_far(self, values: Array) -> Array:
        """Sums from the start of the stratum to each place."""
        return running_sum_within(values, self.stratum)

    def at_risk_and_surviving(self, values: Array) -> tuple[Array, Array]:
        """Sums over those at risk at each place's time, and over those of them who do not fail then."""
        sums = self.onwards(values)
        return sums[..., self.first], sums.at[..., self.after].get(mode="fill", fill_value=0)

    def accumulated(self, while_at_risk: Array, if_surviving: Array | None) -> Array:
        """The transpose of `at_risk_and_surviving`: what each place collects from the failures up to its time."""
        steps = segment_sum(while_at_risk, self.first, len(self.row))
        return self.so_far(steps if if_surviving is None else steps.at[self.after].add(if_surviving, mode="drop"))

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

        def halve(bracket: Bracket) -> Bracket:
            middle = (bracket.low + bracket.high) // 2
            is_passed = jnp.where(strata[middle] == stratum, self.time[middle] <= t, strata[middle] < stratum)
            return bracket.halved(middle, keep_upper=is_passed | (middle < 0))

        everywhere = Bracket(jnp.full_like(stratum, -1), jnp.full_like(stratum, len(self.row)))
        place = iterate(halve, everywhere, until=lambda b: jnp.all(b.high - b.low <= 1), max_steps=32)[0].low
        return jnp.maximum(place, 0), (place >= 0) & (strata[place] == stratum)


def risk_sets(units: Units, order: Array | None = None, is_first: Array | None = None) -> RiskSets:
    """``order`` is by stratum and time. Tied failures keep that order. ``is_first`` marks where its times begin."""
    rows = with_admissions(jnp, units.columns())
    time = jax.lax.stop_gradient(jnp.where(rows["time"] < jnp.inf, rows["time"], jnp.inf))
    order = sorted_order(jnp, rows.get("strata"), time).astype(jnp.int32) if order is None else order
    stratum = rows["strata"][order].astype(jnp.int32) if "strata" in rows else None
    weight = jnp.where(time < jnp.inf, rows.get("weight", jnp.ones_like(time)), 0)
    failed, time = ((rows["event"] > 0) & (time < jnp.inf))[order], time[order]
    place, size = indices_of(time), len(time)

    is_first = (first_of_each_time(time, stratum) if is_first is None else is_first) | (time == jnp.inf)
    slot = running_count(is_first) - 1
    starts = jnp.full(size + 1, size, jnp.int32).at[slot].min(place, indices_are_sorted=True)
    first, failures_before = starts[slot], jnp.pad(running_count(failed), (1, 0))
    earlier = failures_before[:-1] - failures_before[first]
    tied = failures_before[starts[slot + 1]] - failures_before[first]
    order = jnp.zeros_like(order).at[jnp.where(failed, first + earlier, place + tied - earlier)].set(order)

    after = first + tied
    after = after if stratum is None else jnp.where(stratum[after] == stratum, after, size)
    return RiskSets(order % len(units.time), time, stratum, weight[order], place - first < tied, first, tied, after)
