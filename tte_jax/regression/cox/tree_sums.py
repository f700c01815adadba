"""Sums over the risk sets that subtract nothing, and hold at any spread of scores.

A row is at risk over a stretch of places. A segment tree cuts that stretch into aligned blocks of 1, 2, 4, ... places,
at most two of each size. A risk set is then the union of the blocks that hold its place, one of each size. Each block
is summed on the scale of its own highest score and about its own mean, so no row is mixed with one that it never meets.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...numerics.arrays import entries_at, indices_of, safe_divide
from ...survival.risk_sets import RiskSets


class _Risk(NamedTuple):
    """Sums of risk, each in units of exp(top)."""

    top: Array
    total: Array

    @classmethod
    def of_nobody(cls, like: Array) -> "_Risk":
        return cls(jnp.full_like(like, jnp.finfo(like.dtype).min / 2), jnp.zeros_like(like))

    def at(self, positions: Array) -> "_Risk":
        return _Risk(entries_at(self.top, positions), entries_at(self.total, positions))

    def in_units_of(self, top: Array) -> Array:
        return self.total * jnp.exp(jnp.minimum(self.top - top, 0))


class _Level(NamedTuple):
    """The blocks of one size."""

    block: Int[Array, "2 places"]
    """Those at the two ends of each row's stretch."""
    share: Float[Array, "2 places"]
    """The row's share of their risk, or 0 where its stretch has no such block."""
    over: Int[Array, " places"]
    """The block that holds each place."""
    risk: _Risk
    """Of that block."""

    @classmethod
    def of(cls, level: Array, since: Array, weight: Array, score: Array) -> "_Level":
        place = indices_of(score)
        first, end = (since + (1 << level) - 1) >> level, (place + 1) >> level
        is_held = (jnp.stack([first, end]) & 1 == 1) & ((first < end) & (weight > 0))[None]
        block, empty = jnp.where(is_held, jnp.stack([first, end - 1]), 0), _Risk.of_nobody(score)
        top = empty.top.at[block].max(jnp.where(is_held, jax.lax.stop_gradient(score)[None], empty.top[0]))
        risk = jnp.where(is_held, weight[None] * jnp.exp(jnp.where(is_held, score[None] - top[block], 0)), 0)
        total = empty.total.at[block].add(risk)
        return cls(block, safe_divide(risk, total[block]), place >> level, _Risk(top, total).at(place >> level))

    def means(self, covariates: Float[Array, "places p"]) -> Float[Array, "blocks p"]:
        return jnp.zeros_like(covariates).at[self.block].add(self.share[..., None] * covariates[None])

    def shared_out(self, amounts: Float[Array, " places"]) -> Float[Array, "2 places"]:
        """What each row gets, if each place's amount goes to its block, to be shared by risk."""
        return self.share * jnp.zeros_like(amounts).at[self.over].add(amounts)[self.block]


class TreeSums(NamedTuple):
    """With the fields and methods of `RunningSums`, but a ``shift`` for each place.

    They are jitted so that a fit, which uses each several times, traces it once.
    """

    sets: RiskSets
    since: Array
    unshifted: Array
    risk: _Risk
    """Of all who are at risk at each place."""

    @staticmethod
    @jax.jit
    def of(sets: RiskSets, score: Array) -> "TreeSums":
        def merge(so_far: _Risk, level: _Level) -> _Risk:
            top = jnp.maximum(so_far.top, level.risk.top)
            return _Risk(top, so_far.in_units_of(top) + level.risk.in_units_of(top))

        empty = TreeSums(sets, sets.first_at_risk(), score, _Risk.of_nobody(score))
        return empty._replace(risk=empty._fold(merge, empty.risk))

    @property
    def shift(self) -> Array:
        return jnp.where(self.sets.failed, entries_at(self.risk.top, self.sets.first), 0)

    @property
    def score(self) -> Array:
        return jnp.where(self.sets.failed, self.unshifted - self.shift, 0)

    def totals(self) -> tuple[Array, Array]:
        at_risk, surviving = self.risk.at(self.sets.first), self.risk.at(self.sets.after)
        return at_risk.total, jnp.where(self.sets.after > 0, surviving.in_units_of(at_risk.top), 0)

    @jax.jit
    def expected(self, of_at_risk: Array, of_surviving: Array | None) -> Array:
        amounts = self._at_places(*self._amounts(of_at_risk, of_surviving))
        return self._sum(lambda level, part: level.shared_out(amounts * part).sum(axis=0), amounts)

    @jax.jit
    def combined(self, covariates: Float[Array, "p places"], of_at_risk: Array, of_surviving: Array | None) -> Array:
        means, (at_risk, surviving) = self._means(covariates.T), self._amounts(of_at_risk, of_surviving)
        return (at_risk[:, None] * means[self.sets.first] + surviving[:, None] * means[self.sets.after]).T

    @jax.jit
    def covariance(
        self, covariates: Array, _expected: Array, failures: Array, of_at_risk: Array, of_surviving: Array | None
    ) -> Array:
        """By the law of total covariance: within the blocks, between the blocks, and between A and B."""
        rows, (at_risk, surviving) = covariates.T, self._amounts(of_at_risk, of_surviving)
        means, amounts = self._means(rows), self._at_places(failures * at_risk, failures * surviving)

        def of_level(level: _Level, part: Array) -> Array:
            of_blocks = level.means(rows)
            within = _squares(rows[None] - of_blocks[level.block], level.shared_out(amounts * part))
            return within + _squares(of_blocks[level.over] - means, amounts * part)

        between = _squares(means[self.sets.first] - means[self.sets.after], failures * at_risk * surviving)
        return between + self._sum(of_level, between)

    def _amounts(self, of_at_risk: Array, of_surviving: Array | None) -> tuple[Array, Array]:
        at_risk, surviving = self.totals()
        return of_at_risk * at_risk, surviving * (0 if of_surviving is None else of_surviving)

    def _at_places(self, at_risk: Array, surviving: Array) -> Array:
        """Each failure's amounts, moved to the places whose risk sets are its A and its B."""
        return jnp.zeros_like(at_risk).at[self.sets.first].add(at_risk).at[self.sets.after].add(surviving)

    def _means(self, rows: Float[Array, "places p"]) -> Array:
        """Of the risk set of each place."""
        return self._sum(lambda level, part: part[:, None] * level.means(rows)[level.over], rows)

    def _sum(self, term: Callable[[_Level, Array], Array], like: Array) -> Array:
        """Of ``term(level, part)`` over the levels, where ``part`` is the level's share of each place's risk."""

        def add(total: Array, level: _Level) -> Array:
            return total + term(level, safe_divide(level.risk.in_units_of(self.risk.top), self.risk.total))

        return self._fold(add, jnp.zeros_like(like))

    def _fold(self, step: Callable[[Any, _Level], Any], start: Any) -> Any:
        """Each level is made afresh, for a gradient too, so that only one is in memory."""

        def at_level(state: Any, level: Array) -> tuple[Any, None]:
            return step(state, _Level.of(level, self.since, self.sets.weight, self.unshifted)), None

        levels = jnp.arange(len(self.since).bit_length(), dtype=jnp.int32)
        return jax.lax.scan(jax.checkpoint(at_level, prevent_cse=False), start, levels)[0]


def _squares(deviations: Float[Array, "... p"], weight: Array) -> Float[Array, "p p"]:
    deviations = deviations.reshape(-1, deviations.shape[-1])
    return (deviations * weight.reshape(-1, 1)).T @ deviations
