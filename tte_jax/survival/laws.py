"""One member of a family: the law of y = log(T / scale) at given shapes. Every estimator predicts through these.

A fit's covariance is that of log(scale) and of the law's ``coordinates``.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..numerics.arrays import fill_nan, safe_divide, safe_sqrt
from ..numerics.precision import by_precision
from ..numerics.roots import bisect_root
from ..numerics.tracing import array_namespace
from .families import Family, Record, StandardLaw, family_of

_HAZARDS_OF_PIECES = (1e-14, 1e-9, 1e-5, 1e-3, 0.03, 0.3, 1, 3, 8, 20, 45)
"""The mean life is integrated between these cumulative hazards, so that the nodes suit any spread."""


def law_of(family: str | Family, shapes: Sequence[Any], knots: Any = None) -> "Law":
    """A failed fit's NaN becomes a harmless value. ``knots`` are a spline's, as times."""
    family = family_of(family)
    shapes = [fill_nan(value, shape.start) for value, shape in zip(shapes, family.shapes, strict=True)]
    if family.standard is not None:
        return LogLocationScale(family, shapes, standard=family.standard)
    if knots is None:
        return Law(family, shapes)
    logs = jnp.log(fill_nan(knots, 1 + np.arange(knots.shape[-1], dtype=knots.dtype)))
    return Law(family, shapes, (logs - logs[-1],))


@dataclasses.dataclass(frozen=True)
class Law:
    family: Record
    shapes: Sequence[Any]
    constants: tuple[Any, ...] = ()
    """What the family's functions take after the shapes."""

    @property
    def coordinates(self) -> list[Any]:
        """The shapes, free of their bounds."""
        return [shape._coordinate(x) for x, shape in zip(self.shapes, self.family.shapes, strict=True)]

    def at(self, coordinates: Any) -> "Law":
        pairs = zip(coordinates, self.family.shapes, strict=True)
        return dataclasses.replace(self, shapes=[shape._value(x) for x, shape in pairs])

    def cumulative_hazard(self, y: Any) -> Array:
        return -self.family.log_survival(jnp.exp(y), *self.shapes, *self.constants)

    def log_hazard(self, y: Any) -> Array:
        """Of y. That of T is this over T."""
        return y + self.family.log_hazard_at(jnp.exp(y), *self.shapes, *self.constants)

    def log_density(self, y: Any) -> Array:
        return y + self.log_density_of_time(jnp.exp(y))

    def log_density_of_time(self, t: Array) -> Array:
        return self.family.log_density_at(t, *self.shapes, *self.constants)

    def at_hazard(self, h: Any) -> Array:
        """The inverse of `cumulative_hazard`. It is infinite where the hazard never adds up to ``h``."""
        if self.family.time_at is not None:
            time = self.family.time_at(jnp.asarray(h), *self.shapes, *self.constants)
            return jnp.where(time == 0, -jnp.inf, jnp.log(jnp.where(time == 0, 1, time)))
        edge = jnp.full_like(jnp.broadcast_arrays(h, *self.shapes)[0], by_precision(h, double=200, single=60))
        y = bisect_root(lambda y: self.cumulative_hazard(y) - h, -edge, edge)
        return jnp.where(jnp.abs(y) < edge, y, jnp.where(y > 0, jnp.inf, -jnp.inf))

    def quantile(self, p: Any) -> Array:
        return self.at_hazard(-array_namespace(p).log1p(-p))

    def area_between(self, low: Array, high: Array, nodes: int) -> Array:
        """Under S, against time over the scale, between these values of y. For one law, by Gauss and Legendre."""
        rule = np.polynomial.legendre.leggauss(nodes)
        places, weights = (x.astype(low.dtype).reshape(*[1] * low.ndim, -1) / 2 for x in rule)
        y = low[..., None] + (high - low)[..., None] * (places + 0.5)
        return (high - low) * jnp.sum(weights * jnp.exp(y - self.cumulative_hazard(y)), axis=-1)

    def log_mean(self, dtype: Any) -> Array:
        """log E exp(y), for one law. Past the last piece the tail is taken for a power, which may have no mean."""
        knots = self.at_hazard(jnp.array(_HAZARDS_OF_PIECES, dtype))
        ends = jnp.isfinite(knots[-1])
        # What lies so far below the bulk adds nothing, and would spread a piece's nodes too thinly.
        knots = jnp.where(ends, jnp.maximum(knots, knots[_HAZARDS_OF_PIECES.index(3)] - 32), 0)
        last = knots[-1]
        excess = jnp.exp(self.log_hazard(last)) - 1
        tail = safe_divide(jnp.exp(last - _HAZARDS_OF_PIECES[-1]), excess)
        mean = jnp.exp(knots[0]) + self.area_between(knots[:-1], knots[1:], 32).sum() + tail
        return jnp.where(ends & (excess > by_precision(last, double=1e-9, single=1e-4)), jnp.log(mean), jnp.inf)

    def quantile_error(self, y: Any, covariance: Any) -> Array:
        """The standard error of the log of the quantile that is ``y``."""
        is_reached = jnp.isfinite(y)
        by_y, *slopes = self._hazard_slopes(jnp.where(is_reached, y, 0))
        return jnp.where(is_reached, _error([1, *(-slope / by_y for slope in slopes)], covariance), jnp.nan)

    def hazard_limits(self, y: Any, covariance: Any, errors: Sequence[float]) -> list[Array]:
        """The cumulative hazard at each of these numbers of standard ``errors`` of its log above the estimate."""
        hazard = self.cumulative_hazard(y)
        by_y, *slopes = self._hazard_slopes(y)
        se = _error([safe_divide(slope, hazard) for slope in (-by_y, *slopes)], covariance)
        return [hazard * jnp.exp(k * se) for k in errors]

    def _hazard_slopes(self, y: Any) -> list[Array]:
        """In y, and in each coordinate."""
        point = [y, *self.coordinates]

        def along(direction: Array) -> Array:
            steps = [jnp.full_like(x, step) for x, step in zip(point, direction, strict=True)]
            return jax.jvp(lambda y, *rest: self.at(rest).cumulative_hazard(y), point, steps)[1]

        return list(jax.vmap(along)(jnp.eye(len(point), dtype=y.dtype)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class LogLocationScale(Law):
    """The same in closed form, with z = shape y and the coordinate log(sigma). In NumPy if ``standard`` allows."""

    standard: StandardLaw

    @property
    def shape(self) -> Any:
        return self.shapes[0] if self.shapes else 1.0

    @property
    def coordinates(self) -> list[Any]:
        return [-jnp.log(shape) for shape in self.shapes]

    def at(self, coordinates: Any) -> Law:
        return dataclasses.replace(self, shapes=[jnp.exp(-log_sigma) for log_sigma in coordinates])

    def cumulative_hazard(self, y: Any) -> Array:
        return -self.standard.log_survival(self.shape * y)

    def log_hazard(self, y: Any) -> Array:
        return self.standard.log_hazard(self.shape * y) + (array_namespace(y).log(self.shape) if self.shapes else 0)

    def at_hazard(self, h: Any) -> Array:
        return self.standard.at_hazard(h) / self.shape

    def log_mean(self, dtype: Any) -> Array:
        if self.standard.log_mean is None:
            return super().log_mean(dtype)
        return self.standard.log_mean(np.ones((), dtype) / self.shape)

    def quantile_error(self, y: Any, covariance: Any) -> Array:
        return _error([1, *[y] * len(self.shapes)], covariance)

    def hazard_limits(self, y: Any, covariance: Any, errors: Sequence[float]) -> list[Array]:
        """They are normal on the scale of z, as in R's survreg."""
        se = self.quantile_error(y, covariance)
        return [self.cumulative_hazard(y + k * se) for k in errors]


def _error(slopes: list[Any], covariance: Any) -> Array:
    """By the delta method. The last two axes of ``covariance`` are the parameters', and the others broadcast."""
    pairs = [(i, j) for i in range(len(slopes)) for j in range(i + 1)]
    return safe_sqrt(sum((1 + (i != j)) * slopes[i] * slopes[j] * covariance[..., i, j] for i, j in pairs))  # pyright: ignore
