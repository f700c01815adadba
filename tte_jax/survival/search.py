"""Where the fit of a general family starts, and the numbers that its solver moves.

Those are the log scale and then the law's coordinates, each in the family's own unit. Log times count from the last
exit.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.platform import greatest
from ..numerics.arrays import indices_of, safe_divide, safe_log
from ..numerics.linalg import invert_curvature
from ..numerics.newton import Quadratic
from .families import Guess, Record
from .laws import Law
from .likelihood import Sample

_FLAT = 1e5
"""A variance of a shape's log, times the failures. The built-in families have about 1."""


def start_of(law: Law, sample: Sample) -> Array:
    """``sample`` has its weights for each failure. The shapes of ``law`` are not used."""
    guess = _guess(jax.lax.stop_gradient(sample))
    mu, *shapes = (jnp.asarray(x, sample.exit.dtype) for x in law.family.starting_point(guess))
    coordinates = Law(law.family, shapes).coordinates
    return jnp.stack([mu, *map(jnp.divide, coordinates, _units(law, mu))])


def coordinates_at(law: Law, mu: Array, numbers: Sequence[Array] | Array) -> list[Array]:
    return [number * unit for number, unit in zip(numbers, _units(law, mu), strict=True)]


def are_undetermined(family: Record, numbers: Array, variances: Array) -> Array:
    """Whether each of the shapes' ``numbers``, from its variance for one failure, could as well be infinite.

    A family often tends to a simpler one as a shape grows. The likelihood is then level to within rounding, and the
    solver stops somewhere along it. Both arrays have a row for each shape.
    """
    is_real = jnp.array([shape.domain == "real" for shape in family.shapes], bool)[:, None]
    # A spline's likelihood is concave, and its bends are close to collinear.
    return (variances > _FLAT * jnp.where(is_real, 1 + numbers**2, 1)) & (family.knots is None)


def holding_last_shape(here: Quadratic) -> Quadratic:
    """With the last parameter held until the others are near their best.

    With several shapes the likelihood has curved valleys. A step from the side of one can leap past a low maximum.
    """
    slope, is_last = here.gradient[:-1], indices_of(here.gradient) == len(here.gradient) - 1
    is_held = is_last & (slope @ invert_curvature(here.curvature[:-1, :-1]).matrix @ slope > 1e-3)
    curvature = jnp.where(is_held[:, None] | is_held[None], jnp.diag(is_held).astype(slope.dtype), here.curvature)
    return Quadratic(here.value, jnp.where(is_held, 0, here.gradient), curvature)


def _units(law: Law, mu: Array) -> list[Any]:
    return law.family.units(mu, *law.constants) if law.family.units else [1.0] * len(law.family.shapes)


def _guess(sample: Sample) -> Guess:
    """However heavy the censoring, the log times of Weibull's failures spread by 1 to 1.28 over its shape."""
    y, failed = sample.failed_by, sample.failed
    mean = safe_divide(failed @ y, failed.sum())
    shape = jnp.clip(safe_divide(1.2, jnp.sqrt(safe_divide(failed @ (y - mean) ** 2, failed.sum())), 1), 0.05, 1e4)
    # A few failures may lie close together by chance. Then it is the units that outlived them which show the spread.
    shape = jnp.minimum(shape, 6 / jnp.maximum(sample.last_exit - mean, 1e-4))
    units = jnp.maximum(sample.weight, failed)

    def fitted_to(weight: Array) -> Guess:
        def log_scale(shape: Any) -> Array:
            top = jnp.where(jnp.any(weight > 0), greatest(y, weight > 0), 0)
            return top + safe_log(weight @ jnp.exp(shape * jnp.minimum(y - top, 0))) / shape

        return Guess(shape, log_scale, lambda: fitted_to(failed), safe_divide(1, units.sum(), 0.5))

    return fitted_to(units)
