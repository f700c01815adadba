"""Where a rising function of one number passes zero."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .implicit import implicit_root
from .loops import iterate
from .precision import by_precision
from .tracing import is_traced


class Bracket(NamedTuple):
    """The state of a bisection."""

    low: Array
    high: Array

    def halved(self, middle: Array, *, keep_upper: Array) -> "Bracket":
        return Bracket(jnp.where(keep_upper, middle, self.low), jnp.where(keep_upper, self.high, middle))


def bisect(is_below: Callable[[Array], Array], low: Array, high: Array, *, whole: bool, max_steps: int) -> Bracket:
    """Narrow each element's bracket about the place where ``is_below`` turns false. It has no derivatives.

    With ``whole`` the ends are whole numbers, and it stops once they are neighbours. An end itself may be tried while
    other elements go on, but ``low`` counts as below whatever the answer.
    """

    def halve(bracket: Bracket) -> Bracket:
        total = bracket.low + bracket.high
        middle = total // 2 if jnp.issubdtype(total, jnp.integer) else jnp.floor(total / 2) if whole else total / 2
        return bracket.halved(middle, keep_upper=is_below(middle) | (middle == bracket.low))

    def is_narrow(bracket: Bracket) -> Array:
        return ~jnp.any(bracket.high - bracket.low > 1) if whole else jnp.bool_(False)

    return iterate(halve, jax.lax.stop_gradient(Bracket(low, high)), until=is_narrow, max_steps=max_steps)[0]


def bisect_root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each element of ``rising`` passes zero, by bisection; the nearer end where it does not."""
    data, rest = eqx.partition(eqx.filter_closure_convert(rising, low), is_traced)
    frozen, steps = eqx.combine(jax.lax.stop_gradient(data), rest), int(by_precision(low, double=48, single=22))
    left, right = bisect(lambda x: frozen(x) < 0, low, high, whole=False, max_steps=steps)
    at_low, at_high = left == low, right == high
    inside = with_root_derivatives(
        lambda x, data: eqx.combine(data, rest)(x), (left + right) / 2, data, ~at_low & ~at_high
    )
    return jnp.where(at_low, low, jnp.where(at_high, high, inside))


def with_root_derivatives(rising: Callable[[Array, Any], Array], root: Array, data: Any, is_found: Array) -> Array:
    """Each element is a root of its own. One that was not found has derivative zero."""

    def residual(x: Array, given: tuple[Any, Array]) -> Array:
        data, is_found = given
        return jnp.where(is_found, rising(x, data), x)

    def solve(x: Array, given: tuple[Any, Array], b: Array) -> Array:
        return b / jax.jvp(lambda x: residual(x, given), (x,), (jnp.ones_like(x),))[1]

    return implicit_root(residual, root, (data, is_found), solve)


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

    def where_finite(point: Array, given: tuple[Any, Array]) -> Array:
        data, converged = given
        return rising(jnp.where(converged, point, 1), data)

    return Root(with_root_derivatives(where_finite, last.point, (data, converged), converged), converged)
