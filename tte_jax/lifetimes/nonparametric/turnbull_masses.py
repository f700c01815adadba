"""The masses that maximise the sum of w log P, where each row's P is the mass in a run of intervals.

Steps of the iterative convex minorant algorithm, which empties and fills intervals at a stroke, alternate with steps
of EM, which suit exact failures (Wellner and Zhan 1997). The problem is concave, so the gradient proves the answer.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...numerics.arrays import entries_at, indices_of, prefix_sums, safe_divide, safe_log, segment_sum, shift_right
from ...numerics.implicit import implicit_root
from ...numerics.loops import iterate
from ...numerics.precision import by_precision

Masses = Float[Array, " intervals"]

_MOST_STEPS = 2000


class Cover(NamedTuple):
    """Each row covers the intervals from ``first`` up to ``stop``. Padding covers none."""

    first: Int[Array, " rows"]
    stop: Int[Array, " rows"]
    share: Float[Array, " rows"]
    """Of the total weight."""
    is_interval: Bool[Array, " intervals"]

    def chances(self, masses: Masses) -> Array:
        return self.between_ends(prefix_sums(masses))

    def between_ends(self, cumulative: Array) -> Array:
        return entries_at(cumulative, self.stop) - entries_at(cumulative, self.first)

    def at_ends(self, at_first: Array, at_stop: Array) -> Array:
        """Sums over the rows, for each boundary between intervals and for the outer two."""
        zeros = jnp.zeros((len(self.is_interval) + 1, *at_first.shape[1:]), at_first.dtype)
        return zeros.at[self.first].add(at_first).at[self.stop].add(at_stop)

    def over_rows(self, values: Array) -> Masses:
        """For each interval, the sum over the rows that cover it."""
        return jnp.where(self.is_interval, jnp.cumsum(self.at_ends(values, -values))[:-1], 0)

    def gradient(self, masses: Masses) -> Masses:
        """At the maximum it is 1 wherever there is mass, and nowhere more."""
        return self.over_rows(safe_divide(self.share, self.chances(masses)))

    def mean_loglik(self, masses: Masses) -> Array:
        return self.share @ safe_log(self.chances(masses))


class Optimum(NamedTuple):
    masses: Masses
    excess: Array
    """The largest gradient less 1. No masses can raise the mean log-likelihood by more."""
    converged: Array


class _Iterate(NamedTuple):
    masses: Masses
    steps: Array
    is_over: Array


def find_masses(cover: Cover) -> Optimum:
    """The maximum, with implicit derivatives in the rows' shares."""
    frozen = jax.lax.stop_gradient(cover)

    def tolerance(masses: Masses, steps: Array) -> Array:
        # A chance is a difference of two sums, so a small one has few digits. Nor are the last worth a long search.
        rounding = safe_divide(frozen.share * entries_at(prefix_sums(masses), frozen.stop), frozen.chances(masses) ** 2)
        least = by_precision(masses, double=1e-12, single=2e-6) * jnp.maximum(steps / 100, 1) ** by_precision(
            masses, double=4, single=2
        )
        return jnp.maximum(least, 4 * jnp.finfo(masses.dtype).eps * rounding.max())

    def step(state: _Iterate) -> _Iterate:
        masses = _convex_minorant_step(frozen, state.masses)
        gradient = frozen.gradient(masses)
        is_over = gradient.max() - 1 <= tolerance(masses, state.steps)
        return _Iterate(jnp.where(is_over, masses, masses * gradient), state.steps + 1, is_over)

    even = frozen.is_interval.astype(cover.share.dtype)
    even *= safe_divide(1, even.sum())
    start = _Iterate(even * frozen.gradient(even), jnp.zeros_like(even[0]), ~frozen.is_interval[0])
    last, _ = iterate(step, start, until=lambda state: state.is_over, max_steps=_MOST_STEPS)
    # What is left in an interval whose gradient is short of 1 was on its way to 0.
    masses = jnp.where(last.masses > 1 - frozen.gradient(last.masses), last.masses, 0)
    masses = safe_divide(masses, masses.sum())
    is_possible = jnp.all((frozen.chances(masses) > 0) | (frozen.share == 0))
    excess = jnp.where(is_possible, jnp.maximum(frozen.gradient(masses).max() - 1, 0), jnp.inf)
    masses = implicit_root(_shortfall, masses, cover, _solve_curvature)
    return Optimum(masses, excess, excess <= by_precision(masses, double=1e-6, single=1e-2))


def _convex_minorant_step(cover: Cover, masses: Masses) -> Masses:
    """Newton's step in the distribution function, with the Hessian's diagonal, and kept from falling anywhere."""
    cumulative = prefix_sums(masses)
    chances = cover.between_ends(cumulative)
    slope = safe_divide(cover.share, chances)
    bend = safe_divide(slope, chances)
    slopes, bends = cover.at_ends(jnp.stack([-slope, bend], axis=1), jnp.stack([slope, bend], axis=1))[1:-1].T
    is_inner = cover.is_interval[1:]
    target = _isotonic(cumulative[1:-1] * bends + slopes, bends, is_inner)
    target = jnp.pad(jnp.where(is_inner, jnp.clip(target, 0, 1), 1), 1, constant_values=(0, 1))

    # log(1 + x) >= x - x^2 / (2 min(1, 1 + x)) gives a length that is sure to gain. Comparing likelihoods instead
    # would end in rounding at half the digits.
    change = safe_divide(cover.between_ends(target - cumulative), chances)
    longest = 1 / jnp.maximum(-change.min() / 0.9, 1)
    curvature = cover.share @ (change**2 / jnp.minimum(1, 1 + longest * change))
    length = jnp.clip(safe_divide(cover.share @ change, curvature, 1), longest / 4, longest)
    return (1 - length) * masses + length * jnp.diff(target)


class _Pools(NamedTuple):
    begins: Array
    levels: Array
    is_rising: Array


def _isotonic(totals: Array, weights: Array, is_used: Array) -> Array:
    """The rising sequence nearest to totals / weights. Each pass pools all adjacent violators at once."""
    sums = jnp.stack([totals, weights], axis=1)

    def pooled(pools: _Pools) -> _Pools:
        pool = jnp.cumsum(pools.begins, dtype=jnp.int32) - 1
        total, weight = segment_sum(sums, pool, len(sums))[pool].T
        levels = safe_divide(total, weight)
        violates = is_used & (levels < shift_right(levels, -jnp.inf))
        return _Pools(pools.begins & ~violates, levels, ~violates.any())

    start = _Pools(indices_of(totals) >= 0, totals, jnp.bool_(False))
    return iterate(pooled, start, until=lambda pools: pools.is_rising, max_steps=len(totals))[0].levels


def _shortfall(masses: Masses, cover: Cover) -> Masses:
    """The gradient stays 1 where there is mass."""
    return jnp.where(masses > 0, 1 - cover.gradient(masses), 0)


def _solve_curvature(masses: Masses, cover: Cover, b: Masses) -> Masses:
    """Conjugate gradients spare us a matrix of intervals by intervals."""
    has_mass, bend = masses > 0, safe_divide(cover.share, cover.chances(masses) ** 2)
    diagonal = jnp.where(has_mass, cover.over_rows(bend), 1)

    def curvature(move: Masses) -> Masses:
        return jnp.where(has_mass, cover.over_rows(bend * cover.chances(jnp.where(has_mass, move, 0))), move)

    def solve(matrix: Callable[[Masses], Masses], b: Masses) -> Masses:
        tolerance = by_precision(masses, double=1e-12, single=1e-5)
        return jax.scipy.sparse.linalg.cg(matrix, b, tol=tolerance, M=lambda x: x / diagonal)[0]

    return jax.lax.custom_linear_solve(curvature, b, solve, symmetric=True)
