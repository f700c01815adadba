"""Cumulative incidence under competing risks."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.limits import ARRAY_SIZE, require_within
from ...engine.methods import lookup
from ...engine.reading.containers import one_column
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_sqrt, shift_right
from ...numerics.checks import NUMBER, WHOLE, Rule, one_of, whole_number
from ...numerics.curves import entry_before, steps_passed
from ...numerics.intervals import Bounds, Side, probability_bounds
from ...numerics.tracing import array_namespace, in_usual_modes, is_traced
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import added_curve, curve
from ...results.table import Table
from ...results.text import percent
from ...survival.curves import Steps
from ...survival.follow_up import within_follow_up
from ...survival.outcomes import read_causes
from ...survival.records import SORTED, records
from ...survival.risk_table import Rows, life_table, risk_table, weights_where
from ...survival.sandwich import Weighting, read_design
from .influence import Clusters, Moves, at_own_time, plan_for, steps_of_log_survival
from .kaplan_meier import product_limit
from .product_limit import ProductLimit

_MOST_CAUSES_GUESSED = 100


@in_usual_modes
def aalen_johansen(
    time: Column,
    cause: Codes,
    *,
    causes: int | None = None,
    variance: Literal["delta", "aalen"] = "delta",
    entry: Column | None = None,
    weight: Column | None = None,
    weighting: Weighting = "counts",
    cluster: Labels | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "AalenJohansen":
    """Aalen and Johansen's (1978) estimate: F_k(t) is the sum of S(u-) d_k / n over the times u up to t.

    Ties are exact: nothing is jittered. The other data arguments are those of `kaplan_meier`.

    Args:
        cause: 0 for a censoring, and 1, 2, ... for the cause of a failure. Or words, such as "censored" and
            "wear": causes are then numbered in alphabetical order, or a categorical's own, as ``notes`` says.
        causes: How many causes there are. By default the largest in ``cause``; needed when that is traced.
        variance: ``"delta"`` equals the infinitesimal jackknife of R's survival where nobody enters late.
            ``"aalen"`` is the estimate of R's cmprsk. With sampling weights or clusters it is always the jackknife.

    Examples:
        >>> aalen_johansen([1, 2, 3, 4], [1, 2, 0, 1]).incidence(4).tolist()
        [0.75, 0.25]
    """
    one_of("variance", variance, ("delta", "aalen"))
    read = read_causes(one_column(cause))
    codes = read.codes
    if causes is None:
        if is_traced(codes):
            raise ValueError("cause is traced, so pass causes=, the number of causes.")
        plausible = (codes > 0) & (codes <= _MOST_CAUSES_GUESSED)
        causes = int(codes.max(where=plausible, initial=1))
    most = whole_number("causes", causes)
    rule = Rule(lambda x: WHOLE.holds(x) & (x <= most), f"must be a whole number from 0 to causes={most}")
    batch = records(time, cause, entry, weight, by, dtype, causes=("cause", codes, rule))
    read.tell(batch.reader)
    require_within(ARRAY_SIZE, batch.longest * most, f"{most:,} causes by {batch.longest:,} rows", "Merge rare causes.")
    robust = read_design(batch, cluster, weighting)
    if robust and variance == "aalen":
        raise ValueError(
            "variance='aalen' counts independent units, so it cannot allow for sampling weights or clusters. "
            "Leave it out for the robust errors."
        )
    plan = plan_for(SORTED._replace(cost=lambda rows: rows * most), robust)
    return batch.fit(_fit, plan, causes=most, variance=variance, weighting=weighting)


def _fit(rows: Rows, causes: int, variance: str, weighting: Weighting) -> "AalenJohansen":
    table = risk_table(rows)
    n, survival, clusters = table.at_risk, product_limit(table), Clusters.of(rows, table)
    before = shift_right(survival, 1)

    def one_cause(cause: Array) -> tuple[Any, ...]:
        is_own = rows["event"] == cause
        own = weights_where(rows, table, is_own)
        incidence = jnp.cumsum(before * safe_divide(own, n))
        total, of_log = (
            (of_units(own, incidence), None) if clusters is None else of_clusters(clusters, is_own, own, incidence)
        )
        return own.sum(), *nan_unless(table.known, (incidence, jnp.maximum(total, 0), of_log))

    def of_clusters(clusters: Clusters, is_own: Array, own: Array, incidence: Array) -> tuple[Array, Array]:
        """Of F and of log S. F(t) moves with its step at each j <= t, and by F(t) - F(j) with that of log S."""
        of_log, per_unit = steps_of_log_survival(table), safe_divide(before, n)
        direct = Moves(jnp.where(is_own, at_own_time(per_unit, table), 0), per_unit * safe_divide(own, n))
        fixed = jax.tree.map(jnp.subtract, direct, of_log.scaled(incidence, table))
        covariance = clusters.covariance(of_log.beside(fixed))
        total = incidence**2 * covariance[0, 0] + 2 * incidence * covariance[0, 1] + covariance[1, 1]
        return total, jnp.maximum(covariance[0, 0], 0)

    def of_units(own: Array, incidence: Array) -> Array:
        """Each variance is a sum over times j <= t of a quadratic in F(t) - F(j)."""
        if variance == "delta":
            square = safe_divide(table.events, n * table.survivors)
            linear = before * safe_divide(own, n**2)
            constant = before**2 * safe_divide(own * (n - own), n**3)
        else:
            constant, others = (before**2 * _tied(d, n) for d in (own, table.events - own))
            square, linear = safe_divide(constant + others, survival**2), safe_divide(constant, survival)
        return (
            incidence**2 * jnp.cumsum(square)
            - 2 * incidence * jnp.cumsum(square * incidence + linear)
            + jnp.cumsum(square * incidence**2 + 2 * linear * incidence + constant)
        )

    totals, estimate, variances, of_log = jax.vmap(one_cause)(jnp.arange(1, causes + 1, dtype=n.dtype))
    fields = life_table(table, table.status())
    if clusters is not None:
        fields |= clusters.fields(weighting) | {"_robust_log_variance": of_log[0]}
    overall = nan_unless(table.known, survival)
    return AalenJohansen(**fields, n_events=totals, estimate=estimate, variance=variances, event_free=overall)


def _tied(d: Array, n: Array) -> Array:
    return jnp.where(d > 1, safe_divide(n - d, n - 1), 1) * safe_divide(d, n**2)


class AalenJohansen(ProductLimit):
    """Cumulative incidences. Cause k is at position k - 1, on the axis after the batch's.

    Attributes:
        n_events: Failures by cause.
        estimate, variance: The incidence at each of ``time``.
        event_free: Survival from all causes. `survival`, `quantile` and their like read this curve.
    """

    n_events: Float[Numeric, "*batch causes"]
    estimate: Float[Numeric, "*batch causes times"] = curve()
    variance: Float[Numeric, "*batch causes times"] = curve()
    event_free: Float[Numeric, "*batch times"] = curve()
    _robust_log_variance: Float[Numeric, "*batch times"] | None = added_curve()

    _chart_kinds = ("incidence",)

    @within_follow_up
    @lookup(t=NUMBER)
    def incidence(self, t: Setting) -> Numeric:
        """The probability of failing from each cause by ``t``: (..., causes, *t.shape)."""
        return self._by_cause(self.estimate, t)

    @within_follow_up
    @lookup(t=NUMBER)
    def standard_error(self, t: Setting) -> Numeric:
        """The standard error of each incidence."""
        return safe_sqrt(self._by_cause(self.variance, t))

    @within_follow_up
    @lookup(t=NUMBER)
    def incidence_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on each incidence, normal on the log-log scale."""
        value, error = self._by_cause(self.estimate, t), safe_sqrt(self._by_cause(self.variance, t))
        return probability_bounds(value, error, level, side)

    interval = incidence_interval

    @property
    def _steps(self) -> Steps:
        return Steps(self.time, self.event_free, self.length)

    @property
    def _log_variance(self) -> Numeric:
        if not self.robust:
            at_risk, events = fill_nan(self.at_risk), fill_nan(self.events)
            return array_namespace(events).cumsum(safe_divide(events, at_risk * (at_risk - events)), axis=-1)
        if self._robust_log_variance is None:
            raise ValueError("This fit was stored by a release that kept no robust error of survival. Fit again.")
        return self._robust_log_variance

    def _by_cause(self, by_cause: Numeric, t: Setting) -> Array:
        steps = steps_passed(self.time, t)[..., None]
        return nan_unless(self.length[..., None] > 0, entry_before(by_cause, steps, 0))

    def _headline(self) -> dict[str, Any]:
        events = np.sum(self.n_events, axis=-1)
        return {"n": self.n, "events": events, "incidence": self.incidence(np.inf)}

    def _rows(self, level: float) -> Table:
        columns = {"survival": self.event_free}
        for k in range(self.estimate.shape[1]):
            columns |= {f"incidence_{k + 1}": self.estimate[:, k], f"se_{k + 1}": np.sqrt(self.variance[:, k])}
        return self._counts().beside(**columns)

    def _chart(self, kind: str, level: float) -> Chart:
        grid = self._grid()
        bands = zip(*self.incidence_interval(grid, level=level), strict=True)
        series = [
            Series(grid, np.append(0, estimate), f"cause {k + 1}", "steps", band, k)
            for k, (estimate, band) in enumerate(zip(self.estimate, bands, strict=True))
        ]
        return Chart("time", f"cumulative incidence, {percent(level)} band", series, at_risk=self._numbers_at_risk)
