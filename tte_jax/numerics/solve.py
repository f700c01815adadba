"""The solver loop, and derivatives of what it finds.

Solvers run on stopped gradients. An optimum is then differentiated through its optimality conditions, so
the derivative is exact, costs one linear solve, and does not depend on the path that the solver took.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .precision import by_precision
from .tracing import in_usual_modes

State = TypeVar("State")


class _Counted(NamedTuple):
    state: Any
    steps: Array


def iterate(
    step: Callable[[State], State], state: State, *, until: Callable[[State], Array], max_steps: int | Array
) -> tuple[State, Array]:
    """Apply ``step`` until done, and count the steps.

    Under ``vmap`` the slowest member sets the cost, so ``until`` must hold at once for a hopeless one.
    """

    def goes_on(counted: _Counted) -> Array:
        return ~until(counted.state) & (counted.steps < max_steps)

    def advance(counted: _Counted) -> _Counted:
        return _Counted(step(counted.state), counted.steps + 1)

    return jax.lax.while_loop(goes_on, advance, _Counted(state, jnp.int32(0)))


def implicit_root(residual: Callable[[Array], Array], root: Array, solve: Callable[[Any, Array], Array]) -> Array:
    """``root``, with the derivatives that keep ``residual(root) = 0`` as the data it closes over move.

    ``solve(linear, b)`` inverts the residual's derivative.
    """
    # XLA folds this away. It makes vmap batch the root wherever it batches the data, or grad of vmap would fail.
    root = jax.lax.stop_gradient(jnp.where(False, residual(root), root))
    return jax.lax.custom_root(residual, root, lambda _, x: x, solve)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def implicit_solution(
    residual: Callable[[Array, Any], Array], solve: Callable[[Array, Array], Array], root: Array, data: Any
) -> Array:
    """`implicit_root` for a ``residual(root, data)`` with no closure, which only a derivative will trace.

    ``solve(jacobian, b)`` must be linear in ``b``.
    """
    return root


@implicit_solution.defjvp
@in_usual_modes
def _implicit_solution_jvp(residual: Any, solve: Any, primals: Any, tangents: Any) -> tuple[Array, Array]:
    root, data = implicit_solution(residual, solve, *primals), primals[1]
    _, by_data = jax.jvp(lambda data: residual(root, data), (data,), (tangents[1],))
    return root, -solve(jax.jacfwd(residual)(root, data), by_data)


def _solve_by_inverse(matrix: Array, b: Array) -> Array:
    return solve_small(matrix, jnp.eye(len(matrix), dtype=matrix.dtype)) @ b


def solve_small(matrix: Array, b: Array) -> Array:
    """``matrix^-1 b`` for a small definite matrix, by elimination that fuses and needs no LAPACK call."""
    if len(matrix) > 8:
        return solve_with_log_determinant(matrix, b)[0]
    rows, sides = list(matrix), list(b)
    for i in range(len(rows)):
        rows[i], sides[i] = rows[i] / rows[i][i], sides[i] / rows[i][i]
        for j in range(len(rows)):
            if j != i:
                rows[j], sides[j] = rows[j] - rows[j][i] * rows[i], sides[j] - rows[j][i] * sides[i]
    return jnp.stack(sides)


def solve_with_log_determinant(matrix: Array, b: Array) -> tuple[Array, Array]:
    """`solve_small` in a loop, and log |det matrix|. Unrolled, its time to compile would grow as the size squared."""

    def eliminate(system: Array, i: Array) -> tuple[Array, Array]:
        row = system[i] / system[i, i]
        return (system - jnp.outer(system[:, i], row)).at[i].set(row), system[i, i]

    size = len(matrix)
    system, pivots = jax.lax.scan(eliminate, jnp.column_stack([matrix, b]), jnp.arange(size))
    return system[:, size:].reshape(b.shape), jnp.log(jnp.abs(pivots)).sum()


class Quadratic(NamedTuple):
    """An objective at one point."""

    value: Array
    gradient: Array
    curvature: Array
    """Minus the Hessian."""


class Maximum(NamedTuple):
    point: Array
    converged: Array


class Ascent(NamedTuple):
    point: Array
    """The best so far, where the objective is ``value``."""
    value: Array
    direction: Array
    length: Array
    """The part of ``direction`` to try next."""
    findings: Any
    """Whatever else the solver has learnt at ``point``."""


def climb(
    expand: Callable[[Array], Quadratic],
    start: Array,
    findings: Any,
    *,
    steer: Callable[[Quadratic, Any], tuple[Array, Any]],
    longest_step: Callable[[Array, Array], Array],
    until: Callable[[Ascent], Array],
    max_steps: int,
) -> Ascent:
    """Damped ascent with one evaluation in a step. ``steer(here, findings)`` gives a direction and new findings."""
    noise = by_precision(start, double=1e-13, single=1e-5)

    def step(state: Ascent) -> Ascent:
        trial = state.point + state.length * state.direction
        here = expand(trial)
        direction, findings = steer(here, state.findings)
        moved = Ascent(trial, here.value, direction, jnp.minimum(longest_step(trial, direction), 1), findings)
        better = (here.value >= state.value - noise * (1 + jnp.abs(here.value))) & jnp.isfinite(direction).all()
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, state._replace(length=state.length / 4))

    one = jnp.ones((), start.dtype)
    first = Ascent(start, -jnp.inf * one, jnp.ones_like(start), 0 * one, findings)
    return iterate(step, first, until=until, max_steps=max_steps)[0]


def maximize(
    expand: Callable[[Array, Any], Quadratic],
    start: Array,
    data: Any,
    *,
    possible: Array,
    longest_step: Callable[[Array, Array], Array] = lambda point, direction: 4 / jnp.abs(direction).max(),
    max_steps: int = 60,
) -> Maximum:
    """Newton's method in a few parameters, each of order one.

    Args:
        expand: ``expand(point, data)``, for an objective scaled to be of order one. Its value is NaN or
            -inf outside its domain. All that is traced must reach it through ``data``.
        possible: False where no maximum exists, so that no time is spent looking for one.
        longest_step: ``longest_step(point, direction)``, the largest part of a step that may be tried. By default
            no parameter moves by more than 4.
    """
    frozen, start = jax.lax.stop_gradient((data, start))
    # Newton squares the error, so a step this small lands within rounding. On a ridge to infinity the gain
    # vanishes too, but the steps do not shrink.
    tolerance = by_precision(start, double=1e-6, single=1e-3)

    def steer(here: Quadratic, _: None) -> tuple[Array, None]:
        direction = solve_small(here.curvature, here.gradient)
        # Where the objective is not concave, Newton's direction can point downhill.
        uphill = jnp.sum(direction * here.gradient) >= 0
        return jnp.where(uphill, direction, here.gradient / jnp.abs(jnp.diagonal(here.curvature))), None

    def settled(state: Ascent) -> Array:
        return jnp.all(jnp.abs(state.direction) <= tolerance)

    state = climb(
        lambda point: expand(point, frozen),
        start,
        None,
        steer=steer,
        longest_step=longest_step,
        until=lambda state: ~possible | settled(state),
        max_steps=max_steps,
    )
    converged = possible & settled(state)

    def stationarity(point: Array, given: tuple[Any, Array]) -> Array:
        data, converged = given
        # A failed fit gets derivative zero, so that it puts no NaN into a gradient over its batch.
        return jnp.where(converged, expand(point, data).gradient, point)

    point = jnp.where(converged, state.point + state.direction, start)
    return Maximum(implicit_solution(stationarity, _solve_by_inverse, point, (data, converged)), converged)


class Bracket(NamedTuple):
    """The state of a bisection."""

    low: Array
    high: Array

    def halved(self, middle: Array, *, keep_upper: Array) -> "Bracket":
        return Bracket(jnp.where(keep_upper, middle, self.low), jnp.where(keep_upper, self.high, middle))


class Root(NamedTuple):
    point: Array
    converged: Array


class _Secant(NamedTuple):
    bracket: Bracket
    point: Array
    value: Array
    """At ``point``, the last that was tried."""
    trial: Array


def secant_root(
    rising: Callable[[Array, Any], Array], start: Array, data: Any, *, limit: float, possible: Array, tolerance: Any
) -> Root:
    """Where ``rising(x, data)``, whose slope is about 1, is within ``tolerance`` of 0. It suits a costly function.

    A step is at most 1 long, and falls back on bisection. The search stops near ``-limit`` or ``limit`` if the root
    lies beyond. An infinite value counts by its sign. All that is traced must reach the function through ``data``.
    """
    frozen, start = jax.lax.stop_gradient((data, start))

    def step(state: _Secant) -> _Secant:
        point, value = state.trial, rising(state.trial, frozen)
        bracket = state.bracket.halved(point, keep_upper=value < 0)
        slope = (value - state.value) / (point - state.point)
        trial = point - jnp.clip(value / jnp.where((slope > 0) & (slope < jnp.inf), slope, 1), -1, 1)
        is_inside = (trial > bracket.low) & (trial < bracket.high)
        return _Secant(bracket, point, value, jnp.where(is_inside, trial, (bracket.low + bracket.high) / 2))

    def settled(state: _Secant) -> Array:
        return ~possible | (jnp.abs(state.value) <= tolerance) | (state.bracket.high - state.bracket.low <= tolerance)

    edge = jnp.full_like(start, limit)
    first = _Secant(Bracket(-edge, edge), point=start, value=jnp.full_like(start, jnp.nan), trial=start)
    last, _ = iterate(step, first, until=settled, max_steps=40)
    converged = possible & (jnp.abs(last.value) <= jnp.sqrt(tolerance))

    def residual(point: Array, given: tuple[Any, Array]) -> Array:
        data, converged = given
        return jnp.where(converged, rising(jnp.where(converged, point, 1), data), point)

    return Root(implicit_solution(residual, lambda slope, b: b / slope, last.point, (data, converged)), converged)
