"""The maximum of the likelihood, or the finding that there is none."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.arrays import safe_divide, safe_log
from ...numerics.fusion import stored
from ...numerics.linalg import apply, invert_curvature
from ...numerics.newton import Quadratic, by_autodiff, maximize
from ...numerics.precision import by_precision, rounding_tolerance
from ...results.result import first_status, solver_status
from ...results.status import Status
from ...survival.families import Record, StandardLaw
from ...survival.laws import Law
from ...survival.likelihood import (
    Sample,
    expand,
    expand_at_shape,
    expand_concave,
    exponential_start,
    least_eigenvalue,
    loglik_of_times,
)
from ...survival.search import are_undetermined, coordinates_at, holding_last_shape, start_of
from .knots import has_negative_hazard, place_knots

_NEARLY_ALL = 4.0
"""The log odds of a share that can fail. A search that ends above this without a maximum was on its way to 1."""


class Optimum(NamedTuple):
    status: Array
    mu: Array
    shapes: list[Array]
    covariance: Array
    """Of mu and the law's coordinates. A log-location-scale family has log(sigma) there even if it is fixed."""
    loglik: Array
    knots: Array | None = None
    allows_zero: Array | bool = False
    """Whether the density at time 0 is finite and positive."""


def general_optimum(family: Record, sample: Sample, d: Array, known: list[Array | None], knots: Any = None) -> Optimum:
    """For any family, with derivatives by autodiff.

    ``known`` has the value of each shape that is not to be fitted, and ``knots`` any inner ones that were given.
    """
    latest, per_failure = jax.lax.stop_gradient((sample.last_exit, safe_divide(1, d, 1)))
    centre, constants, has_knots = jnp.where(latest > -jnp.inf, latest, 0), (), jnp.bool_(True)
    if is_spline := family.knots is not None:
        logs, has_knots = place_knots(sample, family.knots, knots)
        centre, constants, knots = logs[-1], (logs - logs[-1],), jnp.exp(logs)
    standard = sample.standardised(centre, 1.0, per_failure)
    is_free = np.array([not is_spline, *(value is None for value in known)])
    spread_out: Any = np.eye(len(is_free), dtype=d.dtype)[:, is_free]  # the objective may close over no tracer

    def parameters(point: Array, known: list[Any], constants: Any) -> Array:
        mu, *numbers = apply(spread_out, point)
        fitted = zip(coordinates_at(Law(family, (), constants), mu, numbers), known, family.shapes, strict=True)
        return jnp.stack([mu, *(x if value is None else shape._coordinate(value) for x, value, shape in fitted)])

    def objective(point: Array, data: tuple[Sample, list[Any], Any]) -> Quadratic:
        def loglik(point: Array) -> Array:
            mu, *coordinates = parameters(point, *data[1:])
            return loglik_of_times(Law(family, (), data[2]).at(coordinates), mu, data[0])

        here = by_autodiff(loglik, point, jax.jacfwd if len(point) < 3 else jax.grad)
        return holding_last_shape(here) if len(point) > 2 and not is_spline and family.susceptible is None else here

    start, possible = start_of(Law(family, (), constants), standard)[is_free], (d > 0) & has_knots
    maximum = maximize(objective, start, (standard, known, constants), possible=possible, scaling="curvature")
    mu, *coordinates = parameters(maximum.point, known, constants)
    law = Law(family, (), constants).at(coordinates)
    numbers, variances = (apply(spread_out, x)[1:, None] for x in (maximum.last.point, jnp.diagonal(maximum.inverse)))
    is_level = are_undetermined(family, numbers, variances).any()
    # The density at time 0 may be finite at the start alone, as Weibull's is at shape 1.
    at_zero = law.at([x + 0.1 for x in coordinates]).log_density_of_time(jnp.zeros_like(mu))
    fails_at_zero = (sample.failures_at_zero > 0) & ~maximum.converged & ~jnp.isfinite(at_zero)
    status = first_status(
        (~has_knots, Status.NOT_IDENTIFIED),
        (jnp.where(maximum.converged, is_level, fails_at_zero), Status.NO_FINITE_MAXIMUM),
        (True, solver_status(maximum)),
    )
    if is_spline:
        status = first_status((status != 0, status), (has_negative_hazard(law), Status.ON_BOUNDARY))
    if family.susceptible is not None:
        status = first_status(((status != 0) & (numbers[-1, 0] > _NEARLY_ALL), Status.ON_BOUNDARY), (True, status))
    jacobian = jax.jacfwd(parameters)(maximum.point, known, constants)
    return Optimum(
        status=status,
        mu=centre + mu,
        shapes=list(law.shapes),
        covariance=jacobian @ maximum.inverse @ jacobian.T * per_failure,
        loglik=maximum.value / per_failure - (sample.failures.sum() + sample.failures_at_zero) * centre,
        knots=knots,
        allows_zero=~fails_at_zero,
    )


def exponential_optimum(d: Array, exposure: Array) -> Optimum:
    mu = safe_log(safe_divide(exposure, d))
    return Optimum(
        status=first_status((exposure == 0, Status.NO_FINITE_MAXIMUM)),
        mu=mu,
        shapes=[],
        covariance=jnp.diag(jnp.stack([safe_divide(1, d), jnp.zeros_like(d)])),
        loglik=-d * (mu + 1),
    )


def _shows_a_spread(sample: Sample) -> Array:
    """Unless some unit is known to have outlived another, one instant explains all, and the shape is infinite."""
    return (sample.first_failure < sample.last_exit - rounding_tolerance(sample.exit)) & (sample.failures_at_zero == 0)


class _Profiled(NamedTuple):
    """Log times from the last exit, weights for each failure, and the mean log time of the failures."""

    y: Array
    weight: Array
    failing_at: Array

    def moments(self, a: Array) -> tuple[Array, Array, Array]:
        """The log of the sum of the hazards at shape ``a``, and the mean and variance of y when weighted by them."""
        # A row of weight 0 may lie far beyond the last exit.
        hazards = self.weight * jnp.exp(jnp.minimum(a * self.y, by_precision(a, double=300, single=30)))
        total = hazards.sum()
        mean = jnp.sum(hazards * self.y) / total
        return jnp.log(total), mean, jnp.sum(hazards * self.y**2) / total - mean**2

    def expand(self, point: Array) -> Quadratic:
        b, mean, variance = self.moments(a := point[0])
        value = jnp.log(a) + a * self.failing_at - b - 1
        return Quadratic(value, (1 / a + self.failing_at - mean)[None], (1 / a**2 + variance)[None, None])


def profiled_optimum(sample: Sample) -> Optimum:
    """`free_optimum` for a Weibull without late entry or inspections. Each shape's best scale has a closed form."""
    frozen, d = jax.lax.stop_gradient(sample), sample.failures.sum()
    possible, per_failure = _shows_a_spread(frozen), jax.lax.stop_gradient(safe_divide(1, d, 1))
    centre, sum_of_logs = jnp.where(possible, frozen.last_exit, 0), jnp.sum(sample.failures * sample.exit)
    # In this unit, the failures' mean distance from the last exit, the shape is above 1 and usually near 2.
    unit = jnp.where(possible, -jnp.sum(frozen.failures * (frozen.exit - centre)) * per_failure, 1)
    y = stored((sample.exit - centre) / unit)
    failing_at = safe_divide(jnp.sum(sample.failures * y), d)
    data = _Profiled(y, stored(jnp.where(possible, sample.weight * safe_divide(1, d), 1)), failing_at)
    start = jnp.full(1, 2.0, d.dtype)
    maximum = maximize(
        lambda point, data: data.expand(point),
        start,
        data,
        possible=possible,
        scaling="parameters",
        longest_step=_longest_step,
        max_steps=60,
    )
    a = maximum.point[0]
    b, mean, variance = data.moments(a)
    of_a, slope = safe_divide(1, d * (1 / a**2 + variance)), unit * (mean - b / a) / a
    mixed = -slope / a * of_a
    return Optimum(
        status=first_status((~possible, Status.NO_FINITE_MAXIMUM), (~maximum.converged, Status.NOT_CONVERGED)),
        mu=centre + unit * b / a,
        shapes=[a / unit],
        covariance=jnp.array([[slope**2 * of_a + safe_divide((unit / a) ** 2, d), mixed], [mixed, of_a / a**2]]),
        loglik=d * (jnp.log(a / unit) + a * failing_at - b - 1) - sum_of_logs,
    )


def free_optimum(law: StandardLaw, sample: Sample, d: Array) -> Optimum:
    y, frozen = sample.exit, jax.lax.stop_gradient(sample)
    first_failure, high, possible = frozen.first_failure, frozen.last_exit, _shows_a_spread(frozen)
    if sample.upper is not None:
        possible &= ~_shows_no_ageing(frozen)
    # Standard log times make the steps, and so the answer, the same in any unit of time. Censorings before
    # the first failure say little of the spread, so they have no part in the unit.
    unit = jnp.where(possible, (high - first_failure) / 4, 1)
    centre = jnp.where(possible, high - unit, 0)
    per_failure = jax.lax.stop_gradient(safe_divide(1, d, 1))
    standard = sample.standardised(centre, unit, per_failure)

    objective = functools.partial(expand if sample.entry is None else expand_concave, law)
    start = jnp.stack([jnp.full_like(d, 1.5), safe_log(standard.weight.sum())])
    maximum = maximize(
        objective, start, standard, possible=possible, scaling="parameters", longest_step=_longest_step, max_steps=60
    )
    (a, b), converged, at_optimum = maximum.point, maximum.converged, expand(law, maximum.point, standard)
    inverse = invert_curvature(at_optimum.curvature, None).matrix * per_failure
    jacobian = jnp.array([[-unit * b / a**2, unit / a], [-1 / a, 0]])
    loglik = at_optimum.value / per_failure - sample.failures.sum() * jnp.log(unit) - jnp.sum(sample.failures * y)
    unbounded = ~possible
    if sample.entry is not None:
        # Late entry can open a ridge to infinity that the check above does not see. Along it the likelihood is flat.
        flat = least_eigenvalue(at_optimum.curvature) < by_precision(a, double=1e-9, single=1e-5)
        unbounded |= ~converged | flat
    return Optimum(
        status=first_status((unbounded, Status.NO_FINITE_MAXIMUM), (~converged, Status.NOT_CONVERGED)),
        mu=centre + unit * b / a,
        shapes=[a / unit],
        covariance=jacobian @ inverse @ jacobian.T,
        loglik=loglik,
    )


def optimum_at_shape(law: StandardLaw, sample: Sample, d: Array, shape: Array) -> Optimum:
    high, allows_zero = jax.lax.stop_gradient(sample.last_exit), (shape == 1) & law.has_exponential_tail
    possible = (d > 0) & (high > -jnp.inf) & (allows_zero | (sample.failures_at_zero == 0))
    centre, per_failure = jnp.where(possible, high, 0), jax.lax.stop_gradient(safe_divide(1, d, 1))
    standard = sample.standardised(centre, 1 / shape, per_failure)
    start = exponential_start(standard)[None]

    objective = functools.partial(expand_at_shape, law)
    maximum = maximize(objective, start, standard, possible=possible, scaling="parameters", max_steps=60)
    variance = per_failure * maximum.inverse[0, 0] / shape**2
    jacobian = sample.failures @ (jnp.log(shape) - sample.exit) - sample.failures_at_zero * centre
    return Optimum(
        status=first_status((~maximum.converged, Status.NO_FINITE_MAXIMUM)),
        mu=centre + maximum.point[0] / shape,
        shapes=[shape],
        covariance=jnp.diag(jnp.stack([variance, jnp.zeros_like(d)])),
        loglik=maximum.value / per_failure + jacobian,
        allows_zero=allows_zero,
    )


def _shows_no_ageing(sample: Sample) -> Array:
    """Whether each unit was inspected once, and the failed ones were no older than the rest. The shape is then 0."""
    once = jnp.all((sample.failed == 0) | (sample.weight == 0))
    failed, working = (safe_divide(w @ sample.failed_by, w.sum()) for w in (sample.failed, sample.weight))
    return once & (failed <= working + rounding_tolerance(failed))


def _longest_step(point: Array, direction: Array) -> Array:
    """A step may at most halve a, which must stay positive. It may triple it, so that a huge shape is soon reached."""
    halving = point[0] / jnp.maximum(-2 * direction[0], point[0])
    return jnp.minimum(halving, jnp.maximum(2 * point[0], 4) / jnp.abs(direction).max())
