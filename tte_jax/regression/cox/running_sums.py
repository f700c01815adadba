"""Sums of risk over the risk sets, where a row's risk is its weight times exp(score).

Running sums are fast, but they take a late entry out by subtraction and keep all scores on one scale. Where either
would lose digits, `with_sums` turns to a tree that does neither.

At a failure time let A be the risk of all who are at risk, and B that of those who survive it. The methods take a
multiple of each, for every failing place.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import greatest, largest_in_batch, least, map_rows, tall_gram
from ...numerics.arrays import entries_at
from ...numerics.fusion import stored
from ...numerics.precision import by_precision
from ...survival.risk_sets import RiskSets
from .lingering_sums import LingeringSums
from .tree_sums import TreeSums

Found = TypeVar("Found")


class RunningSums(NamedTuple):
    sets: RiskSets
    score: Array
    """Less ``shift``, which the likelihood does not see."""
    shift: Array
    risk: Array

    def totals(self) -> tuple[Array, Array]:
        """A and B, in units of exp(shift). A is NaN where it is out of range."""
        at_risk, surviving = self.sets.at_risk_and_surviving(self.risk)
        limits = jnp.finfo(at_risk.dtype)
        # So near to underflow, rows that count may have been lost.
        return jnp.where(at_risk > limits.tiny / limits.eps, at_risk, jnp.nan), surviving

    def expected(self, of_at_risk: Array, of_surviving: Array | None) -> Array:
        """Each place's part in the sum of all those multiples."""
        return stored(self.risk * self.sets.accumulated(of_at_risk, of_surviving))

    def combined(self, covariates: Float[Array, "p places"], of_at_risk: Array, of_surviving: Array | None) -> Array:
        """Those multiples, with each row's risk times its covariates."""

        def combine(sums: Array) -> Array:
            at_risk, surviving = self.sets.around_failures(sums)
            return of_at_risk * at_risk if of_surviving is None else of_at_risk * at_risk + of_surviving * surviving

        return map_rows(combine, covariates, first=lambda values: self.sets.onwards(values * self.risk))

    def covariance(
        self, covariates: Array, expected: Array, failures: Array, of_at_risk: Array, of_surviving: Array | None
    ) -> Array:
        """Of the covariates, summed over the ``failures``. Each one's multiples must come to 1.

        ``expected`` is that of the failures times those multiples.
        """
        means = stored(self.combined(covariates, of_at_risk, of_surviving))
        return tall_gram(covariates, expected) - tall_gram(means, failures)


Sums = RunningSums | LingeringSums | TreeSums


def with_sums(use: Callable[[Sums], Found], sets: RiskSets, score: Array, magnitude: Array | float = 1.0) -> Found:
    """``use(sums)``, with the faster sums that are accurate for these scores.

    ``magnitude`` is that of what each place's risk will be multiplied by, beside the results that are wanted.
    """
    shift, reach = _scale(sets, score)
    needs_tree = reach > by_precision(score, double=300, single=30)  # a derivative squares the sums
    if sets.since is not None:
        risk = running_sums(sets, score, shift).risk
        net, gross = entries_at(sets.onwards(jnp.stack([risk, jnp.abs(risk) * magnitude])), sets.first)
        needs_tree |= jnp.any(sets.failed & (gross / by_precision(score, double=1e6, single=1e3) > net))
    needs_tree = largest_in_batch(needs_tree.astype(jnp.int32)) > 0
    # Outside the branch XLA can fold what is constant. Where they go unused, flat scores keep NaN out of a gradient.
    by_running = use(running_sums(sets, jnp.where(needs_tree, shift, score), shift))
    # Without the checkpoint, a gradient would set aside the tree's memory whichever way is taken.
    by_tree = jax.checkpoint(lambda: use(TreeSums.of(sets, score)), prevent_cse=False)
    return jax.lax.cond(needs_tree, by_tree, lambda: by_running)


def running_sums(sets: RiskSets, score: Array, shift: Array | None = None) -> RunningSums:
    shift = _scale(sets, score)[0] if shift is None else shift
    score = jnp.where(sets.weight != 0, score - shift, 0)
    return RunningSums(sets, score, shift, sets.weight * jnp.exp(score))


def _scale(sets: RiskSets, score: Array) -> tuple[Array, Array]:
    """A shift that puts the sums on both sides of 1, and how far their logs reach from it.

    A risk set holds its own failure, so the rows that score below every failure may underflow.
    """
    score = jax.lax.stop_gradient(score)
    lowest, highest = least(score, sets.failed), greatest(score, sets.weight != 0)
    reach = jnp.maximum(highest - lowest, 0) / 2
    return highest - jnp.minimum(reach, by_precision(score, double=650, single=60)), reach
