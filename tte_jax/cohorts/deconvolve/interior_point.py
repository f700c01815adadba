"""The default optimizer: a primal-dual interior-point Newton method, as an optax transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ...engine.platform import lower_gram, map_independent
from ...numerics.arrays import safe_divide
from ...numerics.precision import by_precision
from ..problem import Problem, Weights


def newton_solver(problem: Problem, curvature: Array, diagonal: Weights) -> Callable[[Array], Array]:
    """A solver for (design curvature design' + diagonal) x = b in each mode, where b is (modes, basis, columns)."""
    # Neighbouring lags are almost collinear, and this ridge keeps the factorisation from breaking down.
    ridge = by_precision(curvature, double=1e-13, single=3e-6)

    def cholesky(design: Array, curvature: Array, diagonal: Array) -> Array:
        hessian = lower_gram(design, curvature)
        return jax.lax.linalg.cholesky(
            hessian + jnp.diag(diagonal + ridge * jnp.diagonal(hessian)), symmetrize_input=False
        )

    factors = map_independent(cholesky, problem.design, curvature, jnp.where(problem.free, diagonal, 1))

    def solve(b: Array) -> Array:
        b = jnp.where(problem.free[..., None], b, 0)
        return map_independent(lambda lower, b: jax.scipy.linalg.cho_solve((lower, True), b), factors, b)

    return solve


class Duals(NamedTuple):
    floors: Weights
    """z, the multipliers of w >= 0."""
    closure: Array
    """nu, the multiplier of each closure."""
    slack: Array
    """What each closure's total lacks of 1."""
    ratios: Array
    """counts / mean as a variable of its own, which keeps Newton's steps long far from the optimum."""


class _Direction(NamedTuple):
    """A change in the weights and in the `Duals`."""

    w: Weights
    z: Weights
    slack: Array
    nu: Array


def interior_point(problem: Problem) -> optax.GradientTransformationExtraArgs:
    """Mehrotra's predictor-corrector steps. ``update`` takes the current ``mean`` as an extra argument."""
    closed = problem.closure == "closed"
    pairs = problem.free.sum() + (0 if closed else problem.total(problem.exposure).size)

    def init(params: Any) -> Any:
        w = params
        mean = problem.mean(w)
        barrier = jnp.sum(jnp.abs(problem.gradient(mean) * w)) / pairs + 0.1
        slack = jnp.zeros_like(problem.total(w)) if closed else 1 - problem.total(w)
        return Duals(safe_divide(barrier, w), safe_divide(barrier, slack), slack, safe_divide(problem.counts, mean))

    def update(updates: Any, state: Any, params: Any = None, **extra_args: Any) -> tuple[Any, Any]:
        gradient, w, mean = updates, params, extra_args["mean"]
        z, nu, slack, ratios = state.floors, state.closure, state.slack, state.ratios
        curvature = safe_divide(ratios, mean) if problem.method == "mle" else problem.curvature(mean)
        solve = newton_solver(problem, curvature, safe_divide(z, w))
        dw_per_nu, descent = jnp.unstack(solve(jnp.stack([jnp.ones_like(w), -gradient - nu], axis=-1)), axis=-1)

        def direction(descent: Array, floor_target: Any, slack_target: Any) -> _Direction:
            """The step towards w z = floor_target and slack nu = slack_target, from the one that leaves nu alone."""
            room = 1 - problem.total(w) - (0 if closed else slack_target / nu)
            d_nu = safe_divide(problem.total(descent) - room, problem.total(dw_per_nu) + (0 if closed else slack / nu))
            dw = descent - d_nu * dw_per_nu
            d_slack = jnp.zeros_like(slack) if closed else (slack_target - slack * d_nu) / nu - slack
            return _Direction(w=dw, z=safe_divide(floor_target - z * dw, w) - z, slack=d_slack, nu=d_nu)

        def step_lengths(d: _Direction, fraction: Array | float = 1) -> tuple[Array, Array]:
            """The primal and the dual step: this ``fraction`` of the way to the boundary, and at most 1."""
            primal = _distance_to_boundary((w, d.w), (slack, d.slack))
            dual = _distance_to_boundary((z, d.z), *([] if closed else [(nu, d.nu)]))
            return jnp.minimum(fraction * primal, 1), jnp.minimum(fraction * dual, 1)

        # The predictor aims straight at the optimum. How much of the duality gap it would close sets the barrier.
        d = direction(descent, 0, 0)
        primal, dual = step_lengths(d)
        gap = jnp.sum(w * z) + jnp.sum(slack * nu)
        predicted_gap = jnp.sum((w + primal * d.w) * (z + dual * d.z)) + jnp.sum(
            (slack + primal * d.slack) * (nu + dual * d.nu)
        )
        barrier = jnp.maximum((predicted_gap / gap) ** 3, by_precision(w, double=1e-7, single=1e-4)) * gap / pairs

        # The corrector aims at that barrier, and makes up for the predictor's second-order terms.
        floor_target, slack_target = barrier - primal * dual * d.w * d.z, barrier - primal * dual * d.slack * d.nu
        d = direction(descent + solve(safe_divide(floor_target, w)[..., None])[..., 0], floor_target, slack_target)
        # The better the prediction went, the nearer to the boundary a step may go.
        fraction = jnp.clip(1 - (predicted_gap / gap) ** 2, 0.99, by_precision(w, double=0.99999, single=0.995))
        primal, dual = step_lengths(d, fraction)
        if problem.method == "mle":
            moved = mean + primal * problem.mean(d.w)
            ratios += primal * (safe_divide(problem.counts, mean) - ratios) - ratios * safe_divide(moved - mean, mean)
            ratios = jnp.maximum(ratios, 0.3 * safe_divide(problem.counts, moved))
        return primal * d.w, Duals(
            floors=z + dual * d.z, closure=nu + dual * d.nu, slack=slack + primal * d.slack, ratios=ratios
        )

    return optax.GradientTransformationExtraArgs(init, update)


def _distance_to_boundary(*moves: tuple[Array, Array]) -> Array:
    """How far along the steps dx, for each (x, dx), before something positive reaches 0."""
    fastest = jnp.concatenate([safe_divide(-dx, x).ravel() for x, dx in moves]).max()
    return 1 / jnp.maximum(fastest, 1e-3)
