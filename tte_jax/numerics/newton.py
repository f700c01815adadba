"""Newton's method with damped steps, for any number of parameters. Where there is no maximum, it says why.

Near a maximum Newton's decrement, which is twice the gain that a full step promises, is squared by each step. On a
ridge to infinity it vanishes too, but only by a constant factor a step. That tells the two apart.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .arrays import with_derivative_of
from .implicit import implicit_root
from .linalg import Inverse, apply, invert_curvature
from .loops import iterate
from .precision import by_precision

Scaling = Literal["parameters", "curvature", "none"]
"""What the caller has made of order one, and so what the solver may judge by.

- ``"parameters"``: a short step means convergence, however slight the curvature. No ridge is looked for, as on one
  the steps do not shrink.
- ``"curvature"``: each parameter's is of order one unless something is wrong, as with standardised covariates.
- ``"none"``: the parameters are in any units, so only the decrement tells.
"""

_LEAST_CURVATURE: dict[Scaling, float | None] = {"parameters": None, "curvature": 1.0, "none": 0.0}
_SLOW_STEPS = 5
_FAST = 0.05
"""Near a maximum, a step leaves no more than this share of the decrement."""
_HUGE = 5
"""A standardised coefficient of this size, in a fit that does not converge, is taken to be on its way to infinity."""


class Quadratic(NamedTuple):
    """An objective at one point, to second order."""

    value: Array
    gradient: Array
    curvature: Array
    """Minus the Hessian."""


def by_autodiff(
    objective: Callable[[Array], Array], point: Array, derivative: Callable[..., Any] = jax.grad
) -> Quadratic:
    """In one pass. ``derivative`` takes the first derivative, and the second is taken forwards."""

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        slope, value = derivative(lambda point: (objective(point),) * 2, has_aux=True)(point)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return Quadratic(value, slope, -hessian)


class Iterate(NamedTuple):
    """The best point so far, and what is known there."""

    point: Array
    value: Array
    curvature: Array
    inverse: Inverse
    direction: Array
    length: Array
    """The part of ``direction`` to try next."""
    decrement: Array
    always_redundant: Array
    slow_steps: Array
    """How many in a row have failed to shrink the decrement as they would near a maximum."""
    is_near: Array
    """One more step will land within rounding."""
    has_converged: Array

    @property
    def is_on_ridge(self) -> Array:
        is_level = self.decrement <= by_precision(self.point, double=1e-8, single=1e-4)
        return (self.slow_steps >= _SLOW_STEPS) & is_level


class Diagnosis(NamedTuple):
    """Why a search failed, if it did. The first that holds is the cause."""

    bad_start: Array
    redundant: Bool[Array, " p"]
    """The parameters that the objective says nothing about."""
    diverging: Bool[Array, " p"]
    """Those on their way to infinity."""
    stalled: Array

    @property
    def at_fault(self) -> Bool[Array, " p"]:
        return jnp.where(self.redundant.any(), self.redundant, self.diverging)


@dataclasses.dataclass(frozen=True)
class Maximum:
    """Where the solver stopped. The objective there is traced only if it is asked for."""

    point: Float[Array, " p"]
    """With implicit derivatives if the search ``converged``, and otherwise the start."""
    converged: Array
    diagnosis: Diagnosis
    last: Iterate
    scaling: Scaling
    expand: Callable[[Array], Quadratic]

    @functools.cached_property
    def quadratic(self) -> Quadratic:
        return self.expand(self.point)

    @property
    def value(self) -> Array:
        return self._known_or(self.last.value, self.quadratic.value)

    @property
    def inverse(self) -> Float[Array, "p p"]:
        """Of the curvature."""
        anew = invert_curvature(self.quadratic.curvature, _LEAST_CURVATURE[self.scaling])
        return self._known_or(self.last.inverse.matrix, anew.matrix)

    def _known_or(self, known: Array, anew: Array) -> Array:
        """A search that goes by the decrement ends within rounding, so it is evaluated anew only for a derivative."""
        return anew if self.scaling == "parameters" else with_derivative_of(known, anew)


def _at_most_tripling(point: Array, direction: Array) -> Array:
    return jnp.min(jnp.maximum(2 * jnp.abs(point), 4) / jnp.abs(direction), initial=jnp.inf)


def maximize(
    expand: Callable[[Array, Any], Quadratic],
    start: Array,
    data: Any,
    *,
    possible: Array,
    scaling: Scaling,
    longest_step: Callable[[Array, Array], Array] = _at_most_tripling,
    max_steps: int = 100,
) -> Maximum:
    """The maximum of ``expand(point, data)``, such as the log-likelihood of one average row.

    Args:
        expand: Its value is NaN or -inf outside its domain. All that is traced must reach it through ``data``.
        possible: False where there is no maximum, so that no time is spent looking for one.
        longest_step: ``longest_step(point, direction)``, the largest part of a step that may be tried. By default a
            parameter moves by at most 4, or twice its size.
    """
    frozen, start = jax.lax.stop_gradient((data, start))

    def is_over(state: Iterate) -> Array:
        is_stuck = (state.length < 1e-12) & (state.value > -jnp.inf)
        return ~possible | state.has_converged | state.is_on_ridge | is_stuck

    last = newton_steps(
        lambda point: expand(point, frozen),
        start,
        scaling=scaling,
        longest_step=longest_step,
        until=is_over,
        max_steps=max_steps,
    )
    diagnosis = _diagnose(last, scaling)
    converged = ~(diagnosis.bad_start | diagnosis.redundant.any() | diagnosis.diverging.any() | diagnosis.stalled)

    def score(point: Array, given: tuple[Any, Array]) -> Array:
        data, converged = given
        # A failed fit gets derivative zero, so that it puts no NaN into a gradient over its batch.
        return jnp.where(converged, expand(point, data).gradient, -point)

    def solve(point: Array, given: tuple[Any, Array], b: Array) -> Array:
        hessian = jax.jacfwd(score)(point, given)
        return -invert_curvature(-hessian, None if scaling == "parameters" else 0.0).matrix @ b

    point = implicit_root(score, jnp.where(converged, last.point + last.direction, start), (data, converged), solve)
    return Maximum(point, converged, diagnosis, last, scaling, lambda point: expand(point, data))


def newton_steps(
    expand: Callable[[Array], Quadratic],
    start: Array,
    *,
    scaling: Scaling,
    longest_step: Callable[[Array, Array], Array],
    until: Callable[[Iterate], Array],
    max_steps: int,
) -> Iterate:
    """The loop of `maximize`, with no derivatives. A step is one evaluation, and one that loses is cut to a quarter."""
    noise, most_noise = by_precision(start, double=1e-13, single=1e-5), by_precision(start, double=1e-7, single=1e-4)

    def step(state: Iterate) -> Iterate:
        trial = state.point + state.length * state.direction
        moved = _iterate_at(trial, expand(trial), state, scaling)
        moved = moved._replace(length=jnp.minimum(longest_step(trial, moved.direction), 1))
        # Terms that nearly cancel can hide the last gains in the value. A collapse of the decrement still shows them.
        slack = jnp.where(moved.decrement <= _FAST * state.decrement, most_noise, noise)
        is_better = moved.value >= state.value - slack * (1 + jnp.abs(moved.value))
        is_better &= jnp.isfinite(moved.value) & jnp.isfinite(moved.direction).all()
        return jax.tree.map(lambda a, b: jnp.where(is_better, a, b), moved, state._replace(length=state.length / 4))

    infinity, every, no = jnp.full((), jnp.inf, start.dtype), jnp.ones(len(start), bool), jnp.bool_(False)
    identity = jnp.eye(len(start), dtype=start.dtype)
    first = Iterate(
        point=start,
        value=-infinity,
        curvature=identity,
        inverse=Inverse(0 * identity, ~every, no),
        direction=jnp.ones_like(start),
        length=jnp.zeros_like(infinity),
        decrement=infinity,
        always_redundant=every,
        slow_steps=jnp.int32(0),
        is_near=no,
        has_converged=no,
    )
    return iterate(step, first, until=until, max_steps=max_steps)[0]


def _iterate_at(point: Array, here: Quadratic, before: Iterate, scaling: Scaling) -> Iterate:
    inverse = invert_curvature(here.curvature, _LEAST_CURVATURE[scaling])
    direction = apply(inverse.matrix, here.gradient)
    if scaling == "none":  # a parameter with no curvature may yet have a slope, as at a point of inflection
        direction += jnp.where(inverse.redundant & (jnp.diagonal(here.curvature) == 0), here.gradient, 0)
    decrement = jnp.sum(direction * here.gradient)
    state = before._replace(point=point, value=here.value, curvature=here.curvature, inverse=inverse)
    if scaling == "parameters":
        # Newton squares the error, so a step this short lands within rounding. Without curvature there is no step.
        direction = jnp.where(inverse.redundant, jnp.nan, direction)
        is_short = jnp.abs(direction) <= by_precision(point, double=1e-6, single=1e-3)
        return state._replace(direction=direction, decrement=decrement, has_converged=is_short.all())
    is_fast = decrement <= _FAST * before.decrement
    return state._replace(
        direction=direction,
        decrement=decrement,
        always_redundant=before.always_redundant & inverse.redundant,
        slow_steps=jnp.where(is_fast, 0, before.slow_steps + 1),
        is_near=is_fast & (decrement <= by_precision(point, double=1e-10, single=1e-5)),
        has_converged=before.is_near | (decrement <= by_precision(point, double=1e-19, single=1e-11)),
    )


def _diagnose(last: Iterate, scaling: Scaling) -> Diagnosis:
    step = jnp.abs(last.direction) / (1 + jnp.abs(last.point) if scaling == "none" else 1)
    redundant, diverging = last.inverse.redundant, last.is_on_ridge & (step >= 0.01 * step.max(initial=0))
    if scaling == "curvature":
        # Far enough out, the curvature vanishes or the likelihood overflows before the ridge shows.
        has_stalled = ~last.has_converged & ~last.is_on_ridge
        is_huge = jnp.abs(last.point) >= jnp.maximum(_HUGE, 0.1 * jnp.abs(last.point).max(initial=0))
        redundant, diverging = last.always_redundant, diverging | redundant | (has_stalled & is_huge)
    stalled = ~(last.has_converged & last.inverse.is_definite)
    return Diagnosis(bad_start=last.value == -jnp.inf, redundant=redundant, diverging=diverging, stalled=stalled)
