"""The risk sets of Fine and Gray (1999), in which a unit stays after it has failed from a competing cause.

At a later time t it counts G(t) / G(its own time), where G is the chance of not having been censored before then.
That is a product of a factor for the unit and one for the time, so one more running sum does for all pairs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...engine.platform import columns_at, map_rows, tall_gram
from ...numerics.arrays import nan_unless, safe_divide, safe_log
from ...numerics.fusion import stored
from ...numerics.precision import rounding_tolerance
from ...survival.risk_sets import RiskSets


class Lingering(NamedTuple):
    """Each stratum has a G for each group."""

    member: Bool[Array, "groups places"]
    censored: Bool[Array, " places"]
    uncensored: Float[Array, "groups places"]
    """G."""
    share: Float[Array, "groups places"]
    """1 / G for the group's competing failures, and 0 at other places."""

    @classmethod
    def of(cls, sets: RiskSets, competes: Array, member: Array) -> "Lingering":
        censored = ~sets.failed & ~competes
        steps = _censoring_steps(sets, member, censored)
        is_last = steps >= 1 - rounding_tolerance(steps)
        logs, ends = jnp.where(is_last, 0, safe_log(1 - steps)), is_last.astype(steps.dtype)
        log_uncensored, has_ended = (columns_at(sets.so_far(x) - x, sets.first) for x in (logs, ends))
        uncensored = jnp.where(has_ended > 0, 0, jnp.exp(log_uncensored))
        return cls(member, censored, uncensored, jnp.where(member & competes[None], jnp.exp(-log_uncensored), 0))

    def moved(self, sets: RiskSets, reweighted: RiskSets) -> "Lingering":
        """To first order in the weights. As in Fine and Gray's variance, log G moves as Nelson-Aalen's estimate."""
        before, after = (_censoring_steps(x, self.member, self.censored) for x in (sets, reweighted))
        rise = sets.so_far(after - before)
        return self._replace(uncensored=self.uncensored * (1 - rise), share=self.share * (1 + rise))


def _censoring_steps(sets: RiskSets, member: Array, censored: Array) -> Float[Array, "groups places"]:
    """The hazard of censoring, at the first place of each time. As in R's cmprsk, tied failures are at risk of it."""
    weight = jnp.where(member, sets.weight[None], 0)
    leaving = jnp.zeros_like(weight).at[:, sets.first].add(jnp.where(censored[None], weight, 0))
    return safe_divide(leaving, sets.onwards(weight))


class LingeringSums(NamedTuple):
    """`RunningSums` over these risk sets, for Breslow's rule alone."""

    sets: RiskSets
    score: Array
    shift: Array
    risk: Array
    lingering: Lingering

    def _at_risk(self, values: Array) -> Array:
        """At the failing places. They come first among ties, so a competing failure at their time counts once."""
        total = columns_at(self.sets.onwards(values), self.sets.first)
        for uncensored, share in zip(self.lingering.uncensored, self.lingering.share, strict=True):
            total += jnp.broadcast_to(uncensored, values.shape) * self.sets.so_far(
                values * jnp.broadcast_to(share, values.shape)
            )
        return total

    def totals(self) -> tuple[Array, Array]:
        at_risk, limits = self._at_risk(self.risk), jnp.finfo(self.risk.dtype)
        return nan_unless(at_risk > limits.tiny / limits.eps, at_risk), at_risk

    def expected(self, of_at_risk: Array, of_surviving: Array | None) -> Array:
        later = self.sets.onwards(self.lingering.uncensored * of_at_risk[None])
        return stored(self.risk * (self.sets.accumulated(of_at_risk, None) + jnp.sum(self.lingering.share * later, 0)))

    def combined(self, covariates: Float[Array, "p places"], of_at_risk: Array, of_surviving: Array | None) -> Array:
        return map_rows(lambda values: of_at_risk * self._at_risk(values * self.risk), covariates)

    def covariance(
        self, covariates: Array, expected: Array, failures: Array, of_at_risk: Array, of_surviving: Array | None
    ) -> Array:
        means = stored(self.combined(covariates, of_at_risk, of_surviving))
        return tall_gram(covariates, expected) - tall_gram(means, failures)
