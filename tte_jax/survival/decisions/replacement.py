"""Replacing each unit at a set age, or when it fails if that is sooner (Barlow and Proschan's age replacement).

In the long run that costs (planned S(T) + failure F(T)) / A(T) for each unit of time, where A is the area under S.
Times here are y = log(T / scale), and costs are in units of that of a failure.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.arrays import fill_nan, safe_divide, safe_sqrt
from ...numerics.intervals import Bounds, Side, critical_value, on_side
from ...numerics.precision import by_precision
from ...numerics.roots import secant_root
from ...numerics.tracing import is_traced
from ..laws import Law

_HAZARDS = np.concatenate([np.geomspace(1e-14, 1e-3, 10)[:-1], np.geomspace(1e-3, 16, 14)])
"""The ends of the pieces, as cumulative hazards. Each is short enough for a few nodes, and for one minimum."""
_NODES = 8
_OPTIMISM = 2.2
"""Few failures overstate the shape, and so the saving: by this many standard errors over their root, in simulation."""


class Policy(NamedTuple):
    age: Array
    """As y. It is infinite where no age does better than running to failure."""
    saving: Array
    """As a share of the cost of running to failure."""


def best_policy(law: Law, ratio: Array) -> Policy:
    """For a planned replacement that costs this ``ratio`` of a failure."""
    can_pay, knots = ratio < 1, _knots(law, ratio)
    ratio = jnp.where(can_pay, ratio, 0.5)
    areas = jnp.exp(knots[0]) + jnp.cumsum(jnp.pad(law.area_between(knots[:-1], knots[1:], _NODES), (1, 0)))

    def slope(y: Array, area: Array) -> Array:
        """It has the sign of the cost's."""
        return jnp.exp(law.log_hazard(y) - y) * area + jnp.expm1(-law.cumulative_hazard(y)) - ratio / (1 - ratio)

    slopes, costs = jax.lax.stop_gradient((slope(knots, areas), _cost(law, knots, areas, ratio)))
    has_minimum = (slopes[:-1] < 0) & (slopes[1:] >= 0)
    piece = jnp.argmin(jnp.where(has_minimum, jnp.minimum(costs[:-1], costs[1:]), jnp.inf))
    low, high, below, above = knots[piece], knots[piece + 1], slopes[piece], slopes[piece + 1]
    rise, is_found = jnp.where(has_minimum.any(), above - below, 1), can_pay & has_minimum.any()

    def place(x: Array) -> tuple[Array, Array]:
        y = low + (x + 0.5) * (high - low)
        return y, areas[piece] + law.area_between(low, y, _NODES)

    start = jnp.clip(fill_nan(-below / rise), 0, 1) - 0.5
    data, rest = eqx.partition(eqx.filter_closure_convert(lambda x: slope(*place(x)) / rise, start), is_traced)
    tolerance = by_precision(ratio, double=1e-12, single=1e-5)
    root = secant_root(
        lambda x, data: eqx.combine(data, rest)(x), start, data, limit=0.5, possible=is_found, tolerance=tolerance
    )
    y, area = place(jnp.where(is_found, root.point, 0))
    log_mean = law.log_mean(ratio.dtype)
    saving = 1 - _cost(law, y, area, ratio) * jnp.exp(jnp.where(log_mean < jnp.inf, log_mean, 0))
    pays = is_found & (log_mean < jnp.inf) & (saving > by_precision(ratio, double=1e-6, single=1e-4))
    return Policy(jnp.where(pays, y, jnp.inf), jnp.where(pays, saving, 0))


def cost_at(law: Law, y: Array, ratio: Array) -> Array:
    """For each unit of time, which is the scale. ``y`` is one number, and infinite for running to failure."""
    at = jnp.where(y < jnp.inf, y, 0)
    ends = jnp.append(jnp.minimum(_knots(law, ratio), at), at)
    area = jnp.exp(ends[0]) + law.area_between(ends[:-1], ends[1:], 2 * _NODES).sum()
    return jnp.where(y < jnp.inf, _cost(law, at, area, ratio), jnp.exp(-law.log_mean(ratio.dtype)))


def saving_bounds(law: Law, covariance: Any, y: Array, ratio: Array, failures: Any, level: float, side: Side) -> Bounds:
    """On what replacing at ``y`` truly saves. The log of the ratio of the two costs is taken to be normal."""

    def log_ratio(moved: Array) -> tuple[Array, Array]:
        own = law.at(moved[1:])
        found = jnp.log(cost_at(own, jnp.where(y < jnp.inf, y, 0) - moved[0], ratio)) + own.log_mean(ratio.dtype)
        found = jnp.where(y < jnp.inf, found, 0)
        return found, found

    slopes, value = jax.jacfwd(log_ratio, has_aux=True)(jnp.stack([0 * ratio, *law.coordinates]))
    slopes = jnp.where(value < jnp.inf, slopes, 0)
    se, critical = safe_sqrt(slopes @ covariance[: len(slopes), : len(slopes)] @ slopes), critical_value(level, side)
    shift = _OPTIMISM * jax.lax.rsqrt(jnp.maximum(failures, 1))
    lower, upper = (
        1 - jnp.exp(value + se * k) for k in (critical + shift, -jnp.maximum(critical - shift, critical / 2))
    )
    return on_side(lower, jnp.minimum(upper, jnp.maximum(1 - ratio, 0)), side, lowest=-np.inf, highest=1)


def cost_ratio(planned_cost: Any, failure_cost: Any) -> Array:
    """It is not positive if a traced cost is not."""
    return safe_divide(jnp.maximum(planned_cost, 0), failure_cost)


def _knots(law: Law, like: Array) -> Array:
    """A law that levels off never reaches the last of them, and a normal one starts past the first."""
    knots = jax.lax.stop_gradient(law.at_hazard(jnp.asarray(_HAZARDS, like.dtype)))
    is_finite = jnp.isfinite(knots)
    first, last = jnp.min(jnp.where(is_finite, knots, 0)), jnp.max(jnp.where(is_finite, knots, 0))
    return jnp.where(is_finite, knots, jnp.where(knots > 0, last, first - 20))


def _cost(law: Law, y: Array, area: Array, ratio: Array) -> Array:
    return (ratio - (1 - ratio) * jnp.expm1(-law.cumulative_hazard(y))) / area
