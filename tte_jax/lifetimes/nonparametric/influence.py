"""Robust errors of curves: the infinitesimal jackknife at every time, for the cost of a sort.

A cluster's influence on a curve is the derivative as all its weights grow in proportion, and the variance is the sum
of the squared influences. Between its own rows a cluster's influence only drifts, in step with its weight at risk. So
the sums over clusters can be carried from one time to the next, and no table of clusters by times is needed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import in_order, running_sum_within, stable_order
from ...engine.programs import Plan
from ...numerics.arrays import count_true, nan_unless, safe_divide, shift_left, shift_right, suffix_sums
from ...survival.records import in_time_order
from ...survival.risk_table import RiskTable, Rows
from ...survival.robust import robust_fields
from ...survival.sandwich import Weighting, spread_of_scores


def plan_for(plan: Plan, robust: bool) -> Plan:
    """``plan``, for a kernel that looks for `Clusters` among its rows if its errors are to be ``robust``."""
    return plan._replace(prepare=_with_clusters, work="heavy") if robust else plan


def _with_clusters(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    """`in_time_order`, and the rows' order ``by_owner``. Without clusters a row owns itself and its admission."""
    time = data["time"]
    own = xp.broadcast_to(xp.arange(time.shape[-1], dtype="int32"), time.shape)
    prepared = in_time_order(xp, data | {"cluster": data.get("cluster", own)})
    rows = prepared["rows"]
    owner = (rows["cluster"] if "cluster" in data else rows.pop("cluster")).astype("int32")
    owner = xp.where(rows["time"] < np.inf, owner, owner.max() + 1)
    rows["by_owner"] = stable_order(xp, owner).astype("int32")
    rows["owner"] = in_order(owner, rows["by_owner"])
    return prepared


class Moves(NamedTuple):
    """How the steps of some curves move with the weight of a row."""

    by_failure: Float[Array, "curves rows"]
    """What each row adds to the step at its own time, if it fails."""
    by_risk: Float[Array, "curves times"]
    """What any row takes from each step for which it is at risk."""

    def scaled(self, factor: Float[Array, " times"], table: RiskTable) -> "Moves":
        return Moves(self.by_failure * at_own_time(factor, table), self.by_risk * factor)

    def beside(self, other: "Moves") -> "Moves":
        return Moves(*map(jnp.concatenate, zip(self, other, strict=True)))


def steps_of_log_survival(table: RiskTable) -> Moves:
    by_risk = -safe_divide(safe_divide(table.events, table.at_risk), table.survivors)
    return Moves(at_own_time(-safe_divide(1, table.survivors), table)[None], by_risk[None])


def at_own_time(values: Array, table: RiskTable) -> Array:
    """For each row, the entry for its time."""
    return values[..., jnp.minimum(table.slot, len(table.time) - 1)]


class Clusters(NamedTuple):
    """The rows of each cluster in turn, in order of time. An admission has a negative weight, and padding none."""

    order: Array
    owner: Array
    weight: Array
    failed: Array
    slot: Array
    are_given: bool

    @classmethod
    def of(cls, rows: Rows, table: RiskTable) -> "Clusters | None":
        """None unless the errors are to be robust."""
        if "owner" not in rows:
            return None
        order = rows["by_owner"]
        weight = jnp.where(rows["time"] < jnp.inf, rows.get("weight", jnp.ones_like(rows["time"])), 0)[order]
        failed = jnp.where(rows["event"][order] > 0, weight, 0)
        return cls(order, rows["owner"], weight, failed, table.slot[order], "cluster" in rows)

    @property
    def is_first(self) -> Array:
        return self.owner != shift_right(self.owner, -1)

    @property
    def number(self) -> Array:
        return count_true(self.is_first & (self.weight != 0))

    def fields(self, weighting: Weighting) -> dict[str, Any]:
        return robust_fields(self.failed, self.number if self.are_given else None, weighting)

    def spread(self, scores: Float[Array, "p rows"]) -> Float[Array, "p p"]:
        """`spread_of_scores`, for the scores of the rows in order of time."""
        signed = scores[:, self.order] * jnp.sign(self.weight)[None]
        return spread_of_scores(signed, jnp.abs(self.weight), self.owner, "sampling")

    def covariance(self, steps: Moves) -> Float[Array, "curves curves times"]:
        """Of the sums of the ``steps`` up to each time. It is NaN with one cluster, which has no influence."""
        size, rate = len(self.order), steps.by_risk

        def by_time(values: Array) -> Array:
            sums = jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), self.slot, size)
            return jnp.moveaxis(sums, 0, -1)

        # Each cluster's weight at risk and its influence, just before and just after each of its rows.
        risk = running_sum_within(self.weight, self.owner, reverse=True)
        risk_after = jnp.where(shift_left(self.is_first, True), 0, shift_left(risk, 0))
        passed = jnp.cumsum(rate, axis=-1)[:, jnp.minimum(self.slot, size - 1)]
        drift = risk * (passed - jnp.where(self.is_first, 0, shift_right(passed, 0)))
        jump = self.failed * steps.by_failure[:, self.order]
        after = running_sum_within(jump - drift, self.owner)
        before = after - jump

        # Over the clusters, as each time begins: the sums of risk squared, and of influence times risk. Both end at 0.
        squares = suffix_sums(by_time(risk**2 - risk_after**2))
        products = suffix_sums(by_time(before * risk - after * risk_after) + rate * squares)
        half = by_time(jump[:, None] * (before + after)[None] / 2) - rate[:, None] * (products - rate * squares / 2)
        return nan_unless(self.number != 1, jnp.cumsum(half + half.swapaxes(0, 1), axis=-1))
