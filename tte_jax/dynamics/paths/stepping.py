"""The steps of a block of paths, and the running summaries of many blocks. A state is a dict of arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import count_at_or_below
from ...numerics.arrays import prefix_sums, safe_divide, safe_sqrt, shift_right
from ..noise import named_seed, normal_pairs, uniform_pairs
from .dynamics import SHARED, SURVIVAL, Dynamics, State, Step


class Coefficients(NamedTuple):
    """One data set's grid and start, and its coefficients and affine jumps for each step."""

    time: Any
    x0: State
    rate: Any
    sigma: Any
    kept_share: Any
    added: Any
    """After each step, a lone x becomes kept_share x + added. Both are None without such jumps."""
    seed: Any

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.time.shape[:-1]

    def step(self, k: Array) -> Step:
        return Step(self.time[k], self.time[k + 1] - self.time[k], self.rate[k], self.sigma[k])


class Totals(NamedTuple):
    """Summaries of some paths after each step, by state. Those of separate paths merge exactly."""

    count: Any
    mean: State
    squares: State
    """About the mean."""
    below: State
    """Paths at or below each knot."""
    passed: State
    above_one: State


class _Walk(NamedTuple):
    x: State
    observer: Any
    """The state of whoever watches the paths."""
    uniforms: dict[str, tuple[Array, Array]]
    """For the coming step. Drawn a step ahead, or XLA would fuse them with the logarithm, which does not vectorise."""


class _Extremes(NamedTuple):
    """What each path has done so far."""

    highest: State
    crossed: State
    """Whether it has reached the threshold, for the states that have one."""


def _numbers(first: Any, count: int, dynamics: Dynamics) -> Array:
    """The numbers of ``count`` paths from ``first``. A column shares one pair of normal draws."""
    lanes = 4 if dynamics.antithetic else 2
    return first + jnp.arange(-(-count // lanes) * lanes, dtype=jnp.uint32).reshape(-1, lanes).T


def _for_each_path(function: Callable[..., State], *arguments: Any) -> Callable[..., State]:
    return jax.vmap(jax.vmap(functools.partial(function, *arguments)))


def _walk(coefficients: Coefficients, dynamics: Dynamics, paths: Array, observe: Callable[..., Any], state: Any) -> Any:
    """Move ``paths``, calling ``state, output = observe(state, step, x, dw)`` after each step."""
    dtype, streams, sqrt_dt = coefficients.time.dtype, paths[0] // len(paths), safe_sqrt(jnp.diff(coefficients.time))
    motions, seed = dynamics.motions(coefficients.time[0], coefficients.x0), coefficients.seed
    seeds = {name: seed if name == SHARED else named_seed(seed, name) for name in motions.values()}

    def uniforms(k: Array) -> dict[str, tuple[Array, Array]]:
        return {name: uniform_pairs(own, streams, k, dtype) for name, own in seeds.items()}

    def increments(k: Array, drawn: tuple[Array, Array]) -> Array:
        dw = sqrt_dt[k] * normal_pairs(drawn)
        return jnp.stack([dw, -dw], axis=1).reshape(paths.shape) if dynamics.antithetic else dw

    def advance(walk: _Walk, k: Array) -> tuple[_Walk, Any]:
        by_motion = {name: increments(k, drawn) for name, drawn in walk.uniforms.items()}
        dw = {name: by_motion[motion] for name, motion in motions.items()}
        x = _for_each_path(dynamics.moved, coefficients.step(k))(walk.x, dw)
        if coefficients.added is not None:
            x = {SURVIVAL: coefficients.kept_share[k] * x[SURVIVAL] + coefficients.added[k]}
        if dynamics.interventions:
            acts = [_for_each_path(dynamics.intervened, f, coefficients.time[k + 1]) for f in dynamics.interventions]
            x = jax.lax.switch(dynamics.schedule[k], [lambda x: x, *acts], dynamics.clipped(x))
        x = dynamics.clipped(x)
        state, output = observe(walk.observer, k, x, dw)
        return _Walk(x, state, uniforms(k + 1)), output

    steps = jnp.arange(len(coefficients.time) - 1, dtype=jnp.int32)
    end, outputs = jax.lax.scan(advance, _Walk(_at_start(coefficients, paths), state, uniforms(jnp.int32(0))), steps)
    return end.observer, outputs


def _at_start(coefficients: Coefficients, paths: Array) -> State:
    return {name: jnp.full(paths.shape, x0) for name, x0 in coefficients.x0.items()}


def trace_paths(coefficients: Coefficients, dynamics: Dynamics, count: int, keep: int) -> tuple[State, State]:
    """The first ``count`` paths, and the Brownian motions that drove the first ``keep``: (paths, times) each."""
    _, moves = _walk(coefficients, dynamics, _numbers(0, count, dynamics), lambda _, k, x, dw: (None, (x, dw)), None)
    x, dw = jax.tree.map(lambda values: values.T.reshape(-1, len(values))[:count], moves)
    paths = {name: shift_right(jnp.pad(x[name], ((0, 0), (0, 1))), x0) for name, x0 in coefficients.x0.items()}
    return paths, {name: prefix_sums(steps[:keep]) for name, steps in dw.items()}


def summarise(
    coefficients: Coefficients,
    first: Array,
    stop: Array,
    knots: State,
    threshold: State,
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

        def observe(extremes: _Extremes, k: Array, x: State, _: State) -> tuple[_Extremes, Any]:
            mean = {name: safe_divide(total(values), count) for name, values in x.items()}
            squares = {name: total((values - mean[name]) ** 2) for name, values in x.items()}
            below = {
                name: count_at_or_below(jnp.where(used, x[name], jnp.nan).ravel(), knots[name][k]) for name in knots
            }
            crossed = {
                name: extremes.crossed[name] | (jnp.sign(coefficients.x0[name] - level) * (x[name] - level) <= 0)
                for name, level in threshold.items()
            }
            after = _Extremes(jax.tree.map(jnp.maximum, extremes.highest, x), crossed)
            return after, (mean, squares, below, jax.tree.map(total, crossed))

        at_start = _Extremes(_at_start(coefficients, paths), dict.fromkeys(threshold, jnp.zeros_like(used)))
        extremes, (mean, squares, below, passed) = _walk(coefficients, dynamics, paths, observe, at_start)
        return Totals(count, mean, squares, below, passed, jax.tree.map(lambda x: total(x > 1), extremes.highest))

    if blocks == 1:
        return one_block(first)

    def add_block(totals: Totals, start: Array) -> tuple[Totals, None]:
        return merge_totals(jnp, jax.tree.map(lambda *pair: jnp.stack(pair), totals, one_block(start))), None

    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(one_block, first))
    return jax.lax.scan(add_block, nothing, first + width * jnp.arange(blocks, dtype=jnp.uint32))[0]


def merge_totals(xp: Any, parts: Totals) -> Totals:
    """Totals stacked on their first axis, as one."""
    summed, counts = jax.tree.map(lambda x: x.sum(axis=0), parts), parts.count[..., None]
    mean = {name: (x * counts).sum(axis=0) / xp.maximum(summed.count, 1)[..., None] for name, x in parts.mean.items()}
    between = {name: (counts * (x - mean[name][None]) ** 2).sum(axis=0) for name, x in parts.mean.items()}
    return summed._replace(mean=mean, squares=jax.tree.map(xp.add, summed.squares, between))
