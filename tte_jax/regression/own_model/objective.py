"""The user's log-likelihood summed over the rows, with its derivatives, and its ascent by optax."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...backend.operations import Operations
from ...engine.optimizers import driven_by
from ...numerics.arrays import safe_divide
from ...numerics.layout import Layout
from ...numerics.loops import iterate
from ...numerics.newton import Quadratic, by_autodiff
from ...numerics.precision import by_precision

_MOST_FORWARD = 6
"""Up to this many parameters forward mode is the faster, and a NaN in the unused side of a `where` does it no harm."""


class Rows(NamedTuple):
    columns: dict[str, Array]
    """With the rows on their last axis. Padding holds a copy of a real row."""
    share: Array
    """Each row's part of the total weight."""
    closed_over: list[Any]


def mean_loglik(row_term: Operations, point: Array, rows: Rows) -> Array:
    terms = jax.vmap(lambda row: row_term(rows.closed_over, point, row), in_axes=-1)(rows.columns)
    return jnp.sum(rows.share * terms)


def row_scores(row_term: Operations, point: Array, rows: Rows) -> Float[Array, "p rows"]:
    def score(row: dict[str, Array]) -> Array:
        return _derivative(point)(lambda point: row_term(rows.closed_over, point, row))(point)

    return jax.vmap(score, in_axes=-1, out_axes=1)(rows.columns)


def expand(row_term: Operations, point: Array, rows: Rows) -> Quadratic:
    def objective(point: Array) -> Array:
        return mean_loglik(row_term, point, rows)

    try:
        value, slope, curvature = by_autodiff(objective, point, _derivative(point))
    except NotImplementedError:
        # JAX has only a first derivative of some special functions, such as the incomplete gamma.
        gradient = _derivative(point)(objective)
        value, slope = objective(point), gradient(point)
        unit = safe_divide(1, jnp.sqrt(row_scores(row_term, point, rows) ** 2 @ rows.share), 1)
        steps = jnp.minimum(unit, 1 + jnp.abs(point)) * by_precision(point, double=1e-5, single=1e-2)
        slopes = jax.vmap(lambda step: gradient(point + step))(jnp.concatenate([jnp.diag(steps), -jnp.diag(steps)]))
        curvature = (slopes[len(point) :] - slopes[: len(point)]) / (2 * steps[:, None])
    return Quadratic(value, slope, (curvature + curvature.T) / 2)


def _derivative(point: Array) -> Callable[..., Any]:
    return jax.jacfwd if len(point) <= _MOST_FORWARD else jax.grad


def ascend(optimizer: Any, row_term: Operations, start: Array, layout: Layout, rows: Rows, max_steps: int) -> Array:
    """Where an optax optimizer gets to. It sees the parameters in the user's own tree, so masks and labels work."""
    rows, start = jax.lax.stop_gradient((rows, start))

    def flat(params: Any) -> Array:
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(params)])

    first, step = driven_by(optimizer, lambda params: -mean_loglik(row_term, flat(params), rows), layout.tree(start))
    level = by_precision(start, double=1e-7, single=1e-4)
    return flat(iterate(step, first, until=lambda descent: ~(descent.steepest > level), max_steps=max_steps)[0].params)


def column_far_from_zero(rows: Rows) -> Int[Array, ""]:
    """The place, in sorted order, of a column whose spread is so small beside its mean that digits are lost, or -1.

    The curvature in its coefficient loses those of the square of that ratio. A constant column does not count.
    """

    def ratio(column: Array) -> Array:
        values = jax.lax.stop_gradient(column).astype(share.dtype)
        about_one = values - values[..., :1]  # so that a constant column has no spread at all
        shift = jnp.sum(about_one * share, axis=-1, keepdims=True)
        spread = jnp.sqrt(jnp.sum((about_one - shift) ** 2 * share, axis=-1))
        return safe_divide(jnp.abs(values[..., 0] + shift[..., 0]), spread).max()

    share = jax.lax.stop_gradient(rows.share)
    place, most = jnp.int32(-1), by_precision(share, double=1e4, single=50)
    for k, name in enumerate(sorted(rows.columns)):
        own = ratio(rows.columns[name])
        place, most = jnp.where(own > most, k, place), jnp.maximum(own, most)
    return place
