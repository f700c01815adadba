"""The population that was found, with its error and its status."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.arrays import safe_sqrt
from ...results.result import first_status
from ...results.status import Status
from ._model import Model
from ._newton import Search, inverse_of
from ._quadrature import Evidence
from ._spread import ROOT_BASIS, determinant, root_of, with_covariance
from ._start import Totals, start_of


class Summit(NamedTuple):
    """One pool's population, and what is known of it."""

    status: Array
    population: Float[Array, "*pools 5"]
    covariance: Float[Array, "*pools 5 5"]
    widened: Float[Array, "*pools 5"]
    """The population whose spread is the mean of those that are plausible. It is wider, and never 0."""
    reference: Array
    """The log time from which the likelihood's are measured."""
    fleets: Array
    loglik: Array


def summit_of(model: Model, population: Array, search: Search, evidence: Evidence, totals: Totals) -> Summit:
    """Where the best spread is just 0 the likelihood is flat to the fourth order, so its curvature understates what is
    known of the root. What is known of the centre, over the square root of the fleets, restores that."""
    basis, of_centre = ROOT_BASIS.astype(population.dtype), evidence.curvature[:2, :2]
    of_root = jnp.einsum("iab,ac,jcb->ij", basis, of_centre, basis) * jax.lax.rsqrt(jnp.maximum(totals.fleets, 1))
    covariance, root = inverse_of(model, evidence.curvature + jnp.pad(of_root, (2, 0))).matrix, root_of(population)
    # The centre was fitted to these very fleets, so they lie nearer to it than to the true one, by its variance.
    spread = root @ root + covariance[:2, :2] + jnp.einsum("ij,iab,jcb->ac", covariance[2:, 2:], basis, basis)
    widened = with_covariance(population, spread, safe_sqrt(jnp.maximum(determinant(spread), 0)))
    reference, start, _ = start_of(model, totals)
    status = first_status(
        (totals.fleets == 0, Status.NO_DATA),
        (totals.events == 0, Status.NO_EVENTS),
        (~search.has_converged & (jnp.abs(population[0] - start[0]) > 2), Status.NO_FINITE_MAXIMUM),
        (~search.has_converged | ~jnp.isfinite(widened.sum()), Status.NOT_CONVERGED),
    )
    widened = jnp.where(status == 0, widened, start)
    return Summit(status, population, covariance, widened, reference, totals.fleets, evidence.value + totals.jacobian)
