"""The bounds of a product-limit curve: Kaplan and Meier's, or Aalen and Johansen's for all causes together."""

from typing import Any, Literal, get_args

import numpy as np
from jaxtyping import Array

from ...engine.methods import lookup
from ...numerics.arrays import fill_nan, nan_unless
from ...numerics.checks import NUMBER, PROBABILITY, one_of
from ...numerics.curves import entry_at, first_time_when, piece_holding, steps_passed
from ...numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side, opposite
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric, Setting
from ...survival.curves import StepCurve, cumulative_hazard_of, survival_bounds
from ...survival.follow_up import within_follow_up
from ...survival.risk_table import LifeTable
from ...survival.robust import Robust
from .beta_product import BetaProduct, are_bounds_below, exact_bounds

Method = Literal["log-log", "log", "plain", "exact"]


class ProductLimit(LifeTable, Robust, StepCurve):
    """A subclass gives its steps, and the variance of log S at each."""

    @within_follow_up
    @lookup(t=NUMBER)
    def survival_interval(
        self, t: Setting, *, level: float = 0.95, method: Method = "log-log", side: Side = "both"
    ) -> Bounds:
        """Pointwise bounds on S(t). A ``side`` of ``"lower"`` or ``"upper"`` leaves the other end open.

        Greenwood's are normal on the scale ``method``, as in R. They are (1, 1) before the first failure, and NaN
        where S is 0. ``"exact"`` holds at least its level with any number of failures, none included, but
        cannot allow for sampling weights or clusters.
        """
        return self._read_bounds(t, level, method, side)

    @within_follow_up
    @lookup(t=NUMBER)
    def cumulative_hazard_interval(
        self, t: Setting, *, level: float = 0.95, method: Method = "log-log", side: Side = "both"
    ) -> Bounds:
        """Pointwise bounds on -log S(t), from those of `survival_interval`."""
        lower, upper = self._read_bounds(t, level, method, opposite(side))
        return cumulative_hazard_of(upper), cumulative_hazard_of(lower)

    @lookup(p=PROBABILITY, scans=True)
    def quantile_interval(
        self, p: Setting, *, level: float = 0.95, method: Method = "log-log", side: Side = "both"
    ) -> Bounds:
        """Brookmeyer and Crowley's bounds on a quantile. NaN is a bound beyond the data.

        They are where the bounds of `survival_interval` cross 1 - p. An ``"exact"`` lower bound can be 0.
        """
        if self._wants_exact(method):
            return on_side(*self._exact_quantile_bounds(p, level, side), side)
        band = greenwood_bounds(self._steps.survival, self._log_variance, level, method, side)
        return self._steps.quantile_bounds(band, p, side)

    @property
    def _log_variance(self) -> Numeric:
        raise NotImplementedError

    def _read_survival(self, t: Any) -> Array:
        return self._value_after(steps_passed(self.time, t), self._steps.survival, 1)

    def _read_bounds(self, t: Any, level: float, method: Method, side: Side) -> Bounds:
        if self._wants_exact(method):
            return on_side(*self._exact_bounds(t, level, side), side, highest=1)
        return greenwood_bounds(*self._at(t), level, method, side)

    def _wants_exact(self, method: Method) -> bool:
        if wanted := one_of("method", method, get_args(Method)) == "exact":
            self._require_counts(method, "log-log")
        return wanted

    def _at(self, t: Setting) -> tuple[Array, Array]:
        steps = steps_passed(self.time, t)
        return self._value_after(steps, self._steps.survival, 1), self._value_after(steps, self._log_variance, 0)

    def _exact_bounds(self, t: Any, level: float, side: Side) -> tuple[Array, Array]:
        xp, steps = array_namespace(t), steps_passed(self.time, t)
        # Units that are censored at t itself were seen to survive it.
        is_at_step = piece_holding(self.time, t) < steps
        following = entry_at(self._at_risk_after_steps(), steps)
        at_risk = xp.where(is_at_step, entry_at(self.at_risk - self.events, steps - 1), following)
        lower, upper = exact_bounds(BetaProduct.along(self.at_risk, self.events).after(steps), at_risk, level, side)
        lower = xp.where((steps == 0) & ((t <= 0) | (following == 0)), 1, lower)
        return nan_unless(~xp.isnan(self._value_after(steps, self._steps.survival, 1)), (lower, upper))

    def _exact_quantile_bounds(self, p: Any, level: float, side: Side) -> tuple[Array, Array]:
        xp, at_risk = array_namespace(p), self._at_risk_after_steps()
        crossed = are_bounds_below(BetaProduct.along(self.at_risk, self.events), at_risk, level, 1 - p[..., None], side)
        start = xp.zeros_like(self.time[..., :1])
        time = xp.concatenate([start, nan_unless(~xp.isnan(self._steps.survival), self.time)], axis=-1)
        # With late entry the curve starts at the first entry.
        has_begun = xp.cumsum(at_risk, axis=-1) > 0
        first, last = (first_time_when(time, has_begun & is_below) for is_below in crossed)
        return nan_unless(self.length > 0, (first, last))

    def _at_risk_after_steps(self) -> Array:
        """Those under observation once the curve has taken 0, 1, 2, ... steps."""
        xp, at_risk = array_namespace(self.at_risk), fill_nan(self.at_risk)
        return xp.concatenate([at_risk, xp.zeros_like(at_risk[..., :1])], axis=-1)


def greenwood_bounds(
    survival: Any, log_variance: Any, level: float, method: str = "log-log", side: Side = "both"
) -> Bounds:
    xp, inside = array_namespace(survival), (survival > 0) & (survival < 1)
    s, se = xp.where(inside, survival, 0.5), xp.sqrt(xp.where(inside, log_variance, 1))
    if method == "log-log":
        # By way of H, as powers are slow. The cap keeps a gradient finite where the bounds are 0 and 1 anyway.
        hazard, most = -xp.log(s), 80 / max(critical_value(level, side), 1)
        lower, upper = survival_bounds(
            normal_bounds(hazard, xp.minimum(se / hazard, most), level, opposite(side), scale="log")
        )
    else:
        bounds = (
            normal_bounds(s, se, level, side, scale="log") if method == "log" else normal_bounds(s, s * se, level, side)
        )
        lower, upper = xp.maximum(bounds[0], 0), xp.minimum(bounds[1], 1)
    edge = xp.where(survival == 1, survival, np.nan)
    return on_side(xp.where(inside, lower, edge), xp.where(inside, upper, edge), side, highest=1)
