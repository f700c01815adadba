"""The posterior of each fleet, of the typical one and of a new one, once the population's own error is allowed for.

Each is a mean and a covariance of the level and the slope. Log quantiles and log mean counts are linear in those two,
so their posterior means and variances follow exactly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.batch import Batch
from ...engine.programs import Plan
from ...numerics.arrays import nan_unless, safe_divide, safe_sqrt
from ...numerics.linalg import root_of_covariance
from ...numerics.tracing import array_namespace
from ...results.result import Result
from .hyperparameters import Hyperparameters
from .model import Model
from .pool import map_pools, pool
from .population import Population
from .spread import root_of

Fitted = TypeVar("Fitted", bound=Result)


class PosteriorMoments(NamedTuple):
    status: Array
    reference: Array
    mean: Float[Array, " 2"]
    covariance: Float[Array, "2 2"]
    departure: Float[Array, " 2"]
    """The fleet less the typical one."""
    departure_covariance: Float[Array, "2 2"]
    shared_error: Float[Array, "2 5"]
    """How ``mean`` moves with each of the population's independent standard normal errors."""
    given_population: Float[Array, "2 2"]
    """The covariance if the population were known."""


def fit_pooled(batch: Batch, model: Model, describe: Callable[..., Fitted], plan: Plan) -> Fitted:
    """``describe(moments, model, **columns)`` makes the result for one fleet, or with no columns for an unseen one."""
    hyper, own, widened = pool(batch, model)
    pools = len(batch.shape) - 1
    for name in ("status", "reference", "moderated", "covariance"):
        values = getattr(hyper, name)
        batch.computed(name, array_namespace(values).expand_dims(values, pools), axes=values.ndim - pools)
    batch.computed("mean", own.mean, axes=1)
    batch.computed("own_covariance", own.covariance, axes=2)
    batch.computed("sensitivity", own.sensitivity, axes=2)
    batch.computed("widened_mean", widened.mean, axes=1)
    batch.computed("widened_covariance", widened.covariance, axes=2)
    fits = batch.run(_of_fleet, plan, model=model, describe=describe)
    population = map_pools(batch, model, _of_pool, {"hyper": hyper}, describe=describe)
    return batch.finish(fits, population=population)


def _typical(model: Model, population: Array) -> tuple[Array, Float[Array, "2 5"]]:
    """Its level and slope, and their derivative in the population."""

    def linear(population: Array) -> Array:
        return jnp.stack([population[1], jnp.exp(model.power * population[0])])

    return linear(population), jax.jacfwd(linear)(population)


def _of_fleet(
    model: Model,
    describe: Callable[..., Any],
    status: Array,
    reference: Array,
    moderated: Array,
    covariance: Array,
    mean: Array,
    own_covariance: Array,
    sensitivity: Array,
    widened_mean: Array,
    widened_covariance: Array,
    shape: Any = None,
    **columns: Array,
) -> Any:
    """To first order the population's error moves the mean (Kass and Steffey 1989). That misses the doubt about a
    spread that was fitted as 0, so the fleet's own variance is taken under the widened population."""
    typical, of_typical = _typical(model, moderated)
    own = widened_covariance + jnp.outer(widened_mean - mean, widened_mean - mean)
    whole, apart = (own + slope @ covariance @ slope.T for slope in (sensitivity, sensitivity - of_typical))
    shared = sensitivity @ root_of_covariance(covariance)
    moments = PosteriorMoments(
        status.astype(jnp.int32), reference, mean, whole, mean - typical, apart, shared, own_covariance
    )
    return describe(moments, model, **columns)


def _of_pool(model: Model, describe: Callable[..., Any], hyper: Hyperparameters) -> Population:
    typical, slope = _typical(model, hyper.population)
    of_typical, widened = slope @ hyper.covariance @ slope.T, slope[:, :2] @ root_of(hyper.widened)
    between = widened @ widened.T
    moments = PosteriorMoments(
        hyper.status, hyper.reference, typical, of_typical, 0 * typical, 0 * of_typical, 0 * slope, 0 * between
    )
    root = root_of(hyper.population)
    spreads = safe_sqrt(jnp.sum(root**2, axis=1))
    figures: dict[str, Any] = {
        "log_shape_sd": spreads[0],
        "log_scale_sd": spreads[1],
        "correlation": jnp.where(spreads.min() > 1e-6, safe_divide(root[0] @ root[1], spreads.prod()), 0),
        "loglik": hyper.loglik,
    }
    return Population(
        status=hyper.status,
        fleets=hyper.fleets,
        typical=describe(moments, model),
        new_fleet=describe(moments._replace(covariance=of_typical + between, departure_covariance=between), model),
        **nan_unless(hyper.status == 0, figures),
    )
