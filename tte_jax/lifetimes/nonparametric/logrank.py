"""The log-rank test."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.limits import ARRAY_SIZE, require_within
from ...engine.platform import running_sum_within, weighted_gram, weighted_sums
from ...numerics.arrays import safe_divide, safe_log, shift_right
from ...numerics.checks import NON_NEGATIVE, WHOLE, Rule, whole_number
from ...numerics.precision import by_precision
from ...numerics.tracing import in_usual_modes, is_traced
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.significance import chi_square_test
from ...results.status import Status
from ...results.table import Table
from ...survival.records import SORTED, add_labels, records
from ...survival.risk_table import RiskTable, Rows, risk_table
from ...survival.robust import Robust
from ...survival.sandwich import Weighting, read_design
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
        strata: Groups are compared only within each of these labels, and the comparisons are summed.
        groups: The number of groups, when ``group`` holds the codes 0, 1, ...; needed when it is traced.

    Examples:
        >>> round(float(logrank([1, 2, 3, 4], [1, 1, 1, 1], list("aabb")).statistic), 3)
        2.882
    """
    batch = records(time, event, entry, weight, by, dtype)
    if groups is not None:
        names = tuple(range(whole_number("groups", groups, least=2)))
        is_code = Rule(lambda x: WHOLE.holds(x) & (x < groups), f"must be a code from 0 to {groups - 1}")
        batch.column("group", group, is_code)
    elif is_traced(group):
        raise ValueError("group is traced, so code it 0, 1, ... and pass groups=, the number of groups.")
    else:
        names = add_labels(batch, "group", group) or ()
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
    return batch.fit(_fit, plan, groups=count, weighting=weighting)._replace(groups=names)


def _fit(
    rows: Rows, groups: int, weighting: Weighting, rho: Array | None = None, gamma: Array | None = None
) -> "LogRank":
    pooled = risk_table(rows)
    each = jax.vmap(lambda code: risk_table(rows, rows["group"] == code))(jnp.arange(groups, dtype=pooled.time.dtype))
    n, d = pooled.at_risk, pooled.events
    before = _survival_before(pooled)
    weight = _power(before, rho) * _power(1 - before, gamma)
    share = safe_divide(each.at_risk, n[None])
    observed, expected = weighted_sums(each.events, weight), weighted_sums(share, weight * d)
    if (clusters := Clusters.of(rows, pooled)) is None:
        # The tie correction (n - d) / (n - 1) has no bound where fractional weights bring n near 1, so it is capped.
        spread = weight**2 * d * safe_divide(pooled.survivors, jnp.maximum(n - 1, pooled.survivors / 2))
        covariance = jnp.diag(weighted_sums(share, spread)) - weighted_gram(share, spread)
    else:
        spread = (at_own_time(weight, pooled)[clusters.order] * clusters.failed) ** 2
        covariance = clusters.spread(_scores(rows, pooled, share, weight))
    statistic, df = _quadratic_form(covariance, observed - expected, spread.sum())
    # Once everyone at risk has failed the pooled S is 0, and would give no weight to those who enter later.
    cut_off = rho is not None and jnp.any((weight == 0) & (before == 0) & (d > 0))
    status = pooled.status(
        (d.sum() == 0, Status.NO_EVENTS), (cut_off, Status.RISK_SET_GAP), (df == 0, Status.NOT_IDENTIFIED), gaps=False
    )
    statistic, _, p_value = chi_square_test(statistic, df, status == 0)
    n_by_group = jnp.sum(each.events + each.censored, axis=-1)
    return LogRank(
        status=status,
        statistic=statistic,
        df=df,
        p_value=p_value,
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


def _survival_before(table: RiskTable) -> Array:
    """The product limit just before each time, which begins again in each stratum."""
    if table.stratum is None:
        return shift_right(product_limit(table), 1)
    steps = shift_right(safe_divide(table.survivors, table.at_risk, 1), 1)
    steps = jnp.where(table.stratum == shift_right(table.stratum, -1), steps, 1)
    logs, zeros = running_sum_within(jnp.stack([safe_log(steps), (steps == 0).astype(steps.dtype)]), table.stratum)
    return jnp.where(zeros > 0, 0, jnp.exp(logs))


def _power(base: Array, exponent: Array | None) -> Array:
    if exponent is None:
        return jnp.ones_like(base)
    return jnp.where((base > 0) | (exponent == 0), jnp.exp(exponent * safe_log(base)), 0)


class _System(NamedTuple):
    """What is left after some groups have been eliminated."""

    matrix: Array
    vector: Array


def _quadratic_form(matrix: Array, vector: Array, size: Array) -> tuple[Array, Array]:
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


class LogRank(Robust):
    """A chi-square ``statistic`` on ``df`` degrees of freedom, and its ``p_value``.

    Attributes:
        groups: The groups compared, in the order of the last axis.
        n, observed, expected: Units, and weighted failures.
        covariance: The covariance of observed less expected.
    """

    statistic: Float[Numeric, "*batch"]
    df: Int[Numeric, "*batch"]
    p_value: Float[Numeric, "*batch"]
    n: Float[Numeric, "*batch groups"]
    observed: Float[Numeric, "*batch groups"]
    expected: Float[Numeric, "*batch groups"]
    covariance: Float[Numeric, "*batch groups groups"]
    groups: tuple[Any, ...] = eqx.field(static=True, default=())

    _chart_kinds = ("counts",)

    def _headline(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}

    def _rows(self, level: float) -> Table:
        names = np.fromiter(self.groups, object) if isinstance(self.groups[0], tuple) else np.array(self.groups)
        return Table({"compared": names, "n": self.n, "observed": self.observed, "expected": self.expected})

    def _chart(self, kind: str, level: float) -> Chart:
        names = [str(name) for name in self.groups]
        observed = Series(names, self.observed, "observed", "points")
        expected = Series(names, self.expected, "expected under one hazard", "points", colour=1)
        return Chart("group", "failures", [observed, expected])
