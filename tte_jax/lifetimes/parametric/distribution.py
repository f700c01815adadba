"""A lifetime distribution with the covariance of its parameters: its curves, normal bounds and figures."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.methods import as_points, lookup
from ...numerics.arrays import fill_nan, nan_unless, safe_log, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY
from ...numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric, Setting
from ...results.cautions import beyond_the_data
from ...results.chart import Chart, Series
from ...results.fields import added_curve
from ...results.text import percent
from ...survival.curves import BoundedCurve
from ...survival.families import FAMILIES, Family, StandardLaw, family_of, standard_law
from ...survival.laws import Law, law_of
from .observed import observed_survival


class Distribution(BoundedCurve):
    """What `Parametric` shares with the fits that are pooled. It describes the fields."""

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    last_time: Float[Numeric, "*batch"]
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
    length: Int[Numeric, "*batch"] | None = None
    _time: Float[Numeric, "*batch rows"] | None = added_curve()
    _event: Bool[Numeric, "*batch rows"] | None = added_curve()
    _entry: Float[Numeric, "*batch rows"] | None = added_curve()
    _weight: Float[Numeric, "*batch rows"] | None = added_curve()
    _upper: Float[Numeric, "*batch rows"] | None = added_curve()

    _chart_kinds = ("survival", "probability")
    _times = NON_NEGATIVE

    interval = BoundedCurve.survival_interval

    @lookup(t=POSITIVE)
    def hazard(self, t: Setting) -> Numeric:
        """The hazard at ``t``."""
        return nan_unless(self.ok, array_namespace(t).exp(self._law.log_hazard(self._log_ratio(t))) / as_points(t))

    @lookup(p=PROBABILITY)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed: ``quantile(0.1)`` is the B10 life."""
        return self._time_at(self._law.quantile(p))

    @lookup()
    def mean_life(self) -> Numeric:
        """The mean time to failure. It is infinite where the tail is too heavy, as a log-logistic's is at shape 1."""
        return self._time_at(self._law.log_mean(self.mu.dtype))

    @lookup(p=PROBABILITY)
    def quantile_interval(self, p: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on a quantile, normal on the log scale."""
        y = self._law.quantile(p)
        return normal_bounds(self._time_at(y), self._law.quantile_error(y, self.covariance), level, side, scale="log")

    @lookup()
    def scale_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on the scale, normal on the log scale."""
        return normal_bounds(self.scale, safe_sqrt(self.covariance[..., 0, 0]), level, side, scale="log")

    @lookup()
    def shape_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on the shape, normal on the log scale."""
        family = self._family
        if family.standard is not None:
            return normal_bounds(self.shape, self.shape_se / self.shape, level, side, scale="log")
        bounds = [
            normal_bounds(value, se / value, level, side, scale="log")
            if shape.is_positive
            else normal_bounds(value, se, level, side)
            for shape, value, se in zip(family.shapes, *map(family.in_order, (self.shape, self.shape_se)), strict=True)
        ]
        return family.by_name([lower for lower, _ in bounds]), family.by_name([upper for _, upper in bounds])

    @property
    def _family(self) -> Family:
        return family_of(self.family)

    @property
    def _law(self) -> Law:
        return law_of(self.family, self._family.in_order(self.shape))

    @property
    def _runs_in_numpy(self) -> bool:
        return self._family.standard is not None and self._family.standard.runs_in_numpy

    def _log_ratio(self, t: Any) -> Array:
        return safe_log(t) - fill_nan(self.mu)

    def _time_at(self, log_ratio: Array) -> Array:
        return nan_unless(self.ok, array_namespace(log_ratio, self.mu).exp(fill_nan(self.mu) + log_ratio))

    def _from_zero(self, t: Any, hazard: Array) -> Array:
        return nan_unless(self.ok, array_namespace(hazard).where(t > 0, hazard, 0))

    def _read_cumulative_hazard(self, t: Any) -> Array:
        return self._from_zero(t, self._law.cumulative_hazard(self._log_ratio(t)))

    def _read_hazard_bounds(self, t: Any, level: float, side: Side) -> Bounds:
        width = critical_value(level, side)
        least, most = self._law.hazard_limits(self._log_ratio(t), self.covariance, (-width, width))
        return on_side(self._from_zero(t, least), self._from_zero(t, most), side)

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

    def _chart(self, kind: str, level: float) -> Chart:
        times, survival = self._observed()
        if kind == "survival":
            line = self._line(np.linspace(0, self.last_time, 200), level)
            points = Series(times, survival, "observed", "points", colour=6)
            if self.n_events == 0 < self.n:
                points = Series([0.0, self.last_time], [1.0, 1.0], "observed: none failed", "points", colour=6)
            return Chart("time", "survival probability", [line, points], anchor=1)
        is_shown, last = (times > 0) & (survival > 0), self.last_time or 1.0
        line = self._line(np.geomspace(min([*times[is_shown], last / 2]) / 1.5, last, 200), level)
        line = line._replace(y=1 - line.y, band=(1 - line.band[1], 1 - line.band[0]))
        points = Series(times[is_shown], 1 - survival[is_shown], "observed", "points", colour=6)
        law, title = self._paper, (self._family if self._runs_in_numpy else FAMILIES["weibull"]).title
        paper = law.quantile, lambda z: -np.expm1(law.log_survival(z))
        return Chart("time", f"share failed, on a {title} scale", [line, points], paper=paper)

    @property
    def _paper(self) -> StandardLaw:
        """A family that has no probability paper of its own is drawn on Weibull's."""
        return standard_law(self.family if self._runs_in_numpy else "weibull")

    def _line(self, t: np.ndarray, level: float) -> Series:
        return Series(
            t,
            self.survival(t),
            f"{self._family.title}, {percent(level)} band",
            band=self.survival_interval(t, level=level),
        )

    def _observed(self) -> tuple[np.ndarray, np.ndarray]:
        if self._time is None or not self.n_events > 0:
            return np.zeros(0), np.zeros(0)
        times, survival = observed_survival(self._time, self._event, self._entry, self._weight, self._upper)
        if self._entry is not None and self.ok:  # the fit stands in for the time before anyone was watched
            is_used = True if self._weight is None else self._weight > 0
            survival = survival * self.survival(np.min(self._entry, where=is_used, initial=np.inf))
        return times, np.asarray(survival)


def estimates_of(family: Family, mu: Array, shapes: list[Array], covariance: Array) -> dict[str, Any]:
    """The fields that follow from the parameters, and the covariance of mu and the law's coordinates."""
    scale, errors = jnp.exp(mu), safe_sqrt(jnp.diagonal(covariance))
    fields = {"scale": scale, "scale_se": scale * errors[0], "mu": mu, "covariance": covariance}
    if family.standard is not None:
        shape = shapes[0] if shapes else jnp.ones_like(mu)
        return fields | {"shape": shape, "shape_se": shape * errors[1], "sigma": 1 / shape}
    se = [
        error * x if shape.is_positive else error
        for shape, x, error in zip(family.shapes, shapes, errors[1:], strict=True)
    ]
    return fields | {"shape": family.by_name(shapes), "shape_se": family.by_name(se), "sigma": None}
