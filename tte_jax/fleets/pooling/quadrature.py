"""One fleet's marginal likelihood and posterior, by adaptive Gauss-Hermite quadrature.

A fleet's (log shape, level) is centre + root @ v for a standard normal v. The integral is over v, so it stays regular
where the fleets do not differ and the root vanishes. Its axes are turned to u, so that the shape depends on
u[0] alone.

A fleet with few failures has a curved ridge for a posterior, so the level's nodes are placed anew for each node of the
shape. Nodes carry no derivative: they only say where the integrand is read.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import fill_nan
from ...numerics.newton import Quadratic, newton_steps
from ...numerics.precision import by_precision
from ...survival.likelihood import Sample, least_eigenvalue
from .model import Model, Terms
from .spread import root_of, to_triangular

_VANISHED = 22.0
"""The drop in the log posterior beyond which nothing counts."""


class Nodes(NamedTuple):
    shapes: int
    levels: int
    centring_steps: int
    follows_cliffs: bool


FINE, COARSE = Nodes(21, 32, 8, follows_cliffs=True), Nodes(7, 12, 3, follows_cliffs=False)
"""Where fleets differ widely, one with no failures has a cliff in its posterior, which few nodes cannot follow."""


class Evidence(NamedTuple):
    """The log marginal likelihood and its derivatives in the population. They add up over fleets."""

    value: Array
    score: Float[Array, "*fleets 5"]
    curvature: Float[Array, "*fleets 5 5"]


class Posterior(NamedTuple):
    evidence: Evidence
    mode: Float[Array, "*fleets 2"]
    """In u. The next round starts from it."""
    mean: Float[Array, "*fleets 2"]
    """Of the level and the slope."""
    covariance: Float[Array, "*fleets 2 2"]
    sensitivity: Float[Array, "*fleets 2 5"]
    """The derivative of ``mean`` in the population."""


def integrate(model: Model, counts: Nodes, sample: Sample, population: Array, start: Array) -> Posterior:
    rotation = to_triangular(root_of(population))
    centre, root = population[:2], root_of(population) @ rotation
    mode, precision = _laplace(model, *jax.lax.stop_gradient((sample, centre, root, start)))
    lean = precision[0, 1] / precision[1, 1]
    nodes, log_weights = _rule(
        1 if model.is_shape_fixed else counts.shapes, mode[0], precision[0, 0] - lean * precision[0, 1]
    )

    log_shapes, middles, spread = centre[0] + root[0, 0] * nodes, centre[1] + root[1, 0] * nodes, root[1, 1]
    guesses = mode[1] - lean * (nodes - mode[0])
    along = model.along_levels(sample, log_shapes, middles + spread * guesses)
    longest = 2 / jnp.maximum(jnp.abs(spread * model.b_per_level(log_shapes[:, None])), 1e-3)

    def centred(u: Array, _: None) -> tuple[Array, Array]:
        here = along(middles[:, None] + spread * u)
        bend = 1 + spread**2 * jnp.abs(here.level_curvature)
        return jax.lax.stop_gradient((u + jnp.clip((spread * here.by_level - u) / bend, -longest, longest), bend))

    peaks, bends = jax.lax.scan(centred, guesses[:, None], length=counts.centring_steps)
    if counts.follows_cliffs:

        def log_posterior(u: Array) -> tuple[Array, Array]:
            here = along(middles[:, None] + spread * u)
            return jax.lax.stop_gradient((here.value - u**2 / 2, spread * here.by_level - u))

        inner, inner_weights = _two_sided_rule(counts.levels // 2, log_posterior, peaks, bends[-1])
    else:
        inner, inner_weights = _rule(counts.levels, peaks, bends[-1])
    terms = jax.tree.map(jnp.ravel, along(middles[:, None] + spread * inner))
    v = rotation @ jnp.stack([jnp.repeat(nodes, counts.levels), inner.ravel()])
    return _moments(model, population, mode, v, (log_weights[:, None] + inner_weights).ravel(), terms)


def _rule(size: int, centre: Array, precision: Array) -> tuple[Array, Array]:
    """Nodes that suit a normal with this centre and precision, and their log weights under a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    constants = np.log(weights / math.sqrt(2 * math.pi)) + nodes**2 / 2
    u = centre + nodes.astype(centre.dtype) * jax.lax.rsqrt(precision)
    return u, jnp.asarray(constants, centre.dtype) - (u**2 + jnp.log(precision)) / 2


def _two_sided_rule(
    size: int, log_posterior: Callable[[Array], tuple[Array, Array]], peaks: Array, precision: Array
) -> tuple[Array, Array]:
    """Gauss-Legendre nodes from each peak to where the posterior has vanished on either side. They crowd at the ends,
    which is where a cliff lies. ``log_posterior`` gives its slope too."""
    sides, top = np.array([-1, 1], peaks.dtype), log_posterior(peaks)[0]

    def nearer(reach: Array, _: None) -> tuple[Array, None]:
        # Newton's method on the log of the drop, which a cliff makes straight.
        value, slope = log_posterior(peaks + sides * reach)
        drop = jnp.maximum(top - value, 1e-3)
        factor = 1 + jnp.log(_VANISHED / drop) * drop / jnp.maximum(-sides * slope * reach, 1e-3)
        return reach * jnp.clip(fill_nan(factor), 0.1, 4), None

    reach, _ = jax.lax.scan(nearer, jnp.sqrt(2 * _VANISHED / precision) * abs(sides), length=6)
    nodes, weights = (x.astype(peaks.dtype) / 2 for x in np.polynomial.legendre.leggauss(size))
    u = peaks + ((sides * reach)[..., None] * (nodes + 0.5)).reshape(len(peaks), -1)
    return u, jnp.log(reach[..., None] * weights).reshape(u.shape) - (u**2 + math.log(2 * math.pi)) / 2


def _laplace(model: Model, sample: Sample, centre: Array, root: Array, start: Array) -> tuple[Array, Array]:
    """The posterior's mode in u, and its precision there."""
    identity = jnp.eye(2, dtype=start.dtype)

    def log_posterior(u: Array) -> Quadratic:
        here = model.terms(sample, *(centre + root @ u), is_exact=False)
        curvature = jnp.array(
            [[here.shape_curvature, here.mixed_curvature], [here.mixed_curvature, here.level_curvature]]
        )
        curvature = root.T @ curvature @ root
        # Late entry can bend the likelihood upwards.
        curvature += (1 - jnp.minimum(least_eigenvalue(curvature), 0)) * identity
        return Quadratic(here.value - u @ u / 2, root.T @ jnp.stack([here.by_shape, here.by_level]) - u, curvature)

    tolerance = by_precision(start, double=1e-6, single=1e-3)
    last = newton_steps(
        log_posterior,
        start,
        scaling="parameters",
        longest_step=lambda _, direction: 3 / jnp.abs(direction).max(),
        until=lambda state: (state.decrement < tolerance) | ((state.length < 1e-6) & (state.length > 0)),
        max_steps=200,
    )
    return last.point + last.length * last.direction, last.curvature


def _moments(model: Model, population: Array, mode: Array, v: Array, log_weights: Array, terms: Terms) -> Posterior:
    """The score is the posterior mean of the likelihood's, and the curvature follows by Louis's identity."""
    log_weights += fill_nan(terms.value, -jnp.inf)
    highest = jax.lax.stop_gradient(log_weights.max())
    weights = jnp.exp(log_weights - highest)
    total = weights.sum()
    weights /= total
    # A node so far out that it has no weight may have overflowed.
    terms = jax.tree.map(functools.partial(_where, weights > 0), terms)

    # How each number of the population moves the log shape and the level, at each node.
    ones, zeros = jnp.ones_like(weights), jnp.zeros_like(weights)
    of_shape, of_level = jnp.stack([ones, zeros, v[0], v[1], zeros]), jnp.stack([zeros, ones, zeros, v[0], v[1]])
    scores = of_shape * terms.by_shape + of_level * terms.by_level
    score = scores @ weights
    scores -= score[:, None]
    by_shape = (of_shape * terms.shape_curvature + of_level * terms.mixed_curvature) * weights
    by_level = (of_shape * terms.mixed_curvature + of_level * terms.level_curvature) * weights
    curvature = by_shape @ of_shape.T + by_level @ of_level.T - scores * weights @ scores.T

    log_shape, level = population[:2, None] + root_of(population) @ v
    linear = jnp.stack([level, jnp.exp(model.power * log_shape)])
    mean = linear @ weights
    deviations = linear - mean[:, None]
    direct = jnp.stack([of_level @ weights, of_shape @ (model.power * linear[1] * weights)])
    evidence, sensitivity = (
        Evidence(highest + jnp.log(total), score, curvature),
        direct + deviations * weights @ scores.T,
    )
    return Posterior(evidence, mode, mean, deviations * weights @ deviations.T, sensitivity)


def _where(mask: Array, values: Array) -> Array:
    return jnp.where(mask, values, 0)
