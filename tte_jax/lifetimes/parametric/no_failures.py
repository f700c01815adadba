"""The bound on life when nothing has failed and the shape is known (Nelson 1985)."""

from statistics import NormalDist

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...numerics.arrays import nan_unless
from ...numerics.roots import bisect_root
from ...survival.families import StandardLaw
from ...survival.likelihood import Sample, expected_failures

_REACH = 60.0


def least_mu(law: StandardLaw, sample: Sample, shape: Array, critical: float) -> Array:
    """The log scale at which no failure is as unlikely as a normal score beyond ``critical``. NaN without exposure."""
    latest = jax.lax.stop_gradient(sample.last_exit)
    latest = jnp.where(latest > -jnp.inf, latest, 0)
    standard, due = sample.standardised(latest, 1 / shape, 1.0), -jnp.log(NormalDist().cdf(-critical))

    def shortfall(b: Array) -> Array:
        return due - expected_failures(law, jnp.append(1, b), standard)

    edge = jnp.full_like(latest, _REACH)
    b = bisect_root(shortfall, -edge, edge)
    return nan_unless(b > -edge, latest + b / shape)
