"""Two likelihood-ratio tests of an accelerated test's model, against fits to each of its stresses alone."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ...lifetimes.parametric.optimum import free_optimum, optimum_at_shape
from ...numerics.arrays import fill_nan
from ...numerics.newton import Quadratic, maximize
from ...results.significance import ChiSquareTest, chi_square_test
from ...survival.families import Record, standard_law
from ...survival.likelihood import Sample, expand, expand_concave
from .profile import Residuals

MOST_STRESSES = 16


def model_tests(family: Record, fit: Residuals) -> dict[str, ChiSquareTest]:
    """``"shape"``: that all stresses share one. ``"relation"``: that, if they do, their scales lie on the line."""
    law, sample = standard_law(family), fit.sample.standardised(0.0, 1.0, fit.failures)
    cells, are_all = _cells(fit.covariates, jnp.maximum(sample.weight, sample.failed) > 0)
    no_zero = sample.failures_at_zero
    samples = jax.vmap(lambda own: sample.standardised(0.0, 1.0, 1.0 * own)._replace(failures_at_zero=no_zero))(cells)
    failures, ok = samples.failed.sum(axis=1), fit.ok & are_all
    as_fitted = jax.vmap(lambda own: expand(law, jnp.array([1, 0], failures.dtype), own).value)(samples)
    at_shape = jax.vmap(lambda own, d: optimum_at_shape(law, own, d, jnp.ones_like(d)))(samples, failures)
    has_scale = (failures > 0) & (at_shape.status == 0)
    start = jnp.where(has_scale, fill_nan(at_shape.mu), 0)

    def with_own_scales(counts: Array) -> Array:
        return _common_shape(family, samples, counts, start, ok)

    # A stress without a best scale is fitted perfectly by an infinite one, and adds no degree of freedom.
    df = has_scale.sum() - 1 - len(fit.slopes)
    if not family.shapes:
        gain = with_own_scales(has_scale) - as_fitted.sum()
        return {"relation": chi_square_test(2 * gain, df, ok & (df > 0))}
    alone = jax.vmap(lambda own, d: free_optimum(law, own, d))(samples, failures)
    has_shape = (failures >= 2) & (alone.status == 0) & has_scale
    points = jnp.where(has_shape[:, None], jnp.stack([alone.shapes[0], alone.shapes[0] * alone.mu], axis=1), 1)
    separate = jnp.sum(jnp.where(has_shape, jax.vmap(lambda x, own: expand(law, x, own).value)(points, samples), 0))
    of_scales, of_shapes = jax.vmap(with_own_scales)(jnp.stack([has_scale, has_shape]))
    return {
        "shape": chi_square_test(2 * (separate - of_shapes), has_shape.sum() - 1, ok & (has_shape.sum() > 1)),
        "relation": chi_square_test(2 * (of_scales - as_fitted.sum()), df, ok & (df > 0)),
    }


def _cells(covariates: Array, is_used: Array) -> tuple[Bool[Array, "stresses rows"], Array]:
    """The rows at each distinct stress, and whether that is all of them."""

    def peel(left: Array, _: None) -> tuple[Array, Array]:
        own = left & jnp.all(covariates == covariates[:, jnp.argmax(left), None], axis=0)
        return left & ~own, own

    left, cells = jax.lax.scan(peel, is_used, length=MOST_STRESSES)
    return cells, ~left.any()


def _common_shape(family: Record, samples: Sample, counts: Array, start: Array, ok: Array) -> Array:
    """The greatest log-likelihood of the cells that ``counts`` marks, with a scale for each. NaN if there is none."""
    law, free = standard_law(family), slice(0 if family.shapes else 1, None)

    def objective(point: Array, data: tuple[Sample, Array]) -> Quadratic:
        (samples, counts), (a, *_) = data, point if family.shapes else jnp.ones_like(point)
        b = point[-MOST_STRESSES:]
        each = jax.vmap(lambda b, own: expand_concave(law, jnp.stack([a, b]), own))(b, samples)
        value, (by_a, by_b), ((aa, ab), (_, bb)) = (jnp.where(counts, jnp.moveaxis(x, 0, -1), 0) for x in each)
        curvature = jnp.block([[aa.sum()[None, None], ab[None]], [ab[:, None], jnp.diag(jnp.where(counts, bb, 1))]])
        return Quadratic(value.sum(), jnp.append(by_a.sum(), by_b)[free], curvature[free, free])

    maximum = maximize(
        objective, jnp.append(1, start)[free], (samples, counts), possible=ok & counts.any(), scaling="parameters"
    )
    return jnp.where(maximum.converged, maximum.value, jnp.nan)
