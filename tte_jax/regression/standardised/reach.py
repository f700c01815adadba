"""Whether the data reach as far as each scenario does."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...engine.platform import greatest, tall_gram
from ...numerics.arrays import safe_divide
from ...numerics.linalg import invert_curvature
from ...numerics.precision import tie_tolerance
from ..estimates import standardise

Scenarios = Float[Array, "scenarios p rows"]

_MANY = 0.2


def extrapolates(scenarios: Scenarios, covariates: Array, weight: Array, *, are_own: bool) -> Bool[Array, " scenarios"]:
    """Whether many rows lie further from the centre of the data than any real one, by Mahalanobis's distance."""
    scenarios, covariates, weight = jax.lax.stop_gradient((scenarios, covariates, weight))
    standard, mean, unit = standardise(covariates, weight)
    inverse = invert_curvature(tall_gram(standard, safe_divide(weight, weight.sum()))).matrix

    def distance(rows: Array) -> Array:
        return jnp.sum(rows * (inverse @ rows), axis=0)

    furthest = 1.01 * greatest(distance(standard), weight > 0, 0)
    is_beyond = jax.vmap(lambda rows: distance((rows - mean[:, None]) / unit[:, None]) > furthest)(scenarios)
    share = weight if are_own else jnp.ones_like(scenarios[0, 0])
    return jnp.where(is_beyond, share[None], 0).sum(axis=1) > _MANY * share.sum()


def outlasts(
    scenarios: Scenarios, covariates: Array, weight: Array, time: Array, event: Array, at: Array
) -> Bool[Array, " scenarios"]:
    """Whether the rows that really have a scenario's value were last seen, still working, before a time ``at``."""

    def is_late(rows: Array) -> Array:
        is_own = jnp.all(rows == covariates, axis=0) & (weight > 0)
        last = greatest(time, is_own, 0)
        is_common = weight @ is_own.astype(weight.dtype) > weight.sum() / 10  # as a level is, and an age is not
        return (
            is_common & jnp.any(is_own & (time == last) & (event == 0)) & (at.max() > last * (1 + tie_tolerance(last)))
        )

    return jax.vmap(is_late)(scenarios)
