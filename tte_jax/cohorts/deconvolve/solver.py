"""Drive an optax optimizer until the gap is small, put exact zeros where they belong, and attach derivatives."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ...engine.optimizers import Descent, driven_by
from ...numerics.arrays import safe_divide
from ...numerics.implicit import implicit_root
from ...numerics.loops import iterate
from ...numerics.precision import by_precision
from ..problem import Problem, Weights
from .interior_point import interior_point, newton_solver


class Solution(NamedTuple):
    weights: Weights
    gap: Array
    steps: Array
    support: Array
    """The weights that are not at 0."""
    binding: Array
    """Whether each closure holds with equality."""


class _Point(NamedTuple):
    weights: Weights
    mean: Array
    gradient: Weights
    gap: Array


class _SolverState(NamedTuple):
    point: _Point
    optimizer: Any
    """The optax optimizer's own state."""
    best_weights: Weights
    """The gap need not fall at every step, so the best point is kept."""
    best_gap: Array


class _Roots(NamedTuple):
    """Free parameters, whose squares multiply the first weights and their slack."""

    weights: Weights
    slack: Array


def _at(problem: Problem, w: Any) -> _Point:
    mean = problem.mean(w)
    gradient = problem.gradient(mean)
    return _Point(w, mean, gradient, problem.gap(w, mean, gradient))


def descend(
    problem: Problem, possible: Any, optimizer: Any = None, max_steps: int | None = None
) -> tuple[_Point, Array]:
    """The best point found, which has no derivatives, and the number of steps."""
    problem = jax.lax.stop_gradient(problem)
    start, target = problem.start(), problem.tolerance()
    if optimizer is None:
        newton = interior_point(problem)
        inner = newton.init(start)

        def move(point: _Point, inner: Any) -> tuple[Any, Any]:
            updates, inner = newton.update(point.gradient, inner, point.weights, mean=point.mean)
            return optax.apply_updates(point.weights, updates), inner
    else:
        inner, move = _unconstrained(problem, optimizer, start)

    def step(state: _SolverState) -> _SolverState:
        w, optimizer_state = move(state.point, state.optimizer)
        point = _at(problem, w)
        better = point.gap < state.best_gap
        return _SolverState(
            point=point,
            optimizer=optimizer_state,
            best_weights=jnp.where(better, w, state.best_weights),
            best_gap=jnp.where(better, point.gap, state.best_gap),
        )

    def finished(state: _SolverState) -> Array:
        # Newton goes on while it gains, to a hundredth of the tolerance, which shows which weights are 0.
        gap, best_gap = state.point.gap, state.best_gap
        enough = (best_gap <= target) & ((optimizer is not None) | (gap <= target / 100) | (gap > best_gap))
        return ~jnp.asarray(possible) | enough | jnp.isnan(gap)

    first = _at(problem, start)
    state = _SolverState(point=first, optimizer=inner, best_weights=start, best_gap=first.gap)
    state, steps = iterate(step, state, until=finished, max_steps=max_steps or (60 if optimizer is None else 5000))
    return _at(problem, state.best_weights), steps


def _unconstrained(problem: Problem, optimizer: Any, start: Weights) -> tuple[Any, Any]:
    """Any optimizer can move u freely, as the weights are start u^2 over the total of those and a slack's."""
    slack = 0 if problem.closure == "closed" else 1 - problem.total(start)

    def weights(u: Any) -> Weights:
        return safe_divide(start * u.weights**2, problem.total(start * u.weights**2) + slack * u.slack**2)

    def loss(u: Any) -> Array:
        return problem.loss(problem.mean(weights(u))) / (problem.counts.sum() + 1)

    first, step = driven_by(optimizer, loss, _Roots(jnp.ones_like(start), jnp.ones_like(problem.total(start))))

    def move(_point: _Point, descent: Descent) -> tuple[Weights, Descent]:
        descent = step(descent)
        return weights(descent.params), descent

    return first, move


def solve(problem: Problem, possible: Any, optimizer: Any = None, max_steps: int | None = None) -> Solution:
    """The optimum, differentiable in the design and the counts."""
    frozen = jax.lax.stop_gradient(problem)
    point, steps = descend(frozen, possible, optimizer, max_steps)
    w, curvature = point.weights, frozen.curvature(point.mean)
    hessian_diagonal = jnp.einsum("kjt,kt->kj", frozen.design**2, curvature) + 1
    # Of each weight and its multiplier, one is near 0. So it is for each closure's slack and multiplier.
    nu, room = -frozen.least(point.gradient), 1 - frozen.total(w)
    binding = (room * (frozen.total(frozen.counts) + 1) < nu) | (frozen.closure == "closed")
    nu = jnp.where(binding, nu, 0)
    support = frozen.free & (w * hessian_diagonal > point.gradient + nu)

    # One Newton step on the support usually lands within rounding. A steep penalty holds the other weights at 0.
    penalty = jnp.where(support, 1e-12, by_precision(w, double=1e16, single=1e9) * hessian_diagonal)
    sides = jnp.stack([jnp.ones_like(w), -point.gradient - nu - penalty * w * ~support], axis=-1)
    dw_per_nu, descent = jnp.unstack(newton_solver(frozen, curvature, penalty)(sides), axis=-1)
    d_nu = jnp.where(binding, safe_divide(frozen.total(descent) - room, frozen.total(dw_per_nu)), 0)
    exact = jnp.where(support, jnp.maximum(w + descent - d_nu * dw_per_nu, 0), 0)
    exact = _at(
        frozen, safe_divide(exact, jnp.where(binding, frozen.total(exact), jnp.maximum(frozen.total(exact), 1)))
    )
    kept_total = jnp.all(~binding | (frozen.total(exact.weights) > 0.5))
    accept = kept_total & (exact.gap <= jnp.maximum(point.gap, frozen.tolerance()))
    w, gap = jnp.where(accept, exact.weights, w), jnp.where(accept, exact.gap, point.gap)
    support &= (w > 0) & possible & (gap <= frozen.tolerance())
    binding &= frozen.total(support) > 0
    return Solution(_with_derivatives(problem, w, nu, support, binding, hessian_diagonal), gap, steps, support, binding)


def _with_derivatives(
    problem: Problem, w: Array, nu: Array, support: Array, binding: Array, hessian_diagonal: Array
) -> Array:
    """Weights off the support stay at 0, and those on it keep the gradient level with the closure's multiplier."""
    unit = 1 / jnp.sqrt(hessian_diagonal)
    no_moves = jnp.where(False, jnp.append(w, nu), 0)  # XLA folds this away, but vmap batches it with the data
    moves = implicit_root(_stationarity, no_moves, (problem, w, nu, support, binding, unit))
    return w + unit * moves[: w.size].reshape(w.shape)


def _stationarity(moves: Array, optimum: tuple[Problem, Array, Array, Array, Array, Array]) -> Array:
    """The conditions for an optimum, after the weights and multipliers have made these moves, each in its own unit."""
    problem, w, nu, support, binding, unit = optimum
    nu_unit = jax.lax.rsqrt(problem.total(jnp.where(support, unit**2, 0)) + ~binding)
    ridge = by_precision(w, double=1e-13, single=1e-6)  # collinear lags leave the optimum undetermined along them
    move, d_nu = moves[: w.size].reshape(w.shape), moves[w.size :].reshape(nu.shape)
    weights = w + unit * move
    slope = problem.gradient(problem.mean(weights)) + nu + nu_unit * d_nu
    stationary = jnp.where(support, unit * slope + ridge * move, move)
    return jnp.append(stationary, jnp.where(binding, nu_unit * (problem.total(weights) - 1), d_nu))
