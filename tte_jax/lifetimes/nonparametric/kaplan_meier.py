"""The product-limit estimate, with Greenwood's errors or robust ones."""

from typing import Any, Literal, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.methods import as_points, lookup
from ...engine.platform import running_sum
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_sqrt, shift_left, shift_right, suffix_sums
from ...numerics.checks import NON_NEGATIVE, NUMBER, PROBABILITY, one_of
from ...numerics.curves import entry_at, first_time_when, first_true, piece_holding, steps_passed
from ...numerics.intervals import critical_value
from ...numerics.precision import by_precision
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import added_curve, curve
from ...results.table import Table
from ...results.text import percent
from ...survival.follow_up import within_follow_up
from ...survival.records import curve_plan, records
from ...survival.risk_table import LifeTable, RiskTable, Rows, life_table, risk_table
from ...survival.robust import Robust
from ...survival.sandwich import Weighting, read_design
from .beta_product import BetaProduct, are_bounds_below, exact_bounds
from .influence import Clusters, plan_for, steps_of_log_survival

Method = Literal["log-log", "log", "plain", "exact"]

_FEW_FAILURES = 30
"""With fewer, much of the curve rests on a handful of failures, where Greenwood's bounds fall short."""


@in_usual_modes
def kaplan_meier(
    time: Column,
    event: Codes | None = None,
    *,
    entry: Column | None = None,
    weight: Column | None = None,
    weighting: Weighting = "counts",
    cluster: Labels | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "KaplanMeier":
    """Kaplan and Meier's (1958) estimate: S(t) is the product of 1 - d / n over the failure times up to t.

    Args:
        time: (..., rows) When each unit failed or was censored. Leading axes are a batch.
        event: 1 for a failure and 0 for a censoring. By default every unit failed.
        entry: When each unit came under observation, for left truncation.
        weight: How many units each row stands for. Weight 0 pads a ragged batch.
        weighting: ``"sampling"`` takes each row for one unit that was seen, with a survey or inverse-probability
            weight. The errors are then robust, as with ``robust=TRUE`` in R.
        cluster: A label for each row. Rows that share one may be correlated, and the errors are robust to that.
        by: A label for each row, to split long columns into groups.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> float(kaplan_meier([1, 2, 3, 4], [1, 0, 1, 1]).survival(3))
        0.375
    """
    batch = records(time, event, entry, weight, by, dtype)
    plan = plan_for(curve_plan(entry, "light"), read_design(batch, cluster, weighting))
    return batch.fit(fit_kaplan_meier, plan, weighting=weighting)


def product_limit(table: RiskTable) -> Array:
    return jnp.cumprod(safe_divide(table.survivors, table.at_risk, 1))


def fit_kaplan_meier(rows: Rows, weighting: Weighting = "counts") -> "KaplanMeier":
    table = risk_table(rows)
    fields, survival = life_table(table, table.status()), product_limit(table)
    if (clusters := Clusters.of(rows, table)) is None:
        errors = {"log_variance": running_sum(safe_divide(table.events, table.at_risk * table.survivors))}
    else:
        fields, errors = fields | clusters.fields(weighting), _robust_errors(table, clusters, survival)
    curves: dict[str, Any] = nan_unless(table.known, errors | {"estimate": survival})
    return KaplanMeier(**fields, n_events=table.events.sum(), **curves)


def _robust_errors(table: RiskTable, clusters: Clusters, survival: Array) -> dict[str, Any]:
    """A step in log S moves the area under S by all that comes after it: the area so far, less that at the step."""
    before = shift_right(survival, 1)
    area = jnp.cumsum(jnp.where(before < 1, before * (table.time - shift_right(table.time, 0)), 0))
    of_log = steps_of_log_survival(table)
    covariance = clusters.covariance(of_log.beside(of_log.scaled(area, table)))
    variance = jnp.maximum(covariance[0, 0], 0)
    return {"log_variance": variance, "_area_covariance": area * variance - covariance[0, 1]}


class KaplanMeier(LifeTable, Robust):
    """A survival curve. After the last time it keeps its last value, with a warning unless that is 0.

    Attributes:
        estimate: S at each of ``time``.
        log_variance: The variance of log S: Greenwood's, unless the errors are ``robust``.
    """

    estimate: Float[Numeric, "*batch times"] = curve()
    log_variance: Float[Numeric, "*batch times"] = curve()
    _area_covariance: Float[Numeric, "*batch times"] | None = added_curve()
    """Of log S with the area under S so far. Greenwood's steps are independent, and need none."""

    _chart_kinds = ("survival",)

    @within_follow_up
    @lookup(t=NUMBER)
    def survival(self, t: Setting) -> Numeric:
        """S(t), with the batch's axes and then those of ``t``."""
        return self._value_after(steps_passed(self.time, t), self.estimate, 1)

    @within_follow_up
    @lookup(t=NUMBER)
    def standard_error(self, t: Setting) -> Numeric:
        """The standard error of S(t)."""
        survival, log_variance = self._at(t)
        return fill_nan(survival) * safe_sqrt(log_variance)

    @within_follow_up
    @lookup(t=NUMBER)
    def interval(self, t: Setting, *, level: float = 0.95, method: Method = "log-log") -> tuple[Numeric, Numeric]:
        """Pointwise bounds on S(t).

        Greenwood's are normal on the scale ``method``, as in R. They are (1, 1) before the first failure, and NaN
        where S is 0. ``"exact"`` holds at least its level with any number of failures, none included, but
        cannot allow for sampling weights or clusters.
        """
        if self._wants_exact(method):
            return self._exact_bounds(as_points(t), level)
        return _bounds(*self._at(t), level, method)

    @lookup(p=PROBABILITY, scans=True)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed, or NaN if the curve never gets there.

        Where the curve is flat at exactly 1 - p, it is the middle of that stretch, as in R.
        """
        return self._first_time_below(self.estimate, p)

    @lookup(p=PROBABILITY, scans=True)
    def quantile_interval(
        self, p: Setting, *, level: float = 0.95, method: Method = "log-log"
    ) -> tuple[Numeric, Numeric]:
        """Brookmeyer and Crowley's bounds on a quantile. NaN is a bound beyond the data.

        They are where the bounds of `interval` cross 1 - p. An ``"exact"`` lower bound can be 0.
        """
        if self._wants_exact(method):
            return self._exact_quantile_bounds(as_points(p), level)
        lower, upper = _bounds(self.estimate, self.log_variance, level, method)
        return self._first_time_below(lower, p), self._first_time_below(upper, p)

    @within_follow_up
    @lookup(tau=NON_NEGATIVE, scans=True)
    def rmst(self, tau: Setting) -> Numeric:
        """The restricted mean: the area under S from 0 to ``tau``."""
        return self._restricted_mean(tau)[0]

    @within_follow_up
    @lookup(tau=NON_NEGATIVE, scans=True)
    def rmst_se(self, tau: Setting) -> Numeric:
        """The standard error of the restricted mean."""
        return self._restricted_mean(tau)[1]

    @lookup(scans=True)
    def _errors_at_steps(self) -> tuple[Numeric, Numeric, Numeric]:
        error = self.estimate * array_namespace(self.n).sqrt(self.log_variance)
        return error, *_bounds(self.estimate, self.log_variance, 0.95, "log-log")

    def _wants_exact(self, method: Method) -> bool:
        if wanted := one_of("method", method, get_args(Method)) == "exact":
            self._require_counts(method, "log-log")
        return wanted

    def _at(self, t: Setting) -> tuple[Array, Array]:
        steps = steps_passed(self.time, t)
        return self._value_after(steps, self.estimate, 1), self._value_after(steps, self.log_variance, 0)

    def _exact_bounds(self, t: Any, level: float) -> tuple[Array, Array]:
        xp, steps = array_namespace(t), steps_passed(self.time, t)
        # Units that are censored at t itself were seen to survive it.
        is_at_step = piece_holding(self.time, t) < steps
        following = entry_at(self._at_risk_after_steps(), steps)
        at_risk = xp.where(is_at_step, entry_at(self.at_risk - self.events, steps - 1), following)
        lower, upper = exact_bounds(BetaProduct.along(self.at_risk, self.events).after(steps), at_risk, level)
        lower = xp.where((steps == 0) & ((t <= 0) | (following == 0)), 1, lower)
        return nan_unless(~xp.isnan(self._value_after(steps, self.estimate, 1)), (lower, upper))

    def _exact_quantile_bounds(self, p: Any, level: float) -> tuple[Array, Array]:
        xp, at_risk = array_namespace(p), self._at_risk_after_steps()
        crossed = are_bounds_below(BetaProduct.along(self.at_risk, self.events), at_risk, level, 1 - p[..., None])
        start = xp.zeros_like(self.time[..., :1])
        time = xp.concatenate([start, nan_unless(~xp.isnan(self.estimate), self.time)], axis=-1)
        # With late entry the curve starts at the first entry.
        has_begun = xp.cumsum(at_risk, axis=-1) > 0
        first, last = (first_time_when(time, has_begun & is_below) for is_below in crossed)
        return nan_unless(self.length > 0, (first, last))

    def _at_risk_after_steps(self) -> Array:
        """Those under observation once the curve has taken 0, 1, 2, ... steps."""
        xp, at_risk = array_namespace(self.at_risk), fill_nan(self.at_risk)
        return xp.concatenate([at_risk, xp.zeros_like(at_risk[..., :1])], axis=-1)

    def _first_time_below(self, values: Numeric, p: Any) -> Array:
        """A bound can rise again, in the tail or as units enter. It is the first crossing that counts."""
        xp, target, slack = array_namespace(p), 1 - p[..., None], by_precision(p, double=1.5e-8, single=1e-6)
        reached, is_reached = first_true(values <= target + slack)
        is_later = xp.arange(values.shape[-1], dtype="int32") >= reached[..., None].astype("int32")
        left, is_left = first_true(is_later & ((values < target - slack) | (values > target + slack)))
        middle = (entry_at(self.time, reached) + entry_at(self.time, xp.where(is_left, left, self.length - 1))) / 2
        return nan_unless(is_reached, middle)

    def _restricted_mean(self, tau: Any) -> tuple[Array, Array]:
        xp, end = array_namespace(tau), tau[..., None]
        time, following = (xp.minimum(fill_nan(x, np.inf), end) for x in (self.time, shift_left(self.time, np.nan)))
        areas = fill_nan(self.estimate) * (following - time)
        of_log = fill_nan(self.log_variance)
        if self._area_covariance is None:
            variance = xp.sum(suffix_sums(areas) ** 2 * (of_log - shift_right(of_log, 0)), axis=-1)
        else:
            variance = xp.sum(areas * (2 * fill_nan(self._area_covariance) + areas * of_log), axis=-1)
            variance = nan_unless(~xp.isnan(self.log_variance[..., 0]), xp.maximum(variance, 0))
        return nan_unless(~xp.isnan(self._at(tau)[0]), (time[..., 0] + areas.sum(axis=-1), safe_sqrt(variance)))

    def _headline(self) -> dict[str, Any]:
        lower, upper = self.quantile_interval(0.5)
        median = {"median": self.quantile(0.5), "median_lower": lower, "median_upper": upper}
        return {"n": self.n, "events": self.n_events, **median}

    def _rows(self, level: float) -> Table:
        error, lower, upper = self._errors_at_steps()
        return self._counts().beside(survival=self.estimate, se=error, lower=lower, upper=upper)

    def _has_few_failures(self) -> Numeric:
        """Whether the exact bounds are the better ones."""
        return self.ok & (self.n_events < _FEW_FAILURES) & (not self.robust)

    def _notes(self) -> list[str]:
        few = f"With under {_FEW_FAILURES} failures the default bounds are too narrow early on. Use method='exact'."
        return [few] * bool(self._has_few_failures()) + self._notes_on_failures(_FEW_FAILURES) + super()._notes()

    def _chart(self, kind: str, level: float) -> Chart:
        if self._has_few_failures():
            band = exact_bounds(BetaProduct.along(self.at_risk, self.events), self._at_risk_after_steps(), level)
        else:
            band = _bounds(np.append(1, self.estimate), np.append(0, self.log_variance), level, "log-log")
        label = f"Kaplan-Meier, {percent(level)}{' exact' * bool(self._has_few_failures())} band"
        line = Series(self._grid(), np.append(1, self.estimate), label, "steps", band)
        marks = Series(self.time[self.censored > 0], self.estimate[self.censored > 0], "censored", "points")
        series = [line, marks] if len(marks.x) else [line]
        return Chart("time", "survival probability", series, at_risk=self._numbers_at_risk, anchor=1)


def _bounds(survival: Any, log_variance: Any, level: float, method: str) -> tuple[Any, Any]:
    xp = array_namespace(survival)
    inside = (survival > 0) & (survival < 1)
    s = xp.where(inside, survival, 0.5)
    width = critical_value(level) * xp.sqrt(xp.where(inside, log_variance, 1))
    if method == "plain":
        lower, upper = xp.maximum(s * (1 - width), 0), xp.minimum(s * (1 + width), 1)
    elif method == "log":
        lower, upper = s * xp.exp(-width), xp.minimum(s * xp.exp(width), 1)
    else:
        log_s = xp.log(s)
        power = xp.exp(xp.minimum(width / -log_s, 80))
        lower, upper = xp.exp(log_s * power), xp.exp(log_s / power)
    edge = xp.where(survival == 1, survival, np.nan)
    return xp.where(inside, lower, edge), xp.where(inside, upper, edge)
