"""The rate of growth that goes with a reproduction number."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.arrays import indices_of
from ...numerics.implicit import implicit_root
from ...numerics.loops import iterate
from ...numerics.precision import by_precision


def growth_rate(r: Float[Array, " periods"], generation: Float[Array, " lags"]) -> Float[Array, " periods"]:
    """The root of Euler and Lotka's equation, R sum over a of generation[a] exp(-rate a) = 1.

    Its logarithm is convex in the rate, so Newton's steps rise to the root from the one that is taken at 0.
    """
    data = jnp.log(r), generation
    frozen = jax.lax.stop_gradient(data)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        excess, mean_lag = _log_offspring(state[0], frozen)
        return state[0] + excess / mean_lag, jnp.abs(excess).max()

    start = frozen[0] / (frozen[1] @ indices_of(generation).astype(r.dtype)), jnp.full((), jnp.inf, r.dtype)
    near = by_precision(r, double=1e-7, single=1e-3)
    (rate, _), _ = iterate(step, start, until=lambda state: ~(state[1] > near), max_steps=50)
    return implicit_root(_log_offspring, rate, data, lambda _rate, _data, b, mean_lag: -b / mean_lag, True)


def _log_offspring(rate: Array, data: tuple[Array, Array]) -> tuple[Array, Array]:
    """The logarithm of the equation's left side, and minus its slope."""
    (log_r, generation), lags = data, indices_of(data[1]).astype(rate.dtype)
    # The longest lag that occurs has the largest exponent of a falling epidemic. It is taken out, lest it overflow.
    longest = jnp.where(generation > 0, lags, 0).max()
    largest = jax.lax.stop_gradient(jnp.maximum(-rate, 0) * longest)
    terms = jnp.exp(-rate[:, None] * jnp.minimum(lags, longest)[None] - largest[:, None])
    total = terms @ generation
    return log_r + largest + jnp.log(total), terms @ (generation * lags) / total
