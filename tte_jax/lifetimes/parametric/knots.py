"""Where a spline's knots lie."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import greatest, in_order, least, running_sum, sorted_order
from ...numerics.arrays import safe_divide, safe_log, with_derivative_of
from ...numerics.precision import rounding_tolerance
from ...survival.families.spline import spline_slope
from ...survival.laws import Law
from ...survival.likelihood import Sample


def place_knots(sample: Sample, inner: int, given: Array | None) -> tuple[Array, Array]:
    """The logs of all knots, and whether they rise. If not, they are made up.

    The outer ones are the first and last failure. By default the others are even quantiles of the failures' log times,
    as in R's flexsurv. A failure between inspections counts at the middle of its interval.
    """
    y, failed = sample.exit, sample.failed
    if sample.upper is not None and sample.found_failed is not None:
        middle = jnp.where(sample.weight > 0, jnp.logaddexp(y, sample.upper), sample.upper) - jnp.log(2).astype(y.dtype)
        y = jnp.where(sample.found_failed > 0, middle, y)
    within = _quantiles(y, failed, inner) if given is None else safe_log(given)
    logs = jnp.concatenate([least(y, failed > 0)[None], within, greatest(y, failed > 0)[None]])
    rise = jnp.all(jnp.diff(logs) > 100 * rounding_tolerance(logs))
    return jnp.where(rise, logs, jnp.arange(inner + 2, dtype=y.dtype)), rise


def _quantiles(y: Array, weight: Array, count: int) -> Array:
    """R's default rule, for rows that are repeated as their weights say: the mean over a window of one unit."""
    order = sorted_order(jnp, None, y)
    y, weight = in_order(y, order), in_order(weight, order)
    through, total = running_sum(weight), weight.sum()
    width = jnp.minimum(safe_divide(total, jnp.sum(weight > 0, dtype=y.dtype), 1), 1)  # sampling weights may be tiny
    starts = (total - width) * jnp.arange(1, count + 1, dtype=y.dtype)[:, None] / (count + 1)
    shares = jnp.clip((through[None] - starts) / width, 0, 1) - jnp.clip(
        ((through - weight)[None] - starts) / width, 0, 1
    )
    # Tied rows share their derivative, whichever of them the sort put in the window.
    tie = jnp.append(False, jnp.diff(y) > 0).cumsum(dtype=jnp.int32)
    sums = jax.ops.segment_sum(
        jax.lax.stop_gradient(weight)[:, None] * jnp.stack([y, jnp.ones_like(y)], 1), tie, len(y)
    )
    return shares @ with_derivative_of(y, safe_divide(*sums[tie].T))


def has_negative_hazard(law: Law) -> Array:
    """Nothing in the likelihood keeps a spline's hazard positive where no unit failed."""
    (logs,), steps = law.constants, jnp.linspace(0, 1, 33, dtype=law.constants[0].dtype)
    return jnp.any(spline_slope(logs[:-1, None] + jnp.diff(logs)[:, None] * steps[None], *law.shapes, logs) < 0)
