"""The likelihood of lifetimes: each row's term under any law, and for log T = mu + sigma W its derivatives too."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.platform import greatest, least
from ..numerics.arrays import safe_log
from ..numerics.elementary import log_or_zero
from ..numerics.newton import Quadratic
from ..numerics.precision import by_precision
from .families import StandardLaw
from .inspections import Between, between
from .laws import Law


class Sample(NamedTuple):
    """Log times, and the weights of the rows that count. The others hold harmless values.

    A unit that was found failed counts as censored at its ``exit``, and then as failing before its ``upper``.
    """

    exit: Array
    weight: Array
    failures: Array
    entry: Array | None
    entry_weight: Array | None
    failures_at_zero: Array
    upper: Array | None = None
    found_failed: Array | None = None

    @property
    def n_events(self) -> Array:
        return self.failed.sum() + self.failures_at_zero

    @property
    def last_exit(self) -> Array:
        """The latest log time at which a unit was under watch, or -inf if none ever was."""
        return greatest(self.exit, self.weight > 0)

    @property
    def failed(self) -> Array:
        """The weight of each row that failed, at a known time or not."""
        return self.failures if self.found_failed is None else self.failures + self.found_failed

    @property
    def failed_by(self) -> Array:
        """The first log time at which each of the `failed` rows is known to have."""
        if self.upper is None or self.found_failed is None:
            return self.exit
        return jnp.where(self.found_failed > 0, self.upper, self.exit)

    @property
    def first_failure(self) -> Array:
        """The earliest log time by which a unit had failed, or inf if none did."""
        return least(self.failed_by, self.failed > 0)

    def between(self, law: StandardLaw, standard: Callable[[Array], Array]) -> Between:
        """The terms of the units that were found failed, where z is ``standard`` of a log time."""
        assert self.upper is not None and self.found_failed is not None
        return between(law, standard(self.exit), standard(self.upper), self.found_failed, self.weight > 0)

    def standardised(self, centre: Array | float, unit: Array | float, per_failure: Array | float) -> "Sample":
        """With its log times from ``centre`` in steps of ``unit``, and its weights times ``per_failure``."""
        return self._replace(
            exit=(self.exit - centre) / unit,
            weight=self.weight * per_failure,
            failures=self.failures * per_failure,
            entry=None if self.entry is None else (self.entry - centre) / unit,
            entry_weight=None if self.entry_weight is None else self.entry_weight * per_failure,
            failures_at_zero=self.failures_at_zero * per_failure,
            upper=None if self.upper is None else (self.upper - centre) / unit,
            found_failed=None if self.found_failed is None else self.found_failed * per_failure,
        )


def row_weights(
    time: Array, event: Array, entry: Array | None, weight: Array | None, upper: Array | None = None
) -> Array:
    """Weight 0 has a derivative in a row that holds valid data, and none in padding or beside ``upper``."""
    weight = jnp.ones_like(time) if weight is None else weight
    valid = (time >= 0) & ((event == 0) | (event == 1)) & (upper is None)
    if entry is not None:
        valid &= (entry >= 0) & (entry <= time)
    return jnp.where((time < jnp.inf) & (valid | (weight > 0)), weight, 0)


def log_sample(
    time: Array, event: Array, entry: Array | None, weight: Array | None, upper: Array | None = None
) -> Sample:
    """Beside ``upper``, ``event`` marks the exact failures alone."""
    units = row_weights(time, event, entry, weight, upper)
    at_zero = jnp.sum(jnp.where((time == 0) & (event > 0), units, 0))
    weight = jnp.where(time > 0, units, 0)
    sample = Sample(_log_time(time), weight, jnp.where(event > 0, weight, 0), None, None, at_zero)
    if entry is not None:
        sample = sample._replace(entry=_log_time(entry), entry_weight=jnp.where(entry > 0, weight, 0))
    if upper is not None:
        found_failed = jnp.where((event == 0) & (upper < jnp.inf), units, 0)
        sample = sample._replace(upper=_log_time(upper), found_failed=found_failed)
    return sample


def _log_time(time: Array) -> Array:
    return log_or_zero(finite_or_zero(time))


def finite_or_zero(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def row_logliks(law: Law, location: Array | float, sample: Sample) -> Array:
    """Each row's weighted log-likelihood of its log time, where the log of its scale is ``location``."""

    harmless = jnp.minimum(least(jax.lax.stop_gradient(sample.failed_by - location), sample.failed > 0), 0)

    def where_usable(term: Callable[[Array], Array], y: Array, is_needed: Array | bool) -> Array:
        # Far out a term overflows, and a weight of 0 would turn that into NaN.
        is_usable = is_needed | (jnp.abs(jax.lax.stop_gradient(term(y - location))) < 1e10)
        return jnp.where(is_usable, term(jnp.where(is_usable, y - location, harmless)), 1e10)

    at_exit = where_usable(law.cumulative_hazard, sample.exit, sample.weight > 0)
    if law.family.log_density is None:
        rows = (
            sample.failures * where_usable(law.log_hazard, sample.exit, sample.failures > 0) - sample.weight * at_exit
        )
    else:
        rows = sample.failures * where_usable(law.log_density, sample.exit, sample.failures > 0)
        rows -= (sample.weight - sample.failures) * at_exit
    if sample.entry is not None and sample.entry_weight is not None:
        rows += sample.entry_weight * where_usable(law.cumulative_hazard, sample.entry, sample.entry_weight > 0)
    if sample.upper is not None and sample.found_failed is not None:
        gained = where_usable(law.cumulative_hazard, sample.upper, False) - jnp.where(sample.weight > 0, at_exit, 0)
        rows += sample.found_failed * jnp.log(-jnp.expm1(-jnp.where(sample.found_failed > 0, gained, 1)))
    return rows


def loglik_of_times(law: Law, mu: Array, sample: Sample) -> Array:
    """That of the times themselves, failures at time 0 included."""
    has_any = sample.failures_at_zero > 0
    # Most densities are not finite at 0, which must not reach the derivatives where nothing failed then.
    shapes, constants = jax.tree.map(
        lambda x: jnp.where(has_any, x, jax.lax.stop_gradient(x)), (list(law.shapes), law.constants)
    )
    density = dataclasses.replace(law, shapes=shapes, constants=constants).log_density_of_time(jnp.zeros_like(mu))
    at_zero = sample.failures_at_zero * jnp.where(has_any, density - mu, 0)
    return row_logliks(law, mu, sample).sum() - sample.failures @ sample.exit + at_zero


def expand(law: StandardLaw, point: Array, sample: Sample) -> Quadratic:
    """The log-likelihood of the log times in (a, b), where z = a y - b. Without late entry it is concave."""
    a, b = point

    def sums(y: Array, weight: Array, term: Callable[[Array], Array]) -> list[Array]:
        # Far out, exp(z) overflows, and a weight of 0 would turn that into NaN.
        z = jnp.where(weight > 0, a * y - b, jnp.minimum(a * y - b, by_precision(y, double=300, single=30)))
        ones = jnp.ones_like(z)
        (value, first), (_, second) = jax.jvp(lambda z: jax.jvp(term, (z,), (ones,)), (z,), (ones,))
        # Stacked, the sums would share one loop, which computes the term anew for each of them.
        return [x.sum() for x in (value, first * y, first, second * y * y, second * y, second)]

    def at_exit(z: Array) -> Array:
        return sample.failures * law.log_hazard(z) + sample.weight * law.log_survival(z)

    total = sums(sample.exit, sample.weight, at_exit)
    if sample.entry is not None and (late := sample.entry_weight) is not None:
        total = list(map(jnp.subtract, total, sums(sample.entry, late, lambda z: late * law.log_survival(z))))
    if sample.upper is not None:
        found, stretch, shift = sample.between(law, lambda y: a * y - b), (sample.exit, sample.upper), (1.0, 1.0)
        seconds = (found.second_derivative(*moves) for moves in ((stretch, stretch), (stretch, shift), (shift, shift)))
        added = (found.value, found.slope(stretch), found.slope(shift), *seconds)
        total = [so_far + x.sum() for so_far, x in zip(total, added, strict=True)]
    value, first_y, first, second_yy, second_y, second = total
    d = sample.failures.sum()
    curvature = jnp.array([[d / a**2 - second_yy, second_y], [second_y, -second]])
    return Quadratic(value + d * jnp.log(a), jnp.stack([first_y + d / a, -first]), curvature)


def expand_at_shape(law: StandardLaw, b: Array, sample: Sample) -> Quadratic:
    """`expand` in b alone, at a = 1. A failure at time 0 counts as it does where the shape is 1."""
    here, at_zero = expand(law, jnp.append(1, b), sample), sample.failures_at_zero
    return Quadratic(here.value - at_zero * b[0], here.gradient[1:] - at_zero, here.curvature[1:, 1:])


def expected_failures(law: StandardLaw, point: Array, sample: Sample) -> Array:
    """The sum of the units' cumulative hazards, up to their exits."""
    a, b = point

    def hazards(y: Array, weight: Array) -> Array:
        return -jnp.sum(weight * law.log_survival(jnp.where(weight > 0, a * y - b, 0)))

    total = hazards(sample.exit, sample.weight)
    if sample.entry is None or sample.entry_weight is None:
        return total
    return total - hazards(sample.entry, sample.entry_weight)


def exponential_start(sample: Sample) -> Array:
    """The log scale of an exponential fit, roughly, to a sample whose weights are per failure."""
    return safe_log(sample.weight @ jnp.exp(jnp.where(sample.weight > 0, sample.exit, 0)))


def least_eigenvalue(matrix: Array) -> Array:
    return (matrix[0, 0] + matrix[1, 1]) / 2 - jnp.hypot((matrix[0, 0] - matrix[1, 1]) / 2, matrix[0, 1])


def expand_concave(law: StandardLaw, point: Array, sample: Sample) -> Quadratic:
    """Late entry can bend the likelihood upwards. Mirroring that bend keeps Newton's steps uphill."""
    here = expand(law, point, sample)
    shift = 2 * jnp.minimum(least_eigenvalue(here.curvature), 0)
    return here._replace(curvature=here.curvature - shift * jnp.eye(2, dtype=point.dtype))
