"""The failures to come in a pooled fleet, averaged over its posterior."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.arrays import safe_divide, safe_sqrt
from ...numerics.elementary import log_or_zero
from ...numerics.precision import by_precision
from ...survival.decisions.outlook import InService, Outlook, log_hazard_of
from ...survival.families import StandardLaw

_NODES = 4


def posterior_outlook(
    law: StandardLaw, centre: Array, whole: Array, given: Array, shared: Array, service: InService, horizons: Array
) -> Outlook:
    """All is in terms of mu and sigma, in which the ridge that few failures leave is straight.

    The mean is over the covariance that is left ``given`` the population, so that the means add up to what all fleets
    together have shown. The doubt is that of the ``whole`` covariance, of which the errors ``shared`` are a part.
    """
    points, weights = _nodes(centre, given)
    units, highest = service.units.sum(), by_precision(centre, double=300, single=30)

    def at(horizon: Array) -> Outlook:
        def failures(point: Array) -> tuple[Array, Array]:
            mu, sigma = point
            return service.failures(
                lambda t: -law.log_survival(jnp.minimum((log_or_zero(t) - mu) / sigma, highest)), horizon
            )

        counts, scatters = jax.vmap(failures)(points)
        mean, slopes = counts @ weights, jax.grad(lambda point: log_hazard_of(failures(point)[0], units)[0])(centre)
        variance, of_all, slope = slopes @ whole @ slopes, slopes @ shared, log_hazard_of(mean, units)[1]
        own = jnp.minimum(slope**2 * jnp.expm1(jnp.clip(variance - of_all @ of_all, 0, 2)), mean * (units - mean))
        log_hazard = log_hazard_of(counts, units)[0] @ weights
        return Outlook(units, mean, scatters @ weights, log_hazard, variance, mean, own, slope * of_all)

    return jax.vmap(at, out_axes=-1)(horizons)


def _nodes(centre: Array, covariance: Array) -> tuple[Array, np.ndarray]:
    """Gauss and Hermite's, where sigma is lognormal, and mu is linear in sigma with a normal residual."""
    nodes, weights = (x.astype(centre.dtype) for x in np.polynomial.hermite_e.hermegauss(_NODES))
    (mu, sigma), ((of_mu, mixed), (_, of_sigma)) = centre, covariance
    lean, log_variance = safe_divide(mixed, of_sigma), jnp.log1p(jnp.maximum(of_sigma, 0) / sigma**2)
    rise = sigma * jnp.expm1(safe_sqrt(log_variance) * np.repeat(nodes, _NODES) - log_variance / 2)
    residual = safe_sqrt(jnp.maximum(of_mu - lean * mixed, 0)) * np.tile(nodes, _NODES)
    return jnp.stack([mu + lean * rise + residual, sigma + rise], axis=1), np.outer(weights, weights).ravel() / (
        2 * np.pi
    )
