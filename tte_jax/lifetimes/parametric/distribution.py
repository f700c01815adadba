"""A member of a family, with the covariance of its parameters and normal bounds on them."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.methods import lookup
from ...numerics.arrays import fill_nan, safe_divide, safe_sqrt
from ...numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side
from ...numerics.types import Numeric
from ...results.cautions import beyond_the_data
from ...survival.families import GOMPERTZ, Family, Record, family_of
from ...survival.laws import Law, law_of
from .decisions import LawDecisions


class Distribution(LawDecisions):
    """What `Parametric` shares with the fits that are pooled. It describes the fields."""

    scale: Float[Numeric, "*batch"]
    shape: Float[Numeric, "*batch"]
    scale_se: Float[Numeric, "*batch"]
    shape_se: Float[Numeric, "*batch"]
    mu: Float[Numeric, "*batch"]
    sigma: Float[Numeric, "*batch"]
    """None for a family that is not log-location-scale. If that has several shapes, ``shape`` is a dict by name."""
    covariance: Float[Numeric, "*batch p p"]
    _: KW_ONLY
    family: str | Family = eqx.field(static=True)

    @lookup()
    def scale_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on the scale, normal on the log scale."""
        return normal_bounds(self.scale, safe_sqrt(self.covariance[..., 0, 0]), level, side, scale="log")

    @lookup()
    def shape_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on the shape, normal on the log scale."""
        family = self._family.plain
        if family.standard is not None:
            return normal_bounds(self.shape, self.shape_se / self.shape, level, side, scale="log")
        if family is GOMPERTZ:
            return self._bounds_on_scaled_shape(level, side)
        bounds = [
            normal_bounds(value, se / shape._slope(value), level, side, scale=shape._scale)
            for shape, value, se in zip(family.shapes, *map(family.in_order, (self.shape, self.shape_se)), strict=True)
        ]
        return family.by_name([lower for lower, _ in bounds]), family.by_name([upper for _, upper in bounds])

    def _bounds_on_scaled_shape(self, level: float, side: Side) -> Bounds:
        """The extremes over Wald's ellipse in mu and shape / scale. So they hold 0 just when that ratio's bounds do."""
        c, v, angles = self.shape, self.covariance, np.linspace(0, 2 * np.pi, 720, dtype=self.mu.dtype)
        mu_se, width = safe_sqrt(v[0, 0]), critical_value(level, side)
        along = safe_divide(v[0, 1], mu_se) - c * mu_se
        across = safe_sqrt(jnp.maximum(v[1, 1] - safe_divide(v[0, 1] ** 2, v[0, 0]), 0))
        ratio = c + width * (along * np.cos(angles) + across * np.sin(angles))
        shapes = jnp.where(v[1, 1] == 0, c, ratio * jnp.exp(width * mu_se * np.cos(angles)))
        return on_side(shapes.min(), shapes.max(), side, lowest=-np.inf)

    @property
    def _family(self) -> Record:
        return family_of(self.family)

    @property
    def _law(self) -> Law:
        return law_of(self.family, self._family.in_order(self.shape))

    @property
    def _location(self) -> tuple[Array, Any]:
        return fill_nan(self.mu), self.covariance

    @property
    def _title(self) -> str:
        return self._family.title

    @property
    def _paper(self) -> Record:
        return self._family if self._runs_in_numpy else super()._paper

    @property
    def _runs_in_numpy(self) -> bool:
        return self._family.standard is not None and self._family.standard.runs_in_numpy

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        if isinstance(self.shape, dict) and name in self.shape:
            return self.shape[name], self.shape_se[name]
        return (
            (self.shape, self.shape_se) if name in [x.name for x in self._family.shapes] else super()._estimate_of(name)
        )

    def _headline(self) -> dict[str, Any]:
        fitted = {name: getattr(self, name) for name in ("scale", "scale_se", "shape", "shape_se")}
        return {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), **fitted}

    def _notes(self) -> list[str]:
        return self._notes_on_reach()

    def _notes_on_reach(self) -> list[str]:
        return beyond_the_data("The median", self.quantile(0.5), self.last_time)


def estimates_of(family: Record, mu: Array, shapes: list[Array], covariance: Array) -> dict[str, Any]:
    """The fields that follow from the parameters, and the covariance of mu and the law's coordinates."""
    scale, errors = jnp.exp(mu), safe_sqrt(jnp.diagonal(covariance))
    fields = {"scale": scale, "scale_se": scale * errors[0], "mu": mu, "covariance": covariance}
    se = [error * shape._slope(x) for shape, x, error in zip(family.shapes, shapes, errors[1:], strict=False)]
    if family.susceptible is not None:
        family, (*shapes, fields["share"]), (*se, fields["share_se"]) = family.susceptible, shapes, se
    if family.standard is None:
        return fields | {"shape": family.by_name(shapes), "shape_se": family.by_name(se), "sigma": None}
    shape, shape_se = (shapes[0], se[0]) if family.shapes else (jnp.ones_like(mu), jnp.zeros_like(mu))
    return fields | {"shape": shape, "shape_se": shape_se, "sigma": 1 / shape}
