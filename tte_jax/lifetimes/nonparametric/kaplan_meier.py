"""The product-limit estimate, with Greenwood's errors or robust ones."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.methods import lookup
from ...engine.platform import running_product, running_sum
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_sqrt, shift_left, shift_right, suffix_sums
from ...numerics.checks import NON_NEGATIVE, NUMBER
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...numerics.wording import worded
from ...results.chart import Chart, Series
from ...results.fields import added_curve, curve
from ...results.table import Table
from ...results.text import percent
from ...survival.curves import Steps
from ...survival.follow_up import within_follow_up
from ...survival.records import curve_plan, records
from ...survival.risk_table import RiskTable, Rows, life_table, risk_table
from ...survival.sandwich import Weighting, read_design
from .beta_product import BetaProduct, exact_bounds
from .influence import Clusters, plan_for, steps_of_log_survival
from .product_limit import ProductLimit, greenwood_bounds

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
    return running_product(safe_divide(table.survivors, table.at_risk, 1))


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


class KaplanMeier(ProductLimit):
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

    interval = ProductLimit.survival_interval

    @within_follow_up
    @lookup(t=NUMBER)
    def standard_error(self, t: Setting) -> Numeric:
        """The standard error of S(t)."""
        survival, log_variance = self._at(t)
        return fill_nan(survival) * safe_sqrt(log_variance)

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
    def _errors_at_steps(self, level: float) -> tuple[Numeric, Numeric, Numeric]:
        error = self.estimate * array_namespace(self.n).sqrt(self.log_variance)
        return error, *greenwood_bounds(self.estimate, self.log_variance, level)

    @property
    def _steps(self) -> Steps:
        return Steps(self.time, self.estimate, self.length)

    @property
    def _log_variance(self) -> Numeric:
        return self.log_variance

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
        error, lower, upper = self._errors_at_steps(level)
        return self._counts().beside(survival=self.estimate, se=error, lower=lower, upper=upper)

    def _has_few_failures(self) -> Numeric:
        """Whether the exact bounds are the better ones."""
        return self.ok & (self.n_events < _FEW_FAILURES) & (not self.robust)

    def _notes(self) -> list[str]:
        few = f"With under {_FEW_FAILURES} failures the default bounds are too narrow early on. "
        few += worded("Use method='exact'.", "Use --bounds exact.")
        return [few] * bool(self._has_few_failures()) + self._notes_on_failures(_FEW_FAILURES) + super()._notes()

    def _chart(self, kind: str, level: float) -> Chart:
        if self._has_few_failures():
            band = exact_bounds(BetaProduct.along(self.at_risk, self.events), self._at_risk_after_steps(), level)
        else:
            band = greenwood_bounds(np.append(1, self.estimate), np.append(0, self.log_variance), level)
        label = f"Kaplan-Meier, {percent(level)}{' exact' * bool(self._has_few_failures())} band"
        line = Series(self._grid(), np.append(1, self.estimate), label, "steps", band)
        marks = Series(self.time[self.censored > 0], self.estimate[self.censored > 0], "censored", "points")
        series = [line, marks] if len(marks.x) else [line]
        return Chart("time", "survival probability", series, at_risk=self._numbers_at_risk, anchor=1)
