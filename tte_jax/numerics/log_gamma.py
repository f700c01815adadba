"""The law of W = log(q^2 G) / q, where G is a gamma variable of shape 1 / q^2 (Prentice 1974).

It is the standard normal at q = 0, and the smallest extreme value at q = 1. JAX's incomplete gamma function has no
second derivative in its shape, and fails as that grows. So the tail is a fixed quadrature, which is smooth through 0.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .arrays import safe_divide
from .elementary import log, log1p, polynomial, stirling_error
from .loops import iterate
from .precision import by_precision
from .roots import with_root_derivatives
from .tracing import in_usual_modes

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(22)
_DEPTH = 22
"""The quadrature ends where the log density has fallen by this, or is straight. The rest is taken for exponential."""


def log_gamma_density(w: Array, q: Array) -> Array:
    """The log of the density."""
    return -math.log(2 * math.pi) / 2 - stirling_error(q**2) - w**2 * _bend(q * w)


def log_gamma_tail(w: Array, q: Array) -> Array:
    """log P(W > w). Either tail has a relative error below 3e-8 for q from -20 to 20."""
    q, most = jnp.asarray(q, w.dtype), by_precision(w, double=300, single=30)
    return _expansion(0, jnp.where(q * w > most, safe_divide(most, q), w), q)[0]


def log_gamma_at_hazard(h: Array, q: Array) -> Array:
    """The inverse of minus `log_gamma_tail`."""
    is_left = h < math.log(2)
    depth, q = jnp.where(is_left, -jnp.log(-jnp.expm1(-h)), h), jnp.where(is_left, -q, q)
    frozen = jax.lax.stop_gradient((depth, q))

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        tail = log_gamma_tail(w := state[0], frozen[1])
        change = (tail + frozen[0]) * jnp.exp(tail - log_gamma_density(w, frozen[1]))
        return w + change, jnp.any(jnp.abs(change) > by_precision(w, double=1e-8, single=1e-4) * (1 + jnp.abs(w)))

    # The tail is below the density's fall from its mode, and its log is concave. So from there no step overshoots.
    start = _reach(frozen[0], frozen[1], 0.0, 1.0)
    (w, _), _ = iterate(step, (start, jnp.bool_(True)), until=lambda state: ~state[1], max_steps=30)
    w = with_root_derivatives(lambda w, data: log_gamma_tail(w, data[1]) + data[0], w, (depth, q), jnp.isfinite(w))
    return jnp.where(is_left, -w, w)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)
def _bend(x: Array, order: int = 0) -> Array:
    """(exp(x) - 1 - x) / x^2, or a derivative of it: the integral of (1 - u) u^order exp(x u) from 0 to 1."""
    is_small = jnp.abs(x) < by_precision(x, double=0.1, single=1)
    inverse, growth = 1 / jnp.where(is_small, 1, x), jnp.exp(x)
    moments = [(growth - 1) * inverse]
    for k in range(1, order + 2):
        moments.append((growth - k * moments[-1]) * inverse)
    series = [1 / (math.factorial(k) * (k + order + 1) * (k + order + 2)) for k in range(7, -1, -1)]
    return jnp.where(
        is_small, polynomial(series, x), moments[-2] - moments[-1] if order else (moments[0] - 1) * inverse
    )


@_bend.defjvp
@in_usual_modes
def _bend_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _bend(*primals, order), _bend(*primals, order + 1) * tangents[0]


def _log_tail(w: Array, q: Array) -> Array:
    """By way of the tail that leads away from the mode. The left one is the right one of -W, whose q is -q."""
    is_left, x = w < 0, q * w
    own, growth = jnp.where(is_left, -q, q), jnp.exp(x)
    slope = jnp.where(is_left, -w, w) * (1 + x * _bend(x))
    reach = _reach(_DEPTH, *jax.lax.stop_gradient((own, slope, growth)))
    reach = jnp.minimum(reach, safe_divide(_DEPTH, jax.lax.stop_gradient(jnp.abs(q)), jnp.inf))

    def height(s: Array) -> Array:
        return jnp.exp(-s * (slope + growth * s * _bend(own * s)))

    nodes, weights = (each.astype(w.dtype).reshape(-1, *[1] * x.ndim) / 2 for each in (_NODES + 1, _WEIGHTS))
    rest = height(reach) / (slope + growth * reach * (1 + own * reach * _bend(own * reach)))
    mills = reach * jnp.sum(weights * height(reach * nodes), axis=0) + rest
    outer = log_gamma_density(w, q) + log(mills)
    return jnp.where(is_left, log1p(-jnp.exp(jnp.where(is_left, outer, -1))), outer)


def _reach(depth: Any, q: Array, slope: Any, growth: Any) -> Array:
    """How far on the log density has surely fallen by ``depth``, from its ``slope`` and its curvature, ``growth``."""
    # For a negative q the log density straightens out, and for a positive one it plunges.
    size, lead = jnp.maximum(q, 1e-6), slope + depth * jnp.minimum(q, 0) / 2
    root = jnp.hypot(lead, jnp.sqrt(2 * depth * jnp.where(q < 0, 1, growth)))
    plunge = depth * size**2 / growth
    limit = jnp.where(q > 1e-6, jnp.log1p(plunge + jnp.sqrt(2 * plunge)) / size, jnp.inf)
    return jnp.minimum(2 * depth / (lead + root), limit)


def _with_derivatives(function: Callable[[Array], Array], order: int, x: Array) -> tuple[Array, ...]:
    """A function that treats each element alone, and its derivatives up to ``order``."""
    if not order:
        return (function(x),)
    lower, slopes = jax.jvp(functools.partial(_with_derivatives, function, order - 1), (x,), (jnp.ones_like(x),))
    return (*lower, slopes[-1])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _expansion(order: int, w: Array, q: Array) -> tuple[Array, ...]:
    """The log tail and its derivatives in q. So any number of parameters share one quadrature, and none is stored."""
    return _with_derivatives(functools.partial(_log_tail, w), order, q)


@_expansion.defjvp
@in_usual_modes
def _expansion_jvp(order: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Any, Any]:
    (w, q), found = primals, _expansion(order + 1, *primals)

    def by_w(step: Array) -> Array:
        log_tail = sum(found[k] * step**k / math.factorial(k) for k in range(1, order + 1))
        return -jnp.exp(log_gamma_density(w, q + step) - found[0] - log_tail)

    slopes = zip(_with_derivatives(by_w, order, jnp.zeros_like(q)), found[1:], strict=True)
    return found[:-1], tuple(of_w * tangents[0] + of_q * tangents[1] for of_w, of_q in slopes)
