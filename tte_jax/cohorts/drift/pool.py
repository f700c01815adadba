"""Regions that borrow the delay from each other.

The regions' delay parameters are normal about a common centre. What a region's own counts say of them is taken to be
normal too: its Laplace posterior with the prior divided out. Each region is then refitted, with the prior that all the
*other* regions give it, so that no count is used twice. A few such rounds settle, as in expectation propagation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import map_independent
from ...numerics.arrays import fill_nan
from ...numerics.linalg import invert, invert_with_log_determinant
from .curves import DELAY_PARAMETERS
from .model import DelayPrior

ROUNDS = 3
_SPREADS = np.array([0.02, 0.05, 0.1, 0.17, 0.27, 0.4, 0.55, 0.75, 1.0])
"""The standard deviations between regions that are weighed, in units of the prior's, and equally likely at first."""


class _Evidence(NamedTuple):
    """A log-likelihood of shift @ x - x @ precision @ x / 2."""

    precision: Float[Array, "*regions delay delay"]
    shift: Float[Array, "*regions delay"]


# Not LAPACK's: over very many regions, two of its batched calls at once deadlock a CPU with few cores.
_inverses = jax.vmap(invert)


def pooled_priors(
    mean: Float[Array, "regions modes delay"], covariance: Float[Array, "regions modes delay delay"], prior: DelayPrior
) -> DelayPrior:
    """The next round's priors, from the posteriors under the last ones. A region that was not fitted has NaN."""
    return jax.vmap(_pool_one_mode, 1, 1)(mean, covariance, prior)


def _pool_one_mode(mean: Array, covariance: Array, prior: DelayPrior) -> DelayPrior:
    identity = jnp.eye(DELAY_PARAMETERS, dtype=mean.dtype)[None]
    is_fitted = ~jnp.isnan(mean[:, :1])
    precision = _inverses(jnp.where(is_fitted[..., None], covariance, identity))
    shift = jnp.matvec(precision, fill_nan(mean)) - jnp.matvec(prior.precision, prior.mean)
    own = _Evidence(jnp.where(is_fitted[..., None], precision - prior.precision, 0), jnp.where(is_fitted, shift, 0))

    def on_centre(variance: Array) -> tuple[_Evidence, _Evidence, Array]:
        """Each region's evidence on the centre, the centre's posterior, and the log marginal likelihood."""
        widening = identity + own.precision * variance[None, None]
        narrowing, volumes = jax.vmap(invert_with_log_determinant)(widening)
        each = _Evidence(narrowing @ own.precision, jnp.matvec(narrowing, own.shift))
        total = _Evidence(identity[0] + each.precision.sum(axis=0), each.shift.sum(axis=0))
        of_centre, volume = invert_with_log_determinant(total.precision)
        fit = jnp.sum(own.shift * variance[None] * each.shift) + total.shift @ of_centre @ total.shift
        return each, total, (fit - volumes.sum() - volume) / 2

    # Regions may differ in the length of the delay and not in its form, so the mean has a spread of its own.
    spreads = np.array([[of_mean, *[of_form] * (DELAY_PARAMETERS - 1)] for of_mean in _SPREADS for of_form in _SPREADS])
    variances = jnp.asarray(spreads**2, mean.dtype)
    variance = jax.nn.softmax(map_independent(lambda variance: on_centre(variance)[2], variances)) @ variances
    each, total, _ = on_centre(variance)
    others = _Evidence(total.precision[None] - each.precision, total.shift[None] - each.shift)
    of_centre = _inverses(others.precision)
    return DelayPrior(jnp.matvec(of_centre, others.shift), _inverses(of_centre + jnp.diag(variance)[None]))
