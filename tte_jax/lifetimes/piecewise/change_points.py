"""A confidence set for change points. A piecewise exponential keeps its few members, as it keeps no rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.arrays import count_true, fill_nan, nan_unless, prefix_sums, safe_divide, shift_right
from ...numerics.intervals import tail_probability
from ...numerics.segments import Score, confidence_set_of_cuts, loss_allowed, partitions_in_set, share_of_variance
from ...survival.risk_table import RiskTable

_LEVELS = 0.2, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999


class Pieces(NamedTuple):
    """The fields of `PiecewiseExponential` that its bounds need."""

    length: Array
    time: Array
    events: Array
    rate: Array
    cumulative: Array


class ChangePointSet(NamedTuple):
    """A place is three running totals: time, failures and exposure. They are on the first axis. NaN is unused."""

    own: Float[Array, "3 breaks"]
    moved: Float[Array, "3 breaks 2 levels"]
    split: Float[Array, "3 breaks+1"]
    end: Float[Array, "3"]
    loss: Float[Array, "breaks 2 levels"]
    bounds: Float[Array, "breaks 2 levels"]

    @staticmethod
    def find(score: Score, table: RiskTable, cuts: Array, least_gain: Any) -> "ChangePointSet":
        """One more cut in a piece is in the set if it adds ``least_gain`` to twice the log-likelihood."""
        totals = jnp.stack([jnp.append(table.start, table.time), *map(prefix_sums, (table.events, table.exposure))])
        rates = safe_divide(*jnp.diff(jnp.column_stack([totals[1:, cuts], totals[1:, -1]]), prepend=0))
        allowances = [loss_allowed(level) for level in _LEVELS]
        members = confidence_set_of_cuts(score, len(table.time), table.length, cuts, allowances, rates)

        def places(cuts: Array, is_used: Array) -> Array:
            return nan_unless(is_used[None], totals[:, cuts])

        return ChangePointSet(
            own=places(cuts, cuts < table.length),
            moved=places(members.moved, members.moved < table.length),
            split=places(members.split, members.gain > least_gain),
            end=totals[:, -1],
            loss=members.loss,
            bounds=members.bounds(totals[0]),
        )

    def break_bounds(self, level: float) -> tuple[Array, Array]:
        tail_probability(level)
        if level > _LEVELS[-1]:
            return jnp.zeros_like(self.own[0]), jnp.full_like(self.own[0], self.end[0])
        lower, upper = self.bounds[:, :, sum(kept < level - 1e-12 for kept in _LEVELS)].T
        return lower, upper

    def pieces(self, start: Array, level: float) -> tuple[Pieces, Array]:
        """Each member's pieces, and the share of their variance that it is left with."""
        is_ruled_out = self.loss > loss_allowed(level)
        moved = jnp.where(is_ruled_out[None], self.own[..., None, None], self.moved)
        cuts = jax.vmap(partitions_in_set)(self.own, moved, self.split)
        ends = fill_nan(jnp.pad(cuts, ((0, 0), (0, 0), (0, 1)), constant_values=jnp.nan), self.end[:, None, None])
        width, events, exposure = (x - shift_right(x, first) for x, first in zip(ends, (start, 0, 0), strict=True))
        length, rate = count_true(~jnp.isnan(cuts[0])) + 1, safe_divide(events, exposure)
        inside = jnp.arange(ends.shape[-1], dtype=length.dtype)[None] < length[:, None]
        curves = nan_unless(inside, (ends[0], events, rate, jnp.cumsum(rate * width, axis=-1)))
        shares = jnp.append(share_of_variance(self.loss, level), jnp.ones(self.split.shape[-1], rate.dtype))
        return Pieces(length, *curves), shares
