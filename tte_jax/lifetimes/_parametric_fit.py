"""A fitted lifetime distribution: its curves, quantiles and bounds."""

from typing import Any, Literal, cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..engine.methods import as_points, lookup, per_fit
from ..numerics.arrays import fill_nan, nan_unless, safe_log, safe_sqrt
from ..numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, one_of
from ..numerics.intervals import Side, critical_value, opened
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric, Setting
from ..results.cautions import beyond_the_data
from ..results.chart import Chart, Series
from ..results.fields import added_curve
from ..results.result import Result
from ._families import FAMILIES
from ._likelihood import log_sample
from .bounds._profile import Profile

Method = Literal["wald", "likelihood"]
Bounds = tuple[Numeric, Numeric]

_FEW_FAILURES = 50
"""With fewer, Wald's 95% bounds on a low quantile can miss over twice as often on one side as they should."""


class Parametric(Result):
    """A fitted distribution.

    Attributes:
        scale, shape: With their standard errors ``scale_se`` and ``shape_se``. An exponential's rate is
            1 / scale.
        mu, sigma: The same fit as log T = mu + sigma W, as in R's survreg: log(scale) and 1 / shape.
        covariance: The covariance of mu and log(sigma).
        length: The rows that the fit keeps a copy of, for ``method="likelihood"``.

    The intervals take these options:

    - ``method``: ``"wald"`` matches R's survreg, and is too narrow with few failures. ``"likelihood"`` is the
      profile likelihood with a higher-order correction, which holds its level down to about five.
    - ``side``: ``"lower"`` or ``"upper"`` gives one bound at ``level``, and leaves the other end open.
    """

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
    loglik: Float[Numeric, "*batch"]
    aic: Float[Numeric, "*batch"]
    family: str = eqx.field(static=True, kw_only=True)
    length: Int[Numeric, "*batch"] | None = None
    _time: Float[Numeric, "*batch rows"] | None = added_curve()
    _event: Bool[Numeric, "*batch rows"] | None = added_curve()
    _entry: Float[Numeric, "*batch rows"] | None = added_curve()
    _weight: Float[Numeric, "*batch rows"] | None = added_curve()

    _chart_kinds = ("survival",)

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

    def interval(self, t: Setting, *, level: float = 0.95, method: Method = "wald", side: Side = "both") -> Bounds:
        """Pointwise bounds on S(t). Wald's are normal on the scale of z."""
        bounds = self._profile_survival if self._wants_likelihood(method) else self._wald_survival
        return bounds(t, level, side)

    def quantile_interval(
        self, p: Setting, *, level: float = 0.95, method: Method = "wald", side: Side = "both"
    ) -> Bounds:
        """Bounds on a quantile. Wald's are normal on the log scale."""
        bounds = self._profile_quantile if self._wants_likelihood(method) else self._wald_quantile
        return bounds(p, level, side)

    def scale_interval(self, *, level: float = 0.95, method: Method = "wald", side: Side = "both") -> Bounds:
        """Bounds on the scale. Wald's are normal on the log scale."""
        at_scale = -np.expm1(FAMILIES[self.family].log_survival(cast(Array, np.float64(0))))
        return self.quantile_interval(at_scale, level=level, method=method, side=side)

    def shape_interval(self, *, level: float = 0.95, method: Method = "wald", side: Side = "both") -> Bounds:
        """Bounds on the shape. Wald's are normal on the log scale. An exponential's are both 1."""
        is_free = self._wants_likelihood(method) and self.family != "exponential"
        return (self._profile_shape if is_free else self._wald_shape)(level, side)

    def _wants_likelihood(self, method: Method) -> bool:
        wanted = one_of("method", method, ("wald", "likelihood")) == "likelihood"
        if wanted and self._time is None:
            raise ValueError("This fit was stored by a release that kept no rows. Fit again for method='likelihood'.")
        return wanted

    @lookup(t=NON_NEGATIVE)
    def _wald_survival(self, t: Setting, level: float, side: Side) -> Bounds:
        z = self._standard(t)
        width = critical_value(level, side) * safe_sqrt(self._log_time_variance(z)) / self.sigma
        return opened(self._survival(t, z + width), self._survival(t, z - width), side, highest=1)

    @lookup(p=PROBABILITY)
    def _wald_quantile(self, p: Setting, level: float, side: Side) -> Bounds:
        z = FAMILIES[self.family].quantile(p)
        return _wald_bounds(self._time_at(z), self._log_time_variance(z), level, side)

    @lookup()
    def _wald_shape(self, level: float, side: Side) -> Bounds:
        return _wald_bounds(self.shape, self.covariance[..., 1, 1], level, side)

    @per_fit(t=NON_NEGATIVE)
    def _profile_survival(self, t: Setting, level: float, side: Side) -> Bounds:
        least, most = self._profile().bounds("survival", self._standard(t), critical_value(level, side))
        return opened(self._survival(t, most), self._survival(t, least), side, highest=1)

    @per_fit(p=PROBABILITY)
    def _profile_quantile(self, p: Setting, level: float, side: Side) -> Bounds:
        least, most = self._profile().bounds("quantile", FAMILIES[self.family].quantile(p), critical_value(level, side))
        return opened(self._time_at(least), self._time_at(most), side)

    @per_fit()
    def _profile_shape(self, level: float, side: Side) -> Bounds:
        logs = self._profile().bounds("shape", 0 * fill_nan(self.shape), critical_value(level, side))
        least, most = (self.shape * array_namespace(x).exp(x) for x in logs)
        return opened(least, most, side)

    def _profile(self) -> Profile:
        time, event, entry, weight = cast(Any, (self._time, self._event, self._entry, self._weight))
        sample = log_sample(time, event, entry, weight)
        return Profile.about(self.family, sample, fill_nan(self.mu), fill_nan(self.sigma, 1), self.ok)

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
        fitted = {name: getattr(self, name) for name in ("scale", "scale_se", "shape", "shape_se", "loglik")}
        return {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), **fitted}

    def _has_few_failures(self) -> Numeric:
        return self.ok & (self.n_events < _FEW_FAILURES)

    def _notes(self) -> list[str]:
        few = f"With under {_FEW_FAILURES} failures the default bounds are too narrow. Use method='likelihood'."
        return [few] * bool(self._has_few_failures()) + beyond_the_data(
            "The median", self.quantile(0.5), self.last_time
        )

    def _chart(self, kind: str, level: float) -> Chart:
        t = np.linspace(0, self.last_time, 200)
        if self._has_few_failures() and self._time is not None:
            label, band = f"{self.family}, {level:.0%} likelihood band", self._likelihood_band(t, level)
        else:
            label, band = f"{self.family}, {level:.0%} band", self.interval(t, level=level)
        return Chart("time", "survival probability", [Series(t, self.survival(t), label, band=band)])

    def _likelihood_band(self, t: np.ndarray, level: float) -> Bounds:
        """Each point is a search, but on a probability plot the bounds are nearly straight, so a few will do."""
        family, knots = FAMILIES[self.family], np.geomspace(t[1], t[-1], 24)
        bounds = np.clip(self.interval(knots, level=level, method="likelihood"), 1e-12, 1 - 1e-12)
        lower, upper = (np.interp(safe_log(t), np.log(knots), z) for z in family.quantile(1 - bounds))
        return self._survival(t, cast(Array, lower)), self._survival(t, cast(Array, upper))


def _wald_bounds(value: Any, log_variance: Any, level: float, side: Side) -> Bounds:
    factor = array_namespace(log_variance).exp(critical_value(level, side) * safe_sqrt(log_variance))
    return opened(value / factor, value * factor, side)
