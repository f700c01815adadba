"""Euler-Maruyama steps for a block of paths, and the running summaries of many blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import count_at_or_below
from ...numerics.arrays import prefix_sums, safe_divide, safe_sqrt, shift_right
from ..noise import normal_pairs, uniform_pairs


class Dynamics(NamedTuple):
    """What all data sets share. Without ``drift``, the equation is dx = -rate x dt + sigma x dw."""

    drift: Any
    diffusion: Any
    exact: bool
    antithetic: bool
    clip: bool
    fingerprint: str
    """Of the two functions, so that a changed one is not run from its old program."""


class Coefficients(NamedTuple):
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


class _Walk(NamedTuple):
    x: Array
    observer: Any
    """The state of whoever watches the paths."""
    uniforms: tuple[Array, Array]
    """For the coming step. Drawn a step ahead, or XLA would fuse them with the logarithm, which does not vectorise."""


class _Extremes(NamedTuple):
    """What each path has done so far."""

    highest: Array
    crossed: Any
    """Whether it has reached the threshold, if there is one."""


def _numbers(first: Any, count: int, dynamics: Dynamics) -> Array:
    """The numbers of ``count`` paths from ``first``. A column shares one pair of normal draws."""
    lanes = 4 if dynamics.antithetic else 2
    return first + jnp.arange(-(-count // lanes) * lanes, dtype=jnp.uint32).reshape(-1, lanes).T


def _walk(coefficients: Coefficients, dynamics: Dynamics, paths: Array, observe: Callable[..., Any], state: Any) -> Any:
    """Move ``paths``, calling ``state, output = observe(state, step, x, dw)`` after each step."""
    dtype, streams, sqrt_dt = coefficients.time.dtype, paths[0] // len(paths), safe_sqrt(jnp.diff(coefficients.time))

    def advance(walk: _Walk, k: Array) -> tuple[_Walk, Any]:
        x = walk.x
        t, dt = coefficients.time[k], coefficients.time[k + 1] - coefficients.time[k]
        dw = sqrt_dt[k] * normal_pairs(walk.uniforms)
        dw = jnp.stack([dw, -dw], axis=1).reshape(x.shape) if dynamics.antithetic else dw
        if dynamics.drift is not None:
            drift, diffusion = (
                jnp.vectorize(lambda x, f=f: jnp.asarray(f(t, x), dtype).reshape(()))(x)
                for f in (dynamics.drift, dynamics.diffusion)
            )
            x = x + drift * dt + diffusion * dw
        elif dynamics.exact:
            x = x * jnp.exp(coefficients.sigma[k] * dw - (coefficients.rate[k] + coefficients.sigma[k] ** 2 / 2) * dt)
        else:
            x = x * (1 - coefficients.rate[k] * dt + coefficients.sigma[k] * dw)
        x = x if coefficients.added is None else coefficients.kept_share[k] * x + coefficients.added[k]
        x = jnp.clip(x, 0, 1) if dynamics.clip else x
        state, output = observe(walk.observer, k, x, dw)
        return _Walk(x, state, uniform_pairs(coefficients.seed, streams, k + 1, dtype)), output

    steps = jnp.arange(len(coefficients.time) - 1, dtype=jnp.int32)
    first = uniform_pairs(coefficients.seed, streams, jnp.int32(0), dtype)
    end, outputs = jax.lax.scan(advance, _Walk(jnp.full(paths.shape, coefficients.x0), state, first), steps)
    return end.observer, outputs


def trace_paths(coefficients: Coefficients, dynamics: Dynamics, count: int) -> tuple[Array, Array]:
    """The first ``count`` paths and the Brownian motions that drove them: (count, times) each."""
    _, moves = _walk(coefficients, dynamics, _numbers(0, count, dynamics), lambda _, k, x, dw: (None, (x, dw)), None)
    x, dw = (values.T.reshape(-1, len(values))[:count] for values in moves)
    return shift_right(jnp.pad(x, ((0, 0), (0, 1))), coefficients.x0), prefix_sums(dw)


def summarise(
    coefficients: Coefficients,
    first: Array,
    stop: Array,
    knots: Array | None,
    threshold: Array | None,
    dynamics: Dynamics,
    blocks: int,
    width: int,
) -> Totals:
    """The totals of ``blocks`` blocks of ``width`` paths from number ``first``, leaving out those from ``stop`` on."""
    dtype = coefficients.time.dtype

    @jax.checkpoint  # so that a gradient, too, holds one block at a time
    def one_block(start: Array) -> Totals:
        paths = _numbers(start, width, dynamics)
        used = paths < stop

        def total(x: Array) -> Array:
            return jnp.sum(jnp.where(used, x, 0), dtype=dtype)

        count = total(used)

        def observe(extremes: _Extremes, k: Array, x: Array, _: Array) -> tuple[_Extremes, Any]:
            highest, crossed = extremes
            mean = safe_divide(total(x), count)
            below = None if knots is None else count_at_or_below(jnp.where(used, x, jnp.nan).ravel(), knots[k])
            if threshold is not None:
                crossed = crossed | (jnp.sign(coefficients.x0 - threshold) * (x - threshold) <= 0)
            passed = None if threshold is None else total(crossed)
            return _Extremes(jnp.maximum(highest, x), crossed), (mean, total((x - mean) ** 2), below, passed)

        at_start = _Extremes(
            jnp.full(paths.shape, coefficients.x0), None if threshold is None else jnp.zeros_like(used)
        )
        extremes, (mean, squares, below, passed) = _walk(coefficients, dynamics, paths, observe, at_start)
        return Totals(count, mean, squares, below, passed, above_one=total(extremes.highest > 1))

    if blocks == 1:
        return one_block(first)

    def add_block(totals: Totals, start: Array) -> tuple[Totals, None]:
        return merge_totals(jnp, jax.tree.map(lambda *pair: jnp.stack(pair), totals, one_block(start))), None

    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(one_block, first))
    return jax.lax.scan(add_block, nothing, first + width * jnp.arange(blocks, dtype=jnp.uint32))[0]


def merge_totals(xp: Any, parts: Totals) -> Totals:
    """Totals stacked on their first axis, as one."""
    summed = jax.tree.map(lambda x: x.sum(axis=0), parts)
    mean = (parts.mean * parts.count[..., None]).sum(axis=0) / xp.maximum(summed.count, 1)[..., None]
    between = (parts.count[..., None] * (parts.mean - mean[None]) ** 2).sum(axis=0)
    return summed._replace(mean=mean, squares=summed.squares + between)
