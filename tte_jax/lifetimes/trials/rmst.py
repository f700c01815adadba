"""The difference and the ratio of two groups' restricted mean survival times."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import running_sum
from ...numerics.arrays import nan_unless, safe_divide, safe_log, safe_sqrt, shift_right
from ...numerics.checks import POSITIVE
from ...numerics.intervals import Bounds, Side, normal_bounds
from ...numerics.precision import rounding_tolerance
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Forest
from ...results.result import first_status
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.records import SORTED, records
from ...survival.risk_table import RiskTable, Rows, risk_table
from ..nonparametric.comparison import (
    Alternative,
    Comparison,
    add_groups,
    normal_p_value,
    read_alternative,
    require_two,
)
from ..nonparametric.kaplan_meier import product_limit

_FEW_FAILURES = 10


@in_usual_modes
def compare_rmst(
    time: Column,
    event: Codes | None,
    group: Labels,
    *,
    tau: Setting,
    alternative: Alternative = "two-sided",
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "RMSTComparison":
    """How much longer the second group lives than the first, on average, within the time ``tau``.

    A group's restricted mean survival time (RMST) is the area under its Kaplan-Meier curve up to ``tau``, with
    Greenwood's error. Nothing is assumed of the hazards. The other arguments are those of `logrank`.

    Args:
        tau: Both groups must be followed this long, or until all have failed. Choose it before you see the data.

    Examples:
        >>> round(float(compare_rmst([1, 3, 2, 6], [1, 1, 1, 0], list("aabb"), tau=5).difference), 3)
        1.5
    """
    batch = records(time, event, entry, weight, by, dtype, for_samples="influence on kaplan_meier's rmst, with")
    names = require_two(add_groups(batch, group), "compare_rmst")
    batch.setting("tau", tau, POSITIVE)
    plan = SORTED._replace(cost=lambda rows: 2 * rows)
    return batch.fit(_fit, plan, alternative=read_alternative(alternative))._replace(groups=names)


def _fit(rows: Rows, tau: Array, alternative: Alternative) -> "RMSTComparison":
    first_failure = jnp.where(rows["event"] > 0, rows["time"], jnp.inf).min()

    def of_group(code: Array) -> tuple[Array, Array, Array, Array]:
        return _restricted_mean(risk_table(rows, rows["group"] == code), tau, first_failure)

    rmst, variance, events, own = jax.vmap(of_group)(jnp.arange(2, dtype=tau.dtype))
    status = first_status(
        (jnp.all(rows["time"] == jnp.inf), Status.NO_DATA),
        (own[0] > 0, own[0]),
        (own[1] > 0, own[1]),
        (events.sum() == 0, Status.NO_EVENTS),
        ((variance.sum() == 0) | (rmst.min() == 0), Status.NOT_IDENTIFIED),
    )
    difference, se = rmst[1] - rmst[0], safe_sqrt(variance.sum())
    ratio, log_ratio_se = safe_divide(rmst[1], rmst[0]), safe_sqrt(safe_divide(variance, rmst**2).sum())
    figures: dict[str, Any] = {
        "difference": difference,
        "se": se,
        "p_value": normal_p_value(alternative, safe_divide(difference, se)),
        "ratio": ratio,
        "ratio_se": ratio * log_ratio_se,
        "ratio_p_value": normal_p_value(alternative, safe_divide(safe_log(ratio), log_ratio_se)),
    }
    groups: dict[str, Any] = nan_unless(own == 0, {"rmst": rmst, "rmst_se": safe_sqrt(variance)})
    return RMSTComparison(
        status=status, tau=tau, n_events=events, **groups, **nan_unless(status == 0, figures), alternative=alternative
    )


def _restricted_mean(table: RiskTable, tau: Array, first_failure: Array) -> tuple[Array, Array, Array, Array]:
    """With its variance, the failures before ``tau`` and a status. The ``table`` has the other group's times too."""
    survival, until = product_limit(table), jnp.minimum(table.time, tau)
    before, starts = shift_right(survival, 1), shift_right(until, 0)
    areas = before * (until - starts)
    later = running_sum(areas, reverse=True) - areas
    later = jnp.where((table.time < tau) & (survival > 0), later, 0)
    variance = jnp.sum(later**2 * safe_divide(table.events, table.at_risk * table.survivors))

    is_watched, reach = table.at_risk > 0, tau * (1 - rounding_tolerance(tau))
    has_gap = False
    if table.has_late_entry:
        first_watched = jnp.where(is_watched, starts, jnp.inf).min()
        is_resumed = is_watched & (starts > first_watched) & (~shift_right(is_watched, False) | (before == 0))
        # A group that is first seen after the other has had failures would be taken for immortal until then.
        is_late = (first_watched > 0) & (first_watched >= jnp.minimum(first_failure, reach))
        has_gap = jnp.any(is_resumed & (starts < reach)) | is_late
    is_followed = jnp.any(is_watched & (starts < reach) & ((table.time >= reach) | (survival == 0)))
    status = first_status(
        (table.units <= 1, Status.NOT_IDENTIFIED),
        (has_gap, Status.RISK_SET_GAP),
        (~is_followed, Status.SHORT_FOLLOW_UP),
    )
    return areas.sum(), variance, jnp.where(table.time < tau, table.events, 0).sum(), status


class RMSTComparison(Comparison):
    """The second group's restricted mean survival time up to ``tau``, against the first's.

    Attributes:
        difference, se, p_value: The second less the first, its standard error, and the test that it is 0.
        ratio, ratio_se, ratio_p_value: The second over the first. Its test and bounds are on the log scale.
        rmst, rmst_se, n_events: Each group's own, and its failures before ``tau``.
    """

    tau: Float[Numeric, "*batch"]
    difference: Float[Numeric, "*batch"]
    se: Float[Numeric, "*batch"]
    ratio: Float[Numeric, "*batch"]
    ratio_se: Float[Numeric, "*batch"]
    ratio_p_value: Float[Numeric, "*batch"]
    rmst: Float[Numeric, "*batch 2"]
    rmst_se: Float[Numeric, "*batch 2"]
    n_events: Float[Numeric, "*batch 2"]

    _chart_kinds = ("difference",)

    def difference_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's bounds on ``difference``."""
        return normal_bounds(self.difference, self.se, level, side)

    def ratio_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on ``ratio``, normal on the log scale."""
        return normal_bounds(self.ratio, self.ratio_se / self.ratio, level, side, scale="log")

    def _main_figure(self) -> str:
        return "difference"

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        return (self.difference, self.se) if name == "difference" else super()._estimate_of(name)

    def _p_value_of(self, name: str) -> Any:
        return {"difference": self.p_value, "ratio": self.ratio_p_value}.get(name)

    def _messages(self) -> dict[Status, str]:
        return super()._messages() | {
            Status.NO_EVENTS: "Nobody failed before tau, so the groups cannot be told apart. Choose a later tau.",
            Status.NOT_IDENTIFIED: "A group has under two units, or the lifetimes up to tau have no spread.",
            Status.RISK_SET_GAP: (
                "Before tau, a group had nobody at risk for a while, or entered only after the other's first failure. "
                "Compare those at risk at a later landmark, with time counted from there."
            ),
        }

    def _notes(self) -> list[str]:
        if not self.ok:
            return []
        few = f"A group has under {_FEW_FAILURES} failures before tau, so the errors and p-values may be far too small."
        order = f"The difference is group {self.groups[1]} less group {self.groups[0]}."
        return [order, *super()._notes(), *[few] * bool(self.n_events.min() < _FEW_FAILURES)]

    def _headline(self) -> dict[str, Any]:
        names = ("tau", "difference", "se", "p_value", "ratio", "ratio_p_value")
        return {name: getattr(self, name) for name in names}

    def _rows(self, level: float) -> Table:
        each = self.rmst, self.rmst_se, *normal_bounds(self.rmst, self.rmst_se, level), np.nan * self.rmst
        difference = self.difference, self.se, *self.difference_interval(level=level), self.p_value
        ratio = self.ratio, self.ratio_se, *self.ratio_interval(level=level), self.ratio_p_value
        names = np.array([*(f"rmst of {name}" for name in self.groups), "difference", "ratio"])
        columns = map(np.column_stack, zip(each, difference, ratio, strict=True))
        return Table(
            {"figure": names, **dict(zip(("estimate", "se", "lower", "upper", "p_value"), columns, strict=True))}
        )

    def _chart(self, kind: str, level: float) -> Forest:
        lower, upper = self.difference_interval(level=level)
        label = f"difference in restricted mean survival time, with {percent(level)} interval"
        return Forest(label, "groups", [f"{self.groups[1]} less {self.groups[0]}"], [self.difference], [lower], [upper])
