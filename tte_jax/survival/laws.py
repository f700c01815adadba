"""One member of a family: the law of y = log(T / scale) at given shapes. Every estimator predicts through these.

A fit's covariance is that of log(scale) and of the law's ``coordinates``.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..numerics.arrays import fill_nan, safe_divide, safe_sqrt
from ..numerics.precision import by_precision
from ..numerics.roots import bisect_root
from ..numerics.tracing import array_namespace
from .families import Family, StandardLaw, family_of

_HAZARDS_OF_PIECES = (1e-14, 1e-9, 1e-5, 1e-3, 0.03, 0.3, 1, 3, 8, 20, 45)
"""The mean life is integrated between these cumulative hazards, so that the nodes suit any spread."""
_FLAT = 1e5
"""A variance of a shape's log, times the failures. The built-in families have about 1."""


def law_of(family: str | Family, shapes: Sequence[Any]) -> "Law":
    """A failed fit's NaN becomes a harmless value."""
    family = family_of(family)
    shapes = [fill_nan(value, shape.start) for value, shape in zip(shapes, family.shapes, strict=True)]
    return Law(family, shapes) if family.standard is None else LogLocationScale(family, shapes, family.standard)


@dataclasses.dataclass(frozen=True)
class Law:
    family: Family
    shapes: Sequence[Any]

    @property
    def coordinates(self) -> list[Any]:
        """The shapes, free of their bounds."""
        return [
            jnp.log(x) if shape.is_positive else x for x, shape in zip(self.shapes, self.family.shapes, strict=True)
        ]

    def at(self, coordinates: Any) -> "Law":
        pairs = zip(coordinates, self.family.shapes, strict=True)
        return dataclasses.replace(self, shapes=[jnp.exp(x) if shape.is_positive else x for x, shape in pairs])

    def are_undetermined(self, variances: Array) -> Array:
        """Whether each coordinate, from its variance for one failure, could as well be infinite.

        A family often tends to a simpler one as a shape grows. The likelihood is then level to within rounding, and
        the solver stops somewhere along it.
        """
        pairs = zip(self.shapes, self.family.shapes, strict=True)
        units = [jnp.ravel(jnp.ones_like(x) if shape.is_positive else 1 + x**2) for x, shape in pairs]
        return variances > _FLAT * jnp.concatenate([variances[:0], *units])

    def cumulative_hazard(self, y: Any) -> Array:
        return -self.family.log_survival(jnp.exp(y), *self.shapes)

    def log_hazard(self, y: Any) -> Array:
        """Of y. That of T is this over T."""
        return y + self.log_hazard_of_time(jnp.exp(y))

    def log_hazard_of_time(self, t: Array) -> Array:
        if self.family.log_hazard is not None:
            return self.family.log_hazard(t, *self.shapes)
        return jnp.log(-_slope(lambda t: self.family.log_survival(t, *self.shapes), t))

    def at_hazard(self, h: Any) -> Array:
        """The inverse of `cumulative_hazard`. It is infinite where the hazard never adds up to ``h``."""
        if self.family.time_at is not None:
            return jnp.log(self.family.time_at(h, *self.shapes))
        edge = jnp.full_like(jnp.broadcast_arrays(h, *self.shapes)[0], by_precision(h, double=200, single=60))
        y = bisect_root(lambda y: self.cumulative_hazard(y) - h, -edge, edge)
        return jnp.where(jnp.abs(y) < edge, y, jnp.where(y > 0, jnp.inf, -jnp.inf))

    def quantile(self, p: Any) -> Array:
        return self.at_hazard(-array_namespace(p).log1p(-p))

    def log_mean(self, dtype: Any) -> Array:
        """log E exp(y), for one law. Past the last piece the tail is taken for a power, which may have no mean."""
        knots = self.at_hazard(jnp.array(_HAZARDS_OF_PIECES, dtype))
        ends = jnp.isfinite(knots[-1])
        knots = jnp.where(jnp.isfinite(knots), knots, -by_precision(knots, double=200, single=60))
        nodes, weights = (x.astype(dtype)[None] / 2 for x in np.polynomial.legendre.leggauss(32))
        widths = jnp.diff(knots)[:, None]
        y, last = knots[:-1, None] + widths * (nodes + 0.5), knots[-1]
        excess = jnp.exp(self.log_hazard(last)) - 1
        tail = safe_divide(jnp.exp(last - _HAZARDS_OF_PIECES[-1]), excess)
        mean = jnp.exp(knots[0]) + jnp.sum(widths * weights * jnp.exp(y - self.cumulative_hazard(y))) + tail
        return jnp.where(ends & (excess > by_precision(last, double=1e-9, single=1e-4)), jnp.log(mean), jnp.inf)

    def quantile_error(self, y: Any, covariance: Any) -> Array:
        """The standard error of the log of the quantile that is ``y``."""
        rate = _slope(self.cumulative_hazard, y)
        return _error([1, *(-slope / rate for slope in self._hazard_slopes(y))], covariance)

    def hazard_limits(self, y: Any, covariance: Any, errors: Sequence[float]) -> list[Array]:
        """The cumulative hazard at each of these numbers of standard ``errors`` of its log above the estimate."""
        hazard = self.cumulative_hazard(y)
        se = safe_divide(_error([-_slope(self.cumulative_hazard, y), *self._hazard_slopes(y)], covariance), hazard)
        return [hazard * jnp.exp(k * se) for k in errors]

    def _hazard_slopes(self, y: Any) -> list[Array]:
        def moved(place: int, value: Array) -> Array:
            return self.at([*self.coordinates[:place], value, *self.coordinates[place + 1 :]]).cumulative_hazard(y)

        return [_slope(functools.partial(moved, place), value) for place, value in enumerate(self.coordinates)]


@dataclasses.dataclass(frozen=True)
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


def _slope(function: Callable[[Array], Array], x: Any) -> Array:
    """Of a function that treats each element alone."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def _error(slopes: list[Any], covariance: Any) -> Array:
    """By the delta method. The last two axes of ``covariance`` are the parameters', and the others broadcast."""
    pairs = [(i, j) for i in range(len(slopes)) for j in range(i + 1)]
    return safe_sqrt(sum((1 + (i != j)) * slopes[i] * slopes[j] * covariance[..., i, j] for i, j in pairs))  # pyright: ignore
