"""The log-rank test."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import NON_NEGATIVE, WHOLE, Numeric, Rule, factorize, is_traced, whole_number
from ..core.intervals import chi_square_tail
from ..core.numerics import lagged, log_or_zero, ratio
from ..core.precision import by_precision
from ..core.result import Result, only
from ..core.status import Status
from ._kaplan_meier import product_limit
from ._ledger import Rows, tally
from ._records import SORTED, records


def logrank(
    time: Any,
    event: Any,
    group: Any,
    *,
    rho: Any = 0.0,
    groups: int | None = None,
    entry: Any = None,
    weight: Any = None,
    by: Any = None,
    dtype: Any = None,
) -> "LogRank":
    """Test whether groups share one hazard, by observed less expected failures (Harrington and Fleming 1982).

    The other data arguments are those of `kaplan_meier`; ``by`` gives a separate test for each label.

    Args:
        group: A label for each row.
        rho: Each time counts with weight S(t-)^rho: 0 is the log-rank test, 1 is Peto and Peto's.
        groups: The number of groups, when ``group`` holds the codes 0, 1, ...; needed when it is traced.

    Example:
        >>> round(float(logrank([1, 2, 3, 4], [1, 1, 1, 1], list("aabb")).statistic), 3)
        2.882
    """
    batch = records(time, event, entry, weight, by, dtype)
    if groups is not None:
        names = tuple(range(whole_number("groups", groups, least=2)))
    elif is_traced(group):
        raise ValueError("group is traced, so code it 0, 1, ... and pass groups=, the number of groups.")
    else:
        group, names = factorize("group", group)
    count = len(names)
    batch.column("group", group, Rule(lambda x: WHOLE.holds(x) & (x < count), f"must be a code from 0 to {count - 1}"))
    batch.setting("rho", rho, NON_NEGATIVE)
    return batch.fit(_fit, SORTED._replace(cost=lambda rows: rows * count), groups=count)._replace(groups=names)


def _fit(rows: Rows, rho: Array, groups: int) -> "LogRank":
    pooled = tally(rows)
    each = jax.vmap(lambda code: tally(rows, rows["group"] == code))(jnp.arange(groups, dtype=rho.dtype))
    n, d = pooled.at_risk, pooled.events
    before = lagged(product_limit(pooled), 1)
    weight = jnp.where((before > 0) | (rho == 0), jnp.exp(rho * log_or_zero(before)), 0)
    share = ratio(each.at_risk, n[None])
    observed, expected = each.events @ weight, share @ (weight * d)
    # The tie correction (n - d) / (n - 1) has no bound where fractional weights bring n near 1, so it is capped.
    spread = weight**2 * d * ratio(pooled.survivors, jnp.maximum(n - 1, pooled.survivors / 2))
    covariance = jnp.diag(share @ spread) - (share * spread[None]) @ share.T
    statistic, df = _quadratic_form(covariance, observed - expected, spread.sum())
    status = pooled.status((d.sum() == 0, Status.NO_EVENTS), (df == 0, Status.NOT_IDENTIFIED), gaps=False)
    p_value = chi_square_tail(jnp.where(df > 0, statistic, 1), jnp.maximum(df, 1))
    statistic, p_value = only(status == 0, (statistic, p_value))
    n_by_group = jnp.sum(each.events + each.censored, axis=-1)
    return LogRank(status, statistic, df, p_value, n_by_group, observed, expected, covariance)


def _quadratic_form(matrix: Array, vector: Array, size: Array) -> tuple[Array, Array]:
    """``vector' matrix^- vector`` and the rank, by elimination that passes over empty or redundant groups."""
    least = size * by_precision(matrix, double=1e-12, single=1e-5)

    def eliminate(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        matrix, vector = carry
        pivot = jnp.where(matrix[k, k] > least, matrix[k, k], 0)
        column = ratio(matrix[:, k], pivot)
        rest = matrix - jnp.outer(column, matrix[k]), vector - column * vector[k]
        return rest, (ratio(vector[k] ** 2, pivot), pivot > 0)

    terms, used = jax.lax.scan(eliminate, (matrix, vector), jnp.arange(len(vector) - 1))[1]
    return terms.sum(), used.sum(dtype=jnp.int32)


class LogRank(Result):
    """A chi-square ``statistic`` on ``df`` degrees of freedom, and its ``p_value``.

    Attributes:
        groups: The groups compared, in the order of the last axis.
        n, observed, expected: (..., groups) Units, and weighted failures.
        covariance: (..., groups, groups) The covariance of observed less expected.
    """

    statistic: Numeric
    df: Numeric
    p_value: Numeric
    n: Numeric
    observed: Numeric
    expected: Numeric
    covariance: Numeric
    groups: tuple[Any, ...] = eqx.field(static=True, default=())

    _chart_kinds = ("counts",)

    def _headline(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}

    def _rows(self) -> dict[str, Any]:
        return {"compared": np.array(self.groups), "n": self.n, "observed": self.observed, "expected": self.expected}

    def _chart(self, kind: str, level: float) -> Chart:
        names = [str(name) for name in self.groups]
        observed = Series(names, self.observed, "observed", "points")
        expected = Series(names, self.expected, "expected under one hazard", "points", colour=1)
        return Chart("group", "failures", [observed, expected])
