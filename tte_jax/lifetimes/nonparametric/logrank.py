"""The log-rank test."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.limits import ARRAY_SIZE, require_within
from ...engine.platform import running_sum_within, weighted_gram, weighted_sums
from ...numerics.arrays import nan_unless, safe_divide, safe_log, safe_sqrt, shift_right
from ...numerics.checks import NON_NEGATIVE
from ...numerics.precision import by_precision
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.significance import chi_square_test
from ...results.status import Status
from ...results.table import Table
from ...survival.records import SORTED, add_labels, records
from ...survival.risk_table import RiskTable, Rows, risk_table
from ...survival.robust import Robust
from ...survival.sandwich import Weighting, read_design
from .comparison import Alternative, Comparison, add_groups, normal_p_value, read_alternative, require_two
from .influence import Clusters, at_own_time, plan_for
from .kaplan_meier import product_limit


@in_usual_modes
def logrank(
    time: Column,
    event: Codes | None,
    group: Labels,
    *,
    rho: Setting = 0.0,
    gamma: Setting = 0.0,
    alternative: Alternative = "two-sided",
    strata: Labels | None = None,
    groups: int | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    weighting: Weighting = "counts",
    cluster: Labels | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "LogRank":
    """Test whether groups share one hazard, by observed less expected failures (Harrington and Fleming 1982).

    The other data arguments are those of `kaplan_meier`; ``by`` gives a separate test for each label. With
    sampling weights or clusters it is the robust score test of Cox's model, with Breslow's rule for ties.

    Args:
        group: A label for each row.
        rho, gamma: Each time counts with Fleming and Harrington's weight S(t-)^rho (1 - S(t-))^gamma. ``rho=1`` is Peto
            and Peto's test, which favours early differences. ``gamma=1`` favours late ones.
        alternative: For a one-sided test of two groups, ``"longer"`` or ``"shorter"``: how the second group's lives
            may differ from the first's. Groups are in sorted order, or a categorical's own.
        strata: Groups are compared only within each of these labels, and the comparisons are summed.
        groups: The number of groups, when ``group`` holds the codes 0, 1, ... A traced one is otherwise taken
            to hold 0 and 1.

    Examples:
        >>> round(float(logrank([1, 2, 3, 4], [1, 1, 1, 1], list("aabb")).statistic), 3)
        2.882
    """
    batch = records(time, event, entry, weight, by, dtype)
    names = add_groups(batch, group, groups)
    if read_alternative(alternative) != "two-sided":
        require_two(names, "A one-sided test")
    count = len(names)
    require_within(
        ARRAY_SIZE,
        count * max(batch.longest, count),
        f"{count:,} groups by {batch.longest:,} rows",
        "Compare fewer groups.",
    )
    if strata is not None:
        add_labels(batch, "strata", strata)
    for name, exponent in {"rho": rho, "gamma": gamma}.items():
        if not (isinstance(exponent, int | float) and exponent == 0):  # the plain test needs no curve and no powers
            batch.setting(name, exponent, NON_NEGATIVE)
    plan = plan_for(SORTED._replace(cost=lambda rows: rows * count), read_design(batch, cluster, weighting))
    return batch.fit(_fit, plan, groups=count, weighting=weighting, alternative=alternative)._replace(groups=names)


def _fit(
    rows: Rows,
    groups: int,
    weighting: Weighting,
    alternative: Alternative,
    rho: Array | None = None,
    gamma: Array | None = None,
) -> "LogRank":
    pooled = risk_table(rows)
    each = jax.vmap(lambda code: risk_table(rows, rows["group"] == code))(jnp.arange(groups, dtype=pooled.time.dtype))
    n, d = pooled.at_risk, pooled.events
    before = survival_before(pooled)
    weight = fleming_harrington(before, rho, gamma)
    share = safe_divide(each.at_risk, n[None])
    observed, expected = weighted_sums(each.events, weight), weighted_sums(share, weight * d)
    if (clusters := Clusters.of(rows, pooled)) is None:
        spread = weight**2 * tie_corrected_events(pooled)
        covariance = jnp.diag(weighted_sums(share, spread)) - weighted_gram(share, spread)
    else:
        spread = (at_own_time(weight, pooled)[clusters.order] * clusters.failed) ** 2
        covariance = clusters.spread(_scores(rows, pooled, share, weight))
    statistic, df = quadratic_form(covariance, observed - expected, spread.sum())
    # Once everyone at risk has failed the pooled S is 0, and would give no weight to those who enter later.
    cut_off = rho is not None and jnp.any((weight == 0) & (before == 0) & (d > 0))
    status = pooled.status(
        (d.sum() == 0, Status.NO_EVENTS), (cut_off, Status.RISK_SET_GAP), (df == 0, Status.NOT_IDENTIFIED), gaps=False
    )
    statistic, _, p_value = chi_square_test(statistic, df, status == 0)
    if alternative != "two-sided":
        p_value = nan_unless(status == 0, normal_p_value(alternative, -_z(observed, expected, covariance)))
    n_by_group = jnp.sum(each.events + each.censored, axis=-1)
    return LogRank(
        status=status,
        statistic=statistic,
        df=df,
        p_value=p_value,
        alternative=alternative,
        n=n_by_group,
        observed=observed,
        expected=expected,
        covariance=covariance,
        **({} if clusters is None else clusters.fields(weighting)),
    )


def _scores(
    rows: Rows, pooled: RiskTable, share: Float[Array, "groups times"], weight: Array
) -> Float[Array, "groups rows"]:
    """What one unit of each row adds to observed less expected: by failing, and by being at risk until its time."""
    is_member = (rows["group"][None] == jnp.arange(len(share))[:, None]).astype(share.dtype)
    hazard = weight * safe_divide(pooled.events, pooled.at_risk)
    own, mean = (at_own_time(running_sum_within(x, pooled.stratum), pooled) for x in (hazard, hazard * share))
    failing = jnp.where(rows["event"] > 0, at_own_time(weight, pooled), 0)
    return failing * (is_member - at_own_time(share, pooled)) - (is_member * own - mean)


def _z(observed: Any, expected: Any, covariance: Any) -> Array:
    return safe_divide((observed - expected)[..., 1], safe_sqrt(covariance[..., 1, 1]))


def tie_corrected_events(table: RiskTable) -> Array:
    """d (n - d) / (n - 1). It has no bound where fractional weights bring n near 1, so it is capped."""
    return table.events * safe_divide(table.survivors, jnp.maximum(table.at_risk - 1, table.survivors / 2))


def survival_before(table: RiskTable) -> Array:
    """The product limit just before each time, which begins again in each stratum."""
    if table.stratum is None:
        return shift_right(product_limit(table), 1)
    steps = shift_right(safe_divide(table.survivors, table.at_risk, 1), 1)
    steps = jnp.where(table.stratum == shift_right(table.stratum, -1), steps, 1)
    logs, zeros = running_sum_within(jnp.stack([safe_log(steps), (steps == 0).astype(steps.dtype)]), table.stratum)
    return jnp.where(zeros > 0, 0, jnp.exp(logs))


def fleming_harrington(before: Array, rho: Any, gamma: Any) -> Array:
    return _power(before, rho) * _power(1 - before, gamma)


def _power(base: Array, exponent: Array | float | None) -> Array:
    if exponent is None:
        return jnp.ones_like(base)
    if isinstance(exponent, float) and exponent.is_integer():
        return base ** int(exponent)
    return jnp.where((base > 0) | (exponent == 0), jnp.exp(exponent * safe_log(base)), 0)


class _System(NamedTuple):
    """What is left after some groups have been eliminated."""

    matrix: Array
    vector: Array


def quadratic_form(matrix: Array, vector: Array, size: Array) -> tuple[Array, Array]:
    """``vector' matrix^- vector`` and the rank, by elimination that passes over empty or redundant groups."""
    least = size * by_precision(matrix, double=1e-12, single=1e-5)

    def eliminate(system: _System, k: Array) -> tuple[_System, tuple[Array, Array]]:
        matrix, vector = system
        pivot = jnp.where(matrix[k, k] > least, matrix[k, k], 0)
        column = safe_divide(matrix[:, k], pivot)
        rest = _System(matrix - jnp.outer(column, matrix[k]), vector - column * vector[k])
        return rest, (safe_divide(vector[k] ** 2, pivot), pivot > 0)

    _, (terms, used) = jax.lax.scan(eliminate, _System(matrix, vector), jnp.arange(len(vector) - 1))
    return terms.sum(), used.sum(dtype=jnp.int32)


class LogRank(Comparison, Robust):
    """A chi-square ``statistic`` on ``df`` degrees of freedom, and its ``p_value``.

    Attributes:
        n, observed, expected: Units, and weighted failures, in each of the ``groups``.
        covariance: The covariance of observed less expected.
    """

    statistic: Float[Numeric, "*batch"]
    df: Int[Numeric, "*batch"]
    n: Float[Numeric, "*batch groups"]
    observed: Float[Numeric, "*batch groups"]
    expected: Float[Numeric, "*batch groups"]
    covariance: Float[Numeric, "*batch groups groups"]

    _chart_kinds = ("counts",)

    @property
    def z(self) -> Numeric:
        """The second group's observed less expected failures, over their error. It is NaN unless there are two groups.

        It is negative where the second group lives longer, as its coefficient in Cox's model is.
        """
        if not self._has_two_groups:
            return array_namespace(self.statistic).full_like(self.statistic, np.nan)[()]
        return nan_unless(self.ok, _z(self.observed, self.expected, self.covariance))[()]

    @property
    def _has_two_groups(self) -> bool:
        return self.observed.shape[-1] == 2

    def _main_figure(self) -> str:
        return "z" if self._has_two_groups else "statistic"

    def _headline(self) -> dict[str, Any]:
        signed = {"z": self.z} if self._has_two_groups else {}
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value, **signed}

    def _rows(self, level: float) -> Table:
        names = np.fromiter(self.groups, object) if isinstance(self.groups[0], tuple) else np.array(self.groups)
        return Table({"compared": names, "n": self.n, "observed": self.observed, "expected": self.expected})

    def _chart(self, kind: str, level: float) -> Chart:
        names = [str(name) for name in self.groups]
        observed = Series(names, self.observed, "observed", "points")
        expected = Series(names, self.expected, "expected under one hazard", "points", colour=1)
        return Chart("group", "failures", [observed, expected])
