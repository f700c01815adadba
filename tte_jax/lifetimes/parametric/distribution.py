"""A lifetime distribution with the covariance of its parameters: its curves, normal bounds and figures."""

import math
from dataclasses import KW_ONLY
from typing import Any, cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.methods import as_points, lookup
from ...numerics.arrays import fill_nan, nan_unless, safe_log, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY
from ...numerics.intervals import Side, critical_value, opened
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric, Setting
from ...results.cautions import beyond_the_data
from ...results.chart import Chart, Series
from ...results.fields import added_curve
from ...results.result import Result
from ...results.text import percent
from ...survival.families import FAMILIES
from .observed import observed_survival

Bounds = tuple[Numeric, Numeric]


class Distribution(Result):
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
    covariance: Float[Numeric, "*batch 2 2"]
    _: KW_ONLY
    family: str = eqx.field(static=True)
    length: Int[Numeric, "*batch"] | None = None
    _time: Float[Numeric, "*batch rows"] | None = added_curve()
    _event: Bool[Numeric, "*batch rows"] | None = added_curve()
    _entry: Float[Numeric, "*batch rows"] | None = added_curve()
    _weight: Float[Numeric, "*batch rows"] | None = added_curve()
    _upper: Float[Numeric, "*batch rows"] | None = added_curve()

    _chart_kinds = ("survival", "probability")

    @lookup(t=NON_NEGATIVE)
    def survival(self, t: Setting) -> Numeric:
        """S(t)."""
        return self._survival(t, self._standard(t))

    @lookup(t=POSITIVE)
    def hazard(self, t: Setting) -> Numeric:
        """The hazard at ``t``."""
        log_hazard = FAMILIES[self.family].log_hazard(self._standard(t))
        return nan_unless(self.ok, array_namespace(t).exp(log_hazard) / (fill_nan(self.sigma, 1) * as_points(t)))

    @lookup(p=PROBABILITY)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed: ``quantile(0.1)`` is the B10 life."""
        return self._time_at(FAMILIES[self.family].quantile(p))

    @lookup(t=NON_NEGATIVE)
    def interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on S(t), normal on the scale of z."""
        z = self._standard(t)
        width = critical_value(level, side) * safe_sqrt(self._log_time_variance(z)) / self.sigma
        return opened(self._survival(t, z + width), self._survival(t, z - width), side, highest=1)

    @lookup(p=PROBABILITY)
    def quantile_interval(self, p: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on a quantile, normal on the log scale."""
        z = FAMILIES[self.family].quantile(p)
        return _normal_bounds(self._time_at(z), self._log_time_variance(z), level, side)

    def scale_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on the scale, normal on the log scale."""
        return self.quantile_interval(self._failed_at_scale(), level=level, side=side)

    @lookup()
    def shape_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on the shape, normal on the log scale."""
        return _normal_bounds(self.shape, self.covariance[..., 1, 1], level, side)

    def _failed_at_scale(self) -> float:
        return -math.expm1(FAMILIES[self.family].log_survival(cast(Array, np.float64(0))))

    def _standard(self, t: Any) -> Array:
        return (safe_log(t) - fill_nan(self.mu)) / fill_nan(self.sigma, 1)

    def _time_at(self, z: Array) -> Array:
        return nan_unless(self.ok, array_namespace(z).exp(fill_nan(self.mu) + fill_nan(self.sigma, 1) * z))

    def _survival(self, t: Any, z: Array) -> Array:
        xp = array_namespace(z)
        return nan_unless(self.ok, xp.where(t > 0, xp.exp(FAMILIES[self.family].log_survival(z)), 1))

    def _log_time_variance(self, z: Array) -> Numeric:
        c, shift = self.covariance, self.sigma * z
        return c[..., 0, 0] + 2 * shift * c[..., 0, 1] + shift**2 * c[..., 1, 1]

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
        family = FAMILIES[self.family]
        paper = family.quantile, lambda z: -np.expm1(family.log_survival(z))
        return Chart("time", f"share failed, on a {self._family_name} scale", [line, points], paper=paper)

    @property
    def _family_name(self) -> str:
        return {"weibull": "Weibull", "loglogistic": "log-logistic"}.get(self.family, self.family)

    def _line(self, t: np.ndarray, level: float) -> Series:
        return Series(
            t, self.survival(t), f"{self._family_name}, {percent(level)} band", band=self.interval(t, level=level)
        )

    def _observed(self) -> tuple[np.ndarray, np.ndarray]:
        if self._time is None or not self.n_events > 0:
            return np.zeros(0), np.zeros(0)
        times, survival = observed_survival(self._time, self._event, self._entry, self._weight, self._upper)
        if self._entry is not None and self.ok:  # the fit stands in for the time before anyone was watched
            is_used = True if self._weight is None else self._weight > 0
            survival = survival * self.survival(np.min(self._entry, where=is_used, initial=np.inf))
        return times, np.asarray(survival)


def estimates_of(mu: Array, sigma: Array, covariance: Array) -> dict[str, Any]:
    """The fields that follow from the parameters, and the covariance of mu and log(sigma)."""
    scale, errors = array_namespace(mu).exp(mu), safe_sqrt(covariance.diagonal(axis1=-2, axis2=-1))
    fields = {
        "scale": scale,
        "shape": 1 / sigma,
        "scale_se": scale * errors[..., 0],
        "shape_se": errors[..., 1] / sigma,
    }
    return fields | {"mu": mu, "sigma": sigma, "covariance": covariance}


def _normal_bounds(value: Any, log_variance: Any, level: float, side: Side) -> Bounds:
    factor = array_namespace(log_variance).exp(critical_value(level, side) * safe_sqrt(log_variance))
    return opened(value / factor, value * factor, side)
