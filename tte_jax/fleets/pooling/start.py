"""A few sums over each fleet, and the start that they give the search for the population."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...numerics.arrays import safe_divide, safe_log
from .model import Model
from .newton import NewtonState, damped_newton


class Totals(NamedTuple):
    """Sums over a fleet, or over a pool, that give a start."""

    fleets: Array
    units: Array
    events: Array
    log_times: Array
    """Of the failures."""
    squares: Array
    log_ends: Array
    log_shapes: Array
    jacobian: Array
    """What turns the likelihood of log times into that of times."""


def totals_of(model: Model, shape: Array | None = None, **columns: Array) -> Totals:
    sample = model.sample_of(**columns)
    units = jnp.maximum(sample.weight, 0 if model.is_growth else sample.failed).sum()
    fleets, y = (units > 0).astype(units.dtype), sample.failed_by
    return Totals(
        fleets=fleets,
        units=units,
        events=sample.failed.sum(),
        log_times=sample.failed @ y,
        squares=sample.failed @ y**2,
        log_ends=jnp.where(sample.weight.sum() > 0, sample.last_exit, 0),
        log_shapes=fleets * (0 if shape is None else jnp.log(shape)),
        jacobian=-sample.failures @ sample.exit,
    )


def _reference(model: Model, totals: Totals) -> Array:
    """For growth it is part of the model: the mean log age at which the fleets were last seen."""
    if model.is_growth:
        return safe_divide(totals.log_ends, totals.fleets)
    return jax.lax.stop_gradient(safe_divide(totals.log_times, totals.events))


def start_of(model: Model, totals: Totals) -> tuple[Array, Array, NewtonState]:
    """From the mean and the spread of the failures' log times."""
    reference, mean = _reference(model, totals), safe_divide(totals.log_times, totals.events)
    variance = safe_divide(totals.squares, totals.events) - mean**2
    log_shape = jnp.where(variance > 1e-5, -safe_log(variance) / 2, 0)
    if model.is_shape_fixed:
        log_shape = safe_divide(totals.log_shapes, totals.fleets)
    per_unit = safe_divide(totals.events, totals.units) + (totals.events == 0)
    b = -jnp.log(per_unit) if model.is_growth else -model.law.quantile(per_unit / 2)
    level, spread = b / model.b_per_level(log_shape), 0.6 / jnp.abs(model.b_per_level(log_shape))
    start = jnp.stack([log_shape, level, jnp.full_like(level, 0 if model.is_shape_fixed else 0.25), 0 * level, spread])
    return reference, start, cast(NewtonState, damped_newton(model, totals.fleets).init(start))
