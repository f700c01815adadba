"""Gray's (1988) test that groups share the cumulative incidence of one cause."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ...engine.alerts import warn_where
from ...engine.limits import ARRAY_SIZE, require_within
from ...engine.platform import running_sum_within, weighted_gram, weighted_sums
from ...numerics.arrays import safe_divide
from ...numerics.checks import NON_NEGATIVE
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.significance import chi_square_test
from ...results.status import Status
from ...survival.records import SORTED, add_labels, records_of_cause
from ...survival.risk_table import Rows, risk_table, weights_where
from .comparison import add_groups
from .logrank import LogRank, fleming_harrington, quadratic_form, survival_before

_HEAVY_TIES = (
    "So many failures are tied that Gray's variance can be far too small, and the p-value with it. Use finer times, or "
    "fine_gray with the group as its covariate."
)
_MOST_LOST_TO_TIES = 0.15


@in_usual_modes
def gray_test(
    time: Column,
    cause: Codes,
    group: Labels,
    *,
    of: int | str = 1,
    rho: Setting = 0.0,
    strata: Labels | None = None,
    groups: int | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "GrayTest":
    """Test whether groups share the cumulative incidence of one cause, as R's ``cmprsk::cuminc`` does.

    ``cause`` and ``of`` are as in `fine_gray`, and the other arguments as in `logrank`. A weight is a count.

    Args:
        rho: Each time counts with the weight (1 - F(t-))^rho, where F is the pooled incidence.

    Examples:
        >>> round(float(gray_test([1, 2, 3, 4, 5, 6], [1, 1, 2, 2, 1, 0], list("aaabbb")).statistic), 3)
        2.438
    """
    batch = records_of_cause(time, cause, of, weight, by, dtype)
    batch.advice_on_fractions = "For survey or inverse-probability weights, use fine_gray with weighting='sampling'."
    names = add_groups(batch, group, groups)
    count = len(names)
    size = f"{count:,} groups by {batch.longest:,} rows"
    require_within(ARRAY_SIZE, count**2 * batch.longest, size, "Compare fewer groups.")
    if strata is not None:
        add_labels(batch, "strata", strata)
    batch.setting("rho", rho, NON_NEGATIVE)
    test = batch.fit(_fit, SORTED._replace(cost=lambda rows: rows * count**2), groups=count)._replace(groups=names)
    warn_where(test._has_heavy_ties, _HEAVY_TIES)
    return test


def _fit(rows: Rows, rho: Array, groups: int) -> "GrayTest":
    pooled, codes = risk_table(rows), jnp.arange(groups, dtype=rho.dtype)

    def earlier(values: Array) -> Array:
        return running_sum_within(values, pooled.stratum) - values

    def of_group(code: Array) -> tuple[Array, ...]:
        table = risk_table(rows, rows["group"] == code)
        own, others = (weights_where(rows, table, (rows["group"] == code) & (rows["event"] == k)) for k in (1, 2))
        before = survival_before(table)
        after = before * safe_divide(table.survivors, table.at_risk)
        return table.units, table.at_risk, own, others, before, after

    n, at_risk, own, others, before, after = jax.vmap(of_group)(codes)
    # The units of each group that would still be watched, if none had failed.
    watched = safe_divide(at_risk, before)
    all_watched, failures = watched.sum(axis=0), own.sum(axis=0)
    step = safe_divide(failures, all_watched)
    spared = 1 - earlier(step)
    weight = fleming_harrington(jnp.maximum(spared, 0), rho, None)
    risk_set = watched * (1 - earlier(safe_divide(own, watched)))
    observed = weighted_sums(own, weight)
    expected = weighted_sums(risk_set, weight * safe_divide(failures, risk_set.sum(axis=0)))

    def covariance_from(
        code: Array, watched_here: Array, at_risk: Array, others: Array, before: Array, after: Array
    ) -> Array:
        """One group's failures move the scores at once, and later on by way of its risk set."""
        share = (codes == code)[:, None] - safe_divide(watched_here, all_watched)[None]
        at_once = weight[None] * watched * share
        carried = at_once * safe_divide(step, spared)[None]
        later = running_sum_within(carried, pooled.stratum, reverse=True) - carried
        left = safe_divide(spared - step, after)
        of_own = _untied(failures, all_watched * before) * safe_divide(step, watched_here)
        of_others = _untied(others, at_risk) * safe_divide(others, watched_here**2)
        return weighted_gram(at_once + (1 - left)[None] * later, of_own) + weighted_gram(later, left**2 * of_others)

    covariance = jax.vmap(covariance_from)(codes, watched, at_risk, others, before, after).sum(axis=0)
    statistic, df = quadratic_form(covariance, observed - expected, weight**2 @ failures)
    status = pooled.status((failures.sum() == 0, Status.NO_EVENTS), (df == 0, Status.NOT_IDENTIFIED))
    statistic, _, p_value = chi_square_test(statistic, df, status == 0)
    kept = jnp.sum(_untied(failures[None], all_watched[None] * before) * watched * step[None], axis=1)
    has_heavy_ties = (status == 0) & jnp.any(kept < (1 - _MOST_LOST_TO_TIES) * (watched @ step))
    counts: dict[str, Any] = {"_has_heavy_ties": has_heavy_ties, "n": n, "observed": observed, "expected": expected}
    return GrayTest(status=status, statistic=statistic, df=df, p_value=p_value, covariance=covariance, **counts)


def _untied(failures: Array, units: Array) -> Array:
    """What is left of a variance when the failures are tied: (n - d) / (n - 1), kept from 0 to 2."""
    survivors = jnp.maximum(units - failures, 0)
    return safe_divide(survivors, jnp.maximum(units - 1, survivors / 2))


class GrayTest(LogRank):
    """It has the fields of `LogRank`, where ``observed`` and ``expected`` count the cause of interest alone.

    ``z`` is negative where the second group has the lower incidence.
    """

    _has_heavy_ties: Bool[Numeric, "*batch"]

    def _notes(self) -> list[str]:
        return super()._notes() + [_HEAVY_TIES] * bool(self._has_heavy_ties)

    def _messages(self) -> dict[Status, str]:
        return super()._messages() | {Status.NO_EVENTS: "Nothing failed from the cause of interest. Check of=."}
