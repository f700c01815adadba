"""The scatter of a window's count: negative binomial, with a wider component for backlogs and corrections.

The variance is mean + excess mean^2. One window in ten has 16 times the excess, so that an outlier neither drags
the share after it nor widens every interval. Small counts are Poisson under both components, and keep their weight.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import safe_log
from ...numerics.elementary import stirling_error

_CHANCES, _WIDTHS = np.array([0.9, 0.1]), np.array([1.0, 16.0])
MEAN_WIDTH = float(_CHANCES @ _WIDTHS)
"""The excess of all windows together, over that of the usual ones."""


class Scatter(NamedTuple):
    """Each window's part in the fit."""

    loglik: Array
    """Less that of Poisson counts which equal their means."""
    score: Array
    """The derivative of ``loglik`` in the mean."""
    weight: Array
    """The information on the mean: one over the variance, averaged over the components."""
    excess_part: Array
    """The part of the variance that is not Poisson's."""


@jax.jit
def scatter(counts: Array, mean: Array, log_excess: Array) -> Scatter:
    size = 1 / (jnp.exp(log_excess) * _by_component(_WIDTHS, mean))
    terms = np.log(_by_component(_CHANCES, mean)) + _negative_binomial_terms(counts[None], mean[None], size)
    responsibility, poisson_part = jax.nn.softmax(terms, axis=0), size / (size + mean[None])
    poisson_part = jnp.sum(responsibility * poisson_part, axis=0)
    return Scatter(
        loglik=jax.nn.logsumexp(terms, axis=0) + counts * safe_log(mean / jnp.where(counts > 0, counts, 1)),
        score=(counts - mean) * poisson_part / mean,
        weight=poisson_part / mean,
        excess_part=1 - poisson_part,
    )


def _by_component(values: np.ndarray, like: Array) -> np.ndarray:
    return values.astype(like.dtype)[:, None]


def _negative_binomial_terms(counts: Array, mean: Array, size: Float[Array, "components 1"]) -> Array:
    """The terms of the log probability that hold ``size``, in a form that loses no digits as it grows."""
    return (
        (counts + size) * jnp.log1p((counts - mean) / (mean + size))
        - jnp.log1p(counts / size) / 2
        + stirling_error(1 / (counts + size))
        - stirling_error(1 / size)
    )
