"""Newton's method for any number of parameters in any units. Where there is no maximum, it says which are at fault.

Near a maximum Newton's decrement, which is twice the gain that a full step promises, is squared by each step. On a
ridge to infinity it vanishes too, but only by a constant factor a step. That tells the two apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..engine.platform.inverse import Inverse, invert
from ..numerics.arrays import with_derivative_of
from ..numerics.precision import by_precision
from ..numerics.solve import Ascent, Quadratic, climb, implicit_solution
from ..results.result import first_status
from ..results.status import Status

_SLOW_STEPS = 5
_HUGE = 5
"""A standardised coefficient of this size, in a fit that does not converge, is taken to be on its way to infinity."""


class Summit(NamedTuple):
    """Where the solver stopped."""

    point: Float[Array, " p"]
    """With implicit derivatives if the status is ok, and otherwise the start."""
    last_point: Float[Array, " p"]
    value: Array
    inverse: Float[Array, "p p"]
    """Of the curvature."""
    status: Int[Array, ""]
    at_fault: Bool[Array, " p"]


class _Findings(NamedTuple):
    inverse: Inverse
    always_redundant: Array
    decrement: Array
    slow_steps: Array
    """How many in a row have failed to shrink the decrement as they would near a maximum."""
    is_near: Array
    """One more step will land within rounding."""
    has_landed: Array


def find_maximum(
    expand: Callable[[Array, Any], Quadratic],
    start: Array,
    data: Any,
    *,
    possible: Array,
    is_standardised: bool,
    max_steps: int = 100,
) -> Summit:
    """The maximum of ``expand(point, data)``, a log-likelihood for one average row.

    Args:
        data: All that is traced must reach ``expand`` through it.
        possible: False where there is nothing to fit, so that no time is spent.
        is_standardised: Whether each parameter's curvature is of order one unless something is wrong.
    """
    frozen, start = jax.lax.stop_gradient((data, start))
    least_size = 1.0 if is_standardised else 0.0
    near, landed = by_precision(start, double=1e-10, single=1e-5), by_precision(start, double=1e-19, single=1e-11)

    def steer(here: Quadratic, before: _Findings) -> tuple[Array, _Findings]:
        inverse = invert(here.curvature, least_size)
        # A parameter with no curvature may yet have a slope, as at a point of inflection.
        is_straight = inverse.redundant & (jnp.diagonal(here.curvature) == 0) & (not is_standardised)
        direction = inverse.matrix @ here.gradient + jnp.where(is_straight, here.gradient, 0)
        decrement = direction @ here.gradient
        is_fast = decrement <= 0.05 * before.decrement
        return jnp.where(jnp.isfinite(here.value), direction, jnp.nan), _Findings(
            inverse=inverse,
            always_redundant=before.always_redundant & inverse.redundant,
            decrement=decrement,
            slow_steps=jnp.where(is_fast, 0, before.slow_steps + 1),
            is_near=is_fast & (decrement <= near),
            has_landed=before.is_near | (decrement <= landed),
        )

    def on_ridge(found: _Findings) -> Array:
        return (found.slow_steps >= _SLOW_STEPS) & (found.decrement <= by_precision(start, double=1e-8, single=1e-4))

    def is_over(state: Ascent) -> Array:
        is_stuck = (state.length < 1e-12) & (state.value > -jnp.inf)
        return ~possible | state.findings.has_landed | on_ridge(state.findings) | is_stuck

    every, no = jnp.ones(len(start), bool), jnp.bool_(False)
    unknown = Inverse(jnp.zeros((len(start),) * 2, start.dtype), ~every, no)
    nothing_yet = _Findings(unknown, every, jnp.full((), jnp.inf, start.dtype), jnp.int32(0), no, no)
    last = climb(
        lambda point: expand(point, frozen),
        start,
        nothing_yet,
        steer=steer,
        longest_step=lambda point, direction: jnp.min(jnp.maximum(2 * jnp.abs(point), 4) / jnp.abs(direction)),
        until=is_over,
        max_steps=max_steps,
    )
    status, at_fault = _diagnose(last, on_ridge(last.findings), is_standardised)

    def stationarity(point: Array, given: tuple[Any, Array]) -> Array:
        data, ok = given
        # A failed fit gets derivative zero, so that it puts no NaN into a gradient over its batch.
        return jnp.where(ok, expand(point, data).gradient, -point)

    point = jnp.where(status == 0, last.point + last.direction, start)
    point = implicit_solution(stationarity, lambda slope, b: -invert(-slope).matrix @ b, point, (data, status == 0))
    # The last evaluation was within rounding of the maximum, so it is repeated only for the sake of a derivative.
    here = expand(point, data)
    value = with_derivative_of(last.value, here.value)
    inverse = with_derivative_of(last.findings.inverse.matrix, invert(here.curvature, least_size).matrix)
    return Summit(point, last.point, value, inverse, status, at_fault)


def _diagnose(last: Ascent, on_ridge: Array, is_standardised: bool) -> tuple[Array, Array]:
    found = last.findings
    flat = found.always_redundant if is_standardised else found.inverse.redundant
    step = jnp.abs(last.direction) / (1 if is_standardised else 1 + jnp.abs(last.point))
    running = on_ridge & (step >= 0.01 * step.max())
    if is_standardised:
        # Far enough out, the curvature vanishes or the likelihood overflows before the ridge shows.
        has_stalled = ~found.has_landed & ~on_ridge
        is_huge = jnp.abs(last.point) >= jnp.maximum(_HUGE, 0.1 * jnp.abs(last.point).max())
        running |= found.inverse.redundant | (has_stalled & is_huge)
    status = first_status(
        (last.value == -jnp.inf, Status.BAD_START),
        (flat.any(), Status.NOT_IDENTIFIED),
        (running.any(), Status.NO_FINITE_MAXIMUM),
        (~(found.has_landed & found.inverse.is_definite), Status.NOT_CONVERGED),
    )
    return status, jnp.where(flat.any(), flat, running)
