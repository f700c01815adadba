"""The default optimizer: a primal-dual interior-point Newton method, as an optax transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ..core.numerics import ratio
from ..core.precision import by_precision
from ._problem import Problem, Weights, each_mode


def factorize(problem: Problem, bend: Array, diagonal: Weights) -> Callable[[Array], Array]:
    """A solver for (design bend design' + diagonal) x = b in each mode, where b is (modes, basis, columns)."""
    # Neighbouring lags are almost collinear, and this ridge keeps the factorisation from breaking down.
    ridge = by_precision(bend, double=1e-13, single=3e-6)

    def factor(design: Array, bend: Array, diagonal: Array) -> Array:
        # Only the lower triangle is read, so a large matrix can skip a quarter of its products.
        weighted, half = design * bend[None], (len(design) + 8) // 32 * 16
        matrix = jnp.pad(weighted[half:] @ design[half:].T, ((half, 0), (0, 0)))
        matrix = jnp.concatenate([weighted @ design[:half].T, matrix], axis=1)
        return jax.lax.linalg.cholesky(
            matrix + jnp.diag(diagonal + ridge * jnp.diagonal(matrix)), symmetrize_input=False
        )

    factors = each_mode(factor, problem.design, bend, jnp.where(problem.free, diagonal, 1))

    def solve(b: Array) -> Array:
        b = jnp.where(problem.free[..., None], b, 0)
        return each_mode(lambda lower, b: jax.scipy.linalg.cho_solve((lower, True), b), factors, b)

    return solve


class Duals(NamedTuple):
    floors: Weights
    """The multipliers of w >= 0."""
    closure: Array
    slack: Array
    ratios: Array
    """counts / mean as a variable of its own, which keeps Newton's steps long far from the optimum."""


def interior_point(problem: Problem) -> optax.GradientTransformationExtraArgs:
    """Mehrotra's predictor-corrector steps. ``update`` takes the current ``mean`` as an extra argument."""
    closed = problem.closure == "closed"
    pairs = problem.free.sum() + (0 if closed else problem.total(problem.exposure).size)

    def init(params: Any) -> Any:
        w = params
        mean = problem.mean(w)
        barrier = jnp.sum(jnp.abs(problem.gradient(mean) * w)) / pairs + 0.1
        slack = jnp.zeros_like(problem.total(w)) if closed else 1 - problem.total(w)
        return Duals(ratio(barrier, w), ratio(barrier, slack), slack, ratio(problem.counts, mean))

    def update(updates: Any, state: Any, params: Any = None, **extra_args: Any) -> tuple[Any, Any]:
        gradient, w, mean, (z, nu, slack, ratios) = updates, params, extra_args["mean"], state
        solve = factorize(problem, ratio(ratios, mean) if problem.method == "mle" else problem.bend(mean), ratio(z, w))
        both = solve(jnp.stack([jnp.ones_like(w), -gradient - nu], axis=-1))
        per_nu, pull = both[..., 0], both[..., 1]

        def direction(pull: Array, floor_target: Any, slack_target: Any) -> tuple[Array, Array, Array, Array]:
            """The step towards w z = floor_target and slack nu = slack_target."""
            room = 1 - problem.total(w) - (0 if closed else slack_target / nu)
            d_nu = ratio(problem.total(pull) - room, problem.total(per_nu) + (0 if closed else slack / nu))
            dw = pull - d_nu * per_nu
            d_slack = jnp.zeros_like(slack) if closed else (slack_target - slack * d_nu) / nu - slack
            return dw, ratio(floor_target - z * dw, w) - z, d_slack, d_nu

        def reach(*moves: tuple[Array, Array]) -> Array:
            """How far a step can go before something positive reaches 0."""
            fastest = jnp.concatenate([ratio(-dx, x).ravel() for x, dx in moves]).max()
            return 1 / jnp.maximum(fastest, 1e-3)

        def reaches(dw: Array, dz: Array, d_slack: Array, d_nu: Array) -> tuple[Array, Array]:
            return reach((w, dw), (slack, d_slack)), reach((z, dz), *([] if closed else [(nu, d_nu)]))

        dw, dz, d_slack, d_nu = guess = direction(pull, 0, 0)
        primal, dual = (jnp.minimum(x, 1) for x in reaches(*guess))
        now = jnp.sum(w * z) + jnp.sum(slack * nu)
        then = jnp.sum((w + primal * dw) * (z + dual * dz)) + jnp.sum((slack + primal * d_slack) * (nu + dual * d_nu))
        barrier = jnp.maximum((then / now) ** 3, by_precision(w, double=1e-7, single=1e-4)) * now / pairs
        floor_target, slack_target = (barrier - primal * dual * dw * dz, barrier - primal * dual * d_slack * d_nu)
        step = direction(pull + solve(ratio(floor_target, w)[..., None])[..., 0], floor_target, slack_target)
        dw, dz, d_slack, d_nu = step
        # The better the prediction went, the nearer to the boundary a step may go.
        boldness = jnp.clip(1 - (then / now) ** 2, 0.99, by_precision(w, double=0.99999, single=0.995))
        primal, dual = (jnp.minimum(boldness * x, 1) for x in reaches(*step))
        if problem.method == "mle":
            moved = mean + primal * problem.mean(dw)
            ratios += primal * (ratio(problem.counts, mean) - ratios) - ratios * ratio(moved - mean, mean)
            ratios = jnp.maximum(ratios, 0.3 * ratio(problem.counts, moved))
        return primal * dw, Duals(z + dual * dz, nu + dual * d_nu, slack + primal * d_slack, ratios)

    return optax.GradientTransformationExtraArgs(init, update)
