"""What the pooled fits share: their population, and how each fleet compares with the typical one."""

from dataclasses import KW_ONLY
from typing import Any, Self

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_sqrt
from ...numerics.types import Numeric
from ...results.fields import shared
from ...results.result import Result
from .population import Population, population_at


class Pooled(Result):
    _departure: Float[Numeric, "*batch 2"]
    """The fleet's level and slope, less those of the typical one."""
    _departure_covariance: Float[Numeric, "*batch 2 2"]
    _: KW_ONLY
    population: Population = shared()

    def at(self, index: Any) -> Self:
        """Fleets by position, with their population."""
        return super().at(index)._replace(population=population_at(self.population, self.batch_shape, index))

    def _chance_beyond_typical(self, by_slope: Any, *, sign: int) -> Array:
        """That level + ``by_slope`` slope lies on the side of the typical fleet's that ``sign`` gives."""
        departure, covariance = fill_nan(self._departure), fill_nan(self._departure_covariance)
        mean = departure[..., 0] + by_slope * departure[..., 1]
        variance = covariance[..., 0, 0] + 2 * by_slope * covariance[..., 0, 1] + by_slope**2 * covariance[..., 1, 1]
        return nan_unless(self.ok, ndtr(safe_divide(sign * mean, safe_sqrt(jnp.maximum(variance, 0)))))
