"""Fisher scoring, driven by optax from several starts, and the implicit derivatives of where it ends."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from ...numerics.anderson import anderson
from ...numerics.arrays import indices_of, safe_divide
from ...numerics.implicit import implicit_root
from ...numerics.loops import iterate
from ...numerics.precision import by_precision
from ...numerics.types import Numeric
from .model import Model, Parameters

_DELAY_STARTS = (-1.5, 1.0)
"""The mean delay at each start, in prior standard deviations."""
_TRIAL_STEPS = 4
_FIRST_EXCESS, _FIRST_WALK_FACTOR = 0.05, 4
_LONGEST_STEP = 2
"""In any logit or standardised parameter."""
_ANTICIPATION = 10
"""The rise in the loss that a step is allowed, for each squared unit by which it moves the log scales."""


class Solution(NamedTuple):
    point: Parameters
    decrement: Array
    """The length of the step that is left, in standard errors."""
    converged: Array
    steps: Array


class _ScoringState(NamedTuple):
    point: Array
    """Flattened `Parameters`."""
    loss: Array
    decrement: Array
    optimizer: Any


def solve(model: Model, possible: Array, max_steps: int) -> Solution:
    """The posterior is not concave. So each start gets a few steps with the scales held, and the best one goes on."""
    frozen = jax.lax.stop_gradient(model)
    starts = _starts(frozen)
    optimizer = _optimizer(frozen)
    tolerance = by_precision(starts, double=1e-8, single=1e-2)

    def run(best: _ScoringState, stage: tuple[Array, Array]) -> tuple[_ScoringState, Array]:
        start, is_trial = stage
        start = jnp.where(is_trial, start, best.point)
        end, steps = iterate(
            lambda search: _advance(frozen, optimizer, search, hold_scales=is_trial),
            unstarted._replace(point=start),
            until=lambda search: ~possible | ~(search.decrement > tolerance),
            max_steps=jnp.where(is_trial, _TRIAL_STEPS, max_steps),
        )
        is_kept = ~is_trial | (end.loss < best.loss)
        return jax.tree.map(lambda new, old: jnp.where(is_kept, new, old), end, best), steps

    infinite = jnp.array(jnp.inf, starts.dtype)
    unstarted = _ScoringState(starts[0], loss=infinite, decrement=infinite, optimizer=optimizer.init(starts[0]))
    stages = jnp.concatenate([starts, starts[:1]]), jnp.arange(len(starts) + 1) < len(starts)
    end, steps = jax.lax.scan(run, unstarted, stages)
    converged = possible & (end.decrement < accepted_decrement(starts))
    point = jnp.where(converged, end.point, starts[0])
    point = implicit_root(_stationarity, point, (model, converged))
    return Solution(model.parameters(point), end.decrement, converged, steps.sum(dtype=jnp.int32))


def accepted_decrement(like: Numeric) -> float:
    """The search aims far lower, so that finite differences of its answer match the implicit derivatives."""
    return by_precision(like, double=1e-3, single=0.1)


def _starts(model: Model) -> Array:
    """One share for all cohorts, and scales that leave the first steps free."""
    ratio = safe_divide(model.counts.sum(), model.in_windows(model.inflow * model.room).sum())
    level = jax.scipy.special.logit(jnp.clip(ratio, 1e-9, 0.9))
    knots = jnp.full(len(model.inflow) // model.grid.spacing, level)
    log_scales = jnp.array(
        [model.typical_log_scales()[0] + np.log(_FIRST_WALK_FACTOR), np.log(_FIRST_EXCESS)], knots.dtype
    )
    spread = jax.lax.rsqrt(model.prior.precision[0, 0])
    border = jnp.pad(model.prior.mean, (0, model.border_size - len(model.prior.mean)))
    shifts = _DELAY_STARTS if model.known_delay is None else (0.0,)
    return jnp.stack([Parameters(knots, border.at[0].add(shift * spread), log_scales).flat() for shift in shifts])


def _optimizer(model: Model) -> optax.GradientTransformationExtraArgs:
    """Takes scoring steps for its updates. They converge only linearly, and slowly where the model is off."""
    periods_from_end = len(model.inflow) - (indices_of(model.inflow)[:: model.grid.spacing] + model.grid.spacing)
    # Knots that only pad the grid must not weigh in, or the padding would change the last digits.
    is_used = (periods_from_end < model.opening.periods).astype(model.inflow.dtype)
    scale = Parameters(is_used, *(jnp.full(size, 0.5, is_used.dtype) for size in (model.border_size, 2))).flat()
    backtracking = optax.scale_by_backtracking_linesearch(12, slope_rtol=0.1, decrease_factor=0.4, increase_factor=1e9)
    # A search that has gone on this long is usually caught in a cycle, which shorter steps break.
    damping = optax.scale_by_schedule(optax.piecewise_constant_schedule(1.0, {50: 0.5, 100: 0.5}))
    return optax.chain(damping, anderson(scale, memory=5, near=0.25), backtracking)


def _advance(model: Model, optimizer: Any, search: _ScoringState, *, hold_scales: Array) -> _ScoringState:
    point = model.parameters(search.point)
    here = model.laplace(point)
    decrement = jnp.sqrt(jnp.abs(here.gradient.flat() @ here.step.flat()))
    longest = jnp.abs(jnp.append(here.step.knots, here.step.border)).max()
    shortened = _LONGEST_STEP / jnp.maximum(longest, _LONGEST_STEP)
    scale_step = jnp.where(hold_scales, 0, jnp.clip(here.step.log_scales, -1, 1))
    step = Parameters(shortened * here.step.knots, shortened * here.step.border, scale_step)

    def merit(flat: Array) -> Array:
        # The loss is that of the present scales. A step that anticipates a change in them may raise it a little.
        trial = model.parameters(flat)
        allowance = _ANTICIPATION * jnp.sum((trial.log_scales - point.log_scales) ** 2)
        return model.loss(trial._replace(log_scales=point.log_scales)) - allowance

    updates, state = optimizer.update(
        step.flat(),
        search.optimizer,
        search.point,
        value=here.loss + by_precision(decrement, double=1e-9, single=0.05),
        grad=here.gradient._replace(log_scales=jnp.zeros_like(scale_step)).flat(),
        value_fn=merit,
    )
    *_, line_search = state
    return _ScoringState(search.point + updates, line_search.value, decrement, state)


def _stationarity(flat: Array, data: tuple[Model, Array]) -> Array:
    """Zero at the solution, scales included. A failed fit gets derivative zero, and so puts no NaN into a batch's."""
    model, converged = data
    return jnp.where(converged, model.laplace(model.parameters(flat)).gradient.flat(), flat)
