"""The empirical Bayes estimate of the population, with its error and its status."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.arrays import safe_divide, safe_sqrt
from ...numerics.linalg import solve
from ...results.result import first_status
from ...results.status import Status
from .model import Model
from .newton import NewtonState, inverse_of
from .quadrature import Evidence
from .spread import ROOT_BASIS, determinant, root_of, with_covariance
from .start import Totals, start_of

# Both were chosen on simulations. The errors hardly change between 2 and 3, or between 4 and 8.
_HAZARD_SPREAD_PER_SHAPE_SPREAD = 2
_HALFWAY_CHI_SQUARE = 6


class Hyperparameters(NamedTuple):
    """One pool's population, and what is known of it."""

    status: Array
    population: Float[Array, "*pools 5"]
    covariance: Float[Array, "*pools 5 5"]
    moderated: Float[Array, "*pools 5"]
    """The population under which the fleets are estimated."""
    widened: Float[Array, "*pools 5"]
    """The population whose spread is the mean of those that are plausible. It is wider, and never 0."""
    reference: Array
    """The log time from which the likelihood's are measured."""
    fleets: Array
    loglik: Array


def hyperparameters_of(
    model: Model, population: Array, newton: NewtonState, evidence: Evidence, totals: Totals
) -> Hyperparameters:
    """Where the best spread is just 0 the likelihood is flat to the fourth order, so its curvature understates what is
    known of the root. What is known of the centre, over the square root of the fleets, restores that."""
    basis, of_centre = ROOT_BASIS.astype(population.dtype), evidence.curvature[:2, :2]
    of_root = jnp.einsum("iab,ac,jcb->ij", basis, of_centre, basis) * jax.lax.rsqrt(jnp.maximum(totals.fleets, 1))
    curvature = evidence.curvature + jnp.pad(of_root, (2, 0))
    covariance, root = inverse_of(model, curvature).matrix, root_of(population)
    # The centre was fitted to these very fleets, so they lie nearer to it than to the true one, by its variance.
    spread = root @ root + covariance[:2, :2] + jnp.einsum("ij,iab,jcb->ac", covariance[2:, 2:], basis, basis)
    widened = with_covariance(population, spread, safe_sqrt(jnp.maximum(determinant(spread), 0)))
    reference, start, _ = start_of(model, totals)
    status = first_status(
        (totals.fleets == 0, Status.NO_DATA),
        (totals.events == 0, Status.NO_EVENTS),
        (~newton.has_converged & (jnp.abs(population[0] - start[0]) > 2), Status.NO_FINITE_MAXIMUM),
        (~newton.has_converged | ~jnp.isfinite(widened.sum()), Status.NOT_CONVERGED),
    )
    moderated = _moderated(model, population, curvature)
    moderated, widened = (jnp.where(status == 0, found, start) for found in (moderated, widened))
    loglik = evidence.value + totals.jacobian
    return Hyperparameters(status, population, covariance, moderated, widened, reference, totals.fleets, loglik)


def _moderated(model: Model, population: Array, curvature: Array) -> Array:
    """Few fleets tell how much they differ far better than in what way, and the maximum often has a correlation of 1.

    So the spread is drawn towards an uncorrelated one of the same size, the less the more the data object to that.
    The size is as the data see it, and a spread of 0 stays 0.
    """
    if model.is_shape_fixed:
        return population
    of_centre, root = curvature[:2, :2], root_of(population)
    per_level = jnp.abs(model.b_per_level(population[0]))
    usual = jnp.stack([jnp.ones_like(per_level), _HAZARD_SPREAD_PER_SHAPE_SPREAD / per_level])
    size = safe_divide(jnp.trace(root @ of_centre @ root), jnp.diagonal(of_centre) @ usual**2)
    of_shape, of_level = usual * safe_sqrt(jnp.maximum(size, 0))
    of_root = jnp.stack([of_shape, 0 * size, of_level]) - population[2:]
    move = jnp.append(-solve(of_centre, curvature[:2, 2:] @ of_root), of_root)  # the centre stays at its best
    return population + move / (1 + jnp.maximum(move @ curvature @ move, 0) / _HALFWAY_CHI_SQUARE)
