"""Profile-likelihood bounds at a new stress.

The laws that give the standard value z at the log time y, for the new stress, have z_i = z + a (y_i - y) - c . d_i for
each row, where d is its covariates less the new ones. Their likelihood is concave in (a, c).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import map_independent
from ...numerics.arrays import fill_nan, safe_divide, safe_sqrt
from ...numerics.newton import Quadratic, by_autodiff, maximize
from ...numerics.precision import by_precision
from ...numerics.roots import secant_root
from ...survival.families import Record
from ...survival.laws import LogLocationScale, law_of
from ...survival.likelihood import Sample, row_logliks

_LIMIT = 8.0
"""A bound beyond sinh of this, or 1,500 standard errors, is open."""


class Residuals(NamedTuple):
    """A fit in its own standard units."""

    sample: Sample
    """Its log times are each row's fitted z, and its weights are per failure."""
    covariates: Float[Array, "covariates rows"]
    slopes: Array
    """Of the fitted location, in units of sigma."""
    failures: Array
    ok: Array


class _Equation(NamedTuple):
    fit: Residuals
    row: Array
    z: Array
    error: Array
    """Wald's, which is the unit of the search."""
    score: Array
    """The signed root of the likelihood ratio to reach."""


def profile_bounds(
    family: Record, fit: Residuals, rows: Array, z: Array, error: Array, critical: float, *, of_quantile: bool
) -> tuple[Array, Array]:
    """For each of the new ``rows`` and its fitted ``z``: on the true z at that time, or on the fitted z at the true
    quantile. ``z`` and its standard ``error`` have the rows on their first axis."""
    places = jnp.broadcast_to(jnp.expand_dims(rows, range(1, z.ndim)), (*z.shape, rows.shape[-1])).reshape(z.size, -1)

    def bound(row: Array, z: Array, error: Array, score: Array) -> Array:
        # With very many failures the loss of likelihood drowns in rounding, and Wald's bounds are right.
        is_wald = fit.failures > by_precision(z, double=1e8, single=1e4)
        root = secant_root(
            lambda position, equation: _excess(family, of_quantile, position, equation),
            jnp.arcsinh(score),
            _Equation(fit, row, z, error, score),
            limit=_LIMIT,
            possible=fit.ok & ~is_wald,
            tolerance=by_precision(z, double=1e-9, single=1e-3),
        )
        found = z + error * jnp.where(is_wald, score, jnp.sinh(root.point))
        return jnp.where(root.converged | is_wald, found, jnp.sign(score) * jnp.inf)

    twice = (jnp.concatenate([x, x]) for x in (places, z.ravel(), fill_nan(error, 1).ravel()))
    scores = jnp.repeat(jnp.array([-critical, critical], z.dtype), z.size)
    lower, upper = map_independent(bound, *twice, scores).reshape(2, *z.shape)
    return lower, upper


def _excess(family: Record, of_quantile: bool, position: Array, equation: _Equation) -> Array:
    fit, shift = equation.fit, equation.error * jnp.sinh(position)
    used = jnp.maximum(fit.sample.weight, fit.sample.failed)
    apart = jnp.where(used[None] > 0, fit.covariates - equation.row[:, None], 0)
    reach = jax.lax.stop_gradient(safe_sqrt(safe_divide(apart**2 @ used, used.sum(), 1)))
    apart, best = (
        safe_divide(apart, reach[:, None]),
        jnp.append(fit.slopes * reach, jnp.ones(len(family.shapes), used.dtype)),
    )
    y, z = (equation.z + shift, equation.z) if of_quantile else (equation.z, equation.z + shift)
    # The log times are counted from y, at the new stress.
    sample = fit.sample.standardised(y - best[: len(reach)] @ apart, 1.0, 1.0)

    def loglik(point: Array, data: tuple[Sample, Array, Array]) -> Array:
        (sample, apart, z), shapes = data, list(point[len(data[1]) :])
        law = LogLocationScale(family, shapes, standard=family.standard)  # pyright: ignore
        return row_logliks(law, (point[: len(apart)] @ apart - z) / law.shape, sample).sum()

    def expand(point: Array, data: tuple[Sample, Array, Array]) -> Quadratic:
        return by_autodiff(lambda point: loglik(point, data), point)

    # The start keeps z as it was among the failures, so that nothing overflows.
    middle = apart @ fit.sample.failed
    start = best + jnp.pad((z - y) * middle / (middle @ middle + 0.01), (0, len(family.shapes)))
    maximum = maximize(expand, start, (sample, apart, z), possible=fit.ok, scaling="none", max_steps=60)
    highest = row_logliks(law_of(family, [jnp.ones_like(z)] * len(family.shapes)), 0.0, fit.sample).sum()
    root = safe_sqrt(jnp.maximum(2 * fit.failures * (highest - maximum.value), 0))
    return jnp.sign(position) * jnp.where(maximum.converged, root, jnp.inf) - equation.score
