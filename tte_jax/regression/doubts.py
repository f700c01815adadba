"""Signs that a fit's assumptions fail, for the results whose figures would otherwise look sound."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..engine.alerts import warn_where
from ..engine.platform import columns_at, greatest, least, map_rows
from ..numerics.arrays import safe_divide
from ..numerics.tracing import stays_in_jax
from ..numerics.types import Numeric
from ..results.result import Result
from ..survival.risk_sets import RiskSets
from ..survival.sandwich import Weighting

_FEW_FAILURES = 4
_PLAIN_CHI_SQUARE = 14
"""A p-value of 0.0002, which leaves room for several covariates."""
_SLIGHT_LOG_RATIO = 0.2
"""Of the hazards of censoring, for each standard deviation of a covariate."""

Doubts = dict[str, Numeric]
"""Sentences, and whether each applies to each data set."""


class Doubted(Result):
    """A result whose doubts are notes, and warnings too when it is made."""

    def _doubts(self) -> Doubts:
        raise NotImplementedError

    def _warn_of_doubts(self) -> None:
        for text, applies in ({} if stays_in_jax() else self._doubts()).items():
            warn_where(applies, text)

    def _notes(self) -> list[str]:
        return [text for text, applies in self._doubts().items() if applies] + super()._notes()


def of_covariates(names: tuple[str, ...], is_rare: Numeric, predicts_censoring: Numeric) -> Doubts:
    rare = "{} rests on a level with only a few failures, so its errors can be far too small. Merge that level."
    censoring = (
        "Censoring depends on {}, which biases this fit and its test of proportional hazards. Pass groups that are "
        "censored alike as censoring_group=."
    )
    flags = {rare: is_rare, censoring: predicts_censoring}
    return {text.format(name): x[..., k] for text, x in flags.items() for k, name in enumerate(names)}


def are_rare(covariates: Float[Array, "p rows"], used: Array, variance: Numeric) -> Bool[Array, " p"]:
    """Those with two values, of which one has few failures. A sandwich sees too little of that level's scatter.

    The model's ``variance`` of such a log hazard ratio is about 1 over the failures of the rarer level.
    """

    def is_rare(values: Array, variance: Numeric) -> Array:
        low, high = least(values, used), greatest(values, used)
        has_two = jnp.all(~used | (values == low) | (values == high))
        return has_two & (variance * (high - low) ** 2 > 1 / _FEW_FAILURES)

    return jax.vmap(is_rare)(*jax.lax.stop_gradient((covariates, variance)))


def predict_censoring(
    sets: RiskSets, values: Float[Array, "p places"], censored: Array, member: Array, weighting: Weighting
) -> Bool[Array, " p"]:
    """Cox's score test for the hazard of censoring, within each group of ``member``, of values with variance 1."""
    sets, values = jax.lax.stop_gradient((sets, values))
    leaving = jnp.where(censored, sets.weight, 0)
    in_variance = leaving if weighting == "counts" else leaving**2

    def predicts(values: Array) -> Array:
        mean = jnp.zeros_like(values)
        for own in jnp.where(member, sets.weight[None], 0):
            share = safe_divide(1, columns_at(sets.onwards(own), sets.first)) * (own > 0)
            weighted, share = values * jnp.broadcast_to(own, values.shape), jnp.broadcast_to(share, values.shape)
            mean += columns_at(sets.onwards(weighted), sets.first) * share
        score, squares = (values - mean) @ leaving, (values - mean) ** 2
        # The censored rows alone would show no spread if they lacked a rare level, so it counts as 1 at least.
        spread, variance = (jnp.maximum(squares @ x, x.sum()) for x in (leaving, in_variance))
        return (score**2 > _PLAIN_CHI_SQUARE * variance) & (jnp.abs(score) > _SLIGHT_LOG_RATIO * spread)

    return map_rows(predicts, values)
