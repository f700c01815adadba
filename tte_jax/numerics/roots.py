"""Where a rising function of one number passes zero."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .implicit import implicit_root, implicit_solution
from .loops import iterate
from .precision import by_precision


class Bracket(NamedTuple):
    """The state of a bisection."""

    low: Array
    high: Array

    def halved(self, middle: Array, *, keep_upper: Array) -> "Bracket":
        return Bracket(jnp.where(keep_upper, middle, self.low), jnp.where(keep_upper, self.high, middle))


def bisect_root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each element of ``rising`` passes zero, by bisection; the nearer end where it does not."""

    def halve(_: Array, bracket: Bracket) -> Bracket:
        middle = (bracket.low + bracket.high) / 2
        return bracket.halved(middle, keep_upper=jax.lax.stop_gradient(rising(middle)) < 0)

    start = jax.lax.stop_gradient(Bracket(low, high))
    left, right = jax.lax.fori_loop(0, int(by_precision(low, double=48, single=22)), halve, start)
    at_low, at_high = left == start.low, right == start.high

    def residual(x: Array) -> Array:
        return jnp.where(at_low | at_high, x, rising(x))

    inside = implicit_root(residual, (left + right) / 2, lambda linear, b: b / linear(jnp.ones_like(b)))
    return jnp.where(at_low, low, jnp.where(at_high, high, inside))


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
