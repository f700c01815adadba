"""The best way to cut a sequence into pieces, and a confidence set for those cuts.

The search is by dynamic programming: exact, in O(n^2) time and O(n) memory.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .arrays import safe_divide, safe_log
from .intervals import tail_probability
from .types import Numeric

Score = Callable[[Any, Array], Array]
"""``score(a, b)`` is the log-likelihood of items a, ..., b - 1 as one piece, or -inf where that is not allowed.

Both broadcast. ``a`` may be a slice, which picks from the n + 1 places between the items.
"""

NEAR_MISS = 0.37
"""One more cut is in the set if it gains this share of what an automatic choice charges for it. Set by simulation."""
_OVERSHOOT = 0.583


def _last_maximum(x: Array) -> tuple[Array, Array]:
    """The maximum along the last axis and its last position. It is also five times as fast as ``argmax``."""
    best = x.max(axis=-1)
    positions = jnp.arange(x.shape[-1], dtype=jnp.int32)
    return best, jnp.where(x >= best[..., None], positions, 0).max(axis=-1)


def best_partitions(
    score: Score, items: int, end: Numeric, most: int, dtype: Any
) -> tuple[Float[Array, " most"], Int[Array, "most most-1"]]:
    """The best total score for 1, ..., ``most`` pieces that cover the first ``end`` items, and their cuts.

    Returns:
        The totals, -inf where no partition is allowed, and for each the numbers of items before its cuts.
        Unused cuts equal ``end``.
    """
    starts = jnp.arange(items, dtype=jnp.int32)

    def extend(best: Array, b: Array) -> tuple[Array, tuple[Array, Array]]:
        # best[k, a] is the score of the first a items in k pieces.
        total, start = _last_maximum(best[:, :-1] + jnp.where(starts < b, score(slice(-1), b), -jnp.inf)[None])
        return best.at[1:, b].set(total[:-1]), (total, start)

    nothing = jnp.full((most, items + 1), -jnp.inf, dtype).at[0, 0].set(0)
    _, (totals, origins) = jax.lax.scan(extend, nothing, starts + 1)

    def step_back(position: Array, piece: Array) -> tuple[Array, Array]:
        position = jnp.where(jnp.arange(most) >= piece, origins[position - 1, piece], position)
        return position, position

    last = jnp.full(most, end, jnp.int32)
    _, cuts = jax.lax.scan(step_back, last, jnp.arange(1, most), reverse=True)
    return jax.lax.stop_gradient(totals[end - 1]), cuts.T


def loss_allowed(level: float) -> float:
    """How far twice the log-likelihood may fall within a confidence set for a change point: 7.35 for 0.95.

    On each side its greatest rise above the truth is exponential (Hinkley 1970; Siegmund 1988), not chi-square.
    """
    return -2 * math.log1p(-math.sqrt(1 - 2 * tail_probability(level)))


def share_of_variance(loss: Array, level: float) -> Array:
    """As in a profile likelihood, what moving a cut has lost is taken off the allowance for the other parameters."""
    return jnp.clip(1 - loss / loss_allowed(level), 0, 1)


class CutConfidenceSet(NamedTuple):
    """Each member differs from the best partition in one cut. A cut is the number of items before it."""

    moved: Int[Array, "cuts 2 allowances"]
    """The farthest that each cut can go, down and up, within each allowance."""
    loss: Float[Array, "cuts 2 allowances"]
    """What that takes from twice the log-likelihood."""
    beyond: Int[Array, "cuts 2 allowances"]
    """The next place out, or else the neighbouring cut."""
    towards: Float[Array, "cuts 2 allowances"]
    """The part of the way there at which the allowance is used up, since a true change need not lie on a place."""
    split: Int[Array, " pieces"]
    """The best place for one more cut in each piece."""
    gain: Float[Array, " pieces"]
    """What that adds to twice the log-likelihood, or -inf if there is no room."""

    def bounds(self, times: Array) -> Float[Array, "cuts 2 allowances"]:
        """On each true change, given the time of each of the n + 1 places."""
        return times[self.moved] + self.towards * (times[self.beyond] - times[self.moved])


def confidence_set_of_cuts(
    score: Score, items: int, end: Numeric, cuts: Array, allowances: Sequence[float], rates: Array | None
) -> CutConfidenceSet:
    """``cuts`` are as `best_partitions` gives them. An unused one stays where it is.

    If the items are events, ``rates`` are the pieces' own, or any figures in the same ratio at each cut. The
    likelihood then moves in jumps, and Siegmund's correction for their overshoot comes off each allowance.
    """
    edges = jnp.concatenate([jnp.zeros(1, jnp.int32), cuts, jnp.full(1, end, jnp.int32)])
    starts, places, stops = jnp.broadcast_arrays(
        edges[:-1, None], jnp.arange(items + 1, dtype=jnp.int32)[None], edges[1:, None]
    )
    a, b = jnp.stack([starts, places]), jnp.stack([places, stops])
    up_to, from_there = 2 * jnp.where(a < b, score(a, b), -jnp.inf)
    whole = jnp.take_along_axis(up_to, edges[1:, None], axis=1)
    whole = jnp.where(whole > -jnp.inf, whole, 0)
    gain, split = _last_maximum(up_to + from_there - whole)

    def around(cut: Array, before: Array, after: Array, loss: Array, allowed: Array) -> tuple[Array, ...]:
        loss = jnp.where(places[0] == cut, 0, jnp.where(cut < end, loss, jnp.inf))
        place, is_place = places[:1], (loss < jnp.inf)[None]
        within = loss[None] <= allowed[:, None]
        first, last = jnp.where(within, place, cut).min(axis=1), jnp.where(within, place, cut).max(axis=1)
        below = jnp.where(is_place & (place < first[:, None]), place, before).max(axis=1)
        above = jnp.where(is_place & (place > last[:, None]), place, after).min(axis=1)
        moved, beyond = jnp.stack([first, last]), jnp.stack([below, above])
        rise = loss[beyond] - loss[moved]
        return moved, loss[moved], beyond, jnp.where(rise < jnp.inf, safe_divide(allowed[None] - loss[moved], rise), 1)

    losses = whole[:-1] + whole[1:] - up_to[:-1] - from_there[1:]
    allowed = jnp.tile(jnp.array(allowances, losses.dtype), (len(cuts), 1))
    if rates is not None:
        jumps = jnp.abs(safe_log(safe_divide(rates[1:], rates[:-1])))
        allowed = jnp.maximum(allowed - _OVERSHOOT * jax.lax.stop_gradient(jumps)[:, None], allowed / 2)
    moved, loss, beyond, towards = jax.vmap(around)(cuts, edges[:-2], edges[2:], losses, allowed)
    return CutConfidenceSet(moved, loss, beyond, towards, split, gain)


def partitions_in_set(own: Array, moved: Array, split: Array) -> Float[Array, "members cuts+1"]:
    """Each member's cuts in order, padded with NaN: those that move one of its ``own``, and then those that add one.

    The cuts may be given by anything that rises with them, such as their times.
    """
    count = len(own)
    is_moved = jnp.eye(count, count + 1, dtype=bool)[:, None, None]
    with_move = jnp.where(is_moved, moved[..., None], jnp.append(own, jnp.nan)[None, None, None])
    with_split = jnp.column_stack([jnp.tile(own, (count + 1, 1)), split])
    return jnp.concatenate([with_move.reshape(-1, count + 1), jnp.sort(with_split, axis=1)])
