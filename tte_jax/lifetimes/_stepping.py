"""Euler-Maruyama steps for a block of paths, and the running summaries of many blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..core.numerics import lagged, prefix_sums, ratio, root
from ..core.random import normal_pairs

BLOCK = 4096
"""Paths that move together. A block's state stays in a CPU's cache."""


class Dynamics(NamedTuple):
    """What all data sets share. Without ``drift``, the equation is dx = -rate x dt + sigma x dw."""

    drift: Any
    diffusion: Any
    exact: bool
    antithetic: bool
    clip: bool
    behaviour: str


class Course(NamedTuple):
    """One data set's grid, and its coefficients and jumps for each step."""

    time: Any
    x0: Any
    rate: Any
    sigma: Any
    kept_share: Any
    added: Any
    """After each step, x becomes kept_share x + added. Both are None without jumps."""
    seed: Any


class Totals(NamedTuple):
    """Summaries of some paths after each step. Those of separate paths merge exactly."""

    count: Any
    mean: Any
    squares: Any
    """About the mean."""
    below: Any
    """Paths at or below each knot."""
    passed: Any
    above_one: Any


def _numbers(first: Any, count: int, dynamics: Dynamics) -> Array:
    """The numbers of ``count`` paths from ``first``. A column shares one pair of normal draws."""
    lanes = 4 if dynamics.antithetic else 2
    return first + jnp.arange(-(-count // lanes) * lanes, dtype=jnp.uint32).reshape(-1, lanes).T


def _walk(course: Course, dynamics: Dynamics, paths: Array, observe: Callable[..., Any], state: Any) -> Any:
    """Move ``paths``, calling ``state, output = observe(state, step, x, dw)`` after each step."""
    dtype, streams, root_dt = course.time.dtype, paths[0] // len(paths), root(jnp.diff(course.time))

    def advance(carry: tuple[Array, Any], k: Array) -> tuple[tuple[Array, Any], Any]:
        x, state = carry
        t, dt = course.time[k], course.time[k + 1] - course.time[k]
        dw = root_dt[k] * normal_pairs(course.seed, streams, k, dtype)
        dw = jnp.stack([dw, -dw], axis=1).reshape(x.shape) if dynamics.antithetic else dw
        if dynamics.drift is not None:
            drift, diffusion = (
                jnp.vectorize(lambda x, f=f: jnp.asarray(f(t, x), dtype).reshape(()))(x) for f in dynamics[:2]
            )
            x = x + drift * dt + diffusion * dw
        elif dynamics.exact:
            x = x * jnp.exp(course.sigma[k] * dw - (course.rate[k] + course.sigma[k] ** 2 / 2) * dt)
        else:
            x = x * (1 - course.rate[k] * dt + course.sigma[k] * dw)
        x = x if course.added is None else course.kept_share[k] * x + course.added[k]
        x = jnp.clip(x, 0, 1) if dynamics.clip else x
        state, output = observe(state, k, x, dw)
        return (x, state), output

    steps = jnp.arange(len(course.time) - 1, dtype=jnp.int32)
    (_, state), outputs = jax.lax.scan(advance, (jnp.full(paths.shape, course.x0), state), steps)
    return state, outputs


def trace_paths(course: Course, dynamics: Dynamics, count: int) -> tuple[Array, Array]:
    """The first ``count`` paths and the Brownian motions that drove them: (count, times) each."""
    _, moves = _walk(course, dynamics, _numbers(0, count, dynamics), lambda _, k, x, dw: (None, (x, dw)), None)
    x, dw = (values.T.reshape(-1, len(values))[:count] for values in moves)
    return lagged(jnp.pad(x, ((0, 0), (0, 1))), course.x0), prefix_sums(dw)


def summarise(
    course: Course,
    first: Array,
    stop: Array,
    knots: Array | None,
    threshold: Array | None,
    dynamics: Dynamics,
    blocks: int,
    width: int,
) -> Totals:
    """The totals of ``blocks`` blocks of ``width`` paths from number ``first``, leaving out those from ``stop`` on."""
    dtype = course.time.dtype

    @jax.checkpoint  # so that a gradient, too, holds one block at a time
    def one_block(start: Array) -> Totals:
        paths = _numbers(start, width, dynamics)
        used = paths < stop

        def total(x: Array) -> Array:
            return jnp.sum(jnp.where(used, x, 0), dtype=dtype)

        count = total(used)

        def observe(extremes: tuple[Array, Any], k: Array, x: Array, _: Array) -> tuple[Any, Any]:
            highest, crossed = extremes
            mean = ratio(total(x), count)
            below = None if knots is None else jax.vmap(lambda knot: total(x <= knot))(knots[k])
            if threshold is not None:
                crossed = crossed | (jnp.sign(course.x0 - threshold) * (x - threshold) <= 0)
            passed = None if threshold is None else total(crossed)
            return (jnp.maximum(highest, x), crossed), (mean, total((x - mean) ** 2), below, passed)

        start_state = jnp.full(paths.shape, course.x0), None if threshold is None else jnp.zeros_like(used)
        (highest, _), by_step = _walk(course, dynamics, paths, observe, start_state)
        mean, squares, below, passed = by_step
        return Totals(count, mean, squares, below, passed, total(highest > 1))

    if blocks == 1:
        return one_block(first)

    def add_block(totals: Totals, start: Array) -> tuple[Totals, None]:
        return merge(jnp, jax.tree.map(lambda *pair: jnp.stack(pair), totals, one_block(start))), None

    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(one_block, first))
    return jax.lax.scan(add_block, nothing, first + width * jnp.arange(blocks, dtype=jnp.uint32))[0]


def merge(xp: Any, parts: Totals) -> Totals:
    """Totals stacked on their first axis, as one."""
    summed = jax.tree.map(lambda x: x.sum(axis=0), parts)
    mean = (parts.mean * parts.count[..., None]).sum(axis=0) / xp.maximum(summed.count, 1)[..., None]
    between = (parts.count[..., None] * (parts.mean - mean[None]) ** 2).sum(axis=0)
    return summed._replace(mean=mean, squares=summed.squares + between)
