"""The curves of a fitted law, with their normal bounds and figures."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ...engine.methods import as_points, lookup
from ...numerics.arrays import fill_nan, nan_unless, safe_log
from ...numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY
from ...numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side
from ...numerics.roots import bisect_root
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric, Setting
from ...survival.curves import BoundedCurve
from ...survival.laws import Law
from .rows import KeptRows

_FOR_EVER = 40.0
"""A log time, over the scale, by which a curve that levels off has done so."""


class LawCurves(BoundedCurve, KeptRows):
    """A subclass gives its ``_law`` and ``_location``."""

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
        return self._time_at(self._law.log_mean(self.n.dtype))

    @lookup(p=PROBABILITY)
    def quantile_interval(self, p: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on a quantile, normal on the log scale. The upper is infinite if so many may never fail."""
        law, covariance = self._law, self._location[1]
        y = law.quantile(p)
        lower, upper = normal_bounds(self._time_at(y), law.quantile_error(y, covariance), level, side, scale="log")
        if not law.family.may_level_off:
            return lower, upper
        target, width, far = -jnp.log1p(-as_points(p)), critical_value(level, side), jnp.full_like(y, _FOR_EVER)
        (least,) = law.hazard_limits(far, covariance, [-width])
        # Where the curve itself never gets there, the band's edge may.
        first = bisect_root(lambda y: law.hazard_limits(y, fill_nan(covariance), [width])[0] - target, -far / 4, far)
        never = 0 if side == "upper" else jnp.where(first < far, self._time_at(first), jnp.inf)
        is_never = self.ok & (y == jnp.inf)
        return jnp.where(is_never, never, lower), jnp.where(is_never | (self.ok & (least < target)), jnp.inf, upper)

    @property
    def _law(self) -> Law:
        raise NotImplementedError

    @property
    def _location(self) -> tuple[Array, Any]:
        """The log scale, without NaN, and the covariance of it and the law's coordinates."""
        raise NotImplementedError

    def _log_ratio(self, t: Any) -> Array:
        return safe_log(t) - self._location[0]

    def _time_at(self, log_ratio: Array) -> Array:
        return nan_unless(self.ok, array_namespace(log_ratio, self.n).exp(self._location[0] + log_ratio))

    def _from_zero(self, t: Any, hazard: Array) -> Array:
        return nan_unless(self.ok, array_namespace(hazard).where(t > 0, hazard, 0))

    def _read_cumulative_hazard(self, t: Any) -> Array:
        return self._from_zero(t, self._law.cumulative_hazard(self._log_ratio(t)))

    def _read_hazard_bounds(self, t: Any, level: float, side: Side) -> Bounds:
        width = critical_value(level, side)
        least, most = self._law.hazard_limits(self._log_ratio(t), self._location[1], (-width, width))
        return on_side(self._from_zero(t, least), self._from_zero(t, most), side)
