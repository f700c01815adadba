"""The risk table as the recursions read it: intervals between failures, cut into steps with a constant risk set."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import running_count
from ...numerics.arrays import count_true, fill_nan, indices_of, safe_divide, segment_sum, shift_right
from ...numerics.precision import tie_tolerance
from ...survival.risk_table import RiskTable
from ..models import Function


class Steps(NamedTuple):
    """Each step adds g(time, S) times ``exposure`` and ``drift`` to the sums of its ``interval``."""

    time: Array
    exposure: Array
    drift: Array
    interval: Any
    """None where each step is a whole interval."""
    closes: Array


class Intervals(NamedTuple):
    """Past ``length``, an interval is empty and harmless to compute with."""

    start: Array
    end: Array
    duration: Array
    events: Array
    """Failures, plus the unobserved net inflow that they have made up for."""
    at_start: Array
    at_end: Array
    """The number under observation just after the failures that open and that close the interval."""
    instant_drop: Array
    """d / z for failures at t0 itself: the limit of an Euler step whose interval shrinks to nothing."""
    change: Array
    """The change of V that Ito's formula must explain. Not finite where V is not."""
    curvature: Array
    time_at_risk: Array
    seen_to_survive: Any
    """With breaks, Kaplan-Meier's S at the end."""
    length: Array

    @property
    def valid(self) -> Array:
        return indices_of(self.end) < self.length


def cut_intervals(
    table: RiskTable,
    t0: Array,
    *,
    breaks: Array | None,
    discrete: bool,
    transform: Function | None,
    flow: Function | None,
) -> tuple[Steps, Intervals]:
    right, z, after, closes = table.time, table.at_risk, table.survivors, table.events > 0
    if breaks is not None:
        right, z, after, closes = _with_breaks(table, breaks, t0)
    # One more than there can be pieces, for the steps that follow them.
    size, failures = len(right) if breaks is None else len(breaks) + 2, z - after
    right = jnp.maximum(right, t0)
    left = shift_right(right, t0)
    interval = running_count(closes) - closes
    length = count_true(closes)
    inside = interval < length
    dt = jnp.where(inside, right - left, 0)
    inflow = jnp.zeros_like(dt)
    if flow is not None:
        inflow = jnp.where(z > 0, jax.vmap(flow)(left, jnp.where(z > 0, z, 1)) * dt, 0)
    if discrete:
        dt = (inside & ((dt > 0) | (failures > 0))).astype(dt.dtype)

    def total(x: Array) -> Array:
        return segment_sum(jnp.where(inside, x, 0), interval, size)

    def at_close(x: Array) -> Array:
        return total(jnp.where(closes, x, 0))

    end = at_close(right)
    valid = indices_of(end) < length
    end = jnp.where(valid, end, jnp.maximum(end[jnp.maximum(length - 1, 0)], t0))
    start, at_end = shift_right(end, t0), at_close(after)
    duration = valid.astype(dt.dtype) if discrete else end - start
    at_first = z[jnp.where(((dt > 0) | (failures > 0)) & (z > 0), indices_of(z), len(z) - 1).min()]
    instant_drop = jnp.where(duration == 0, safe_divide(total(failures), at_close(z)), 0)
    change, curvature, drift = jnp.zeros_like(end), jnp.zeros_like(end), jnp.zeros_like(dt)
    if transform is not None:
        change, drift, curvature = _ito_terms(transform, left, right, dt, z, after, inflow)
        change, curvature = total(change), total(curvature)
    events = jnp.maximum(total(failures + inflow), 0)
    steps = Steps(time=left, exposure=z * dt, drift=drift, interval=interval, closes=closes)
    return steps, Intervals(
        start=start,
        end=end,
        duration=duration,
        events=events,
        at_start=shift_right(at_end, at_first),
        at_end=at_end,
        instant_drop=instant_drop,
        change=change,
        curvature=curvature,
        time_at_risk=total(z * dt),
        seen_to_survive=None if breaks is None else at_close(jnp.cumprod(safe_divide(after, z, 1))),
        length=length,
    )


def merge_steps(steps: Steps, intervals: Intervals, g: Function) -> Steps:
    """One step for each interval, which is exact where g(t, S) is a function of t times a function of S."""
    size = len(intervals.end)
    shape = jax.vmap(lambda t: g(t, jnp.full_like(t, 0.5)))

    def merged(x: Array) -> Array:
        return segment_sum(x * shape(steps.time), steps.interval, size) / shape(intervals.start)

    return Steps(intervals.start, merged(steps.exposure), merged(steps.drift), None, intervals.valid)


def _with_breaks(table: RiskTable, breaks: Array, t0: Array) -> tuple[Array, Array, Array, Array]:
    """Steps cut at the breaks too. Pieces close at the breaks within the data, and at the last time."""
    last = table.time[-1]
    breaks = fill_nan(breaks, jnp.inf)
    usable = (breaks > t0) & (breaks * (1 + tie_tolerance(breaks)) < last)
    breaks = jnp.where(usable, breaks, last)
    step = jnp.searchsorted(table.time, breaks * (1 - tie_tolerance(breaks)))
    on_a_time = table.time[step] <= breaks * (1 + tie_tolerance(breaks))
    closes = (indices_of(table.time) == table.length - 1).at[step].max(usable & on_a_time)
    z = table.at_risk[step]
    columns = (
        jnp.append(table.time, breaks),
        jnp.append(table.at_risk, z),
        jnp.append(table.survivors, z),
        jnp.append(closes, usable & ~on_a_time),
    )
    order = jnp.argsort(columns[0])
    right, z, after, closes = (column[order] for column in columns)
    return right, z, after, closes


def _ito_terms(
    v: Function, left: Array, right: Array, dt: Array, z: Array, after: Array, inflow: Array
) -> tuple[Array, Array, Array]:
    """For each step: dV - V_t dt without the jumps of censorings and admissions, z V_z dt, and z^2 V_zz dt."""
    value = jax.vmap(v)
    present = z > 0
    z = jnp.where(present, z, 1)
    # log has no value at zero. Evaluating it there would put NaN into every gradient.
    finite = jnp.isfinite(jax.lax.stop_gradient(value(right, after)))
    by_t, by_z = jax.vmap(jax.grad(v, argnums=(0, 1)))(left, z)
    by_zz = jax.vmap(jax.grad(jax.grad(v, argnums=1), argnums=1))(left, z)
    later, earlier = value(right, jnp.where(finite, after, z)), value(left, z)
    # A fused product leaves a rounding error where V stays the same, which in an empty piece would become its sigma.
    change = jnp.where(later == earlier, 0, later - earlier) - by_t * dt - by_z * inflow
    terms = jnp.where(finite, change, jnp.nan), z * by_z * dt, z**2 * by_zz * dt
    change, drift, curvature = (jnp.where(present, term, 0) for term in terms)
    return change, drift, curvature
