"""The optimizer of the population: a damped Newton method, as an optax transformation.

Each evaluation is a pass over every fleet, so it makes one for each step and has no line search.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from ...numerics.linalg import Inverse, invert_curvature
from ...numerics.precision import by_precision
from .model import Model
from .spread import with_positive_root


class NewtonState(NamedTuple):
    best: Array
    loss: Array
    direction: Array
    length: Array
    """The part of ``direction`` that is being tried."""
    decrement: Array
    is_near: Array
    """Whether the curvature at ``best`` is that of a maximum, which lies within a short step."""
    idle_steps: Array
    """Since the decrement last fell to a new low."""
    lowest_decrement: Array
    has_converged: Array


def inverse_of(model: Model, curvature: Array) -> Inverse:
    """It is zero for the numbers that a fixed shape leaves no part."""
    is_free = np.array([False, True, False, False, True]) | (not model.is_shape_fixed)
    both = np.outer(is_free, is_free)
    inverse = invert_curvature(jnp.where(both, curvature, jnp.eye(5, dtype=curvature.dtype)))
    return inverse._replace(matrix=jnp.where(both, inverse.matrix, 0))


def damped_newton(model: Model, fleets: Array, *, is_large: bool = False) -> optax.GradientTransformationExtraArgs:
    """``update`` takes the loss as ``value``, and its ``curvature``. Once converged, it stays where it is.

    If the pool ``is_large``, its likelihood is so near to a quadratic that a short last step needs no pass to check it.
    """

    def init(params: Any) -> Any:
        infinite = jnp.full_like(params[0], jnp.inf)
        direction, length, no = jnp.zeros_like(params), jnp.ones_like(infinite), jnp.bool_(False)
        return NewtonState(params, infinite, direction, length, infinite, no, jnp.int32(0), infinite, no)

    def update(updates: Any, state: Any, params: Any = None, **extra_args: Any) -> tuple[Any, Any]:
        loss, curvature = extra_args["value"], extra_args["curvature"]
        inverse = inverse_of(model, curvature)
        direction = -inverse.matrix @ updates
        decrement, max_step = -direction @ updates, _max_step(model, params)
        relative_step = jnp.abs(direction / max_step).max()
        is_regular = inverse.is_definite & ~inverse.redundant.any()
        tolerance = 3e-3 if is_large else by_precision(params, double=1e-6, single=1e-3)
        has_converged = is_regular & (relative_step < tolerance)
        # A spread of 0 is always stationary, even where it is no maximum. So it is pushed off that saddle.
        push = 0.05 * max_step[3] * _least_spread(model, params)
        # In a large pool a whole push can cost more than the step gains, and the search would only creep.
        push *= jnp.sqrt(jnp.minimum(jnp.maximum(decrement / 4, 1e-4) / jnp.maximum(push @ curvature @ push, 1e-30), 1))
        direction += jnp.where((decrement < 1e-2) & ~is_regular, jnp.where(push @ updates > 0, -push, push), 0)
        is_near, is_new_low = is_regular & (relative_step < 0.2), decrement < state.lowest_decrement / 2
        idle_steps = jnp.where(is_new_low, 0, state.idle_steps + 1)
        lowest = jnp.where(is_new_low, decrement, state.lowest_decrement)
        length = 1 / jnp.maximum(relative_step, 1)
        moved = NewtonState(params, loss, direction, length, decrement, is_near, idle_steps, lowest, has_converged)
        # Close to the maximum, the quadrature's own error can outweigh what a step gains.
        slack = jnp.where(decrement < state.decrement, 1e-2 * jnp.sqrt(fleets), 0)
        slack += by_precision(params, double=1e-13, single=1e-6) * jnp.abs(loss)
        is_better = (loss <= state.loss + slack) & jnp.isfinite(loss + direction.sum()) & ~state.has_converged
        shortened = state._replace(length=state.length / jnp.where(state.has_converged, 1, 3), idle_steps=idle_steps)
        state = jax.tree.map(lambda a, b: jnp.where(is_better, a, b), moved, shortened)
        # It can also stall the search. That will do within a hundredth of a standard error, and at length a seventh.
        allowance = jnp.where(state.idle_steps >= 8, 2e-2, jnp.where(state.idle_steps >= 2, 1e-4, 0))
        state = state._replace(has_converged=state.has_converged | (state.is_near & (state.decrement < allowance)))
        return with_positive_root(state.best + state.length * state.direction) - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _least_spread(model: Model, population: Array) -> Array:
    """A move of the root that widens the population mostly where it is thinnest."""
    if model.is_shape_fixed:
        return jnp.array([0, 0, 0, 0, 1], population.dtype)
    of_shape, mixed, of_level = population[2:] + np.array([1e-9, 0, 1e-9], population.dtype)
    return jnp.pad(jnp.stack([of_level, -mixed, of_shape]) / (of_shape + of_level), (2, 0))


def _max_step(model: Model, population: Array) -> Array:
    """The longest step in each number. For a level it is what multiplies the hazards by e, or the fleets' spread."""
    of_level = jnp.maximum(1 / jnp.abs(model.b_per_level(population[0])), jnp.hypot(population[3], population[4]))
    of_shape = jnp.full_like(of_level, 0.4)
    return jnp.stack([2 * of_shape, 2 * of_level, of_shape / 2, jnp.minimum(of_shape, of_level) / 2, of_level / 2])
