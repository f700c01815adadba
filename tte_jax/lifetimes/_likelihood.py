"""The likelihood of log T = mu + sigma W, with its first two derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.arrays import safe_log
from ..numerics.precision import by_precision
from ..numerics.solve import Quadratic
from ._families import Family


class Sample(NamedTuple):
    """Log times, and the weights of the rows that count. The others hold harmless values."""

    exit: Array
    weight: Array
    failures: Array
    entry: Array | None
    entry_weight: Array | None
    failures_at_zero: Array

    def standardised(self, centre: Array, unit: Array, per_failure: Array) -> "Sample":
        """With its log times from ``centre`` in steps of ``unit``, and its weights times ``per_failure``."""
        return self._replace(
            exit=(self.exit - centre) / unit,
            weight=self.weight * per_failure,
            failures=self.failures * per_failure,
            entry=None if self.entry is None else (self.entry - centre) / unit,
            entry_weight=None if self.entry_weight is None else self.entry_weight * per_failure,
        )


def row_weights(time: Array, event: Array, entry: Array | None, weight: Array | None) -> Array:
    """Weight 0 has a derivative in a row that holds valid data, and none in one that is only padding."""
    weight = jnp.ones_like(time) if weight is None else weight
    valid = (time >= 0) & ((event == 0) | (event == 1))
    if entry is not None:
        valid &= (entry >= 0) & (entry <= time)
    return jnp.where((time < jnp.inf) & (valid | (weight > 0)), weight, 0)


def log_sample(time: Array, event: Array, entry: Array | None, weight: Array | None) -> Sample:
    weight = row_weights(time, event, entry, weight)
    at_zero = jnp.sum(jnp.where((time == 0) & (event > 0), weight, 0))
    weight = jnp.where(time > 0, weight, 0)
    log_exit, failures = safe_log(finite_or_zero(time)), jnp.where(event > 0, weight, 0)
    if entry is None:
        return Sample(log_exit, weight, failures, None, None, at_zero)
    return Sample(log_exit, weight, failures, safe_log(finite_or_zero(entry)), jnp.where(entry > 0, weight, 0), at_zero)


def finite_or_zero(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def expand(family: Family, point: Array, sample: Sample) -> Quadratic:
    """The log-likelihood of the log times in (a, b), where z = a y - b. Without late entry it is concave."""
    a, b = point

    def sums(y: Array, weight: Array, term: Callable[[Array], Array]) -> Array:
        # Far out, exp(z) overflows, and a weight of 0 would turn that into NaN.
        z = jnp.where(weight > 0, a * y - b, jnp.minimum(a * y - b, by_precision(y, double=300, single=30)))
        ones = jnp.ones_like(z)
        (value, first), (_, second) = jax.jvp(lambda z: jax.jvp(term, (z,), (ones,)), (z,), (ones,))
        return jnp.stack([x.sum() for x in (value, first * y, first, second * y * y, second * y, second)])

    def at_exit(z: Array) -> Array:
        return sample.failures * family.log_hazard(z) + sample.weight * family.log_survival(z)

    total = sums(sample.exit, sample.weight, at_exit)
    if sample.entry is not None and (late := sample.entry_weight) is not None:
        total -= sums(sample.entry, late, lambda z: late * family.log_survival(z))
    value, first_y, first, second_yy, second_y, second = total
    d = sample.failures.sum()
    curvature = jnp.array([[d / a**2 - second_yy, second_y], [second_y, -second]])
    return Quadratic(value + d * jnp.log(a), jnp.stack([first_y + d / a, -first]), curvature)


def least_eigenvalue(matrix: Array) -> Array:
    return (matrix[0, 0] + matrix[1, 1]) / 2 - jnp.hypot((matrix[0, 0] - matrix[1, 1]) / 2, matrix[0, 1])


def expand_concave(family: Family, point: Array, sample: Sample) -> Quadratic:
    """Late entry can bend the likelihood upwards. Mirroring that bend keeps Newton's steps uphill."""
    here = expand(family, point, sample)
    shift = 2 * jnp.minimum(least_eigenvalue(here.curvature), 0)
    return here._replace(curvature=here.curvature - shift * jnp.eye(2, dtype=point.dtype))
